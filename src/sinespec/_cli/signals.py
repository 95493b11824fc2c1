"""Gaussian test signals with known spectra, for the demo, the benchmark and the measurements.

A density is two-sided, and a function of frequency in cycles per sample.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from sinespec._estimator.common.plans import Floats

Density = Callable[[Floats], Floats]
Gain = Callable[[Floats], Any]
Envelope = Callable[[Floats, np.random.Generator], Floats]


def rational(poles: Sequence[float] = (1,), zeros: Sequence[float] = (1,)) -> Density:
    """The spectrum of an ARMA process with these lag polynomials."""

    def density(f: Floats) -> Floats:
        delay = np.exp(-2j * np.pi * f)
        return np.asarray(abs(polyval(delay, zeros)) ** 2 / abs(polyval(delay, poles)) ** 2)

    return density


def resonances(*modes: tuple[float, float, float]) -> Density:
    """Lorentzian peaks, each a height, a centre and a half width."""
    return lambda f: np.sum(
        [
            top * width**2 / (width**2 + (f + side) ** 2)
            for top, centre, width in modes
            for side in (-centre, centre)
        ],
        axis=0,
    )


def _roll_off(f: Floats, corner: float, power: float) -> Floats:
    return np.asarray(1 / (1 + (f / corner) ** power))


_RHYTHMS = resonances((0.25, 0.04, 0.004), (0.01, 0.08, 0.01))
_MODES = resonances((30, 0.05, 0.001), (8, 0.13, 0.002), (3, 0.21, 0.003), (1, 0.37, 0.006))

SMOOTH: dict[str, Density] = {
    "white": lambda f: 1 + 0 * f,
    "ar1": rational([1, -0.95]),
    "ar2": rational([1, -0.75, 0.5]),
    "ar4": rational([1, -2.7607, 3.8106, -2.6535, 0.9238]),
    "ma4": rational(zeros=[1, -0.3, -0.6, -0.3, 0.6]),
    "arma22": lambda f: 0.25 + rational([1, 0.2, 0.9], [1, 0, 1])(f),
    "eeg": lambda f: 5e-4 + _RHYTHMS(f) + _roll_off(f, 0.004, 2) ** 0.8,
    "modes": lambda f: 0.01 + _MODES(f),
    "step": lambda f: (1 + 29 * (f < 0.2)) * np.exp(0.7 * np.cos(6 * np.pi * f)),
    "lowpass": lambda f: 1e-5 + _roll_off(f, 0.3, 40),
}
# Ranges of 80 to 120 dB.
STEEP: dict[str, Density] = {
    "wall": lambda f: 1 + 25 * f**2 + 1e12 * _roll_off(f, 0.01, 16),
    "antialias": lambda f: 1e-10 + _roll_off(f, 0.25, 80),
    "red4": lambda f: _roll_off(f, 0.002, 2) ** 2,
    "band": lambda f: 1e8 ** ((f > 0.15) & (f < 0.25)),
}


def simulate(density: Density, length: int, channels: int, seed: int = 0) -> Floats:
    """Independent series with this spectrum: the first quarter of periodic ones."""
    gain = np.sqrt(density(np.fft.rfftfreq(4 * length)))
    random = np.random.default_rng(seed)
    rows = (np.fft.rfft(random.standard_normal(4 * length)) for _ in range(channels))
    return np.array([np.fft.irfft(gain * row)[:length] for row in rows])


def bump(centre: float, width: float, height: float) -> Density:
    """A Gaussian peak, ``height`` times a slope like an EEG's above it."""
    return lambda f: (
        (1 + height * np.exp(-(((f - centre) / width) ** 2) / 2)) / (1 + (250 * f) ** 1.5)
    )


def _waxing(time: Floats, random: np.random.Generator) -> Floats:
    white = np.fft.rfft(random.standard_normal(len(time)))
    wobble = np.fft.irfft(white * np.exp(-((np.arange(len(white)) / 19) ** 2)), len(time))
    return np.asarray(np.exp(0.7 * wobble / wobble.std()))


def _bursts(count: int, width: float, base: float) -> Envelope:
    return lambda time, random: (
        base + np.exp(-(((time - random.random((count, 1))) / width) ** 2)).sum(0)
    )


# Sums of steady parts, each under an envelope over the record's time from 0 to 1.
UNSTEADY: dict[str, list[tuple[Density, Envelope]]] = {
    "waxing": [(SMOOTH["ar2"], _waxing)],
    "bursts": [(SMOOTH["eeg"], _bursts(4, 0.006, 0.125))],
    "fading": [(SMOOTH["arma22"], lambda time, _: np.exp(-4 * time))],
    "ringdown": [(SMOOTH["ar2"], lambda time, _: 0.01 + np.exp(-30 * time))],
    "spindles": [
        (SMOOTH["eeg"], lambda time, _: 1 + 0 * time),
        (lambda f: np.exp(-(((f - 0.1) / 0.008) ** 2)), _bursts(5, 0.01, 0)),
    ],
}


