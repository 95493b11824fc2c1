"""xarray: labels are taken off the input, and put on the results."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sinespec._adapters.source import Labels, NewAxis, Segmenting, Source
from sinespec._backends.protocols import Array
from sinespec._engine.options import Options
from sinespec._estimator.tasks.spectra import Task


class Labelled(Source):
    """A DataArray round an ``inner`` source, which does the computing."""

    def __init__(self, array: Any, inner: Source) -> None:
        super().__init__(inner.name, inner.samples)
        self.array, self._inner = array, inner

    def time_axis(self, dim: Any, axis: Any) -> int:
        """With neither given, a dimension named "time", or else the last."""
        dims = self.array.dims
        if dim is None:
            dim = "time" if axis == -1 and "time" in dims else None
        elif dim not in dims:
            raise ValueError(f"dim={dim!r} is not a dimension of {self.name}; use one of {dims}.")
        elif axis not in (-1, dims.index(dim)):
            raise ValueError(f"dim={dim!r} and axis={axis!r} differ; give only one of them.")
        return super().time_axis(None, axis if dim is None else dims.index(dim))

    def question_axis(self) -> None:
        if "time" not in self.array.dims:
            super().question_axis()

    def rate(self, axis: int) -> float | None:
        dim = self.array.dims[axis]
        if dim not in self.array.coords or self.array.sizes[dim] < 2:
            return None
        return rate_of(dim, self.array.coords[dim].to_numpy())

    def start(self, axis: int) -> np.datetime64 | np.timedelta64 | None:
        time = self.array[self.array.dims[axis]].to_numpy()
        return time[0] if time.dtype.kind in "mM" else None

    def keep(self, axis: int, part: slice) -> None:
        super().keep(axis, part)
        self.array = self.array.isel({self.array.dims[axis]: part})

    def recut(self, samples: Array, indices: dict[int, list[int]]) -> None:
        self.samples, dims = samples, self.array.dims
        self.array = self.array.isel({dims[axis]: each for axis, each in indices.items()})

    def origin(self, axis: int) -> float | str | None:
        time = self.array[self.array.dims[axis]]
        is_number = time.dtype.kind == "f" and self.array.dims[axis] in self.array.coords
        return float(time[0]) if is_number else super().origin(axis)

    def _axis_named(self, name: Any) -> Any:
        return self.array.dims.index(name) if name in self.array.dims else name

    def over_segments(
        self, job: Callable[..., Array], inputs: Sequence[Array], how: Segmenting, options: Options
    ) -> Array:
        return self._inner.over_segments(job, inputs, how, options)

    def labels(self, axis: int, pooled: Sequence[int] = ()) -> Labels:
        """Channels have names if they lie along one dimension with a coordinate."""
        dims, coords = self.array.dims, self.array.coords
        others = [dim for i, dim in enumerate(dims) if i not in (axis, *pooled)]
        named = len(others) == 1 and others[0] in coords
        unit, count = self.array.attrs.get("units"), math.prod(map(self.array.sizes.get, others))
        time = coords.get(dims[axis]) if dims[axis] in coords else None
        seconds = time is not None and (
            time.dtype.kind in "mM" or time.attrs.get("units") in ("s", "seconds")
        )
        return Labels(
            tuple(map(str, coords[others[0]].to_numpy())) if named else None,
            None if unit is None else (str(unit),) * count,
            "Hz" if seconds else "",
        )

    def compute(
        self, task: Task, inputs: Sequence[Array], options: Options, names: Sequence[str] | None
    ) -> list[Array]:
        return self._inner.compute(task, inputs, options, names)

    def wrap(self, values: Array, axes: Sequence[int | NewAxis]) -> Any:
        array = self.array
        kept = {array.dims[each] for each in axes if isinstance(each, int)}
        coords = {name: each for name, each in array.coords.items() if kept >= set(each.dims)}
        for new in (each for each in axes if isinstance(each, NewAxis)):
            if new.name in {*kept, *coords}:
                raise ValueError(
                    f"{self.name} already has a coordinate {new.name!r}, which the result needs; "
                    "rename it."
                )
            coords[new.name] = new.coordinate
        dims = [array.dims[each] if isinstance(each, int) else each.name for each in axes]
        return type(array)(values, coords=coords, dims=dims, name=array.name)

    def coordinate(self, axis: NewAxis) -> Any:
        return self.wrap(axis.coordinate, [axis]).coords[axis.name]


def rate_of(dim: object, times: NDArray[Any]) -> float:
    """The rate of the coordinate ``dim``: per second if it holds dates or durations."""
    rounding = 0.0
    if times.dtype.kind in "mM":
        times = (times - times[0]) / np.timedelta64(1, "s")
    elif times.dtype.kind == "f":
        rounding = 2 * float(np.spacing(abs(times).max()))
    elif times.dtype.kind not in "iu":
        raise ValueError(f"The coordinate {dim!r} holds {times.dtype}, not times; give fs=.")
    times = times.astype(float)
    step = (times[-1] - times[0]) / (len(times) - 1)
    if (
        not abs(step) > 0
        or not abs(times - times[0] - step * np.arange(len(times))).max()
        <= 0.1 * abs(step) + rounding
    ):
        steps = np.diff(times)
        raise ValueError(
            f"The coordinate {dim!r} does not rise evenly, or fall evenly: its steps run from "
            f"{steps.min():g} to {steps.max():g}. Reindex x to a regular grid and use "
            "nan_policy='omit', or give fs=."
        )
    return float(1 / step)
