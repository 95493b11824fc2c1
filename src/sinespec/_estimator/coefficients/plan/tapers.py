"""What the tapers do to white noise: the bias and the covariance of the log estimate."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import digamma, poch, polygamma

from sinespec._backends.protocols import Array
from sinespec._estimator.coefficients.plan.trend import trend_fit
from sinespec._estimator.common.grid import Grid, frequency_grid
from sinespec._estimator.common.plans import Floats, compact, planned
from sinespec._estimator.common.segments import Detrend
from sinespec._estimator.common.settings import Addition, Settings

Trend = tuple[Detrend, bool]  # what was removed, and whether by a weighted fit
# More tapers than this behave like a stretched copy of this many.
_REFERENCE = 48
_LAPLACE_STEP = 0.5
_LAPLACE_POINTS = np.exp(np.arange(-16, 40, _LAPLACE_STEP))


class Family(IntEnum):
    """The rows of a plan's arrays."""

    SINES = 0
    GUARDS = 1
    STEEP = 2  # the first of the guard tapers alone, sin³


@dataclass(frozen=True, eq=False)
class Tapers:
    """``count`` sine tapers evaluated on ``grid``, which has every ``stride``-th frequency.

    Each row of ``offsets`` is what to subtract from the log of a `Family`'s summed power to make
    it unbiased; without a guard there is only the first.
    ``biases`` is what to add to each such log so that its exponential is unbiased instead.
    """

    count: int
    stride: int
    grid: Grid
    offsets: Floats
    biases: Floats

    @property
    def guarded(self) -> bool:
        return len(self.offsets) > 1


def log_bias(count: int) -> float:
    """ψ(K) − ln K: the mean of the log of a K-taper estimate of one."""
    return float(digamma(count)) - math.log(count)


def approximate_log_bias(count: Array) -> Array:
    """ψ(m) − ln m, for any m of one or more."""
    return -(0.5 + 1.0 / (12.0 * count + 0.95)) / count


def guard_terms(k: int) -> tuple[float, float]:
    """The guard taper ending at sine ``k`` is ``a * sine(k) - b * Σ j sine(j)``, j = k-2, k-4, …

    These are sin(jt)·sin²t orthonormalised: the combinations with no slope at either end.
    """
    before = sum(j * j for j in range(k - 2, 0, -2))
    norm = math.sqrt(before * (before + k * k))
    return before / norm, k / norm


def sine_windows(count: int, length: int) -> Floats:
    """The first sine tapers, as rows of unit energy."""
    phases = np.pi * np.outer(np.arange(1, count + 1), np.arange(length)) / length
    return math.sqrt(2 / length) * np.sin(phases)


def guard_windows(count: int, length: int) -> Floats:
    """The guard tapers that ``count`` sine tapers make, as rows."""
    sines = sine_windows(count, length)
    rows = []
    for k in range(3, count + 1):
        own, others = guard_terms(k)
        lower = np.arange(k - 2, 0, -2)
        rows.append(own * sines[k - 1] - others * lower @ sines[lower - 1])
    return np.array(rows)


def _log_moments(
    windows: Floats, frequency: float, trend: Trend, two_sided: bool
) -> tuple[float, float]:
    """E ln Q and ln E Q, for Q the mean power of ``windows`` on unit white noise."""
    length = windows.shape[1]
    probes = windows * np.exp(-2j * np.pi * frequency * np.arange(length))
    if trend[0]:
        fit, time = trend_fit(length, *trend)
        probes -= probes @ np.vstack([np.ones(length), time]).T @ fit[:, :2].T
    parts = probes if two_sided else np.vstack([probes.real, probes.imag])
    shares = np.linalg.eigvalsh(parts @ parts.conj().T).clip(0) / len(windows)
    # E ln Q = ∫ (exp(−t) − E exp(−tQ)) d ln t, and Q is a weighted sum of χ² variables.
    dof = 2 if two_sided else 1
    transform = np.log1p(np.outer(_LAPLACE_POINTS, shares * 2 / dof)).sum(axis=1) * dof / 2
    mean_log = float(np.sum(np.exp(-_LAPLACE_POINTS) - np.exp(-transform))) * _LAPLACE_STEP
    return mean_log, math.log(shares.sum())


