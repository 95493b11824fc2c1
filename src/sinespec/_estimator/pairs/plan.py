"""The pyramid of positive kernels on which products are smoothed, and what noise does on it."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sinespec._estimator.coefficients.plan.tapers import (
    filtered_variance,
    guard_windows,
    halved_covariance,
    sine_windows,
)
from sinespec._estimator.common.grid import Grid, frequency_grid
from sinespec._estimator.common.plans import Floats, planned
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.smoothing.plan.filters import (
    Filter,
    LocalMean,
    biweight,
    convolution,
    interpolation,
    local_mean,
)
from sinespec._estimator.smoothing.plan.gate import Gate, gate_on
from sinespec._estimator.smoothing.plan.ladder import Bandwidth, Ladder, Level
from sinespec._estimator.smoothing.plan.lags import lag_plan
from sinespec._estimator.smoothing.plan.paper_kernels import bias_and_roughness, interior

TAPERS = 3  # more would lower the noise by a tenth, and blur resonances
# Of each bandwidth, in its level's points; and the filters that halve a level and average the
# change between bandwidths. Wider ones are steadier, and less local.
_HALFWIDTH = 1.9
_COARSEN, _KERNEL, _ENERGY = biweight(2.2), interior(_HALFWIDTH), biweight(10.0)
# A bandwidth is taken where it differs from the next wider by more than this times what noise
# gives, which grows with the number of points. Lower follows finer features, and more noise.
_THRESHOLD, _THRESHOLD_PER_OCTAVE = 2.6, 0.25
# The fraction of the density from which leakage of a record's ends counts. Lower uses the guard
# tapers more often, which blur more.
LEAK = 0.002
_BELOW = np.r_[np.full(10, 0.1), np.zeros(13)]
MOST_PROBES = 4096  # times at which two channels' gaps are compared; these tell the overlap to 1%
_LOSS_HALFWIDTH = 48.0  # bins; narrower follows what gaps take from a peak, and is noisier
_LEAST_KEPT = 0.4  # of a lag by the tapers, that is made up for; less would magnify its noise
_MOST_LOST = 0.2  # of a path, by a bandwidth of the matrix; less keeps more of it, and more noise
_OCTAVES = 6  # of time


class Mirrored(NamedTuple):
    """One filter, for values that are even about 0 and Nyquist and for those that are odd."""

    even: Filter
    odd: Filter


class ProductLevel(NamedTuple):
    """What noise does to the products under one level's kernel."""

    energy: Filter
    gate: Gate
    at_mirrors: Floats  # (1, points), from 0 to 1: how nearly a mean of products is real there
    variance: float  # of a product's smoothed mean: the inverse of its degrees of freedom
    threshold: float


@dataclass(frozen=True, eq=False)
class ProductPlan:
    """A ladder for values that are even about 0 and Nyquist, and one for those that are odd."""

    even: Ladder
    odd: Ladder
    levels: tuple[ProductLevel, ...]  # from the finest

    @property
    def ladders(self) -> tuple[Ladder, ...]:
        """For the fields of `Products`."""
        return self.even, self.odd, self.even, self.even

    def refine(self, level: int) -> Mirrored:
        return Mirrored(self.even.levels[level].refine, self.odd.levels[level].refine)

    def coarsen(self, level: int) -> Mirrored:
        return Mirrored(self.even.levels[level].coarsen, self.odd.levels[level].coarsen)

    def coarser(self) -> "ProductPlan":
        """Without the finest level."""
        even, odd = (
            Ladder(
                each.levels[1:],
                tuple(
                    replace(bandwidth, level=bandwidth.level - 1)
                    for bandwidth in each.bandwidths[:-1]
                ),
                True,
            )
            for each in (self.even, self.odd)
        )
        return ProductPlan(even, odd, self.levels[1:])


def blur_variance(count: int) -> float:
    """In bins²: the width of ``count`` sine tapers and the finest bandwidth together."""
    places = np.arange(len(_KERNEL)) - len(_KERNEL) // 2
    return (count + 1) * (2 * count + 1) / 24 + float(_KERNEL @ places**2)