def unsteady(
    parts: Sequence[tuple[Density, Envelope]], length: int, channels: int, seed: int = 0
) -> tuple[Floats, Density]:
    """Independent series, and their spectrum averaged over time."""
    random, x = np.random.default_rng(seed), np.zeros((channels, length))
    for i, (density, envelope) in enumerate(parts):
        for row, steady in zip(x, simulate(density, length, channels, seed + i + 1), strict=True):
            gain = envelope(np.arange(length) / length, random)
            row += steady * gain / np.sqrt(np.mean(gain**2))
    return x, lambda f: np.sum([density(f) for density, _ in parts], axis=0)


def log_errors(frequencies: Floats, psd: Floats, density: Density, length: int) -> Floats:
    """ln(estimate / truth) of a one-sided psd at fs = 1, at the inner Fourier frequencies."""
    inner = np.arange(1, (length + 1) // 2) / length
    usable = (frequencies > 0) & (frequencies < 0.5)
    logs = [np.interp(inner, frequencies[usable], np.log(row[usable])) for row in psd]
    return np.asarray(np.array(logs) - np.log(2 * density(inner)))


def _welch_settings(length: int, powers: range) -> Iterator[dict[str, Any]]:
    """For SciPy's ``spectrogram``, whose mean over time is ``welch`` in far less time when the
    segments are short.
    """
    for segment in (2**power for power in powers):
        for window in ("hann", "blackmanharris"):
            yield {
                "window": window,
                "nperseg": segment,
                "noverlap": segment // 2,
                "nfft": min(16 * segment, length),
                "detrend": False,
            }


def tuned_welch(x: Floats, density: Density, where: Any = ...) -> tuple[float, Floats, Floats]:
    """The least mean squared log error of any Welch estimate, and that estimate.

    It tries two windows and every power of two as segment length, knowing the truth. ``where``
    picks the inner frequencies that count. A middle axis of ``x`` counts trials.
    """
    from scipy.signal import spectrogram

    length, trials = x.shape[-1], []
    for settings in _welch_settings(length, range(4, length.bit_length())):
        f, _, powers = spectrogram(x, **settings)
        psd = powers.mean(axis=(1, -1) if x.ndim == 3 else -1)
        trials.append((float(np.mean(log_errors(f, psd, density, length)[:, where] ** 2)), f, psd))
    return min(trials, key=lambda trial: trial[0])


def _lag(samples: float) -> Gain:
    return lambda f: np.exp(-2j * np.pi * f * samples)


def _structure(f: Floats) -> Any:
    modes = (1, 0.06, 0.02), (-0.6, 0.17, 0.015), (0.3, 0.33, 0.01)
    return sum(size / (1 - (f / at) ** 2 + 2j * damping * f / at) for size, at, damping in modes)


# The density of x, the gain from it to y, and the density of the noise that is added to y.
PAIRS: dict[str, tuple[Density, Gain, Density]] = {
    "unrelated": (SMOOTH["ar2"], lambda f: 0 * f, SMOOTH["eeg"]),
    "constant": (SMOOTH["eeg"], _lag(0), SMOOTH["eeg"]),
    "delayed": (SMOOTH["ar2"], _lag(37.3), SMOOTH["white"]),
    "rhythm": (SMOOTH["eeg"], resonances((1, 0.04, 0.005)), SMOOTH["eeg"]),
    "structure": (SMOOTH["white"], _structure, lambda f: 0.01 + 0 * f),
    "echo": (rational([1, -0.8]), lambda f: _lag(5)(f) + 0.6 * _lag(24)(f), lambda f: 2 + 0 * f),
}


def simulate_pairs(
    case: tuple[Density, Gain, Density], length: int, count: int, seed: int = 0
) -> tuple[Floats, Floats, Gain]:
    """x, y and their coherency."""
    source, gain, noise = case
    x = simulate(source, 3 * length, count, seed)
    y = np.fft.irfft(np.fft.rfft(x) * gain(np.fft.rfftfreq(3 * length)), 3 * length)
    middle = slice(length, 2 * length)
    return (
        x[:, middle],
        y[:, middle] + simulate(noise, length, count, seed + 1),
        lambda f: gain(f) * np.sqrt(source(f) / (abs(gain(f)) ** 2 * source(f) + noise(f))),
    )


def coherency_error(estimate: Any, truth: Any) -> float:
    """The mean of dz² + sinh²z dφ², for z = artanh |γ| and phase φ."""
    rests = np.maximum(1 - abs(estimate) ** 2, 1e-12) * (1 - abs(truth) ** 2)
    cosh = (1 - (estimate * np.conj(truth)).real) / np.sqrt(rests)
    return float(np.mean(np.arccosh(np.maximum(cosh, 1)) ** 2))


def tuned_welch_coherency(x: Floats, y: Floats, truth: Gain) -> float:
    """The least `coherency_error` of any Welch estimate, as in `tuned_welch`."""
    from scipy.signal import spectrogram

    length, errors = x.shape[-1], []
    inner = np.fft.rfftfreq(length)[1:-1]
    for settings in _welch_settings(length, range(3, length.bit_length() - 1)):
        f, _, (first, second) = spectrogram(np.stack([x, y]), mode="complex", **settings)
        powers = np.vecdot(first, first).real * np.vecdot(second, second).real
        rows = np.vecdot(first, second) / np.sqrt(powers)
        errors.append(
            coherency_error(np.array([np.interp(inner, f, row) for row in rows]), truth(inner))
        )
    return min(errors)
