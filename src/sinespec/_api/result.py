"""What all results share. Each declares the dimensions of its arrays, and picking channels, xarray
and the archive follow from those.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self, cast

import array_api_compat as compat
import numpy as np

from sinespec._adapters.unwrap import bare
from sinespec._backends.arrays import beside, is_host, like, to_host
from sinespec._engine.checks import is_integer
from sinespec._extras import require

Names = tuple[str, ...] | None
Index = int | slice | list[int]
CHANNELS = "..."  # among an array's dimensions, all the axes that count channels


def brief(names: Sequence[str] | None) -> str:
    """For a repr."""
    if names is None:
        return "None"
    return f"[{', '.join(map(repr, names[:3]))}{', ...' * (len(names) > 3)}]"


def place_of(channel: Any, names: Sequence[str] | None, count: int) -> int:
    """A channel's index, from its name or from an index that counts from 0."""
    if is_integer(channel):
        if not -count <= channel < count:
            raise IndexError(f"There is no channel {channel}; give an index below {count}.")
        return int(channel) % count
    if not isinstance(channel, str):
        raise TypeError(f"{channel!r} is no channel; give a name, an index, a slice or a list.")
    if channel not in (names or ()):
        known = f"choose from {', '.join(names[:80])}" if names else "these have only indices"
        raise KeyError(f"There is no channel {channel!r}; {known}.")
    return list(names or ()).index(channel)


def index_of(key: Any, names: Names, count: int) -> Index:
    """Along an axis of ``count`` channels, from a name, an index, a slice, a mask or a list."""
    if isinstance(key, slice):
        kept = range(count)[key]
        index: Any = slice(kept.start, kept.stop, kept.step) if kept.step > 0 else list(kept)
    elif isinstance(key, list | np.ndarray) and np.ndim(key) == 1:
        is_mask = np.asarray(key).dtype == bool and len(key) == count
        index = [place_of(each, names, count) for each in (np.flatnonzero(key) if is_mask else key)]
    else:
        return place_of(key, names, count)
    if not np.arange(count)[index].size:
        raise IndexError(f"{key!r} chooses none of the {count} channels.")
    return cast(Index, index)


def taken(values: Any, index: Index, axis: int) -> Any:
    plain = is_host(values) or compat.is_dask_array(values) or compat.is_torch_array(values)
    if plain or hasattr(values, "isel"):
        return values[(slice(None),) * axis + (index,)]
    with beside(values):
        if not isinstance(index, list):
            return values[(slice(None),) * axis + (index, ...)]
        return compat.array_namespace(values).take(values, like(np.array(index), values), axis=axis)


