"""PyTorch: tensors are shared with NumPy or CuPy, without a copy where they allow it."""

import array_api_compat as compat

from sinespec._backends.arrays import beside
from sinespec._backends.base import Array
from sinespec._extras import require


def from_tensor(values: Array) -> Array:
    """A tensor as a NumPy or CuPy array, with no gradient; anything else as it is."""
    if not compat.is_torch_array(values):
        return values
    values = values.detach().resolve_conj().resolve_neg()
    if values.is_floating_point() and values.element_size() < 4:
        values = values.float()
    if values.is_cuda:
        cupy = require("cupy", "cuda13", "A CUDA tensor")
        with cupy.cuda.Device(values.device.index):
            return cupy.from_dlpack(values)
    return values.cpu().numpy()


def to_tensor(values: Array, model: Array) -> Array:
    """``values`` as a tensor on the device of ``model``, if that is one."""
    if not compat.is_torch_array(model):
        return values
    import torch

    with beside(values):
        tensor = torch.from_dlpack(values) if model.is_cuda else torch.from_numpy(values)
    return tensor.to(model.device)
