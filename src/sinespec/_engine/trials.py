"""Cutting series into trials or stretches, and streaming those through a task."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import array_api_compat as compat
import numpy as np

from sinespec._backends.arrays import beside, is_host, where_they_are
from sinespec._backends.protocols import Array
from sinespec._engine.inputs import Rows, View, precision_of
from sinespec._engine.memory import memory_needed
from sinespec._engine.resources import Resources
from sinespec._engine.run import progress_bar, run
from sinespec._estimator.pooling.sums import merged
from sinespec._estimator.tasks import Summing, Task

# Samples in a group of trials. A mean's should stay in cache; a median's should hold all trials.
_MEAN_GROUP, _MEDIAN_GROUP = 2**17, 2**21
_LEAST_FOR_MEDIAN = 15  # trials in a group
_GROUPS_IN_ROUND = 16  # a round's sums are all held at once, and then added in a fixed order


class Cut(NamedTuple):
    """The ``axes`` before time count trials, and each is cut into stretches of ``length``."""

    axes: int
    length: int
    hop: int
    to_end: bool = False  # whether one more stretch ends with the series, if much would be left
    detrend: Callable[[Any], Any] | None = None  # the caller's own, along the last axis

    def stretches(self, samples: int) -> int:
        whole, left = divmod(samples - self.length, self.hop)
        return whole + 1 + (self.to_end and 4 * left > self.hop)

    def span(self, first: int, count: int, samples: int) -> slice:
        """The samples of ``count`` stretches, from the ``first``."""
        stop = min((first + count - 1) * self.hop + self.length, samples)
        return slice(min(first * self.hop, stop - self.length), stop)


class Groups(View):
    """(channels…, groups, size × length): ``count`` of all ``groups`` of trials, from ``first``.

    Group g has the trials g, g + groups, and so on, so that a burst falls in all groups alike. A
    place beyond the last trial holds NaN.
    """

    def __init__(self, values: Any, cut: Cut, groups: int, first: int, count: int) -> None:
        self.values, self._cut, self._groups, self._first = values, cut, groups, first
        self._stretches = cut.stretches(values.shape[-1])
        self._trials = math.prod(values.shape[-1 - cut.axes : -1]) * self._stretches
        size = -(-self._trials // groups)
        self.shape = (*values.shape[: -1 - cut.axes], count, size * cut.length)

    def members(self, group: Any) -> Any:
        """The trials of each of a column of groups."""
        return group + self._groups * np.arange(self.shape[-1] // self._cut.length)

    def block(self, rows: Any, precision: str) -> Any:
        channel, group = np.divmod(rows, self.shape[-2])
        trial = self.members(self._first + group[:, None])
        absent = (trial >= self._trials).ravel()
        series, stretch = np.divmod(trial % self._trials, self._stretches)
        series += channel[:, None] * (self._trials // self._stretches)
        picked = self._pick(
            series.ravel(),
            np.minimum(stretch.ravel() * self._cut.hop, self.values.shape[-1] - self._cut.length),
        )
        picked = Rows(picked, picked.shape[:-1], precision).block(0, len(absent))
        xp = np if is_host(picked) else compat.array_namespace(picked)
        if self._cut.detrend is not None:
            picked = _detrended(self._cut.detrend, picked)
        if absent.any():
            picked = xp.where(
                xp.asarray(absent[:, None], device=compat.device(picked)), xp.nan, picked
            )
        return xp.reshape(picked, (len(rows), -1))

    def _pick(self, series: Any, starts: Any) -> Any:
        values, length = self.values, self._cut.length
        if is_host(values):
            index = (*np.unravel_index(series, values.shape[:-1] or (1,)), starts)

            def windows(whole: Any) -> Any:
                return np.lib.stride_tricks.sliding_window_view(np.atleast_2d(whole), length, -1)[
                    index
                ]

            if np.ma.is_masked(values):
                return np.ma.array(windows(values.data), mask=windows(values.mask))
            return windows(np.asarray(values))
        xp, device = compat.array_namespace(values), compat.device(values)
        first = xp.asarray(series * values.shape[-1] + starts, device=device)[:, None]
        index = xp.reshape(first + xp.arange(length, device=device), (-1,))
        return xp.reshape(xp.take(xp.reshape(values, (-1,)), index), (-1, length))

    def of(self, values: Any) -> "Groups":
        moved = copy.copy(self)
        moved.values = values
        return moved


def _detrended(function: Callable[[Any], Any], stretches: Any) -> Any:
    """A stretch with a gap stays spoilt, and the function never sees the gap."""
    xp = compat.array_namespace(stretches)
    known = xp.isfinite(stretches)
    result = function(xp.where(known, stretches, 0.0))
    if getattr(result, "shape", None) != stretches.shape:
        raise ValueError(
            f"detrend={function!r} returned the shape {getattr(result, 'shape', ())} for "
            f"{stretches.shape}; give a function that detrends along the last axis."
        )
    return xp.where(known, xp.astype(result, stretches.dtype), xp.nan)


def _group_size(summing: Summing, samples: Array, resources: Resources) -> int:
    settings = summing.settings
    assert settings.pooling is not None
    if settings.pooling.average == "median":
        size = max(_MEDIAN_GROUP // settings.length, _LEAST_FOR_MEDIAN)
    else:
        size = _MEAN_GROUP // settings.length
    if resources.max_memory:
        plans, each = memory_needed(settings, precision_of(samples), on_device=True)
        size = min(size, (resources.max_memory - plans) // (2 * each))
    return max(size, _LEAST_FOR_MEDIAN if settings.pooling.average == "median" else 1)


def pooled_sums(summing: Summing, cut: Cut, resources: Resources, *inputs: Array) -> Array:
    """(channels…, 1, columns): the table of sums over all trials, a round of groups at a time."""
    first = inputs[0]
    trials = math.prod(first.shape[-1 - cut.axes : -1]) * cut.stretches(first.shape[-1])
    groups = -(-trials // _group_size(summing, first, resources))
    size, quiet = -(-trials // groups), replace(resources, progress=False)
    xp = np if is_host(first) else compat.array_namespace(first)
    held: list[Array] = []
    with beside(first), progress_bar(groups, resources.progress, "group") as advance:
        if not is_host(first):  # contiguous once, and not for each block
            inputs = tuple(xp.reshape(xp.reshape(each, (-1,)), each.shape) for each in inputs)
        for start in range(0, groups, _GROUPS_IN_ROUND):
            count = min(_GROUPS_IN_ROUND, groups - start)
            views = [Groups(each, cut, groups, start, count) for each in inputs]
            held += run(summing.task(size), views, quiet)
            held = [where_they_are(partial(merged, summing.parts), xp.concat(held, axis=-2))]
            advance(count)
        # The first part counts the spoilt trials, and the padding has passed for such.
        held[0][..., len(inputs)] -= float(groups * size - trials)
    return held[0]


def each_stretch(task: Task, cut: Cut, resources: Resources, samples: Array) -> Array:
    """(channels…, stretches, width): the task's one array for each stretch."""
    count = cut.stretches(samples.shape[-1])
    return run(task, [Groups(samples, cut, count, 0, count)], resources, whole=False)[0]
