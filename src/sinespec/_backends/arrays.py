"""Telling kinds of array apart, and moving small or finished ones between them."""

import contextlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import array_api_compat as compat
import numpy as np
from numpy.typing import NDArray

from sinespec._backends.protocols import Array


def is_host(values: Any) -> bool:
    """Whether NumPy is the place for ``values``: its own arrays, lists and the like."""
    return compat.is_numpy_array(values) or not compat.is_array_api_obj(values)


def namespace(values: Any) -> Any:
    """NumPy's for host and Dask arrays, whose functions serve both; else the array's own."""
    return np if is_host(values) or compat.is_dask_array(values) else compat.array_namespace(values)


def to_host(values: Any) -> NDArray[Any]:
    """A NumPy array of ``values``. This is the read-back: it waits for the device."""
    if compat.is_cupy_array(values):
        with beside(values):
            return np.asarray(values.get())
    if compat.is_torch_array(values):
        return np.asarray(values.detach().cpu().resolve_conj().numpy())
    if compat.is_dask_array(values):
        return to_host(values.compute())
    if not (is_host(values) or compat.is_jax_array(values)) and hasattr(values, "__dlpack__"):
        default = compat.array_namespace(values).__array_namespace_info__().default_device()
        return np.from_dlpack(compat.to_device(values, default) if default else values)
    return np.asarray(values)


def widest_float(xp: Any, device: Any) -> str:
    """float64, unless the device lacks it."""
    held = xp.__array_namespace_info__().dtypes(device=device, kind="real floating")
    return "float64" if "float64" in held else "float32"


def like(host: NDArray[Any], model: Array) -> Array:
    """``host`` in the namespace and on the device of ``model``."""
    if is_host(model) or compat.is_dask_array(model):
        return host
    xp, device = compat.array_namespace(model), compat.device(model)
    if host.dtype in (np.float64, np.complex128) and widest_float(xp, device) == "float32":
        host = host.astype(np.float32 if host.dtype == np.float64 else np.complex64)
    with beside(model):
        moved: Array = xp.asarray(host, device=device)
    return moved


def next_to(values: Array, model: Array) -> Array:
    """``values`` in the namespace and on the device of ``model``, if they are not there."""
    if is_host(values) or is_host(model):
        there = is_host(values) and is_host(model)
    else:
        there = type(values) is type(model) and compat.device(values) == compat.device(model)
    if there:
        return values
    host = to_host(values)
    return like(host.astype(np.result_type(host, 1.0), copy=False), model)


def beside(values: Any) -> AbstractContextManager[object]:
    """A context in which to work on ``values``. CuPy works on the current card, whichever card
    its operands are on.
    """
    if compat.is_cupy_array(values):
        return type(values.device)(values.device.id)  # type: ignore[no-any-return]
    return contextlib.nullcontext()


def where_they_are(function: Callable[..., Array], *arrays: Any) -> Any:
    """``function(xp, *arrays)`` on the arrays' own device; for Dask, lazily and chunk by chunk.

    The function may change the size of the last axis, along which there must be one chunk.
    """
    first = arrays[0]
    if compat.is_dask_array(first):
        import dask.array as da

        sample = where_they_are(function, *map(_empty_chunk, arrays))
        chunks = first.chunks
        if sample.shape[-1] != first.shape[-1]:
            chunks = (*chunks[:-1], sample.shape[-1:])
        meta = np.empty_like(first._meta, sample.dtype)
        return da.map_blocks(partial(where_they_are, function), *arrays, chunks=chunks, meta=meta)
    with beside(first), np.errstate(all="ignore"):
        return function(compat.array_namespace(first), *arrays)


def _empty_chunk(lazy: Any) -> Array:
    return np.zeros((0,) * (lazy.ndim - 1) + lazy.shape[-1:], lazy.dtype)
