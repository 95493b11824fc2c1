"""Even grids, and how values continue past their ends."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.polynomial.legendre import legvander

from sinespec._estimator.common.plans import Floats, compact

Order = tuple[int, int]  # of a kernel: (q, p)
Edge = Literal["reflect", "wrap", "extend"]
# A kernel near a mirror sees points twice. Its extra variance is a Gaussian this many h wide.
MIRROR_REACH = 0.4


@dataclass(frozen=True)
class Grid:
    """Points 0 to ``size - 1``. The right mirror, or the period, is at ``span``.

    ``span`` need not be whole, so that a grid of any length can be halved.
    """

    size: int
    span: float
    left: Edge = "reflect"
    right: Edge = "reflect"

    @property
    def wraps(self) -> bool:
        return self.left == "wrap"

    @property
    def widest(self) -> float:
        """The largest halfwidth that has a meaning here."""
        return self.span if self.left == self.right == "reflect" else self.span / 2

    def from_zero(self) -> Floats:
        """Each point's distance from the first, the shorter way round."""
        point = np.arange(float(self.size))
        return np.minimum(point, self.span - point) if self.wraps else point

    def log_places(self, step: int = 1) -> Floats:
        """(1, size): the log of the places that a test at every point, or ``step`` times as often,
        has tried. They are counted from zero frequency: features lie evenly in log frequency.
        """
        return compact(np.log(2 + 1.5 * step * self.from_zero()[None, :]))

    def coarser(self) -> "Grid":
        """Every second point. The rounding keeps the last point clear of its own image."""
        span = self.span / 2
        size = math.floor(span + 0.5) if self.wraps else math.floor(span + 0.25) + 1
        return replace(self, size=size, span=span)

    def strided(self, stride: int) -> "Grid":
        """Every ``stride``-th point, none of them past the last of this grid."""
        span = self.span / stride
        size = math.floor(span + 0.5) if self.wraps else (self.size - 1) // stride + 1
        return replace(self, size=size, span=span)

    def reflecting(self) -> "Grid":
        """This grid with mirrors where it would be extended."""
        return self if self.wraps else replace(self, left="reflect", right="reflect")


def frequency_grid(length: int, two_sided: bool) -> Grid:
    """The Fourier frequencies of a series of ``length`` samples."""
    return Grid(length, length, "wrap", "wrap") if two_sided else Grid(length // 2 + 1, length / 2)


def continuation(grid: Grid, places: Floats, fitted: int, degree: int, odd: bool) -> Floats:
    """The matrix that takes the values on the grid to those at ``places`` off it.

    Mirrored or wrapped places fall between points, and are interpolated with ``degree`` 1 (which
    keeps signs) or 3. An extended end continues the polynomial fitted to ``fitted`` points there.
    ``odd`` values change sign in a mirror.
    """
    matrix = _images(grid, places, degree, odd)
    z = np.linspace(-1, 1, fitted)
    for edge, beyond, first in (
        (grid.left, places < 0, 0),
        (grid.right, places > 0, grid.size - fitted),
    ):
        if edge == "extend":
            at = 2 * (places[beyond] - first) / (fitted - 1) - 1
            fit = legvander(at, degree) @ np.linalg.pinv(legvander(z, degree))
            matrix[:, beyond] = 0
            matrix[first : first + fitted, beyond] = fit.T
    return matrix


def _images(grid: Grid, places: Floats, degree: int, odd: bool) -> Floats:
    known = np.arange(grid.size)
    period = grid.span if grid.wraps else 2 * grid.span
    mirror_sign = -1.0 if odd else 1.0
    places = places % period
    signs = np.ones(len(places))
    copies = [(known + float(turns * period), 1.0) for turns in (0, -1, 1, 2, -2)]
    if not grid.wraps:
        signs[places > grid.span] = mirror_sign
        places = np.minimum(places, period - places)
        copies += [(float(shift) - known, mirror_sign) for shift in (0, period)]
    nodes = np.concatenate([copy for copy, _ in copies])
    # An image almost on top of a point would make the interpolation ill-conditioned.
    usable = (nodes < -0.45) | (nodes > grid.size - 0.55) | (np.arange(len(nodes)) < len(known))
    nodes, kept = np.unique(nodes[usable].round(9), return_index=True)
    copy, rows = np.divmod(np.flatnonzero(usable)[kept], len(known))
    node_signs = np.array([sign for _, sign in copies])[copy]

    stencil = np.searchsorted(nodes, places)[:, None] + np.arange(degree + 1) - (degree + 1) // 2
    weights = lagrange(nodes[stencil], places) * node_signs[stencil] * signs[:, None]
    matrix = np.zeros((len(known), len(places)))
    np.add.at(matrix, (rows[stencil], np.arange(len(places))[:, None]), weights)
    return matrix


def lagrange(nodes: Floats, places: Floats) -> Floats:
    """Row i: the weights that interpolate from ``nodes[i]`` to ``places[i]``."""
    same = np.eye(nodes.shape[1], dtype=bool)
    gaps = np.where(same, 1.0, nodes[:, :, None] - nodes[:, None, :])
    factors = np.where(same, 1.0, (places[:, None] - nodes)[:, None, :] / gaps)
    weights: Floats = factors.prod(axis=2)
    return weights


@dataclass(frozen=True)
class Layout:
    """Data at every ``stride``-th point of ``output``, of which ``gap`` each side of a break are
    unusable. ``boundary`` makes breaks of the two ends.
    """

    output: Grid
    stride: int = 1
    gap: int = 0
    boundary: bool = False

    @property
    def grid(self) -> Grid:
        return self.output.strided(self.stride)

    def least_samples(self, order: Order) -> int:
        """The shortest support that can be fitted, and extrapolated across the gap."""
        return max(order[1] + 1, -(-2 * self.gap // self.stride))

    def least_length(self, order: Order) -> int:
        """The fewest output points from one break to the next."""
        return 2 * self.gap + (self.least_samples(order) + 1) * self.stride - 1
