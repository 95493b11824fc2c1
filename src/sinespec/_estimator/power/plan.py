"""The flat tapers and their leakage, and the windows within which power is kept."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sinespec._estimator.breaks.plan.segments import unstride
from sinespec._estimator.plans import Floats, planned
from sinespec._estimator.smoothing.plan.filters import (
    Filter,
    LocalMean,
    biweight,
    coarsening,
    convolution,
    local_mean,
)
from sinespec._estimator.smoothing.plan.grid import frequency_grid
from sinespec._estimator.tapers.plan import side_factors

_RAMP_SHAPE = 9.0  # Kaiser's β: more leaks less far off, and reaches that level later
_MOST_CELLS = 128  # in which leakage is predicted
_SKIRT = 192  # bins; beyond this the ramps stop a peak's leakage
_PILOT_HALFWIDTH = 5.0  # points; narrower whitens sharper peaks, and blurs bursts more
_BELOW_PEAK = 1.0  # nats that the pilot may lie below a narrow peak; less follows more noise
# Fewer tapers than this are so noisy, and weigh time so unevenly, that whitening would itself draw
# an envelope. Both of the above then grow.
_STEADY_TAPERS = 3
_FALSE_TONES = 0.003  # in a channel: more shows weaker tones, and spikes a smooth spectrum
_NEAR = 3.0  # the halfwidth within which a peak's power is counted, in numbers of tapers


def ramp_length(length: int) -> int:
    """Samples at each end that the ramped taper fades. More leak less, and miss more."""
    return max(length // 64, min(length // 12, 64))


@dataclass(frozen=True, eq=False)
class PowerPlan:
    """Bins are the output's, points those of the strided grid, and a cell is ``width`` points."""

    ramps: Floats  # (1, n): a flat taper with smooth ends
    width: int
    leaks: Floats  # (cells, 2 × cells): the density that no taper, then the ramps, spread
    skirt: LocalMean  # the density that either spreads from nearer than a cell
    even_leaks: tuple[float, float]  # what those two give for a flat spectrum, where it is harmless
    cell_of_point: NDArray[np.intp]
    point_of_bin: NDArray[np.intp]
    pilot: Filter
    below_peak: float
    to_points: Filter | None
    to_bins: Filter | None
    near: Filter
    reach: int  # of that mean, in bins
    near_bins: float  # how many independent bins that mean is worth
    tone_height: float  # by how many times its mean noise may raise a point of the periodogram
    widths: Floats  # (points, 1): the share of all frequencies, on both sides, of each
    end_bins: NDArray[np.intp]  # the first few and the last few
    end_contrast: Floats  # (those, 2): how far each end stands above the bins beyond its smear
    end_weights: Floats  # (2, those): how much of that smear each bin is in


def _ramps(length: int) -> tuple[Floats, Floats]:
    """The taper, of unit mean square, and the slope of its ramp."""
    slope = np.kaiser(ramp_length(length), _RAMP_SHAPE)
    slope /= slope.sum()
    taper = np.ones(length)
    taper[: len(slope)] = np.cumsum(slope) - slope / 2
    taper[-len(slope) :] = taper[len(slope) - 1 :: -1]
    return taper[None, :] / np.sqrt(np.mean(taper**2)), slope


def _ends(size: int, count: int) -> tuple[NDArray[np.intp], Floats, Floats]:
    reach = min(2 * count + 2, size // 2)
    distance = np.arange(reach)
    contrast = (distance < 2) / 2 - (distance >= reach - 2) / 2
    weights = np.clip((0.75 * reach - distance) / (0.25 * reach), 0, 1)

    def both(values: Floats) -> Floats:
        return np.array([np.pad(values, (0, reach)), np.pad(values[::-1], (reach, 0))])

    return np.r_[:reach, size - reach : size], both(contrast).T, both(weights)


@planned(16)
def power_plan(length: int, two_sided: bool, count: int, stride: int) -> PowerPlan:
    output = frequency_grid(length, two_sided)
    grid = output.strided(stride)
    width = max(-(-grid.size // _MOST_CELLS), 4)
    ramps, slope = _ramps(length)
    centres = (np.arange(-(-grid.size // width)) + 0.5) * width * stride
    # An edge leaks as 1 / sin² of the distance; a ramp is an edge smoothed by its slope.
    smoothed = abs(np.fft.rfft(slope, 16 * len(slope))) ** 2
    smoothed = np.maximum.accumulate(smoothed[::-1])[::-1]
    leaks = np.zeros((len(centres), 2, len(centres)))
    for sources in (centres,) if two_sided else (centres, -centres):
        distance = abs((sources[:, None] - centres + length / 2) % length - length / 2)
        distance = np.maximum(distance, width * stride / 2) / length
        plain = width * stride / (2 * (length * np.sin(np.pi * distance)) ** 2)
        fall = np.interp(distance, np.linspace(0, 0.5, len(smoothed)), smoothed)
        leaks += np.stack([plain, plain * fall], axis=1)
    step = max(1, min(4, grid.size // 4))
    reach = min(_SKIRT // (step * stride), grid.size // (2 * step)) + 1
    skirt = 1 / (2 * np.pi**2 * step * stride * np.maximum(np.arange(-reach, reach + 1) ** 2, 1))
    point_of_bin = np.minimum((np.arange(output.size) + stride // 2) // stride, grid.size - 1)
    sides = side_factors(length, two_sided)[0]
    below, upper = np.divmod(np.arange(output.size), stride)
    above = (below + 1) % grid.size if two_sided else np.minimum(below + 1, grid.size - 1)
    widths = np.bincount(np.minimum(below, grid.size - 1), sides * (1 - upper / stride), grid.size)
    widths += np.bincount(above, sides * upper / stride, grid.size)
    near = biweight(min(max(_NEAR * count, 12) / stride, grid.widest))
    noisier = max(_STEADY_TAPERS / count, 1.0)
    return PowerPlan(
        ramps,
        width,
        leaks.reshape(len(centres), -1),
        replace(
            local_mean(grid, step, step), average=convolution(grid.strided(step), skirt, degree=1)
        ),
        (float(np.median(leaks[:, 0].sum(axis=0))), float(skirt.sum())),
        np.arange(grid.size) // width,
        point_of_bin,
        convolution(grid, biweight(_PILOT_HALFWIDTH * noisier**2), degree=1),
        _BELOW_PEAK * noisier,
        None if stride == 1 else coarsening(output, stride),
        unstride(grid, stride, output.size, 1),
        convolution(grid, near, degree=1),
        stride * (len(near) // 2),
        stride / float(near @ near),
        float(np.log(grid.size / _FALSE_TONES)) / stride,
        widths[:, None] / length,
        *_ends(output.size, count),
    )
