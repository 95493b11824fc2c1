"""Choosing some channels of a result, and giving its arrays their labels."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import array_api_compat as compat
import numpy as np

from sinespec._adapters.unwrap import bare
from sinespec._backends.arrays import beside, is_host, like, to_host
from sinespec._engine.checks import is_integer
from sinespec._extras import require

Names = tuple[str, ...] | None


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


class Choice(NamedTuple):
    """Along the first of the channel axes, which a single name or index drops."""

    places: int | slice | list[int]
    shape: tuple[int, ...]  # of all the channel axes

    @classmethod
    def of(cls, key: Any, names: Names, shape: tuple[int, ...]) -> "Choice":
        if not shape:
            raise IndexError(f"{key!r} cannot be chosen from a result of one series.")
        names = names if len(shape) == 1 else None
        if isinstance(key, slice):
            index: Any = slice(*key.indices(shape[0])) if (key.step or 1) > 0 else key
            count = len(range(shape[0])[key])
        elif isinstance(key, list | np.ndarray) and np.ndim(key) == 1:
            mask = np.asarray(key).dtype == bool and len(key) == shape[0]
            index = [
                place_of(each, names, shape[0]) for each in (np.flatnonzero(key) if mask else key)
            ]
            count = len(index)
        else:
            index, count = place_of(key, names, shape[0]), 1
        if not count:
            raise IndexError(f"{key!r} chooses none of the {shape[0]} channels.")
        return cls(index, shape)

    @property
    def drops(self) -> bool:
        return isinstance(self.places, int)

    def labels(self, labels: Names) -> Names:
        """Of names or units, which run through the channel axes in C order."""
        kept = np.arange(math.prod(self.shape)).reshape(self.shape)[self.places]
        return labels and tuple(labels[i] for i in np.ravel(kept))

    def taken(self, values: Any, axis: int = 0) -> Any:
        plain = is_host(values) or compat.is_dask_array(values) or compat.is_torch_array(values)
        if plain or hasattr(values, "isel"):
            return values[(slice(None),) * axis + (self.places,)]
        with beside(values):
            if not isinstance(self.places, list):
                return values[(slice(None),) * axis + (self.places, ...)]
            index = like(np.array(self.places), values)
            return compat.array_namespace(values).take(values, index, axis=axis)


def channel_dims(shape: tuple[int, ...]) -> list[str]:
    return ["channel"] if len(shape) == 1 else [f"channel_{i}" for i in range(len(shape))]


def dataset(
    arrays: Mapping[str, Any], dims: Sequence[str], coords: Mapping[str, Any], **attrs: Any
) -> Any:
    """An ``xarray.Dataset``. Arrays keep any labels of their own, and Dask's stay lazy."""
    xarray = require("xarray", "xarray", "to_xarray")

    def labelled(values: Any) -> Any:
        if isinstance(values, xarray.DataArray):
            return values
        own = dims if values.ndim == len(dims) else [each for each in dims if each != "frequency"]
        known = {name: to_host(bare(coords[name])) for name in own if coords.get(name) is not None}
        return xarray.DataArray(
            values if compat.is_dask_array(values) else to_host(values), known, own
        )

    described = {name: each for name, each in attrs.items() if each}
    return xarray.Dataset({name: labelled(each) for name, each in arrays.items()}, attrs=described)
