"""One call from end to end: unwrap the caller's kind of array, run the core, wrap the results."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import array_api_compat as compat

from sinespec._adapters import labelled
from sinespec._adapters.lazy import run_lazily
from sinespec._adapters.tensors import from_tensor, to_tensor
from sinespec._api.spectrum import DENSITIES, Spectrum, fourier_frequencies
from sinespec._backends.arrays import like
from sinespec._backends.base import Array, Fields
from sinespec._engine.inputs import as_array, check_axis, halfwidth_rows, is_complex, move_axis
from sinespec._engine.options import spectral_settings
from sinespec._engine.resources import check_resources
from sinespec._engine.run import run
from sinespec._estimator.settings import Settings, Task

_EXECUTION = ("device", "workers", "max_memory", "progress")


class _Unset(float):
    """1.0, in a form that tells a rate left out from a rate of one."""


UNIT_RATE: float = _Unset(1.0)


@dataclass(frozen=True)
class Outcome:
    """``fields`` have the channel axes first; `arranged` gives one the caller's layout."""

    source: Any
    axis: int
    settings: Settings
    fields: Fields
    fs: float = 1.0
    names: tuple[str, ...] | None = None

    def arranged(self, name: str) -> Array:
        values = move_axis(self.fields[name], -1, self.axis)
        if self.settings.task == "smooth" or not labelled.is_labelled(self.source):
            return labelled.relabel(values, self.source)
        return labelled.over_frequency(values, self.source, self.axis, self._frequencies())

    def _frequencies(self) -> Any:
        return fourier_frequencies(self.settings.length, self.fs, self.settings.two_sided)

    @property
    def frequencies(self) -> Array:
        name = next(iter(self.fields))
        if labelled.is_labelled(self.source):
            return self.arranged(name).coords[labelled.FREQUENCY]
        return like(self._frequencies(), self.fields[name])

    def spectrum(self) -> Spectrum:
        """The result of the task "estimate"."""
        settings = self.settings
        unit = self.source.attrs.get("units") if labelled.is_labelled(self.source) else None
        return Spectrum(
            frequencies=self.frequencies,
            **{name: self.arranged(name) for name in DENSITIES},
            tapers=settings.tapers,
            fs=self.fs,
            axis=self.axis,
            options=dict(settings.given),
            channels=self.names,
            units=None if unit is None else (str(unit),) * math.prod(self.fields["psd"].shape[:-1]),
            frequency_unit=labelled.frequency_unit(self.source, self.axis),
            _length=settings.length,
            _tables={name: each for name, each in self.fields.items() if name not in DENSITIES},
        )


def call(
    name: str,
    source: Any,
    axis: Any,
    halfwidth: Any,
    settle: Callable[[int, bool, int], tuple[Settings, float]],
    execution: dict[str, Any],
    names: Sequence[str] | None = None,
) -> Outcome:
    """Run the task that ``settle(length, is_complex, axis)`` sets up, with the rate it gives."""
    wrapped = labelled.unlabel(source)
    samples = as_array(name, from_tensor(wrapped))
    axis = check_axis(axis, samples.ndim)
    samples = move_axis(samples, axis, -1)
    if not all(isinstance(size, int) for size in samples.shape):
        raise ValueError(
            f"{name} has the unknown shape {samples.shape}; call its compute_chunk_sizes()."
        )
    settings, fs = settle(samples.shape[-1], is_complex(samples), axis)
    if settings.halfwidth == "array":
        halfwidth = halfwidth_rows(halfwidth, samples, axis, settings.layout.output.size)
    else:
        halfwidth = None
    if labelled.is_labelled(source):
        names = labelled.channel_names(source, axis)
    if compat.is_dask_array(samples):
        fields = run_lazily(samples, halfwidth, settings, execution, names)
    else:
        namer = None if names is None else lambda row: repr(names[row])
        fields = run(
            samples, halfwidth, settings, check_resources(**execution, samples=samples), namer
        )
    fields = {field: to_tensor(values, wrapped) for field, values in fields.items()}
    return Outcome(source, axis, settings, fields, fs, None if names is None else tuple(names))


def call_spectral(
    task: Task,
    x: Any,
    fs: Any,
    axis: Any,
    dim: Any,
    names: Sequence[str] | None = None,
    **options: Any,
) -> Outcome:
    """Run a task that starts from a series."""
    execution = {name: options.pop(name) for name in _EXECUTION}
    if "halfwidth" in options:
        options["halfwidth"] = from_tensor(labelled.unlabel(options["halfwidth"]))

    def settle(length: int, two_sided: bool, axis: int) -> tuple[Settings, float]:
        rate = labelled.sample_rate(x, axis) if fs is UNIT_RATE and labelled.is_labelled(x) else fs
        return spectral_settings(task, length, two_sided, rate, **options), float(rate)

    axis = labelled.time_axis(x, dim, axis)
    return call("x", x, axis, options.get("halfwidth"), settle, execution, names)
