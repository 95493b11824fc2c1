"""Loading CuPy, finding a GPU that works, and telling when one is out of memory."""

import threading
from functools import cache
from typing import Any, NamedTuple

# CuPy loads parts of itself on first use, and a second thread can then see one half loaded.
loading = threading.RLock()
_usable: set[int] = set()

# The statuses by which each library says that it is out of memory. cuBLAS says "not initialised"
# (1) when it has no room for a handle, and cuFFT "internal error" (5) when it has none for a plan.
_SHORTAGES = {
    "CUDARuntimeError": (2,),
    "CUDADriverError": (2,),
    "CUBLASError": (1, 3),
    "CuFFTError": (2, 5),
}


class Problem(NamedTuple):
    """Why a GPU cannot be used, with the remedy. ``absent`` means that there is none to use."""

    reason: str
    absent: bool = False

    def __str__(self) -> str:
        return self.reason


def is_shortage(error: BaseException) -> bool:
    """Whether ``error`` means out of memory, in the words of Python or of any CUDA library."""
    status = getattr(error, "status", getattr(error, "result", None))
    return isinstance(error, MemoryError) or status in _SHORTAGES.get(type(error).__name__, ())


def load_cupy() -> Any:
    """CuPy, with every part that we reach fully loaded."""
    with loading:
        import cupy
        import cupyx

        _ = cupyx.lapack, cupy.cuda.cublas, cupy.cuda.cufft
        return cupy


@cache
def _count_gpus() -> int | Problem:
    try:
        import cupy
    except ImportError as error:
        return Problem(
            f"CuPy cannot be imported ({error}). Install sinespec with the extra cuda12 or cuda13, "
            "whichever matches the CUDA version that nvidia-smi shows; but below compute "
            "capability 7.5, always cuda12",
            absent=True,
        )
    try:
        return int(cupy.cuda.runtime.getDeviceCount())
    except RuntimeError as error:
        return Problem(
            f"CUDA finds no GPU ({error}). Install an NVIDIA driver, and check it with nvidia-smi",
            absent=True,
        )


def cuda_problem(index: int) -> Problem | None:
    """What keeps GPU ``index`` from being used now. One that fails is tried again next time."""
    with loading:
        count = _count_gpus()
        if isinstance(count, Problem):
            return count
        if index >= count:
            return Problem(
                f"there is no GPU {index}: CUDA sees {count}. Choose one that `sinespec devices` "
                "lists",
                absent=True,
            )
        return None if index in _usable else _try_card(index)


def _try_card(index: int) -> Problem | None:
    try:
        # NVRTC, cuFFT and cuBLAS are each loaded, or found missing, only on first use.
        cupy = load_cupy()
        with cupy.cuda.Device(index):
            ones = cupy.ones((8, 8), dtype="float32")
            float(abs(cupy.fft.rfft(ones @ ones)).sum())
    except Exception as error:
        if is_shortage(error):
            return Problem(f"GPU {index} is out of memory ({error}). Free some, and call again")
        return Problem(
            f"GPU {index} fails a small test ({type(error).__name__}: {error}). Install the CUDA "
            "libraries, as by pip install 'cupy-cuda13x[ctk]' or 'cupy-cuda12x[ctk]'. CUDA 13 "
            "needs compute capability 7.5"
        )
    _usable.add(index)
    return None


def forget_cards() -> None:
    """Look for GPUs afresh next time."""
    with loading:
        _count_gpus.cache_clear()
        _usable.clear()


def gpu_names() -> list[str]:
    """The name of each GPU that CUDA sees."""
    with loading:
        count = _count_gpus()
    if isinstance(count, Problem):
        return []
    from cupy.cuda import runtime

    return [runtime.getDeviceProperties(i)["name"].decode() for i in range(count)]
