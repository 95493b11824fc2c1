"""Telling kinds of array apart, and moving small or finished ones between them."""

from functools import lru_cache
from typing import Any

import array_api_compat as compat
import numpy as np
from numpy.typing import NDArray

from sinespec._backends.base import Array, Backend


def is_host(values: Any) -> bool:
    """Whether NumPy is the place for ``values``: its own arrays, lists and the like."""
    return compat.is_numpy_array(values) or not compat.is_array_api_obj(values)


def to_host(values: Array) -> NDArray[Any]:
    """A NumPy array of ``values``. This is the read-back: it waits for the device."""
    if compat.is_cupy_array(values):
        return np.asarray(values.get())
    if compat.is_torch_array(values):
        return np.asarray(values.detach().cpu().resolve_conj().numpy())
    if compat.is_dask_array(values):
        return to_host(values.compute())
    if not is_host(values) and hasattr(values, "__dlpack__"):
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
    if host.dtype == np.float64:
        host = host.astype(widest_float(xp, device), copy=False)
    return xp.asarray(host, device=device)


@lru_cache(maxsize=16)
def portable_backend(xp: Any, device: Any, precision: str) -> Backend:
    """The back end for any other library that follows the array API."""
    return Backend(xp, device, precision, widest_float(xp, device))