class Result:
    """Arrays with their channels' names and units."""

    # The dimensions of each array; the first has all of them. Frequency lies along ``axis`` if it
    # follows `CHANNELS`. An array may be ``None``, and one whose name starts with _ is ours alone.
    _dims: ClassVar[Mapping[str, tuple[str, ...]]]
    _coordinates: ClassVar[Mapping[str, str]] = {"frequency": "frequencies"}
    _derived_arrays: ClassVar[tuple[str, ...]] = ()  # properties that `to_xarray` also gives
    channels: Names = None
    units: Names = None
    frequency_unit: str = ""
    axis: int

    def _with(self, **changes: Any) -> Self:
        """A copy with other arrays or labels."""
        return replace(cast(Any, self), **changes)  # type: ignore[no-any-return]

    def _dims_of(self, name: str) -> list[str]:
        declared, ndim = list(self._dims[name]), getattr(self, name).ndim
        if CHANNELS not in declared:
            return declared
        count, rest = ndim - len(declared) + 1, [each for each in declared if each != CHANNELS]
        dims = (["channel"] if count == 1 else [f"channel_{i}" for i in range(count)]) + rest
        if "frequency" in rest:
            dims.insert(self.axis % ndim, dims.pop(dims.index("frequency")))
        return dims

    @property
    def _channel_sizes(self) -> dict[str, int]:
        first = next(iter(self._dims))
        sizes = zip(self._dims_of(first), getattr(self, first).shape, strict=True)
        return {dim: size for dim, size in sizes if dim not in self._coordinates}

    def _named_axis(self) -> tuple[int, Names]:
        """The channel axis along which alone the names change, and those names."""
        shape = tuple(self._channel_sizes.values())
        for axis in range(len(shape)) if self.channels else ():
            table = np.moveaxis(np.reshape(self.channels or (), shape), axis, 0).reshape(
                shape[axis], -1
            )
            if (table == table[:, :1]).all() and (shape[axis] > 1 or axis == len(shape) - 1):
                return axis, tuple(table[:, 0].tolist())
        return 0, None

    def _taken(self, indices: Mapping[str, Index]) -> dict[str, Any]:
        """The arrays, at these indices along some dimensions."""
        arrays = {
            name: getattr(self, name) for name in self._dims if getattr(self, name) is not None
        }
        for name in arrays:
            for axis, dim in reversed(list(enumerate(self._dims_of(name)))):
                if dim in indices:
                    arrays[name] = taken(arrays[name], indices[dim], axis)
        return arrays

    def pick(self, channels: Any) -> Self:
        """Some channels: by name, by index from 0, by a slice, or by a list of those.

        One name or index drops the axis, as in NumPy. Of several channel axes, indices count along
        the one that has the names, or else the first.
        """
        return self._picked(channels, *self._named_axis())

    def _picked(self, key: Any, axis: int, names: Names) -> Self:
        if not (sizes := self._channel_sizes):
            raise IndexError(f"{key!r} cannot be chosen from a result of one series.")
        (dim, size), shape = list(sizes.items())[axis], tuple(sizes.values())
        index, dims = index_of(key, names, size), self._dims_of(next(iter(self._dims)))
        kept = np.ravel(taken(np.arange(math.prod(shape)).reshape(shape), index, axis))
        labels = {
            name: tuple(own[i] for i in kept)
            for name in ("channels", "units")
            if (own := getattr(self, name))
        }
        left = [each for each in dims if each != dim or not isinstance(index, int)]
        return self._with(**self._taken({dim: index}), **labels, axis=left.index("frequency"))

    def _indexed(self, key: Any) -> Self:
        """``result[key]``. An index counts along the first channel axis, named or not."""
        axis, names = self._named_axis()
        by_name = any(isinstance(each, str) for each in (key if isinstance(key, list) else [key]))
        return self._picked(key, axis, names) if by_name or not axis else self._picked(key, 0, None)

    def _labels(self) -> dict[str, Any]:
        """The coordinate of each dimension that has one."""
        found = {dim: getattr(self, name) for dim, name in self._coordinates.items()}
        axis, names = self._named_axis()
        return found | ({list(self._channel_sizes)[axis]: names} if names else {})

    def to_xarray(self) -> Any:
        """An ``xarray.Dataset`` of its arrays, which keep any labels, and stay lazy."""
        xarray, labels = require("xarray", "xarray", "to_xarray"), self._labels()

        def labelled(values: Any, dims: list[str]) -> Any:
            if isinstance(values, xarray.DataArray):
                return values
            coords = {
                dim: to_host(bare(labels[dim])) for dim in dims if labels.get(dim) is not None
            }
            values = values if compat.is_dask_array(values) else to_host(bare(values))
            return xarray.DataArray(values, coords, dims)

        public = {name: name for name in self._taken({}) if not name.startswith("_")}
        public |= dict.fromkeys(self._derived_arrays, next(iter(self._dims)))
        arrays = {
            self._stored_name(name): labelled(getattr(self, name), self._dims_of(model))
            for name, model in public.items()
        }
        attrs = {name: each for name in ("fs", "units") if (each := getattr(self, name, None))}
        return xarray.Dataset(arrays, attrs=attrs)

    @classmethod
    def _stored_name(cls, name: str) -> str:
        return name.lstrip("_")

    def save(self, path: Any) -> None:
        """Write a ``.csv`` table, or an ``.npz`` file that `sinespec.load` reads back whole."""
        from sinespec._files.storage import save

        save(self, path)
