"""Inputs' own clocks: the rate that they give, which way they run, and the time that two share."""

import math
from typing import Any

import numpy as np

from sinespec._adapters.source import Source
from sinespec._engine.alerts import warn
from sinespec._engine.checks import number

_SAME_RATE = 1e-6
_SAME_SAMPLE = 0.01  # of a step; an offset this large turns the phase at Nyquist by 2°
_BACKWARDS = slice(None, None, -1)


class _Unset(float):
    """1.0, in a form that tells a rate left out from a rate of one."""


UNIT_RATE: float = _Unset(1.0)


def _own_rate(source: Source, fs: Any, axis: int) -> float | None:
    try:
        return source.rate(axis)
    except ValueError:
        if fs is UNIT_RATE:
            raise
        return None  # giving the rate is the remedy for uneven times


def rate_of(source: Source, fs: Any, axis: int) -> Any:
    """``fs``, or else the source's own rate. If its times fall, its samples are turned round."""
    own = _own_rate(source, fs, axis)
    if own is not None and own < 0:
        source.keep(axis, _BACKWARDS)
    if fs is UNIT_RATE:
        return abs(own or 1.0)
    differs = own and not math.isclose(number(fs) or abs(own), abs(own), rel_tol=1e-4)
    if own and differs and source.labels(axis).frequency_unit:
        warn([
            f"fs={fs} is used as given, but {source.name} is sampled at {abs(own):.9g} Hz. Leave "
            "out fs to use that."
        ])  # fmt: skip
    return number(fs) or fs


def matched(x: Source, y: Source, axes: tuple[int, int], fs: Any) -> Any:
    """Their common rate. Both are put in rising order, and cut to the time that they share."""
    both = list(zip((x, y), axes, strict=True))
    rates = [_own_rate(each, fs, axis) for each, axis in both]
    known = [abs(rate) for rate in rates if rate]
    if known and not math.isclose(known[0], known[-1], rel_tol=_SAME_RATE):
        raise ValueError(
            f"x is sampled at {known[0]:g} and y at {known[1]:g}; resample one of them."
        )
    for (each, axis), own, other in zip(both, rates, rates[::-1], strict=True):
        if (own or other or 0) < 0:  # an input with no clock runs as the other does
            each.keep(axis, _BACKWARDS)
    first, second = (each.start(axis) for each, axis in both)
    if known and first is not None and second is not None and first.dtype.kind == second.dtype.kind:
        _cut_to_shared(both, float((second - first) / np.timedelta64(1, "s")), known[0])  # type: ignore[operator]
    if x.events and y.events and x.events != y.events:
        _keep_shared_trials(x, y)
    clocked, axis = both[not rates[0]]
    return rate_of(clocked, fs, axis)


def _cut_to_shared(both: list[tuple[Source, int]], seconds: float, rate: float) -> None:
    """y starts so many ``seconds`` after x."""
    later, lengths = round(seconds * rate), [each.samples.shape[axis] for each, axis in both]
    starts = max(later, 0), max(-later, 0)
    shared = min(length - start for length, start in zip(lengths, starts, strict=True))
    if shared < 1:
        raise ValueError(
            f"y starts {seconds:.9g} s after x, and they share no time. To pair their samples by "
            "position, give their bare arrays and fs=."
        )
    for (each, axis), start in zip(both, starts, strict=True):
        each.keep(axis, slice(start, start + shared))
    said = []
    if shared < max(lengths):
        said.append(
            f"x and y cover different times; the {shared / rate:g} s that they share are used."
        )
    if abs(off := seconds * rate - later) > _SAME_SAMPLE:
        said.append(
            f"The samples of y are taken {off / rate:.3g} s after those of x: add that to the "
            "delay, or resample y to the times of x."
        )
    warn(said)


def _keep_shared_trials(x: Source, y: Source) -> None:
    shared, *places = np.intersect1d(x.events, y.events, return_indices=True)
    if not shared.size:
        warn(["The trials of x and y were cut at different times, and are paired by position."])
        return
    warn(
        [
            f"x has {len(x.events)} trials and y {len(y.events)}; the {shared.size} that they "
            "share are used."
        ]
    )
    x.samples, y.samples = x.samples[places[0]], y.samples[places[1]]
