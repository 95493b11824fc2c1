"""Filtering samples by the inverse of a spectrum."""

from functools import partial
from typing import Any

import array_api_compat as compat
import numpy as np
from scipy.fft import fft, ifft, next_fast_len

from sinespec._backends.arrays import like, next_to, to_host, where_they_are
from sinespec._backends.protocols import Array, Namespace
from sinespec._engine.alerts import warn
from sinespec._engine.inputs import is_complex, precision_of
from sinespec._estimator.coefficients.plan.tapers import side_factors
from sinespec._estimator.coefficients.plan.trend import trend_fit

_RESOLUTION, _DEEPEST = 2, 0.1
"""The filter sees no trough below ``_DEEPEST`` of what a window ``_RESOLUTION`` bins wide leaks
into it."""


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
    x = x - xp.sum(x * own(trend_fit(count, "constant", True)[0][:, 0]), axis=-1, keepdims=True)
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
    from_end = np.minimum(np.arange(count), np.arange(count)[::-1]) + 1
    ends = (
        np.sin(np.pi * np.minimum(from_end / min(length / 2, count), 0.5)) ** 2
    )  # lest steep noise leak in
    total = np.fft.ifft(np.fft.fft(ends, size) * kernel).real[middle : middle + count]
    for slot in np.moveaxis(cycles, -1, 0):
        if np.isfinite(slot).any():
            carrier = own(np.nan_to_num(np.exp(2j * np.pi * slot[..., None] * np.arange(count))))
            amplitude = xp.fft.ifft(
                xp.fft.fft(x * own(ends) * xp.conj(carrier), n=size) * own(kernel)
            )
            wave = amplitude[..., middle : middle + count] / own(total) * carrier
            x = x - (wave if two_sided else 2 * xp.real(wave))
    size = int(next_fast_len(4 * count))
    with np.errstate(all="ignore"):  # a dead or spoiled channel becomes NaN
        causal = own(_minimum_phase(to_host(continuum) * fs, length, count, size))
    # Each end is continued by its prediction, which has no innovations, so that no step leaks.
    spectrum, time = xp.fft.fft(x * own(np.ones(1, complex)), n=size), np.arange(size)
    for gain, kept in (
        (causal, (time < count) | (time > 2.5 * count)),
        (xp.conj(causal), time < 2.5 * count),
    ):
        spectrum = xp.fft.fft(xp.fft.ifft(spectrum * gain) * own(1.0 * kept)) / gain
    white = xp.fft.ifft(spectrum * xp.abs(causal))[..., :count]
    return white if two_sided else xp.real(white)


def _minimum_phase(continuum: Any, length: int, count: int, size: int) -> Any:
    """The causal filter that whitens ``count`` samples, at ``size`` frequencies on both sides."""
    two_sided = continuum.shape[-1] == length
    logs = np.log(continuum.astype(float) / side_factors(length, two_sided)[0])
    below, upper = np.divmod(np.arange(size) * length / size, 1)
    index = (below.astype(int) + np.arange(2)[:, None]) % length
    low, high = (
        logs[..., each] for each in (index if two_sided else np.minimum(index, length - index))
    )
    density, lag = np.exp(low + upper * (high - low)), np.fft.fftfreq(size, 1 / size)
    # A trough that so few samples cannot resolve would ring through all of them.
    apart = np.pi * np.minimum(abs(lag) * _RESOLUTION / count, 1)
    leaked = fft(ifft(density) * ((np.pi - apart) * np.cos(apart) + np.sin(apart)) / np.pi).real
    return np.exp(
        fft(ifft(-0.5 * np.log(np.maximum(density, _DEEPEST * abs(leaked)))) * (1.0 + np.sign(lag)))
    )
