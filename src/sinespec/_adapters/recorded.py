"""Objects that know their own rate, time axis, names and units: ours, MNE's, ObsPy's, DASCore's."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sinespec._adapters.source import LAST_AXIS, Labels, Source
from sinespec._engine.alerts import warn


class Contents(NamedTuple):
    """What such an object holds."""

    data: Any  # in the object's own layout
    fs: float
    channels: tuple[str, ...]
    units: tuple[str, ...]
    start: np.datetime64 | np.timedelta64 | None = None
    time_axis: int = -1
    trial_axes: tuple[int, ...] = ()  # which are pooled unasked
    notes: tuple[str, ...] = ()  # what a call must say of it
    events: tuple[int, ...] = ()  # the sample at which each trial was cut


class Recorded(Source):
    """Results are NumPy arrays, with frequency in the place of time."""

    def __init__(self, name: str, contents: Contents) -> None:
        super().__init__(name, contents.data)
        self._contents, self._axis = contents, contents.time_axis % self.samples.ndim
        warn([f"{name}: {each}" for each in contents.notes])
        self.events = contents.events

    def time_axis(self, dim: Any, axis: Any) -> int:
        if axis is LAST_AXIS and dim in (None, "time"):
            return self._axis
        if (given := super().time_axis(dim, axis)) != self._axis:
            warn([
                f"axis={axis} is used as given, but the time of {self.name} runs along axis "
                f"{self._axis}. Leave out axis= to use that."
            ])  # fmt: skip
        return given

    def question_axis(self) -> None:
        """It is not in doubt."""

    def rate(self, axis: int) -> float | None:
        return self._contents.fs if axis == self._axis else None

    def start(self, axis: int) -> np.datetime64 | np.timedelta64 | None:
        return self._contents.start if axis == self._axis else None

    def trial_axes(self, pool: Any, axis: int) -> tuple[int, ...]:
        return super().trial_axes(self._contents.trial_axes if pool is None else pool, axis)

    def labels(self, axis: int, pooled: Sequence[int] = ()) -> Labels:
        own = self._contents
        if axis != self._axis:
            return Labels()
        if tuple(pooled) == own.trial_axes:
            return Labels(own.channels, own.units, "Hz")
        if pooled:
            return Labels(None, None, "Hz")
        trials = math.prod(self.samples.shape[each] for each in own.trial_axes)
        return Labels(own.channels * trials, own.units * trials, "Hz")
