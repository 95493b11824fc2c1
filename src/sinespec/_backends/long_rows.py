"""The CPU back end for channels so long that one overflows the cache, or must feed all cores."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

from sinespec._backends.base import Span
from sinespec._backends.cpu import CpuBackend, cpu_backend
from sinespec._backends.fft import interleaving, is_awkward, split_rfft
from sinespec._backends.protocols import Array

LONG = 2**22  # bytes in a row; half as many will do where cores would otherwise be idle
_SPAN_BYTES = 2**20  # shorter spans leave the threads waiting for the interpreter lock
R = TypeVar("R")


class LongRowBackend(CpuBackend):
    """For one worker: cuts each pass along frequency, and shares the spans between ``threads``."""

    overrides: ClassVar = {}  # the portable forms are the ones that work in spans

    def __init__(self, precision: str, threads: int) -> None:
        super().__init__(precision)
        self._constants = cpu_backend(precision)._constants
        self._threads = threads
        self._pool: ThreadPoolExecutor

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        with super().active(), ThreadPoolExecutor(self._threads, "sinespec") as self._pool:
            yield

    def _spread(self, job: Callable[[int], None], items: Iterable[int]) -> None:
        queue = list(items)

        def share(first: int) -> None:
            with np.errstate(all="ignore"):
                for item in queue[first :: self._threads]:
                    job(item)

        helpers = [self._pool.submit(share, first) for first in range(1, self._threads)]
        share(0)
        for helper in helpers:
            helper.result()

    def transform(self, series: Any, length: int) -> Any:
        count = series.shape[1]
        parts = interleaving(count)
        if (
            self.is_complex(series)
            or len(series) > 1
            or length != 2 * count
            or not parts
            or is_awkward(count)
        ):
            return super().transform(series, length)
        return split_rfft(series[0], parts, self._spread)[None, :]

    def in_spans(
        self, function: Span, size: int, multiple: int = 1, stride: int = 1
    ) -> list[Array]:
        width = max(_SPAN_BYTES // self.itemsize // stride // multiple, 1) * multiple
        if size < 2 * width:
            return function(0, size)
        whole: list[Any] = []
        lock = threading.Lock()

        def job(start: int) -> None:
            parts: list[Any] = function(start, min(start + width, size))
            with lock:
                if not whole:
                    whole.extend(np.empty((len(part), size), part.dtype) for part in parts)
            for target, part in zip(whole, parts, strict=True):
                target[:, start : start + width] = part

        self._spread(job, range(0, size, width))
        return whole

    def run_elementwise(self, formula: Callable[..., R], arguments: Sequence[Any]) -> R:
        widths = [np.shape(each)[-1] if np.ndim(each) else 1 for each in arguments]

        def span(start: int, stop: int) -> list[Any]:
            pairs = zip(arguments, widths, strict=True)
            result = formula(
                self.xp, *(each[:, start:stop] if width > 1 else each for each, width in pairs)
            )
            return list(result) if isinstance(result, tuple) else [result]

        results = self.in_spans(span, max(widths))
        return cast(R, tuple(results) if len(results) > 1 else results[0])
