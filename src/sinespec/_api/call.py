"""One call from end to end: unwrap the caller's kind of array, run the core, wrap the results."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sinespec._adapters.clocks import rate_of
from sinespec._adapters.ragged import even_trials
from sinespec._adapters.source import LAST_AXIS, Labels, NewAxis, Segmenting, Source
from sinespec._adapters.unwrap import bare
from sinespec._api.spans import AT_ONCE, summed_over
from sinespec._api.spectrum import Spectrum, fourier_frequencies
from sinespec._backends.arrays import is_host
from sinespec._backends.protocols import Array
from sinespec._engine.choices import described, segments_for, spectral_settings
from sinespec._engine.inputs import halfwidth_rows, is_complex, move_axis, permuted
from sinespec._engine.options import Options
from sinespec._engine.trials import pooled_sums
from sinespec._estimator.common.schema import merged, width_of
from sinespec._estimator.common.settings import Settings, TaskName
from sinespec._estimator.spectra.results import Estimate
from sinespec._estimator.tasks.spectra import Column, Sharing, Summing, summing_for, task_for


def compute(
    source: Source,
    samples: Array,
    axis: int,
    settings: Settings,
    options: Options,
    labels: Labels,
    share: tuple[int, ...] = (),
) -> list[Array]:
    """The bare arrays of the task in ``settings``, for ``samples`` with the channel axes first.

    ``axis`` is where frequency lies in the caller's layout, and so in an array of halfwidths.
    Rows along the axes ``share`` of the samples have one smoothing.
    """
    inputs = [samples]
    if settings.halfwidth == "array":
        size = settings.layout.output.size
        inputs.append(halfwidth_rows(options.halfwidth, samples, axis, size))
    if settings.shared:
        return _shared(source, samples, Sharing(settings), options, labels, share)
    return source.compute(task_for(settings), inputs, for_running(options), labels.channels)


def _shared(
    source: Source,
    samples: Array,
    tasks: Sharing,
    options: Options,
    labels: Labels,
    share: tuple[int, ...],
) -> list[Array]:
    quiet, numbers = quietly(options), []
    on_cpu = is_host(samples) and not options.cards()
    if on_cpu and not options.max_memory and math.prod(samples.shape) <= AT_ONCE:
        numbers = [np.arange(math.prod(samples.shape[:-1])).reshape(*samples.shape[:-1], 1)]

    def evidence(*some: Array) -> Array:
        return source.compute(tasks.evidence, some, quiet, None)[0]

    total = summed_over(share, evidence, options.budget(), samples, *numbers)
    inputs = [samples, *source.compute(tasks.weights, [total], quiet, None), *numbers]
    return source.compute(tasks.spectra, inputs, for_running(options), labels.channels)


def quietly(options: Options) -> Options:
    """`for_running`, for a pass that has no progress bar of its own."""
    return replace(for_running(options), progress=False)


def for_running(options: Options) -> Options:
    """Without those that the settings stand for, and that may be arrays on a device."""
    return replace(options, halfwidth="local", breaks=(), window=None)


def summed(source: Source, summing: Summing, inputs: Sequence[Array], options: Options) -> Array:
    """(channels…, columns): the moments over all trials and segments."""
    column, merge = Column(width_of(summing.schema)), partial(merged, summing.schema)
    how = Segmenting(summing.settings.segments, column, merge, options.average == "median")
    job = partial(pooled_sums, summing)
    return source.over_segments(job, inputs, how, for_running(options))[..., 0, :]


@dataclass(frozen=True)
class SpectralCall:
    """A call that starts from a series, checked and ready to run. Axes are the input's."""

    source: Source
    axis: int
    pool: tuple[int, ...]
    fs: float
    options: Options
    settings: Settings
    labels: Labels
    share: tuple[int, ...] = ()

    @classmethod
    def of(
        cls, task: TaskName, x: Any, fs: Any, axis: Any, dim: Any, options: Options, order: Any = 0
    ) -> "SpectralCall":
        axis_given = axis is not LAST_AXIS
        (source,), options = even_trials({"x": x}, axis, dim, options)
        axis = source.time_axis(dim, axis)
        if options.pool is None and not axis_given and axis:
            source.question_axis()
        fs = rate_of(source, fs, axis)
        share = source.other_axes("share", options.share, axis)
        pool = source.trial_axes(options.pool, axis) if task in ("psd", "estimate") else ()
        if options.pool is not None and set(pool) & set(share):
            raise ValueError(
                f"pool={options.pool!r} and share={options.share!r} name the same axis; give it to "
                "one."
            )
        pool = tuple(each for each in pool if each not in share)
        options = replace(options, halfwidth=bare(options.halfwidth))
        shape = source.samples.shape
        segments = segments_for(options, shape[axis], tuple(shape[each] for each in pool))
        sharing = math.prod(shape[each] for each in share) if share else 0
        settings = spectral_settings(
            task, segments, is_complex(source.samples), fs, options, order, sharing
        )
        return cls(
            source, axis, pool, float(fs), options, settings, source.labels(axis, pool), share
        )

    @property
    def frequency(self) -> NewAxis:
        settings = self.settings
        return NewAxis(
            "frequency", fourier_frequencies(settings.length, self.fs, settings.two_sided)
        )

    @property
    def trials(self) -> int:
        shape = self.source.samples.shape
        return self.settings.segments.count(shape[self.axis]) * math.prod(
            shape[each] for each in self.pool
        )

    @property
    def described(self) -> dict[str, Any]:
        return described(self.options, self.settings, self.pool, self.trials)

    @property
    def result_axis(self) -> int:
        """Where frequency lies, once the pooled axes are gone."""
        return self.axis - sum(each < self.axis for each in self.pool)

    def arranged(self, samples: Array) -> Array:
        """With the channel axes first, then the pooled ones, and time last."""
        last = (*self.pool, self.axis)
        result: Array = permuted(
            samples, (*(i for i in range(samples.ndim) if i not in last), *last)
        )
        return result

    def compute(self, sums: Array | None = None) -> list[Array]:
        """``sums`` are the moments, if they are known already."""
        samples, settings = self.arranged(self.source.samples), self.settings
        if settings.pooled:
            samples = (
                summed(self.source, summing_for(settings), [samples], self.options)
                if sums is None
                else sums
            )
        share = tuple(
            each - sum(other < each for other in (*self.pool, self.axis)) for each in self.share
        )
        return compute(
            self.source, samples, self.result_axis, settings, self.options, self.labels, share
        )

    def wrapped(self, values: Array, frequency: NewAxis | None = None) -> Any:
        """In the caller's container and layout, with frequency in the place of time."""
        kept = (i for i in range(self.source.samples.ndim) if i not in self.pool)
        axes = [frequency or self.frequency if i == self.axis else i for i in kept]
        return self.source.wrap(move_axis(values, -1, self.result_axis), axes)

    def pair(self) -> tuple[Any, Any]:
        """The frequencies, and the task's one array."""
        values = self.wrapped(self.compute()[0])
        return self.source.coordinate(self.frequency), values

    def spectrum(self, sums: Array | None = None) -> Spectrum:
        """The result of the task "estimate"."""
        found = Estimate(*self.compute(sums))
        return Spectrum(
            psd=self.wrapped(found.psd),
            log_psd=self.wrapped(found.log_psd),
            continuum=self.wrapped(found.continuum),
            halfwidth=self.wrapped(found.halfwidth),
            stderr=self.wrapped(found.stderr),
            frequencies=self.source.coordinate(self.frequency),
            tapers=self.settings.tapers,
            fs=self.fs,
            axis=self.result_axis,
            options=self.described,
            channels=self.labels.channels,
            units=self.labels.units,
            frequency_unit=self.labels.frequency_unit,
            _length=self.settings.length,
            _unsmoothed=found.unsmoothed,
            _line_frequency=found.line_frequency,
            _line_power=found.line_power,
            _break_frequency=found.break_frequency,
        )
