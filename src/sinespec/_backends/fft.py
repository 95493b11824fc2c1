"""Real FFTs on the CPU for the two cases where one call of ``scipy.fft.rfft`` is slow."""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

Spread = Callable[[Callable[[int], None], Iterable[int]], None]
_SPAN = 1024


@lru_cache(maxsize=64)
def is_awkward(length: int) -> bool:
    """Whether the length's prime factors are large enough for a chirp transform to be quicker."""
    for prime in (each for each in range(2, 128) if length % each == 0):
        while length % prime == 0:
            length //= prime
    return length > 1


def _turns(numerator: NDArray[Any], denominator: int, dtype: Any) -> NDArray[Any]:
    """exp(−2πi numerator / denominator), with the whole turns dropped exactly."""
    return np.asarray(np.exp(-2j * np.pi / denominator * (numerator % denominator)), dtype)


@lru_cache(maxsize=4)
def _chirps(count: int, length: int, dtype: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    outputs = length // 2 + 1
    chirp = _turns(np.arange(max(count, outputs), dtype=np.int64) ** 2, 2 * length, dtype)
    kernel = np.zeros(scipy.fft.next_fast_len(count + outputs - 1, real=True), dtype)
    kernel[:outputs], kernel[:-count:-1] = chirp[:outputs].conj(), chirp[1:count].conj()
    return chirp, scipy.fft.fft(kernel, overwrite_x=True)


def chirp_rfft(series: NDArray[Any], length: int) -> NDArray[Any]:
    """Bluestein's transform. SciPy's own would also work on the padding and the other side."""
    count, outputs = series.shape[1], length // 2 + 1
    chirp, kernel = _chirps(count, length, np.result_type(series, np.complex64))
    work = np.zeros((len(series), len(kernel)), kernel.dtype)
    np.multiply(series, chirp[:count], out=work[:, :count])
    work = scipy.fft.fft(work, overwrite_x=True)
    work *= kernel
    return np.asarray(scipy.fft.ifft(work, overwrite_x=True)[:, :outputs] * chirp[:outputs])


def interleaving(count: int) -> int | None:
    """Into how many interleaved series `split_rfft` can cut one of ``count`` samples."""
    return next((parts for parts in range(128, 3, -1) if count % parts == 0), None)


def split_rfft(series: NDArray[Any], parts: int, spread: Spread) -> NDArray[Any]:
    """The FFT of one long series padded to twice its length, from those of its interleaved parts.

    These fit in cache, fill the vector registers and can be shared between threads, and one long
    transform does none of that.
    """
    count = len(series)
    half, dtype = count // parts, np.result_type(series, np.complex64)
    interleaved = series.reshape(half, parts).T
    partial = np.empty((parts, half + 1), dtype)

    def transform_parts(first: int) -> None:
        partial[first : first + 4] = scipy.fft.rfft(interleaved[first : first + 4], 2 * half)

    part = np.arange(parts)[:, None]
    twiddles = _turns(part * np.arange(_SPAN), 2 * count, dtype)
    rows = math.ceil((parts + 1) / 2)
    result = np.empty(rows * 2 * half + 1, dtype)
    # Bin k + 2·half·j, for k up to half, is row j; the bins between are conjugates, backwards.
    rising = result[:-1].reshape(rows, -1)[:, : half + 1]
    falling = result[1:].reshape(rows, -1)[:, ::-1]

    def combine(start: int) -> None:
        stop = min(start + _SPAN, half + 1)
        block = partial[:, start:stop] * twiddles[:, : stop - start]
        block *= _turns(part * start, 2 * count, dtype)
        block = scipy.fft.fft(block, axis=0, overwrite_x=True)
        np.conj(block[: -rows - 1 : -1], out=falling[:, start:stop])
        rising[:, start:stop] = block[:rows]

    spread(transform_parts, range(0, parts, 4))
    spread(combine, range(0, half + 1, _SPAN))
    return result[: count + 1]
