"""NumPy on the CPU: ``scipy.fft``, cache-sized pieces, and no work that is seen to be idle."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
import scipy.fft
from array_api_compat import numpy as compat_numpy
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from sinespec._backends.base import Backend, Operation
from sinespec._backends.fft import chirp_rfft, is_awkward
from sinespec._backends.protocols import Array
from sinespec._backends.windows import windowed_product

R = TypeVar("R")

# The FFT and the differencing are quickest when their arrays stay in cache.
PIECE_BYTES = 2**21
# The FFT transforms this many bytes' worth of rows at once in its vector registers.
_VECTOR_BYTES = 16
_MOST_KEPT = 2**23  # bytes
_MOST_ROWS = 0.8  # the share of rows from which picking them out costs more than it saves


class CpuBackend(Backend):
    """Looking at a value costs nothing here."""

    sync_is_cheap = True
    overrides: ClassVar[Mapping[Operation, Callable[..., Any]]] = {
        Operation.CONVOLVE: lambda _, values, plan: windowed_product(values, plan)
    }

    def __init__(self, precision: str) -> None:
        super().__init__(compat_numpy, "cpu", precision)
        self.itemsize = np.dtype(precision).itemsize
        self.vector_rows = _VECTOR_BYTES // self.itemsize

    def constant(self, host: NDArray[Any]) -> Any:
        """A plan that has the right type needs no copy, and the copy of a huge one is not kept."""
        if host.dtype in (self.real, self.complex) or host.dtype.kind == "i":
            return host
        if host.nbytes > _MOST_KEPT and host.dtype.kind in "fc":
            return host.astype(self.real if host.dtype.kind == "f" else self.complex)
        return super().constant(host)

    def components(self, values: Any) -> Any:
        pairs = np.ascontiguousarray(values).view(self.real).reshape(*values.shape, 2)
        return pairs.transpose(-1, *range(values.ndim))

    def transform(self, series: Any, length: int) -> Any:
        if self.is_complex(series):
            return scipy.fft.fft(series, length)
        return chirp_rfft(series, length) if is_awkward(length) else scipy.fft.rfft(series, length)

    def inverse(self, spectrum: Any, length: int) -> Any:
        return (scipy.fft.ifft if spectrum.shape[-1] == length else scipy.fft.irfft)(
            spectrum, length
        )

    def anywhere(self, mask: Any) -> bool:
        return bool(mask.any())

    def most(self, mask: Any) -> int:
        return int(np.count_nonzero(mask, axis=-1).max())

    def largest(self, scores: Any, count: int) -> Any:
        return np.argpartition(scores, -count, axis=-1)[:, -count:]

    def on_rows(
        self, mask: Any, function: Callable[..., list[Array]], *arrays: Array
    ) -> list[Array] | None:
        chosen = mask.any(axis=1)
        if chosen.all():
            return function(*arrays)
        if not chosen.any():
            return None
        results: list[Any] = []
        for part in function(*(each[chosen] for each in arrays)):
            results.append(np.zeros((len(mask), *part.shape[1:]), part.dtype))
            results[-1][chosen] = part
        return results

    def update_rows(
        self, mask: Any, function: Callable[..., list[Array]], count: int, *arrays: Any
    ) -> list[Array]:
        chosen = np.flatnonzero(mask.any(axis=1))
        if not 0 < len(chosen) <= _MOST_ROWS * len(mask):
            return function(*arrays)
        results = [each.copy() for each in arrays[:count]]
        for whole, part in zip(results, function(*(each[chosen] for each in arrays)), strict=True):
            whole[chosen] = part
        return results

    def piece_rows(self, length: int) -> int:
        """Rows in a piece: what fits in cache, in whole vectors."""
        return max(PIECE_BYTES // (length * _VECTOR_BYTES), 1) * self.vector_rows

    def in_pieces(self, function: Callable[..., R], *arrays: Array) -> R:
        rows, length = arrays[0].shape
        size = self.piece_rows(length)
        if rows <= size:
            return function(*arrays)
        whole = None
        for start in range(0, rows, size):
            part = function(*(each[start : start + size] for each in arrays))
            whole = _merged(whole, part, start, rows)
        return cast(R, whole)


def _merged(whole: Any, part: Any, start: int, rows: int) -> Any:
    """``whole``, a record or an array of ``rows``, with ``part`` written in from row ``start``."""
    if part is None:
        return whole
    if isinstance(part, tuple):
        pairs = zip(whole or [None] * len(part), part, strict=True)
        return type(part)(*(_merged(*pair, start, rows) for pair in pairs))
    if whole is None or whole.shape[1] < part.shape[1]:
        narrower, whole = whole, np.zeros((rows, *part.shape[1:]), part.dtype)
        if narrower is not None:
            whole[:, : narrower.shape[1]] = narrower
    whole[start : start + len(part), : part.shape[1]] = part
    return whole


@cache
def cpu_backend(precision: str) -> CpuBackend:
    """The one back end of each precision, which keeps the plans' converted matrices."""
    # glibc hands large freed blocks back to the system, and every temporary array then page-faults
    # anew, until it has seen a block as large as this freed.
    np.empty(31 * 2**20, np.uint8)
    return CpuBackend(precision)


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _SerialBlas:
    """Holds BLAS to one thread while any call runs. The limit is the whole process's."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._libraries: Any = None
        self._counts: list[int] = []

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._libraries is None:
                self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            if not self._users:
                self._counts = [each.num_threads for each in self._libraries]
                self._set([1] * len(self._libraries))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._set(self._counts)

    def _set(self, counts: list[int]) -> None:
        """threadpoolctl lets only the thread that last set a limit change it, until told not to."""
        for library, count in zip(self._libraries, counts, strict=True):
            library.set_num_threads(count)
            getattr(library, "clear_controlling_thread", bool)()


serial_blas = _SerialBlas()


def installed_memory() -> int:
    """In bytes; a guess where the system does not say."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        return 16 * 2**30
