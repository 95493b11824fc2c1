"""Sizes and thresholds of the search for lines, and of the fall to one taper where they crowd."""

import math
from dataclasses import dataclass

import numpy as np

from sinespec._estimator.common.grid import MIRROR_REACH, Grid, frequency_grid
from sinespec._estimator.common.plans import Floats, planned
from sinespec._estimator.common.settings import LINE_MARGIN
from sinespec._estimator.smoothing.plan.filters import Filter, LocalMean, convolution, local_mean

SHORTEST = 64  # samples; a shorter series has too few bins around a line to test it
CELL = 3  # bins; peaks are at least this far apart, so a cell holds at most one
REACH = 8  # bins each side of a peak to which sinusoids are fitted
CLEARANCE = 3  # bins next to 0 and Nyquist where a line cannot be told from its image
assert 2 * (REACH + CELL + 1) == LINE_MARGIN
FALSE_ALARMS = 0.002  # per channel
_SIDE_CELLS = 13  # each side of a peak, for its floor: more are steadier, fewer follow a slope
# The degrees of freedom that the floor and a fit's residual behave as having on noise.
_FLOOR_DOF, _RESIDUAL_DOF = 16, 9
_LEAST_RATIO = 85.0  # lower finds weaker lines, and takes more narrow resonances for lines
_LEAST_PROMINENCE = _LEAST_RATIO * 0.4  # a lower peak is not worth fitting; the check shows it
_MOST_SITES = 256  # peaks examined in a channel; time and memory grow with it
_COMB_HALFWIDTH = 64.0  # points over which a comb is judged: wider finds weaker but blurs its ends

WINDOW = np.arange(-REACH, REACH + 1.0)
# Offsets at which the line shape is taken, for its value and its derivative in bins.
NUDGE = 0.01
NUDGES = np.array([[0], [NUDGE], [-NUDGE]])
NEIGHBOURS = np.array([-2, -1, 1, 2, 0])  # the sites that reach into one; last, its mirror image
COFACTORS = np.array([[1.0, -1], [-1, 1]])
# The residual close to a peak is what tells a resonance from a sinusoid.
NEARNESS = 1 / (1 + (WINDOW / 4) ** 2)
NEARNESS /= NEARNESS.sum()

# Steps about a line at which what it leaves is read, and the mean over the outer ones.
HALF_BINS = np.arange(-16.0, 17)
QUARTER_TURNS = (-1j) ** HALF_BINS  # to the middle of the record, with the sinc's own sign
OUTER_MEAN = (abs(HALF_BINS) > 8) / 16

# Fine detail is (r + offset) + scale / (r + offset), for r one taper's power over the mean of all:
# like the Itakura-Saito divergence r − ln r, but bounded at zero and needing no logarithm.
DETAIL_SHAPE = (0.3, 1.56)
# By number of tapers: mean and standard deviation of the fine detail's local mean on white noise.
DETAIL_NOISE = {6: (6.22, 0.109), 12: (6.319, 0.115), 24: (6.366, 0.119)}


@dataclass(frozen=True, eq=False)
class LinePlan:
    """Up to ``sites`` peaks a channel are examined, each for one sinusoid or two.

    A peak must pass ``prominence`` (in ln amplitude) over the geometric mean that ``floor``
    takes, and a sinusoid's power must be ``ratio`` times the residual's around it.
    """

    length: int
    two_sided: bool
    cells: int
    sites: int
    floor: Filter
    prominence: float
    ratio: float


@planned(16)
def line_plan(length: int, two_sided: bool) -> LinePlan:
    """Both thresholds rise with the number of bins, to hold the false alarms per channel."""
    bins = frequency_grid(length, two_sided).size
    cells = -(-bins // CELL)
    sides = (abs(np.arange(-_SIDE_CELLS, _SIDE_CELLS + 1)) > 1).astype(float)
    floor = convolution(Grid(cells, cells - 1), sides / sides.sum(), degree=1)

    def f_threshold(dof: float) -> float:
        return float(dof * ((bins / FALSE_ALARMS) ** (1 / dof) - 1))

    prominence = (math.log(max(f_threshold(_FLOOR_DOF), _LEAST_PROMINENCE)) + np.euler_gamma) / 2
    sites = min(round(length**0.4), _MOST_SITES, cells)
    ratio = max(f_threshold(_RESIDUAL_DOF), _LEAST_RATIO)
    return LinePlan(length, two_sided, cells, sites, floor, prominence, ratio)


@planned(2)
def neighbour_factors(two_sided: bool) -> tuple[Floats, Floats]:
    """For each of `NEIGHBOURS`, the factors on its offset and on both parts of its amplitude."""
    factors = np.ones((len(NEIGHBOURS), 2, 1))
    factors[-1, :, 0] = (0, 0) if two_sided else (1, -1)
    return np.where(NEIGHBOURS == 0, -1.0, 1.0)[:, None], factors


@dataclass(frozen=True, eq=False)
class CombPlan:
    """``scale`` turns the fine detail's ``mean`` above ``baseline`` into standard deviations."""

    baseline: float
    mean: LocalMean
    scale: Floats


@planned(16)
def comb_plan(output: Grid, count: int, stride: int) -> CombPlan:
    """Near a mirror the mean sees each bin twice, which doubles its variance."""
    grid, halfwidth, step = output.strided(stride), _COMB_HALFWIDTH, 8
    coarse = grid.strided(step)
    point = np.arange(coarse.size)
    to_mirror = np.inf if grid.wraps else np.minimum(point, coarse.span - point) * step
    variance = np.ones(coarse.size) + np.exp(-((to_mirror / (MIRROR_REACH * halfwidth)) ** 2))
    baseline, deviation = DETAIL_NOISE[count]
    scale = 1 / (deviation * np.sqrt(variance))[None, :]
    return CombPlan(baseline, local_mean(grid, halfwidth, step), scale)
