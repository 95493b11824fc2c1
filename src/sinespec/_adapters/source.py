"""The protocol that every kind of input follows, as plain arrays follow it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sinespec._backends.arrays import like
from sinespec._backends.protocols import Array
from sinespec._engine.alerts import warn
from sinespec._engine.choices import SHORTEST
from sinespec._engine.inputs import as_array, check_axis
from sinespec._engine.options import Options
from sinespec._engine.resources import resources_for
from sinespec._engine.run import run
from sinespec._estimator.tasks import Task

# A table this narrow, and this many times as long, more likely has time down its rows.
_NARROW, _OBLONG = 128, 32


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


class Source:
    """A caller's array, taken out of its container. Subclasses override what theirs changes.

    ``samples`` is the bare array, and ``name`` the argument that it came in.
    """

    def __init__(self, name: str, values: Any) -> None:
        self.name = name
        self.samples: Array = as_array(name, values)

    def time_axis(self, dim: Any, axis: Any) -> int:
        """The axis that the arguments ``dim`` and ``axis`` mean, counted from the front."""
        if dim is not None:
            raise ValueError(f"dim={dim!r} needs an xarray.DataArray; for others give axis=.")
        shape = self.samples.shape
        oblong = len(shape) == 2 and SHORTEST <= shape[1] <= min(_NARROW, shape[0] // _OBLONG)
        if oblong and axis is LAST_AXIS:
            warn([
                f"{self.name} has shape {shape}, and is taken as {shape[0]} channels of {shape[1]} "
                "samples. If time runs down the rows, give axis=0; if not, give axis=-1."
            ])  # fmt: skip
        return check_axis(axis, self.samples.ndim)

    def rate(self, axis: int) -> float:
        """The sample rate, if the caller gives none; negative if the coordinate falls."""
        return 1.0

    def labels(self, axis: int) -> Labels:
        return Labels()

    def compute(
        self, task: Task, inputs: Sequence[Array], options: Options, names: Sequence[str] | None
    ) -> list[Array]:
        """`run` on bare ``inputs`` with time last. Warnings call the channels by ``names``."""
        namer = None if names is None else lambda row: repr(names[row])
        return run(task, inputs, resources_for(options, inputs[0]), namer)

    def unlabelled(self, values: Array) -> Any:
        """A bare result in the caller's array library."""
        return values

    def wrap(self, values: Array, axes: Sequence[int | NewAxis]) -> Any:
        """A bare result in the caller's container. Each of its ``axes`` is the input's, or new."""
        return self.unlabelled(values)

    def coordinate(self, axis: NewAxis) -> Any:
        """A new axis's coordinate, to return beside the result."""
        return self.unlabelled(like(np.asarray(axis.coordinate), self.samples))
