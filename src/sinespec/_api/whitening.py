"""Filtering samples by the inverse of a spectrum."""

import math
from functools import partial
from typing import Any

import array_api_compat as compat
import numpy as np
from scipy.fft import next_fast_len

from sinespec._backends.arrays import like, next_to, to_host, where_they_are
from sinespec._backends.protocols import Array, Namespace
from sinespec._engine.alerts import warn
from sinespec._engine.inputs import is_complex, precision_of
from sinespec._estimator.coefficients.plan.tapers import side_factors


def whitened(samples: Any, continuum: Any, lines: Any, length: int, fs: float) -> Any:
    """Time or frequency is last in each. The ``continuum`` is of a series of that ``length``."""
    job = partial(_whitened, length, fs)
    if not compat.is_dask_array(samples):
        own = (
            like(to_host(each), samples) if compat.is_dask_array(each) else next_to(each, samples)
            for each in (continuum, lines)
        )
        return where_they_are(job, samples, *own)
    import dask.array as da

    dtype = np.result_type(precision_of(samples), 1j if is_complex(samples) else 1)
    return da.apply_gufunc(
        partial(where_they_are, job), "(t),(f),(l)->(t)", samples, continuum, lines,
        output_dtypes=dtype, allow_rechunk=True,
    )  # fmt: skip


def _whitened(
    length: int, fs: float, xp: Namespace, x: Array, continuum: Array, lines: Array
) -> Array:
    count, precision, two_sided = x.shape[-1], precision_of(x), is_complex(x)

    def own(host: Any) -> Array:
        return like(
            host.astype(np.result_type(precision, 1j) if host.dtype.kind == "c" else precision), x
        )

    x = x * own(np.ones(1))
    x = x - xp.mean(x, axis=-1, keepdims=True)
    if not to_host(xp.all(xp.isfinite(x[..., 0]))):
        warn(
            ["x has NaN or infinite samples, so those channels are NaN; whiten the parts between."]
        )
    cycles = to_host(lines) / fs
    # A line is its local amplitude times its carrier; the notch is as narrow as the spectrum's
    # bins.
    weights = np.hanning(2 * min(length, 2 * count) + 1) ** 2
    size, middle = int(next_fast_len(count + len(weights))), len(weights) // 2
    kernel = np.fft.fft(weights, size)
    total = np.fft.ifft(np.fft.fft(np.ones(count), size) * kernel).real[middle : middle + count]
    for slot in np.moveaxis(cycles, -1, 0):
        if np.isfinite(slot).any():
            carrier = own(np.nan_to_num(np.exp(2j * np.pi * slot[..., None] * np.arange(count))))
            amplitude = xp.fft.ifft(xp.fft.fft(x * xp.conj(carrier), n=size) * own(kernel))
            wave = amplitude[..., middle : middle + count] / own(total) * carrier
            x = x - (wave if two_sided else 2 * xp.real(wave))
    # Each end is continued by its odd mirror image, which fades, so that no step leaks.
    fade = own(np.cos(np.linspace(0, math.pi / 2, count)[1:]) ** 2)
    before, after = (2 * each[..., :1] - each[..., 1:] for each in (x, xp.flip(x, axis=-1)))
    padded = xp.concat([xp.flip(before * fade, axis=-1), x, after * fade], axis=-1)
    size = int(next_fast_len(padded.shape[-1], real=True))
    forward, back = (xp.fft.fft, xp.fft.ifft) if two_sided else (xp.fft.rfft, xp.fft.irfft)
    spectrum, bins = forward(padded, n=size), continuum.shape[-1]
    below, upper = np.divmod(np.arange(spectrum.shape[-1]) * length / size, 1)
    gain = (continuum * (fs / own(side_factors(length, bins == length)[0]))) ** -0.5
    index = (below.astype(int) + np.arange(2)[:, None]) % length
    index = index if bins == length else np.minimum(index, length - index)
    low, high = (xp.take(gain, like(each, x), axis=-1) for each in index)
    gain = xp.astype(low + own(upper) * (high - low), fade.dtype)
    return back(spectrum * gain, n=size)[..., count - 1 : 2 * count - 1]
