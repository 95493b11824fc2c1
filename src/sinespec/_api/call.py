"""One call from end to end: unwrap the caller's kind of array, run the core, wrap the results."""

from dataclasses import dataclass, replace
from typing import Any

from sinespec._adapters.source import Labels, NewAxis, Source
from sinespec._adapters.unwrap import bare, unwrap
from sinespec._api.spectrum import Spectrum, Tables, fourier_frequencies
from sinespec._backends.protocols import Array
from sinespec._engine.choices import described, spectral_settings
from sinespec._engine.inputs import halfwidth_rows, is_complex, move_axis
from sinespec._engine.options import Options
from sinespec._estimator.results import Estimate
from sinespec._estimator.settings import Settings, TaskName
from sinespec._estimator.tasks import task_for


class _Unset(float):
    """1.0, in a form that tells a rate left out from a rate of one."""


UNIT_RATE: float = _Unset(1.0)


def compute(
    source: Source, axis: int, settings: Settings, options: Options, labels: Labels
) -> list[Array]:
    """The bare arrays of the task in ``settings``, with the channel axes first."""
    inputs = [move_axis(source.samples, axis, -1)]
    if settings.halfwidth == "array":
        size = settings.layout.output.size
        inputs.append(halfwidth_rows(options.halfwidth, inputs[0], axis, size))
    # The settings hold all that is needed of these two, which may be arrays on a device.
    options = replace(options, halfwidth="local", breaks=())
    return source.compute(task_for(settings), inputs, options, labels.channels)


@dataclass(frozen=True)
class SpectralCall:
    """A call that starts from a series, checked and ready to run."""

    source: Source
    axis: int
    fs: float
    options: Options
    settings: Settings
    labels: Labels

    @classmethod
    def of(
        cls,
        task: TaskName,
        x: Any,
        fs: Any,
        axis: Any,
        dim: Any,
        options: Options,
        order: Any = 0,
    ) -> "SpectralCall":
        source = unwrap("x", x)
        axis, samples = source.time_axis(dim, axis), source.samples
        if fs is UNIT_RATE:
            fs = source.rate(axis)
            if fs < 0:
                fs, source.samples = -fs, samples[(slice(None),) * axis + (slice(None, None, -1),)]
        options = replace(options, halfwidth=bare(options.halfwidth))
        length, two_sided = samples.shape[axis], is_complex(samples)
        settings = spectral_settings(task, length, two_sided, fs, options, order)
        return cls(source, axis, float(fs), options, settings, source.labels(axis))

    @property
    def frequency(self) -> NewAxis:
        settings = self.settings
        return NewAxis(
            "frequency", fourier_frequencies(settings.length, self.fs, settings.two_sided)
        )

    def _compute(self) -> list[Array]:
        return compute(self.source, self.axis, self.settings, self.options, self.labels)

    def _wrapped(self, values: Array) -> Any:
        """In the caller's container and layout, with frequency in the place of time."""
        axes = [self.frequency if i == self.axis else i for i in range(values.ndim)]
        return self.source.wrap(move_axis(values, -1, self.axis), axes)

    def pair(self) -> tuple[Any, Any]:
        """The frequencies, and the task's one array."""
        values = self._wrapped(self._compute()[0])
        return self.source.coordinate(self.frequency), values

    def spectrum(self) -> Spectrum:
        """The result of the task "estimate"."""
        found = Estimate(*self._compute())
        return Spectrum(
            psd=self._wrapped(found.psd),
            log_psd=self._wrapped(found.log_psd),
            continuum=self._wrapped(found.continuum),
            halfwidth=self._wrapped(found.halfwidth),
            stderr=self._wrapped(found.stderr),
            frequencies=self.source.coordinate(self.frequency),
            tapers=self.settings.tapers,
            fs=self.fs,
            axis=self.axis,
            options=described(self.options, self.settings),
            channels=self.labels.channels,
            units=self.labels.units,
            frequency_unit=self.labels.frequency_unit,
            _length=self.settings.length,
            _tables=Tables(
                found.unsmoothed, found.line_frequency, found.line_power, found.break_frequency
            ),
        )
