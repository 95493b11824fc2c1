"""Slow, direct computations and seeded signals to test against."""

import numpy as np

from sinespec._cli.signals import log_errors


def noise(*shape, seed=0, complex_valued=False):
    """White noise of unit variance."""
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return (real + 1j * imaginary) / np.sqrt(2) if complex_valued else real


def tone(length, place, decibels, phase=1.0):
    """A sinusoid at ``place`` bins, this far above the periodogram of `noise`, and its power."""
    power = 2 * 10 ** (decibels / 10) / length
    return np.sqrt(2 * power) * np.cos(
        2 * np.pi * place * np.arange(length) / length + phase
    ), power


def explicit_multitaper(x, tapers):
    """The two-sided density at all n frequencies, one FFT per taper."""
    n = x.shape[-1]
    windows = np.sqrt(2 / n) * np.sin(np.pi * np.outer(np.arange(1, tapers + 1), np.arange(n)) / n)
    return np.mean(abs(np.fft.fft(x[..., None, :] * windows)) ** 2, axis=-2)


def local_regression(values, halfwidth, order=(0, 2), mode="reflect"):
    """At each point, a polynomial fitted with parabolic weights: the direct form of the kernels."""
    q, p = order
    halfwidth = np.broadcast_to(halfwidth, values.shape)
    reach = int(halfwidth.max()) + 1
    padded = np.pad(values, reach, mode)
    offsets = np.arange(-reach, reach + 1)
    result = []
    for i, h in enumerate(halfwidth):
        root = np.sqrt(np.maximum(1 - (offsets / h) ** 2, 0))
        fit = np.polyfit(offsets / h, padded[i : i + 2 * reach + 1], p - 1, w=root)
        result.append(np.polyval(np.polyder(fit, q), 0) / h**q)
    return np.array(result)


def errors(psd, density, length):
    """ln(estimate / truth) of a one-sided psd at fs = 1."""
    return log_errors(np.fft.rfftfreq(length), psd.astype(float), density, length)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
