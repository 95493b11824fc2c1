"""Trials of unequal length, as a list or padded with NaN, cut into segments of one length."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import array_api_compat as compat
import numpy as np

from sinespec._adapters.source import LAST_AXIS, Source
from sinespec._adapters.unwrap import is_recorded, unwrap
from sinespec._backends.arrays import beside, is_host, namespace, to_host
from sinespec._engine.alerts import warn
from sinespec._engine.inputs import check_axis, move_axis
from sinespec._engine.options import SHORTEST, Options
from sinespec._engine.windows import window_length


def even_trials(
    given: dict[str, Any], axis: Any, dim: Any, options: Options
) -> tuple[list[Source], Options]:
    """The arguments as sources whose trials are all as long, and the options for those."""
    if all(isinstance(each, Source) for each in given.values()):  # they have been here before
        return list(given.values()), options
    if options.pool is not None and any(map(_is_ragged, given.values())):
        return _from_lists(given, axis, options)
    sources = [unwrap(*each) for each in given.items()]
    if options.nan_policy != "omit" or any(compat.is_dask_array(each.samples) for each in sources):
        return sources, options
    time = sources[0].time_axis(dim, axis)
    pool = sources[0].trial_axes(options.pool, time)
    if len(pool) != 1 or len({each.samples.shape for each in sources}) > 1:
        return sources, options
    arrays = [move_axis(each.samples, time, -1) for each in sources]
    arrays = [move_axis(each, pool[0] - (time < pool[0]), 0) for each in arrays]
    lengths = np.min([_unpadded(each) for each in arrays], axis=0).tolist()
    if len(set(lengths)) == 1:
        return sources, options
    pieces = _pieces(lengths, options)
    for source, array in zip(sources, arrays, strict=True):
        cut = _cut([array[i, ...] for i in range(len(lengths))], pieces)
        cut = move_axis(move_axis(cut, 0, pool[0] - (time < pool[0])), -1, time)
        source.recut(
            cut, {pool[0]: [each[0] for each in pieces], time: list(range(cut.shape[time]))}
        )
    return sources, replace(options, nperseg=None, noverlap=None)


def _is_ragged(values: Any) -> bool:
    if not isinstance(values, list | tuple):
        return False
    return is_recorded(values) or (
        len(
            {
                np.shape(each) if isinstance(each, list) else getattr(each, "shape", ())
                for each in values
            }
        )
        > 1
    )


def _from_lists(given: dict[str, Any], axis: Any, options: Options) -> tuple[list[Source], Options]:
    sources: list[Source] = []
    known = None
    for name, values in given.items():
        trials = [unwrap(f"{name}[{i}]", each) for i, each in enumerate(values)]
        time = check_axis(axis, trials[0].samples.ndim + 1) - 1
        arrays = [move_axis(each.samples, time, -1) for each in trials]
        lengths = [each.shape[-1] for each in arrays]
        if (
            time < 0
            or 0 not in np.atleast_1d(cast(Any, options.pool))
            or len({each.shape[:-1] for each in arrays}) > 1
        ):
            raise ValueError(
                f"{name} is a list of shapes "
                f"{sorted({each.samples.shape for each in trials})[:4]}, "
                f"with pool={options.pool!r}; give pool=0, and trials that differ in length alone."
            )
        if len(rates := {round(each.rate(time) or 0, 6) for each in trials}) > 1:
            raise ValueError(
                f"The trials of {name} have the rates {sorted(rates)}; resample them to one."
            )
        if known is None:
            known = lengths, _pieces(lengths, options)
        if lengths != known[0]:
            raise ValueError(
                f"The trials of x have lengths {known[0][:8]}, and of y {lengths[:8]}; give the "
                "same."
            )
        sources.append(
            _Listed(
                name, move_axis(_cut(arrays, known[1]), -1, time + 1), trials[0], axis is LAST_AXIS
            )
        )
    return sources, replace(options, nperseg=None, noverlap=None)


class _Listed(Source):
    """With the rate, the names and the library of the ``first`` trial."""

    def __init__(self, name: str, samples: Any, first: Source, by_default: bool) -> None:
        super().__init__(name, samples)
        self._first, inner = first, unwrap(name, samples)
        if by_default and first.time_axis(None, LAST_AXIS) != first.samples.ndim - 1:
            raise ValueError(f"Time is not the last axis of the trials of {name}; give axis=.")
        vars(self).update(
            compute=inner.compute, over_segments=inner.over_segments, unlabelled=first.unlabelled
        )

    def rate(self, axis: int) -> float | None:
        return self._first.rate(axis - 1)

    def labels(self, axis: int, pooled: Sequence[int] = ()) -> Any:
        return self._first.labels(axis - 1, [each - 1 for each in pooled if each])


def _unpadded(trials: Any) -> Any:
    """The length of each of (trials, …, time), without the samples at its end that all lack."""
    xp, channels = namespace(trials), tuple(range(1, trials.ndim - 1))

    def known(values: Any) -> Any:
        with beside(values):
            finite = (
                np.ma.filled(np.isfinite(values), False) if is_host(values) else xp.isfinite(values)
            )
            return to_host(xp.any(finite, axis=channels) if channels else finite)

    if known(trials[..., -1:]).all():
        return np.full(trials.shape[0], trials.shape[-1])
    found = known(trials)
    # A trial with no samples at all is a gap like any other.
    return trials.shape[-1] - found[:, ::-1].argmax(axis=1)


def _pieces(lengths: list[int], options: Options) -> list[tuple[int, slice, float]]:
    """Each segment's trial, its samples, and the factor by which each sample counts alike."""
    usual = max(float(np.median(lengths)) / 4, SHORTEST)
    length = options.nperseg or window_length(options.window)
    length = length or min((each for each in lengths if each >= usual), default=SHORTEST)
    if not 0 <= (overlap := options.noverlap or 0) < length:
        raise ValueError(f"noverlap={overlap} is impossible; give less than nperseg, {length}.")
    if max(lengths) < length:
        raise ValueError(
            f"nperseg={length} is more than the longest trial, {max(lengths)}; give less."
        )
    if short := [str(i) for i, each in enumerate(lengths) if each < length]:
        warn([
            f"Trial {', '.join(short[:20])}{' and more' * (len(short) > 20)} is shorter than the "
            f"{length} samples of a segment, and is left out. A shorter nperseg= would keep it."
        ])  # fmt: skip
    pieces = []
    for trial, samples in enumerate(lengths):
        count = (1 + math.ceil((samples - length) / (length - overlap))) * (samples >= length)
        for start in np.linspace(0, samples - length, count).round().astype(int).tolist():
            pieces.append((trial, slice(start, start + length), samples / count))
    mean, is_mean = np.mean([each[2] for each in pieces]), options.average == "mean"
    return [(*each[:2], math.sqrt(each[2] / mean) if is_mean else 1.0) for each in pieces]


def _cut(trials: list[Any], pieces: list[tuple[int, slice, float]]) -> Any:
    xp = np.ma if any(map(np.ma.isMaskedArray, trials)) else namespace(trials[0])
    with beside(trials[0]):
        return xp.stack([trials[i][..., part] * factor for i, part, factor in pieces])