@planned(16)
def product_plan(grid: Grid, count: int) -> ProductPlan:
    """For the products of ``count`` tapers."""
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
    grids, levels = [grid], []
    while grids[-1].widest > 2.5:
        grids.append(grids[-1].coarser())
    for each in grids:
        variance = filtered_variance(noise, _KERNEL)
        to_mirror = np.minimum(each.from_zero(), each.span - each.from_zero())
        strictness = _THRESHOLD + _THRESHOLD_PER_OCTAVE * math.log2(max(each.widest / 2, 1))
        threshold = strictness * filtered_variance(noise, change) / (1 - min(variance, 0.5))
        at_mirrors = (not each.wraps) * np.exp(-(to_mirror[None, :] ** 2))
        energy = convolution(each, _ENERGY, degree=1)
        levels.append(ProductLevel(energy, gate_on(each), at_mirrors, variance, threshold))
        noise = halved_covariance(noise, _COARSEN)

    def ladder_for(odd: bool) -> Ladder:
        steps, bandwidths, roughness = [], [], bias_and_roughness((0, 2))[1]
        for fine, coarse in pairwise(grids):
            down = convolution(fine, _COARSEN, coarse.size, 2, 1, odd)
            up = interpolation(coarse, 2, fine.size, 1, odd)
            steps.append(Level(fine, down, up, down, up))
        for j, each in enumerate(grids):
            kernel = convolution(each, _KERNEL, degree=1, odd=odd)
            bandwidths.append(Bandwidth(j, roughness / levels[j].variance, kernel))
        return Ladder(tuple(steps), tuple(reversed(bandwidths)), is_positive=True)

    return ProductPlan(ladder_for(False), ladder_for(True), tuple(levels))


@dataclass(frozen=True, eq=False)
class PairPlan:
    bins: Floats  # (1, bins): signed, in the order of the FFT
    half_bins: Floats  # (1, entries of y): likewise, with the margins
    lags: int  # in the cross-correlation
    like_tapers: Mirrored  # makes untapered products as smooth as those of the sine tapers
    beside_tone: tuple[Filter, ...]  # a mean below each bin, and one above
    off_zero: Floats  # (1, bins): zero where one of those reaches past zero frequency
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
        Mirrored(
            *(convolution(grid, biweight(TAPERS - 0.5), degree=1, odd=odd) for odd in (False, True))
        ),
        tuple(convolution(grid, side, degree=1) for side in (_BELOW, _BELOW[::-1])),
        1.0 * (abs(bins[None]) > len(_BELOW) // 2),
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


@planned(16)
def regained_lags(size: int, count: int) -> Floats:
    """(1, lags): the inverse of the autocorrelation of so many sine tapers."""
    lag, order = lag_plan(size, True).cycles, np.pi * np.arange(1, count + 1)[:, None]
    kept = np.mean((1 - lag) * np.cos(order * lag) + np.sin(order * lag) / order, axis=0)
    return np.asarray(np.where(kept > _LEAST_KEPT / 2, 1 / np.maximum(kept, _LEAST_KEPT), 0))[None]


@planned(16)
def lags_lost_by(size: int, halfwidths: tuple[float, ...]) -> Floats:
    """(lags, halfwidths): whether a parabola of that many points loses too much of the lag."""
    spread = 2 * math.pi * lag_plan(size, True).cycles.T * np.array(halfwidths)
    return np.asarray(1.0 * (spread**2 / 10 > _MOST_LOST))


class FrameStep(NamedTuple):
    axis: int
    distance: int
    near: float  # the correlation of noise at that distance
    far: float  # and at twice that


def frame_steps(settings: Settings, frames: int) -> list[FrameStep]:
    length, hop = settings.length, settings.segments.hop
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length)
    square = (settings.window.weights[0] if settings.window else taper) ** 2
    overlaps = [square[lag:] @ square[: length - lag] for lag in range(0, length, hop)]
    steps, sizes = [], (min(frames, 2**_OCTAVES), settings.layout.output.size - 1)
    for axis, size, alike in zip(
        (1, 2), sizes, (np.array(overlaps), abs(np.fft.rfft(square))[:8] ** 2), strict=True
    ):
        noise = np.r_[alike[:0:-1], alike]
        for distance in 2 ** np.arange((size - 1).bit_length()):
            noise = np.pad(noise, 2 * distance)
            own, near, far = noise[len(noise) // 2 :: distance][:3]
            steps.append(FrameStep(axis, int(distance), float(near / own), float(far / own)))
            for _ in range(2):
                noise = (2 * noise + np.roll(noise, distance) + np.roll(noise, -distance)) / 4
    return sorted(steps, key=lambda each: each.distance)
