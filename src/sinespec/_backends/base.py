"""The seam between the stages and whatever holds the arrays."""

import contextlib
import functools
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar
from enum import Enum, auto
from typing import Any, ClassVar, Concatenate, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len

from sinespec._backends.arrays import to_host, widest_float
from sinespec._backends.protocols import Array, Namespace

Span = Callable[[int, int], list[Array]]
P = ParamSpec("P")
R = TypeVar("R")

# Given a stage's name, a context to run it in. The benchmark sets one that keeps time.
stage_observer: ContextVar[Callable[[str], AbstractContextManager[object]]] = ContextVar(
    "stage_observer", default=contextlib.nullcontext
)
# Set on each worker's thread, so that Ctrl-C or an error elsewhere need not wait for a whole block.
stop_signal: ContextVar[threading.Event | None] = ContextVar("stop_signal", default=None)


class StoppedError(Exception):
    """Ends a worker's work once another worker has failed or been interrupted."""


class Operation(Enum):
    """What a back end may do by code of its own. Each has one portable function, marked so."""

    CONVOLVE = auto()
    OUTER_SUM = auto()
    PADDED_TRANSFORM = auto()
    SINE_LOGS = auto()
    GUARD_LOGS = auto()


class Backend:
    """One namespace, device and precision. Subclasses add what is quicker on their hardware.

    This class uses the array API alone. Stages look at values only through `read`, and only at
    flags that let them skip idle work, because each look waits for the device.
    """

    sync_is_cheap = False  # whether a look is so cheap that it pays even for a small saving
    # Each takes the portable function's arguments, and may return None to leave a case to it.
    overrides: ClassVar[Mapping[Operation, Callable[..., Any]]] = {}

    def __init__(self, xp: Any, device: Any, precision: str, widest: str = "float64") -> None:
        self.xp: Namespace = xp
        self.device = device
        self.precision = precision
        self.real = getattr(xp, precision)
        self.complex = xp.complex64 if precision == "float32" else xp.complex128
        self.wide = getattr(xp, widest)
        self.epsilon = float(np.finfo(precision).eps)
        # Far below rounding noise for data scaled to one, and far above the denormals.
        self.tiny = self.epsilon**4
        self._constants: dict[int, Array] = {}

    def constant(self, host: NDArray[Any]) -> Array:
        """A plan's array on the device, uploaded once and kept for as long as the plan is."""
        key = id(host)
        if (copy := self._constants.get(key)) is None:
            dtype = {"f": self.real, "c": self.complex}.get(host.dtype.kind, self.xp.int64)
            copy = self._constants.setdefault(key, self.upload_constant(host, dtype))
            weakref.finalize(host, self._constants.pop, key, None)
        return copy

    def upload(self, host: NDArray[Any], dtype: Any) -> Array:
        """A copy of ``host`` on the device."""
        return self.xp.asarray(host, dtype=dtype, device=self.device, copy=True)

    def upload_constant(self, host: NDArray[Any], dtype: Any) -> Array:
        """As `upload`, for a copy that will be kept."""
        return self.upload(host, dtype)

    def forget_constants(self) -> None:
        self._constants.clear()

    def read(self, values: Array) -> NDArray[Any]:
        """``values`` on the host. This waits for the device."""
        return to_host(values)

    def arange(self, count: int, dtype: Any = None) -> Array:
        """0 to ``count - 1`` as a row, in the working precision unless told otherwise."""
        dtype = self.real if dtype is None else dtype
        return self.xp.arange(count, dtype=dtype, device=self.device)[None, :]

    def widen(self, values: Array) -> Array:
        """Real ``values`` in the widest float that the device has."""
        return self.xp.astype(values, self.wide)

    def is_complex(self, values: Array) -> bool:
        return bool(values.dtype == self.complex)

    def components(self, values: Array) -> Array:
        """Complex ``values`` as real ones, with a new first axis of two. It may be a view."""
        return self.xp.stack([self.xp.real(values), self.xp.imag(values)])

    def transform(self, series: Array, length: int) -> Array:
        """The FFT of each row padded to ``length``; one side of it for real rows."""
        function = self.xp.fft.fft if self.is_complex(series) else self.xp.fft.rfft
        return function(series, n=length, axis=-1)

    def inverse(self, spectrum: Array, length: int) -> Array:
        """Undo `transform`."""
        function = self.xp.fft.ifft if spectrum.shape[-1] == length else self.xp.fft.irfft
        return function(spectrum, n=length, axis=-1)

    def fast_length(self, least: int) -> int:
        """A length that every FFT library is quick at."""
        return int(next_fast_len(least, real=True))

    def anywhere(self, mask: Array) -> bool:
        """Whether any entry is true."""
        return bool(self.read(self.xp.any(mask)))

    def most(self, mask: Array) -> int:
        """The greatest number of true entries in any one row, or more; 0 if there is none."""
        return int(self.read(self.xp.count_nonzero(mask, axis=-1)).max())

    def largest(self, scores: Array, count: int) -> Array:
        """Where the ``count`` largest scores of each row are, in any order."""
        return self.xp.argsort(scores, axis=-1)[:, scores.shape[-1] - count :]

    def in_pieces(self, function: Callable[..., R], *arrays: Array) -> R:
        """``function(*arrays)``, where the function treats each row on its own.

        It returns a record of arrays with a row each, or of such records. A field that is ``None``
        stands for zeros, and so do the columns that a narrower one lacks.
        """
        return function(*arrays)

    def in_spans(
        self, function: Span, size: int, multiple: int = 1, stride: int = 1
    ) -> list[Array]:
        """``function(0, size)``, where ``function(start, stop)`` gives those columns.

        A span may start at any ``multiple``. Each column draws on ``stride`` columns of input.
        """
        return function(0, size)

    def on_rows(
        self, mask: Array, function: Callable[..., list[Array]], *arrays: Array
    ) -> list[Array] | None:
        """``function(*arrays)``, whose results are known to be zero in rows with no true ``mask``.

        ``None`` stands for all zeros. Only a back end that syncs cheaply skips any.
        """
        return function(*arrays)

    def update_rows(
        self, mask: Array, function: Callable[..., list[Array]], count: int, *arrays: Array
    ) -> list[Array]:
        """``function(*arrays)``: new values for the first ``count`` arrays, which are known not to
        change in rows with no true ``mask``.
        """
        return function(*arrays)

    def run_operation(
        self, operation: Operation, portable: Callable[..., R], arguments: Sequence[Any]
    ) -> R:
        """Run a function marked `overridable`."""
        own = self.overrides.get(operation)
        result: R | None = own(self, *arguments) if own else None
        return portable(self, *arguments) if result is None else result

    def standing_in(self, rehearsals: list[Callable[[], object]]) -> AbstractContextManager[object]:
        """Within this, a back end may check its kernels on the same work with short rows."""
        return contextlib.nullcontext()

    def run_fused(self, stage: Callable[..., R], arguments: Sequence[Any]) -> R:
        """Run a stage marked `fused`."""
        return stage(self, *arguments)

    def run_elementwise(self, formula: Callable[..., R], arguments: Sequence[Any]) -> R:
        """Run a formula marked `elementwise`."""
        return formula(self.xp, *arguments)

    def check_stop(self) -> None:
        if (stop := stop_signal.get()) is not None and stop.is_set():
            raise StoppedError

    def stage(self, name: str) -> AbstractContextManager[object]:
        """Marks a stage for the `stage_observer`, and is where a call that was stopped ends."""
        self.check_stop()
        return stage_observer.get()(name)

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        """Surrounds all work on a thread. Bad channels and overflow are reported, not raised."""
        with np.errstate(all="ignore"):
            yield


