"""The protocol that every kind of input follows, as plain arrays follow it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sinespec._backends.arrays import like
from sinespec._backends.protocols import Array
from sinespec._engine.alerts import warn
from sinespec._engine.checks import is_integer
from sinespec._engine.inputs import as_array, check_axis
from sinespec._engine.options import SHORTEST, Options
from sinespec._engine.resources import resources_for
from sinespec._engine.run import run
from sinespec._estimator.common.segments import Segments
from sinespec._estimator.tasks.spectra import Column, Task

# A table this narrow, and at least this many times as long, more likely has time down its rows.
_TABLES = (128, 32), (64, 14)
_LEAST_ROWS = 512


class _Unset(int):
    """−1, in a form that tells an axis left out from one that was given."""


LAST_AXIS: int = _Unset(-1)


class NewAxis(NamedTuple):
    """An axis that a result has and its input had not, such as frequency."""

    name: str
    coordinate: NDArray[Any]


class Labels(NamedTuple):
    """What a container knows of its samples."""

    channels: tuple[str, ...] | None = None
    units: tuple[str, ...] | None = None  # of the samples, for each channel
    frequency_unit: str = ""


class Segmenting(NamedTuple):
    """How a job goes over segments, so that it can be done in chunks."""

    cut: Segments
    column: Column  # its result's last axis
    merge: Callable[..., Array] | None  # joins the sums of chunks; None keeps segments apart
    whole: bool = False  # whether it must see all trials of a channel at once
    reach: int = 0  # segments each side on which one depends; a span starts at a multiple of it


class Source:
    """A caller's array, taken out of its container. Subclasses override what theirs changes.

    ``samples`` is the bare array, and ``name`` the argument that it came in.
    """

    events: tuple[int, ...] = ()  # where each trial along the first axis was cut, if that is known

    def __init__(self, name: str, values: Any, labels: Labels | None = None) -> None:
        self.name, self._labels = name, labels or Labels()
        self.samples: Array = as_array(name, values)

    def time_axis(self, dim: Any, axis: Any) -> int:
        """The axis that the arguments ``dim`` and ``axis`` mean, counted from the front."""
        if dim is not None:
            raise ValueError(f"dim={dim!r} needs an xarray.DataArray; for others give axis=.")
        return check_axis(axis, self.samples.ndim)

    def question_axis(self) -> None:
        """Warn if the last axis, which was taken for time by default, is unlikely to be."""
        shape = self.samples.shape
        tall = len(shape) == 2 and shape[0] >= _LEAST_ROWS and shape[1] >= SHORTEST
        if tall and any(shape[1] <= min(width, shape[0] // times) for width, times in _TABLES):
            warn([
                f"{self.name} has shape {shape}, and is taken as {shape[0]} channels of {shape[1]} "
                "samples. If time runs down the rows, give axis=0; if not, give axis=-1."
            ])  # fmt: skip

    def rate(self, axis: int) -> float | None:
        """Its own sample rate, if it has one; negative if its times fall."""
        return None

    def start(self, axis: int) -> np.datetime64 | np.timedelta64 | None:
        """The time of its first sample, if it has a clock."""
        return None

    def keep(self, axis: int, part: slice) -> None:
        """From now on, only these samples. The caller's own array is not changed."""
        self.samples = self.samples[(slice(None),) * axis + (part, ...)]

    def recut(self, samples: Array, indices: dict[int, list[int]]) -> None:
        """From now on these ``samples``, whose labels are at those indices along some axes."""
        self.samples = samples

    def origin(self, axis: int) -> float | str | None:
        """The `start` in seconds, or as a date in ISO's form."""
        if (start := self.start(axis)) is None:
            return None
        return str(start) if start.dtype.kind == "M" else float(start / np.timedelta64(1, "s"))  # type: ignore[operator]

    def trial_axes(self, pool: Any, axis: int) -> tuple[int, ...]:
        return self.other_axes("pool", pool, axis)

    def other_axes(self, name: str, pool: Any, axis: int) -> tuple[int, ...]:
        """The axes that the argument ``name`` means, counted from the front and in order."""
        given = () if pool is None else pool if isinstance(pool, list | tuple) else (pool,)
        axes = [self._axis_named(each) for each in given]
        ndim = self.samples.ndim
        if all(is_integer(each) and -ndim <= each < ndim for each in axes):
            found = {int(each) % ndim for each in axes}
            if len(found) == len(axes) and axis not in found:
                return tuple(sorted(found))
        raise ValueError(
            f"{name}={pool!r} is impossible: {self.name} has shape {tuple(self.samples.shape)}, "
            "with "
            f"time along axis {axis}. Give other axes, each once; names "
            "need a DataArray."
        )

    def _axis_named(self, name: Any) -> Any:
        return name

    def labels(self, axis: int, pooled: Sequence[int] = ()) -> Labels:
        return Labels(None, None, self._labels.frequency_unit) if pooled else self._labels

    def compute(
        self, task: Task, inputs: Sequence[Array], options: Options, names: Sequence[str] | None
    ) -> list[Array]:
        """`run` on bare ``inputs`` with time last. Warnings call the channels by ``names``."""
        namer = None if names is None else lambda row: repr(names[row])
        return run(task, inputs, resources_for(options, inputs[0]), namer)

    def over_segments(
        self, job: Callable[..., Array], inputs: Sequence[Array], how: Segmenting, options: Options
    ) -> Array:
        """``job(resources, *inputs)``, such as `pooled_sums` or `each_segment`."""
        return job(resources_for(options, inputs[0]), *inputs)

    def unlabelled(self, values: Array) -> Any:
        """A bare result in the caller's array library."""
        return values

    def wrap(self, values: Array, axes: Sequence[int | NewAxis]) -> Any:
        """A bare result in the caller's container. Each of its ``axes`` is the input's, or new."""
        return self.unlabelled(values)

    def coordinate(self, axis: NewAxis) -> Any:
        """A new axis's coordinate, to return beside the result."""
        return self.unlabelled(like(np.asarray(axis.coordinate), self.samples))
