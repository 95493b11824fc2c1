"""The flat tapers and their leakage."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sinespec._estimator.coefficients.plan.tapers import side_factors
from sinespec._estimator.common.grid import frequency_grid
from sinespec._estimator.common.plans import Floats, compact, planned
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.smoothing.plan.filters import (
    Filter,
    LocalMean,
    biweight,
    coarsening,
    convolution,
    local_mean,
    unstride,
)

# The bins that make one independent power under the tapers sin and sin³: mean(w⁴) / mean(w²)².
SINE_BINS, STEEP_BINS = 3 / 2, 231 / 100
_RAMP_SHAPE = 9.0  # Kaiser's β: more leaks less far off, and reaches that level later
_MOST_CELLS = 128  # in which leakage is predicted
_SKIRT = 192  # bins; beyond this the ramps stop a peak's leakage
_PILOT_HALFWIDTH = 5.0  # points; narrower whitens sharper peaks, and blurs bursts more
_BELOW_PEAK = 1.0  # log units that the pilot may lie below a narrow peak; less follows more noise
# Fewer tapers than this are so noisy, and weigh time so unevenly, that whitening would itself draw
# an envelope. Both of the above then grow.
_STEADY_TAPERS = 3
_NEAR = 1.3  # the halfwidth over which the tapers blur, in numbers of them


def ramp_length(length: int) -> int:
    """Samples at each end that the ramped taper fades. More leak less, and miss more."""
    return max(length // 64, min(length // 12, 64))


@dataclass(frozen=True, eq=False)
class PeriodogramPlan:
    """Bins are the output's, points those of the strided grid, and a cell is ``width`` points."""

    width: int
    leaks: Floats  # (cells, 2 × cells): the density that no taper, then the ramps, spread
    skirt: LocalMean  # the density that either spreads from nearer than a cell
    even_leaks: tuple[float, float]  # what those two give for a flat spectrum, where it is harmless
    from_zero: Floats  # (1, points): what either spreads of the first two bins' power
    of_step: Floats  # (1, points): see `step_density`
    cell_of_point: NDArray[np.intp]
    pilot: Filter
    below_peak: float
    blurred: int  # the points by which the tapers widen a peak
    flank: Filter  # a mean that reaches as far as a peak's skirt
    to_points: Filter | None
    to_bins: Filter | None
    near: Filter  # a mean across the tapers' width
    within: Filter  # one or more, wherever that reaches a bin that is one
    places: Floats  # (1, points): see `Grid.log_places`
    widths: Floats  # (points, 1): the fraction of all frequencies, on both sides, of each


@dataclass(frozen=True, eq=False)
class Ramps:
    """A flat taper with smooth ends, of unit mean square."""

    height: float
    faded: Floats  # (1, last and first samples): what it lacks of that there
    from_end: NDArray[Any]  # (1, bins): the phases of a start at the first of those
    point_of_bin: NDArray[np.intp]


@planned(16)
def step_density(length: int, two_sided: bool) -> Floats:
    """(1, bins): the density of a unit step from a record's end to its start."""
    bins = np.maximum(frequency_grid(length, two_sided).from_zero(), 1)[None, :]
    return compact(1 / (4 * length * np.sin(np.pi * bins / length) ** 2))


def _slope(length: int) -> Floats:
    slope = np.kaiser(ramp_length(length), _RAMP_SHAPE)
    return np.asarray(slope / slope.sum())


@planned(16)
def ramps_for(length: int, two_sided: bool, stride: int) -> Ramps:
    grid, slope = frequency_grid(length, two_sided), _slope(length)
    rise, bins = np.cumsum(slope) - slope / 2, np.arange(grid.size)
    height = float((1 - 2 * np.sum(1 - rise**2) / length) ** -0.5)
    return Ramps(
        height,
        height * (np.r_[rise[::-1], rise][None, :] - 1),
        np.exp(2j * np.pi / length * (bins[None, :] * len(rise) % length)),
        np.minimum((bins + stride // 2) // stride, grid.strided(stride).size - 1),
    )


@planned(16)
def periodogram_plan(length: int, two_sided: bool, count: int, stride: int) -> PeriodogramPlan:
    output = frequency_grid(length, two_sided)
    grid = output.strided(stride)
    width = max(-(-grid.size // _MOST_CELLS), 4)
    slope = _slope(length)
    centres = (np.arange(-(-grid.size // width)) + 0.5) * width * stride
    # An edge leaks as 1 / sin² of the distance; a ramp is an edge smoothed by its slope.
    smoothed = abs(np.fft.rfft(slope, 16 * len(slope))) ** 2
    smoothed = np.maximum.accumulate(smoothed[::-1])[::-1]
    fall = partial(np.interp, xp=np.linspace(0, 0.5, len(smoothed)), fp=smoothed)
    leaks = np.zeros((len(centres), 2, len(centres)))
    for sources in (centres,) if two_sided else (centres, -centres):
        distance = abs((sources[:, None] - centres + length / 2) % length - length / 2)
        distance = np.maximum(distance, width * stride / 2) / length
        plain = width * stride / (2 * (length * np.sin(np.pi * distance)) ** 2)
        leaks += np.stack([plain, plain * fall(distance)], axis=1)
    step = max(1, min(4, grid.size // 4))
    reach = min(_SKIRT // (step * stride), grid.size // (2 * step)) + 1
    skirt = 1 / (2 * np.pi**2 * step * stride * np.maximum(np.arange(-reach, reach + 1) ** 2, 1))
    sides = side_factors(length, two_sided)[0]
    below, upper = np.divmod(np.arange(output.size), stride)
    above = (below + 1) % grid.size if two_sided else np.minimum(below + 1, grid.size - 1)
    widths = np.bincount(np.minimum(below, grid.size - 1), sides * (1 - upper / stride), grid.size)
    widths += np.bincount(above, sides * upper / stride, grid.size)
    near = biweight(min(_NEAR * max(count, 3) / stride, grid.widest))
    bins = stride * grid.from_zero()
    noisier = max(_STEADY_TAPERS / count, 1.0)
    return PeriodogramPlan(
        width,
        leaks.reshape(len(centres), -1),
        replace(
            local_mean(grid, step, step), average=convolution(grid.strided(step), skirt, degree=1)
        ),
        (float(np.median(leaks[:, 0].sum(axis=0))), float(skirt.sum())),
        compact(np.where(bins > 2, fall(bins / length) / np.maximum(bins, 1) ** 2, 0)[None, :]),
        np.ascontiguousarray(step_density(length, two_sided)[:, ::stride][:, : grid.size]),
        compact(np.arange(grid.size) // width),
        convolution(grid, biweight(_PILOT_HALFWIDTH * noisier**2), degree=1),
        _BELOW_PEAK * noisier,
        min(count // (2 * stride) + 1, grid.size // 2),
        convolution(grid, biweight(min(max(12 / stride, 4), grid.widest)), degree=1),
        None if stride == 1 else coarsening(output, stride),
        unstride(grid, stride, output.size, 1),
        convolution(grid, near, degree=1),
        convolution(grid, 1.5 * stride * near / near.max(), degree=1),
        grid.log_places(stride),
        compact(widths[:, None] / length),
    )


def periodogram_for(settings: Settings) -> PeriodogramPlan:
    return periodogram_plan(
        settings.length, settings.two_sided, settings.tapers, settings.layout.stride
    )
