"""The pyramid of positive kernels on which products are smoothed, and what noise does on it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sinespec._estimator.corrections.plan import Gate, gate_on
from sinespec._estimator.plans import Floats, planned
from sinespec._estimator.smoothing.plan.filters import (
    Filter,
    LocalMean,
    biweight,
    convolution,
    interpolation,
    local_mean,
)
from sinespec._estimator.smoothing.plan.grid import Grid, frequency_grid
from sinespec._estimator.smoothing.plan.paper_kernels import bias_and_roughness, interior
from sinespec._estimator.tapers.plan import (
    filtered_variance,
    guard_windows,
    halved_covariance,
    sine_windows,
)

TAPERS = 3  # more would lower the noise by a tenth, and blur resonances
# Of each rung, in its level's points; and the filters that halve a level and average the change
# between rungs. Wider ones are steadier, and less local.
_HALFWIDTH = 1.9
_COARSEN, _KERNEL, _ENERGY = biweight(2.2), interior(_HALFWIDTH), biweight(10.0)
# A rung is taken where it differs from the next wider by more than this times what noise gives,
# which grows with the number of points. Lower follows finer features, and more noise.
_THRESHOLD, _THRESHOLD_PER_OCTAVE = 2.6, 0.25
# The share of the density from which leakage of a record's ends counts. Lower uses the guard
# tapers more often, which blur more.
LEAK = 0.002
_BELOW = np.r_[np.full(10, 0.1), np.zeros(13)]
MOST_PROBES = 4096  # times at which two channels' gaps are compared; these tell the overlap to 1%
_LOSS_HALFWIDTH = 48.0  # bins; narrower follows what gaps take from a peak, and is noisier


class Mirrored(NamedTuple):
    """One filter, for values that are even about 0 and Nyquist and for those that are odd."""

    even: Filter
    odd: Filter


class Rung(NamedTuple):
    """A level's kernel, and the way to and from the next coarser level."""

    kernel: Mirrored
    coarsen: Mirrored
    refine: Mirrored
    energy: Filter
    gate: Gate
    at_mirrors: Floats  # (1, points), from 0 to 1: how nearly a mean of products is real there
    variance: float  # of a product's smoothed mean: the inverse of its degrees of freedom
    threshold: float

    @property
    def halfwidth(self) -> float:
        """In bins, of the parabolic kernel with the same variance."""
        return bias_and_roughness((0, 2))[1] / self.variance


def blur_variance(count: int) -> float:
    """In bins²: the width of ``count`` sine tapers and the finest rung together."""
    places = np.arange(len(_KERNEL)) - len(_KERNEL) // 2
    return (count + 1) * (2 * count + 1) / 24 + float(_KERNEL @ places**2)


def _mirrored(grid: Grid, taps: Floats, size: int | None = None, step: int = 1) -> Mirrored:
    return Mirrored(*(convolution(grid, taps, size, step, 1, odd) for odd in (False, True)))


@planned(16)
def rungs_for(grid: Grid, count: int) -> tuple[Rung, ...]:
    """From the finest to the widest, for the products of ``count`` tapers."""
    windows = sine_windows(count, 8 * count + 64)
    phases = np.exp(
        2j
        * np.pi
        * np.outer(np.arange(-count - 3, count + 4), np.linspace(0, 1, windows.shape[1], False))
    )
    noise = np.sum(abs(windows * phases[:, None, :] @ windows.T) ** 2, axis=(1, 2)) / count**2
    stretched = np.kron(_KERNEL, [1, 0])[:-1]
    wider = np.convolve(np.convolve(_COARSEN, stretched), [0.25, 0.5, 0.25])
    change = np.pad(_KERNEL, (len(wider) - len(_KERNEL)) // 2) - wider
    rungs: list[Rung] = []
    while True:
        coarse, variance = grid.coarser(), filtered_variance(noise, _KERNEL)
        to_mirror = np.minimum(grid.from_zero(), grid.span - grid.from_zero())
        last = grid.widest <= 2.5
        strictness = _THRESHOLD + _THRESHOLD_PER_OCTAVE * math.log2(max(grid.widest / 2, 1))
        kernel = _mirrored(grid, _KERNEL)
        rungs.append(
            Rung(
                kernel,
                kernel if last else _mirrored(grid, _COARSEN, coarse.size, 2),
                kernel
                if last
                else Mirrored(
                    *(interpolation(coarse, 2, grid.size, 1, odd) for odd in (False, True))
                ),
                convolution(grid, _ENERGY, degree=1),
                gate_on(grid),
                (not grid.wraps) * np.exp(-(to_mirror[None, :] ** 2)),
                variance,
                strictness * filtered_variance(noise, change) / (1 - min(variance, 0.5)),
            )
        )
        if last:
            return tuple(rungs)
        grid, noise = coarse, halved_covariance(noise, _COARSEN)


@dataclass(frozen=True, eq=False)
class PairPlan:
    bins: Floats  # (1, bins): signed, in the order of the FFT
    half_bins: Floats  # (1, entries of y): likewise, with the margins
    lags: int  # in the cross-correlation
    like_tapers: Mirrored  # makes untapered products as smooth as those of the sine tapers
    beside_tone: tuple[Filter, ...]  # a mean below each bin, and one above
    off_zero: Floats  # (1, bins): zero where one of those reaches past zero frequency
    step: Floats  # (1, bins): the density of a unit step
    sine_rise: float  # the tapers' mean square at s samples from an end is this times s²,
    guard_rise: float  # or this times (s / n)⁶


@planned(16)
def pair_plan(length: int, two_sided: bool, margin: int) -> PairPlan:
    grid = frequency_grid(length, two_sided)
    size = grid.size
    bins = np.fft.fftfreq(length, 1 / length) if two_sided else np.arange(size, dtype=float)
    half_bins = np.arange(-margin, (2 * length if two_sided else length + 1) + margin) / 2
    if two_sided:
        half_bins = (half_bins + length / 2) % length - length / 2
    return PairPlan(
        bins[None],
        half_bins[None],
        2 ** math.ceil(math.log2(3 * size)),
        _mirrored(grid, biweight(TAPERS - 0.5)),
        tuple(convolution(grid, side, degree=1) for side in (_BELOW, _BELOW[::-1])),
        1.0 * (abs(bins[None]) > len(_BELOW) // 2),
        1 / (4 * length * np.sin(np.pi * np.maximum(abs(bins[None]), 1) / length) ** 2),
        float(2 * np.mean((np.pi * np.arange(1, TAPERS + 1) / length) ** 2)),
        float(np.mean(guard_windows(TAPERS + 2, 100)[:, 1] ** 2)) * 100**7,
    )


@planned(16)
def band_bins(bins: tuple[int, ...]) -> NDArray[Any]:
    return np.array(bins)


@dataclass(frozen=True, eq=False)
class LossPlan:
    probes: NDArray[np.intp]  # samples, spread evenly but out of step with any regular gaps
    weights: Floats  # (1, probes): the guard tapers' weight there, adding up to one
    mean: LocalMean


@planned(4)
def loss_plan(length: int, two_sided: bool) -> LossPlan:
    edges = np.linspace(0, length, min(length, MOST_PROBES) + 1).round().astype(np.intp)
    probes = np.random.default_rng(1995).integers(edges[:-1], edges[1:])
    window = np.sum(guard_windows(TAPERS + 2, MOST_PROBES) ** 2, axis=0)
    weights = window[probes * MOST_PROBES // length][None]
    mean = local_mean(frequency_grid(length, two_sided), _LOSS_HALFWIDTH)
    return LossPlan(probes, weights / np.sum(weights), mean)
