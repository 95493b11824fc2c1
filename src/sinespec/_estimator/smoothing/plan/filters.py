"""Short convolutions as matrices, with the ends of the grid built in."""

from dataclasses import dataclass, replace

import numpy as np

from sinespec._estimator.common.grid import Grid, continuation, lagrange
from sinespec._estimator.common.plans import Floats, planned

HALFBAND = np.array([-1, 0, 9, 16, 9, 0, -1]) / 32
_BLOCK = 8
# Up to this many points one dense product is quicker than a padded, banded one.
_DENSE = 80


@dataclass(frozen=True, eq=False)
class Banded:
    """``out[i] = taps[i % phases] @ padded[i // phases * step :][: 2 * reach + 1]``.

    ``ghosts`` takes the values at both ends to the padding. ``head`` and ``tail`` are the two
    parts of the Toeplitz matrix that acts on a block of the padded values and on the next one.
    """

    size: int
    taps: Floats
    step: int
    ghosts: Floats
    head: Floats
    tail: Floats

    @property
    def reach(self) -> int:
        return int(self.taps.shape[1]) // 2


@dataclass(frozen=True, eq=False)
class Dense:
    matrix: Floats  # (inputs, outputs)


Filter = Banded | Dense


def convolution(
    grid: Grid,
    taps: Floats,
    size: int | None = None,
    step: int = 1,
    degree: int = 3,
    odd: bool = False,
) -> Filter:
    """The filter that gives ``size`` outputs from values on ``grid``; 2-D ``taps`` interpolate."""
    taps = np.atleast_2d(taps)
    phases, reach = len(taps), taps.shape[1] // 2
    size = grid.size if size is None else size
    groups = -(-size // phases)
    beyond = max((groups - 1) * step + reach + 1 - grid.size, 0)
    fitted = min((2 if "extend" in (grid.left, grid.right) else 1) * reach + 8, grid.size)
    if grid.size <= max(_DENSE, 2 * fitted):
        ghosts = _ghosts(grid, reach, beyond, fitted, degree, odd)
        padding = np.hstack([ghosts[:, :reach], np.eye(grid.size), ghosts[:, reach:]])
        return Dense(padding @ _toeplitz(taps, groups, step, padding.shape[1])[:, :size])

    # Only the ends matter, so long grids that end alike share the matrix of one short grid.
    ends = replace(grid, size=2 * fitted, span=grid.span - grid.size + 2 * fitted)
    block = -(-max(_BLOCK, 2 * reach) // step) * step
    padded = (-(-max(groups * step, grid.size) // block) + 1) * block
    ghosts = np.zeros((ends.size, padded - grid.size))
    ghosts[:, : reach + beyond] = _ghosts(ends, reach, beyond, fitted, degree, odd)
    matrix = _toeplitz(taps, block // step, step, block + 2 * reach)
    return Banded(size, taps, step, ghosts, matrix[:block], matrix[block:])


@planned(256)
def _ghosts(grid: Grid, before: int, beyond: int, fitted: int, degree: int, odd: bool) -> Floats:
    places = np.r_[-before:0, grid.size : grid.size + beyond].astype(float)
    return continuation(grid, places, fitted, degree, odd)


def _toeplitz(taps: Floats, groups: int, step: int, rows: int) -> Floats:
    matrix = np.zeros((rows, groups, len(taps)))
    group = np.arange(groups)[:, None]
    matrix[group * step + np.arange(taps.shape[1]), group] = taps.T
    return matrix.reshape(rows, -1)


def interpolation(grid: Grid, factor: int, size: int, degree: int = 3, odd: bool = False) -> Filter:
    """From ``grid`` to ``size`` points ``factor`` times as close, by polynomials of odd degree."""
    reach = (degree + 1) // 2
    nodes = np.broadcast_to(np.arange(1.0 - reach, reach + 1), (factor, degree + 1))
    taps = np.pad(lagrange(nodes, np.arange(factor) / factor), ((0, 0), (1, 0)))
    return convolution(grid, taps, size, degree=degree, odd=odd)


def coarsening(grid: Grid, step: int) -> Filter:
    """Means about every ``step``-th point, in which each point counts equally."""
    triangle = (step - abs(np.arange(-step, step + 1.0))) / step**2
    return convolution(grid, triangle, grid.strided(step).size, step, degree=1)


def biweight(halfwidth: float) -> Floats:
    """Positive weights that sum to one, for local means."""
    z = np.arange(-int(halfwidth), int(halfwidth) + 1) / halfwidth
    weights: Floats = (1 - z**2) ** 2
    return weights / float(weights.sum())


@dataclass(frozen=True, eq=False)
class LocalMean:
    """A wide local mean, taken on a grid some times coarser and interpolated back."""

    coarsen: Filter
    average: Filter
    refine: Filter


def local_mean(grid: Grid, halfwidth: float, step: int = 8) -> LocalMean:
    """A biweight mean of about ``halfwidth`` points."""
    step = max(1, min(step, grid.size // 4))
    coarse = grid.strided(step)
    return LocalMean(
        coarsening(grid, step),
        convolution(coarse, biweight(halfwidth / step), degree=1),
        interpolation(coarse, step, grid.size, degree=1),
    )


@planned(64)
def unstride(
    grid: Grid, stride: int, size: int, degree: int = 3, odd: bool = False
) -> Filter | None:
    """From a strided grid to ``size`` output points."""
    return None if stride == 1 else interpolation(grid, stride, size, degree, odd)