def _corrections(
    windows: Floats, count: int, grid: Grid, stride: int, length: int, trend: Trend
) -> tuple[Floats, Floats]:
    """The bias is ψ(K) − ln K, except near 0 and Nyquist, where degrees of freedom are lost."""
    modelled, reference = windows.shape
    scale, reach = modelled / count, count / 2 + 6 * count / modelled
    offsets = np.full(grid.size, math.log(2 * length) + digamma(count))
    biases = np.full(grid.size, log_bias(count))
    near = range(min(math.ceil(reach / stride) + 1, grid.size))
    for i in {*near, *(grid.size - 1 - each for each in near)}:
        to_zero, to_end = min(i * stride, length - i * stride), abs(length / 2 - i * stride)
        at_zero = grid.wraps or to_zero <= to_end
        if (bins := to_zero if at_zero else to_end) < reach:
            distance = bins * scale / reference
            frequency = distance if at_zero else 0.5 - distance
            mean_log, log_mean = _log_moments(windows, frequency, trend, grid.wraps)
            offsets[i] += scale * (mean_log - log_bias(modelled))
            biases[i] += scale * (mean_log - log_mean - log_bias(modelled))
    return offsets, biases


@planned(16)
def tapers(
    length: int, two_sided: bool, count: int, stride: int, trend: Trend, guarded: bool
) -> Tapers:
    """The plan of a log multitaper estimate. A guard needs three tapers or more."""
    grid = frequency_grid(length, two_sided).strided(stride)
    modelled = min(count, _REFERENCE)
    reference = min(length, 8 * modelled + 64)
    families = [(sine_windows(modelled, reference), count)]
    if guarded and count >= 3:
        guards = guard_windows(modelled, reference)
        families += [(guards, count - 2), (guards[:1], 1)]
    rows = [_corrections(*family, grid, stride, length, trend) for family in families]
    offsets, biases = (np.array(each) for each in zip(*rows, strict=True))
    return Tapers(count, stride, grid, compact(offsets), compact(biases))


@planned(64)
def autocovariance(count: int, stride: int) -> Floats:
    """Covariance of the log estimate between points of its grid, with lag 0 in the middle."""
    modelled = min(count, _REFERENCE)
    sines = sine_windows(modelled, 8 * modelled + 64)
    time = np.arange(sines.shape[1]) / sines.shape[1]
    side = [
        log_covariance(
            count, (sines * np.exp(2j * np.pi * lag * modelled / count * time)) @ sines.T
        )
        for lag in range(stride, count + 4, stride)
    ]
    return np.array([*side[::-1], float(polygamma(1, count)), *side])


def log_covariance(count: int, overlap: NDArray[Any]) -> float:
    """Of the logs of two sums of K powers, given the inner products of their tapers.

    For a mean squared correlation r it is Σ rᵐ (m − 1)! / (m (K)ₘ): for one taper, the dilogarithm.
    """
    m = np.arange(1.0, 60.0)
    series = poch(1, m - 1) / (m * poch(count, m))
    return float(series @ (np.sum(abs(overlap) ** 2) / len(overlap)) ** m)


def filtered_covariance(covariance: Floats, taps: Floats) -> Floats:
    """The autocovariance of noise after a convolution."""
    return np.convolve(np.convolve(covariance, taps), taps[::-1])


def halved_covariance(covariance: Floats, taps: Floats) -> Floats:
    """The same at every second point."""
    filtered = filtered_covariance(covariance, taps)
    return filtered[len(filtered) // 2 % 2 :: 2]


def filtered_variance(covariance: Floats, taps: Floats) -> float:
    filtered = filtered_covariance(covariance, taps)
    return float(filtered[len(filtered) // 2])


def variance_factor(count: int) -> float:
    """V: a kernel of halfwidth h bins leaves the log estimate a variance of V·R / h."""
    stride = max(1, count // 16)
    return stride * float(autocovariance(count, stride).sum())


@planned(16)
def side_factors(length: int, two_sided: bool) -> Floats:
    """SciPy's sides, as a row: a real series' density is doubled, except at 0 and Nyquist."""
    factors = np.ones(frequency_grid(length, two_sided).size)
    if not two_sided:
        factors[1 : (length + 1) // 2] = 2
    return compact(factors[None, :])


def _for(settings: Settings, count: int, stride: int, guarded: bool) -> Tapers:
    trend = settings.removed, Addition.WEIGHTED_MEAN in settings.additions
    return tapers(settings.length, settings.two_sided, count, stride, trend, guarded)


def sines_for(settings: Settings) -> Tapers:
    return _for(
        settings, settings.tapers, settings.layout.stride, Addition.GUARD in settings.additions
    )


def guards_for(settings: Settings) -> Tapers:
    """As `sines_for`, but with the three tapers or more that a guard needs."""
    return _for(settings, max(settings.tapers, 3), 1, True)


def single_for(settings: Settings) -> Tapers:
    return _for(settings, 1, 1, False)
