"""The caller's array, checked and read a block of channels at a time without being copied whole."""

import math
from typing import Any

import array_api_compat as compat
import numpy as np

from sinespec._backends.arrays import is_host, namespace, to_host, widest_float
from sinespec._backends.protocols import Array
from sinespec._engine.checks import is_integer


def as_array(name: str, values: Any) -> Any:
    """``values`` as a numeric array with at least one axis and one element."""
    if is_host(values):
        try:
            array = _stacked(values) if _holds_masks(values) else np.asanyarray(values)
        except ValueError as error:
            raise ValueError(f"{name} is ragged; give channels of one length. ({error})") from None
        values = np.asarray(array) if isinstance(array, np.matrix) else array
    if not _is_kind(values, ("numeric", "bool")):
        raise TypeError(
            f"{name} has dtype {values.dtype}, which is not numeric; give an array of numbers."
        )
    if not values.shape or 0 in values.shape:
        raise ValueError(
            f"{name} has shape {tuple(values.shape)} and so no series; give an array of samples."
        )
    return values


def _holds_masks(values: Any) -> bool:
    if not isinstance(values, list | tuple):
        return bool(np.ma.isMaskedArray(values))
    nested = {
        kind for kind in set(map(type, values)) if issubclass(kind, list | tuple | np.ndarray)
    }
    return bool(nested) and any(map(_holds_masks, values))


def _stacked(values: Any) -> Any:
    """Nested lists as one array. NumPy itself would drop their masks."""
    if isinstance(values, list | tuple) and _holds_masks(values):
        return np.ma.stack([_stacked(each) for each in values])
    return np.ma.asanyarray(values)


def _is_kind(values: Array, kinds: tuple[str, ...]) -> bool:
    if isinstance(values.dtype, np.dtype):
        letters = {"numeric": "iufc", "bool": "b", "complex floating": "c", "real floating": "f"}
        return any(values.dtype.kind in letters[kind] for kind in kinds)
    return bool(compat.array_namespace(values).isdtype(values.dtype, kinds))


def is_complex(values: Array) -> bool:
    return _is_kind(values, ("complex floating",))


def precision_of(values: Array) -> str:
    """float32 for floats of 32 bits or fewer, else the widest float that the device has."""
    if isinstance(values.dtype, np.dtype):
        narrow = values.dtype.itemsize <= {"f": 4, "c": 8}.get(values.dtype.kind, 0)
        return "float32" if narrow else "float64"
    xp = compat.array_namespace(values)
    if (
        _is_kind(values, ("real floating", "complex floating"))
        and xp.finfo(values.dtype).bits <= 32
    ):
        return "float32"
    return widest_float(xp, compat.device(values))


def check_axis(axis: Any, dimensions: int) -> int:
    """``axis`` counted from the front."""
    if not is_integer(axis) or not -dimensions <= axis < dimensions:
        raise ValueError(
            f"axis={axis!r} is not an axis of an array with {dimensions}; give a whole number from "
            f"{-dimensions} to {dimensions - 1}."
        )
    return int(axis) % dimensions


def move_axis(values: Any, source: int, destination: int) -> Any:
    """A view with one axis moved."""
    if source % values.ndim == destination % values.ndim:
        return values
    return namespace(values).moveaxis(values, source, destination)


def permuted(values: Any, order: tuple[int, ...]) -> Any:
    """A view with its axes in this order."""
    if is_host(values) or compat.is_dask_array(values):
        return values.transpose(order)
    return compat.array_namespace(values).permute_dims(values, order)


def halfwidth_rows(halfwidth: Any, samples: Array, axis: int, size: int) -> Any:
    """The caller's halfwidths where ``samples`` is, with frequency last and not yet broadcast."""
    values = as_array("halfwidth", halfwidth)
    given = tuple(values.shape)
    if values.ndim == samples.ndim:
        values = move_axis(values, axis, -1)
    wanted = (*samples.shape[:-1], size)
    if (
        values.ndim not in (1, samples.ndim)
        or (values.ndim == 1 and given != (size,))
        or any(
            have not in (1, want)
            for have, want in zip(values.shape[::-1], wanted[::-1], strict=False)
        )
    ):
        raise ValueError(
            f"halfwidth has shape {given}; give one value for each of the {size} output points, or "
            "an array that broadcasts to the result."
        )
    if compat.is_dask_array(samples):
        if values.ndim > 1:
            raise ValueError(
                f"halfwidth has shape {given}; with Dask give one array over frequency."
            )
        return to_host(values)
    xp = np if is_host(values) else compat.array_namespace(values)
    return xp.broadcast_to(values, (*values.shape[:-1], size))


class View:
    """An input that is never whole: its rows are put together from ``values`` as they are read."""

    values: Any
    shape: tuple[int, ...]

    def block(self, rows: Any, precision: str) -> Any:
        """(rows, width) in this precision, for a host array of row numbers."""
        raise NotImplementedError

    def of(self, values: Any) -> "View":
        """The same view of a copy of the values that lies elsewhere."""
        raise NotImplementedError


class Rows:
    """An array with time last, seen as (channels, width) in the working precision."""

    def __init__(self, values: Any, channels: tuple[int, ...], precision: str) -> None:
        shape = (*channels, values.shape[-1])
        self.xp = np if is_host(values) else compat.array_namespace(values)
        complex_name = "complex64" if precision == "float32" else "complex128"
        self.dtype = getattr(self.xp, complex_name if is_complex(values) else precision)
        if tuple(values.shape) != shape:
            values = self.xp.broadcast_to(values, shape)
        # Flattening the channel axes of a view would copy all of it.
        if len(shape) == 1 or not hasattr(values, "flags") or values.flags.c_contiguous:
            values = self.xp.reshape(values, (math.prod(shape[:-1]), shape[-1]))
        self.values = values

    def block(self, start: int, stop: int) -> Any:
        """Channels ``start`` to ``stop``; masked samples are NaN. It may be a view."""
        if self.values.ndim == 2:
            part = self.values[start:stop, :]
        else:
            part = self.values[np.unravel_index(np.arange(start, stop), self.values.shape[:-1])]
        if not is_host(part):
            return self.xp.astype(part, self.dtype, copy=False)
        if np.ma.isMaskedArray(part):
            part = np.ma.filled(part.astype(self.dtype), np.nan)
        return np.ascontiguousarray(part, self.dtype)
