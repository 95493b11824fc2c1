"""Ladders: a pyramid of grids, and on its levels the kernels that stand for each halfwidth."""

import math
from dataclasses import dataclass

import numpy as np

from sinespec._estimator.common.grid import Grid, Order
from sinespec._estimator.common.plans import planned
from sinespec._estimator.smoothing.plan import paper_kernels as kernels
from sinespec._estimator.smoothing.plan.filters import HALFBAND, Filter, convolution, interpolation

BANDWIDTH_HALFWIDTH = 4.14  # of the (0, 4) kernel on each level, in that level's steps
BANDWIDTH_POINTS = BANDWIDTH_HALFWIDTH / kernels.bias_and_roughness((0, 4))[1]  # that it is worth
TRIANGLE = np.array([1, 2, 1]) / 4


@dataclass(frozen=True, eq=False)
class Level:
    """One grid of a pyramid, and the filters between it and the next coarser one."""

    grid: Grid
    coarsen: Filter
    refine: Filter
    coarsen_positive: Filter
    refine_positive: Filter


@dataclass(frozen=True, eq=False)
class Bandwidth:
    """A kernel applied on one level; ``halfwidth`` is in steps of the finest grid."""

    level: int
    halfwidth: float
    kernel: Filter | None


@dataclass(frozen=True, eq=False)
class Ladder:
    """Bandwidths from the widest to the narrowest. ``levels`` leaves out the coarsest grid."""

    levels: tuple[Level, ...]
    bandwidths: tuple[Bandwidth, ...]
    # For values of any range: blending then keeps one that is far below its wide mean.
    is_positive: bool = False


@planned(512)
def level(grid: Grid, odd: bool = False) -> Level:
    """The step from ``grid`` to the next. Both ways it keeps cubics unchanged."""
    coarse = grid.coarser()
    return Level(
        grid,
        convolution(grid, HALFBAND, coarse.size, step=2),
        interpolation(coarse, 2, grid.size, odd=odd),
        convolution(grid.reflecting(), TRIANGLE, coarse.size, step=2, degree=1),
        interpolation(coarse.reflecting(), 2, grid.size, degree=1),
    )


def narrowest(order: Order) -> float:
    """The least useful halfwidth: one point for values, three for derivatives."""
    return 2.0 if order[0] else 1.0


@planned(256)
def ladder(grid: Grid, order: Order, halfwidths: tuple[float, ...], least_taps: int) -> Ladder:
    """Put each halfwidth on the coarsest level where it still spans ``least_taps`` steps."""
    q, p = order
    depths = [max(0, math.floor(math.log2(h / least_taps) + 1e-9)) for h in halfwidths]
    grids = [grid]
    while len(grids) <= max(depths):
        grids.append(grids[-1].coarser())
    bandwidths = []
    for halfwidth, depth in sorted(zip(halfwidths, depths, strict=True), reverse=True):
        taps = kernels.interior(halfwidth / 2**depth, order) / 2 ** (depth * q)
        degree = p - 1 if p == 2 and "extend" in (grid.left, grid.right) else 3
        kernel = convolution(grids[depth], taps, degree=degree) if len(taps) > 1 else None
        bandwidths.append(Bandwidth(depth, halfwidth, kernel))
    return Ladder(tuple(level(each, q % 2 == 1) for each in grids[:-1]), tuple(bandwidths))


def fixed_ladder(grid: Grid, order: Order, halfwidth: float) -> Ladder:
    """The one bandwidth of a halfwidth that is the same everywhere."""
    return ladder(grid, order, (max(min(halfwidth, grid.widest), narrowest(order)),), 24)


def geometric(least: float, most: float, per_octave: int) -> tuple[float, ...]:
    """Halfwidths from ``least`` to ``most`` in equal ratios."""
    count = max(math.ceil(per_octave * math.log2(most / least)), 0)
    return tuple(float(h) for h in np.geomspace(least, most, count + 1))


def full_ladder(grid: Grid, order: Order, rough: bool = False) -> Ladder:
    """Bandwidths for every halfwidth. A ``rough`` ladder is quick, and will do for error bars."""
    per_octave, least_taps = (1, 3) if rough else (5, 12)
    return ladder(grid, order, geometric(narrowest(order), grid.widest, per_octave), least_taps)
