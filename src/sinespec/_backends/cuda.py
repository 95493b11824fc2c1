"""CuPy: finding a GPU that works, and streaming host data through it."""

import contextlib
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sinespec._backends.base import Array, Fields
from sinespec._backends.fused import FusedBackend
from sinespec._backends.schedule import Lane, Work

_THREADS = 256


@cache
def cuda_problem(index: int) -> str | None:
    """Why GPU ``index`` cannot be used, with the remedy; ``None`` if it can."""
    try:
        import cupy
    except ImportError as error:
        return (
            f"CuPy cannot be imported ({error}). Install sinespec with the extra cuda12 or cuda13, "
            "whichever matches the CUDA version that nvidia-smi shows"
        )
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        return (
            f"CUDA finds no GPU ({error}). Install an NVIDIA driver, and check it with nvidia-smi"
        )
    if index >= count:
        return (
            f"there is no GPU {index}: CUDA sees {count}. Choose one that `sinespec devices` lists"
        )
    try:
        # NVRTC, cuFFT and cuBLAS are each loaded, or found missing, only on first use.
        with cupy.cuda.Device(index):
            ones = cupy.ones((8, 8), dtype="float32")
            float(abs(cupy.fft.rfft(ones @ ones)).sum())
    except Exception as error:
        return (
            f"GPU {index} fails a small test ({type(error).__name__}: {error}). Install the CUDA "
            "libraries, as by pip install 'cupy-cuda13x[ctk]' or 'cupy-cuda12x[ctk]'"
        )
    return None


def gpu_names() -> list[str]:
    """The name of each GPU that CUDA sees."""
    if cuda_problem(0):
        return []
    from cupy.cuda import runtime

    return [
        runtime.getDeviceProperties(i)["name"].decode() for i in range(runtime.getDeviceCount())
    ]


class CudaBackend(FusedBackend):
    """CuPy on one card."""

    def __init__(self, index: int, precision: str) -> None:
        import cupy
        from array_api_compat import cupy as compat_cupy

        self.cupy = cupy
        super().__init__(compat_cupy, cupy.cuda.Device(index), precision)

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        with self.cupy.cuda.Device(self.device.id), super().active():
            yield

    def upload(self, host: NDArray[Any], dtype: Any) -> Array:
        # Blocking, because another lane's stream may read the copy at once.
        with self.active():
            return self.cupy.asarray(np.ascontiguousarray(host, dtype), blocking=True)

    def compile(self, source: str) -> Any:
        kernel = self.cupy.RawKernel(source, "fused")
        kernel.compile()
        return lambda count, arguments: kernel(
            (-(-count // _THREADS),), (_THREADS,), tuple(arguments)
        )

    def free_memory(self) -> int:
        """Bytes that this process can still get on the card."""
        with self.active():
            pool = self.cupy.get_default_memory_pool()
            free = self.device.mem_info[0] + pool.free_bytes()
            return int(
                min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free
            )


@cache
def cuda_backend(index: int, precision: str) -> CudaBackend:
    """The one back end of each card and precision, which keeps its constants and kernels."""
    return CudaBackend(index, precision)


class DeviceLane(Lane):
    """Works on arrays that are on the card already, on the caller's stream."""

    backend: CudaBackend

    def recover(self, error: Exception) -> bool:
        cupy = self.backend.cupy
        if not isinstance(error, MemoryError | cupy.cuda.cufft.CuFFTError):
            return False
        error.__traceback__ = None  # its frames hold the block's arrays
        with self.backend.active():
            cupy.fft.config.get_plan_cache().clear()
            cupy.get_default_memory_pool().free_all_blocks()
        return True


class StreamingLane(DeviceLane):
    """Takes host blocks through pinned buffers on a stream of its own.

    Two such lanes share a card, so that one copies while the other computes.
    """

    def __init__(self, backend: CudaBackend) -> None:
        super().__init__(backend)
        self._pinned: dict[object, NDArray[Any]] = {}
        with backend.active():
            self._stream = backend.cupy.cuda.Stream(non_blocking=True)

    def _buffer(self, key: object, shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
        import cupyx

        if key not in self._pinned or self._pinned[key].shape != shape:
            self._pinned[key] = (cupyx.empty_pinned if all(shape) else np.empty)(shape, dtype)
        return self._pinned[key]

    def run(self, work: Work, inputs: Sequence[Array], full_rows: int) -> Fields:
        cupy, rows = self.backend.cupy, len(inputs[0])
        with self.backend.active(), self._stream:
            try:
                uploaded = []
                for i, host in enumerate(inputs):
                    # The last block is padded, so that one cuFFT plan serves all.
                    staged = self._buffer(i, (full_rows, host.shape[1]), host.dtype)
                    staged[:rows], staged[rows:] = host, host[-1]
                    uploaded.append(cupy.empty(staged.shape, staged.dtype))
                    uploaded[-1].set(staged, stream=self._stream)
                results = {}
                for name, values in work(self.backend, *uploaded).items():
                    out = self._buffer(name, values.shape, values.dtype)
                    cupy.ascontiguousarray(values).get(self._stream, out=out, blocking=False)
                    results[name] = out[:rows]
            finally:
                self._stream.synchronize()
        return results
