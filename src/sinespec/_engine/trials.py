"""Cutting series into trials or segments, and streaming those through a task."""

import copy
import math
from dataclasses import replace
from functools import partial
from typing import Any

import array_api_compat as compat
import numpy as np

from sinespec._backends.arrays import beside, is_host, where_they_are
from sinespec._backends.protocols import Array
from sinespec._engine.inputs import Rows, View, precision_of
from sinespec._engine.memory import memory_needed
from sinespec._engine.resources import Resources
from sinespec._engine.run import progress_bar, run
from sinespec._estimator.common.schema import columns_of, merged
from sinespec._estimator.common.segments import Segments
from sinespec._estimator.tasks.spectra import Summing, Task

# Samples in a group of trials. A mean's should stay in cache; a median's should hold all trials.
_MEAN_GROUP, _MEDIAN_GROUP = 2**17, 2**21
_LEAST_FOR_MEDIAN = 15  # trials in a group
_GROUPS_IN_ROUND = 16  # a round's sums are all held at once, and then added in a fixed order


class Groups(View):
    """(channels…, groups, size × length): ``count`` of all ``groups`` of trials, from ``first``.

    Group g has the trials g, g + groups, and so on, so that a burst falls in all groups alike. A
    place beyond the last trial holds NaN.
    """

    def __init__(self, values: Any, cut: Segments, groups: int, first: int, count: int) -> None:
        self.values, self._cut, self._groups, self._first = values, cut, groups, first
        self._segments = cut.count(values.shape[-1])
        self._trials = math.prod(values.shape[-1 - cut.axes : -1]) * self._segments
        size = -(-self._trials // groups)
        self.shape = (*values.shape[: -1 - cut.axes], count, size * cut.length)

    def members(self, group: Any) -> Any:
        """The trials of each of a column of groups."""
        return group + self._groups * np.arange(self.shape[-1] // self._cut.length)

    def block(self, rows: Any, precision: str) -> Any:
        channel, group = np.divmod(rows, self.shape[-2])
        trial = self.members(self._first + group[:, None])
        absent = (trial >= self._trials).ravel()
        series, segment = np.divmod(trial % self._trials, self._segments)
        series += channel[:, None] * (self._trials // self._segments)
        picked = self._pick(
            series.ravel(),
            np.minimum(segment.ravel() * self._cut.hop, self.values.shape[-1] - self._cut.length),
        )
        picked = Rows(picked, picked.shape[:-1], precision).block(0, len(absent))
        xp = np if is_host(picked) else compat.array_namespace(picked)
        if is_host(picked):  # a copy already
            picked[absent] = np.nan
        elif absent.any():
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


def _group_size(summing: Summing, samples: Array, resources: Resources) -> int:
    settings = summing.settings
    if settings.segments.average == "median":
        size = max(_MEDIAN_GROUP // settings.length, _LEAST_FOR_MEDIAN)
    else:
        size = _MEAN_GROUP // settings.length
    if resources.max_memory:
        plans, each = memory_needed(settings, precision_of(samples), on_device=True)
        size = min(size, (resources.max_memory - plans) // (2 * each))
    return max(size, _LEAST_FOR_MEDIAN if settings.segments.average == "median" else 1)


def pooled_sums(summing: Summing, resources: Resources, *inputs: Array) -> Array:
    """(channels…, 1, columns): the table of sums over all trials, a round of groups at a time."""
    first, cut = inputs[0], summing.settings.segments
    trials = math.prod(first.shape[-1 - cut.axes : -1]) * cut.count(first.shape[-1])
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
            held = [where_they_are(partial(merged, summing.schema), xp.concat(held, axis=-2))]
            advance(count)
        # Padding trials are NaN and were counted in `n_invalid`; subtract them.
        for column in columns_of(summing.schema, "n_invalid"):
            held[0][..., column] -= float(groups * size - trials)
    return held[0]


def each_segment(task: Task, resources: Resources, *inputs: Array) -> Array:
    """(channels…, segments, width): the task's one array for each segment."""
    cut = task.settings.segments.apart()
    count = cut.count(inputs[0].shape[-1])
    return run(
        task, [Groups(each, cut, count, 0, count) for each in inputs], resources, whole=False
    )[0]
