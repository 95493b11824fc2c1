"""PyTorch: tensors are shared with NumPy or CuPy, without a copy where they allow it."""

from typing import Any

from sinespec._adapters.source import Source
from sinespec._backends.arrays import beside
from sinespec._backends.protocols import Array
from sinespec._extras import require


class Tensor(Source):
    """Results are tensors on the same device, with no gradient."""

    def __init__(self, name: str, values: Any) -> None:
        self._device = values.device
        values = values.detach().resolve_conj().resolve_neg()
        if values.is_floating_point() and values.element_size() < 4:
            values = values.float()
        if values.is_cuda:
            cupy = require("cupy", "cuda13", "A CUDA tensor")
            with cupy.cuda.Device(values.device.index):
                # PyTorch refuses the per-thread default stream, which waits for the legacy one.
                stream = cupy.cuda.get_current_stream()
                with cupy.cuda.Stream.null if stream.ptr == cupy.cuda.Stream.ptds.ptr else stream:
                    super().__init__(name, cupy.from_dlpack(values))
        else:
            super().__init__(name, values.cpu().numpy())

    def unlabelled(self, values: Array) -> Any:
        import torch

        with beside(values):
            tensor = (torch.from_dlpack if self._device.type == "cuda" else torch.asarray)(values)
        return tensor.to(self._device)