@functools.lru_cache(maxsize=16)
def portable_backend(xp: Any, device: Any, precision: str) -> Backend:
    """The back end for any other library that follows the array API."""
    return Backend(xp, device, precision, widest_float(xp, device))


def fused(stage: Callable[Concatenate[Backend, P], R]) -> Callable[Concatenate[Backend, P], R]:
    """Let a back end compile a whole stage, which then does all of its work without looking.

    Each array in its arguments and results has a row for each channel, and each row is treated on
    its own. Its other arguments are hashable.
    """

    @functools.wraps(stage)
    def dispatch(backend: Backend, /, *arguments: P.args, **_: P.kwargs) -> R:
        return backend.run_fused(stage, arguments)

    return dispatch


def overridable(
    operation: Operation,
) -> Callable[[Callable[Concatenate[Backend, P], R]], Callable[Concatenate[Backend, P], R]]:
    """Marks the portable form of an operation, which a back end's `overrides` may replace."""

    def decorate(
        portable: Callable[Concatenate[Backend, P], R],
    ) -> Callable[Concatenate[Backend, P], R]:
        @functools.wraps(portable)
        def dispatch(backend: Backend, /, *arguments: P.args, **_: P.kwargs) -> R:
            return backend.run_operation(operation, portable, arguments)

        return dispatch

    return decorate


def elementwise(
    formula: Callable[Concatenate[Namespace, P], R],
) -> Callable[Concatenate[Backend, P], R]:
    """Let a back end compile ``formula(xp, ...)`` of real 2-D arrays and floats to one kernel.

    The formula is then called with a back end in place of the namespace.
    """

    @functools.wraps(formula)
    def dispatch(backend: Backend, /, *arguments: P.args, **_: P.kwargs) -> R:
        return backend.run_elementwise(formula, arguments)

    return dispatch
