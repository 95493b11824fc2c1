"""Arrays that offer their memory through DLPack or ``__cuda_array_interface__``, as do Numba's
and JAX's. CuPy or NumPy takes it without a copy.
"""

from typing import Any

import array_api_compat as compat
import numpy as np

from sinespec._adapters.source import Source
from sinespec._backends.arrays import beside, is_host
from sinespec._backends.protocols import Array
from sinespec._extras import require

_CUDA = (2, 13)  # DLPack's codes for a card's own memory, and for managed memory


def _on_card(values: Any) -> bool:
    if compat.is_jax_array(values) and len(values.devices()) > 1:
        return False  # it is gathered on the host
    if hasattr(values, "__dlpack_device__"):
        return int(values.__dlpack_device__()[0]) in _CUDA
    return hasattr(values, "__cuda_array_interface__")


def is_foreign(values: Any) -> bool:
    """Other libraries' arrays on the host are worked on as they are, if they can be."""
    if compat.is_cupy_array(values) or compat.is_torch_array(values):
        return False
    if hasattr(values, "__array_namespace__"):
        return bool(compat.is_jax_array(values))
    return _on_card(values) or (hasattr(values, "__dlpack__") and not hasattr(values, "__array__"))


def _shared(values: Any) -> Any:
    """Either protocol makes the current stream of the array's card wait for its producer."""
    if not _on_card(values):
        return np.asarray(values) if compat.is_jax_array(values) else np.from_dlpack(values)
    cupy = require("cupy", "cuda13", "An array on a GPU")
    if hasattr(values, "__dlpack_device__"):
        with cupy.cuda.Device(values.__dlpack_device__()[1]):
            return cupy.from_dlpack(values)
    address = values.__cuda_array_interface__["data"][0]  # 0 if there is no element
    with cupy.cuda.Device(cupy.cuda.runtime.pointerGetAttributes(address).device if address else 0):
        return cupy.asarray(values)


class Foreign(Source):
    """Results are in the array's own namespace if it has one, and else CuPy's or NumPy's."""

    def __init__(self, name: str, values: Any) -> None:
        self._namespace = getattr(values, "__array_namespace__", None)
        super().__init__(name, _shared(values))

    def unlabelled(self, values: Any) -> Any:
        if self._namespace is None:
            return values
        if is_host(values):
            return self._namespace().asarray(values)
        with beside(values):
            result: Array = self._namespace().from_dlpack(values.copy(order="C"))
        return result
