"""How breaks cut a grid into segments that are smoothed apart."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sinespec._estimator.plans import planned
from sinespec._estimator.smoothing.plan.filters import Filter, interpolation
from sinespec._estimator.smoothing.plan.grid import Grid
from sinespec._estimator.smoothing.plan.paper_kernels import Order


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


@dataclass(frozen=True)
class Shape:
    """The array sizes of one segment: its samples, and how many output points it covers."""

    grid: Grid
    outputs: int


def bounds(layout: Layout, cuts: tuple[int, ...]) -> list[int]:
    """The first output point of each segment, and the end of the last."""
    size = layout.output.size
    return [*cuts, cuts[0] + size] if layout.output.wraps else [0, *cuts, size]


@planned(64)
def given_segments(layout: Layout, cuts: tuple[int, ...]) -> tuple[NDArray[np.intp], list[Shape]]:
    """The bounds, as a row, and the exact shapes of the segments between known breaks."""
    edges, shapes = bounds(layout, cuts), []
    for start, stop in pairwise(edges):
        left, right = (
            layout.output.wraps or layout.boundary or 0 < edge < layout.output.size
            for edge in (start, stop)
        )
        first = -(-(start + layout.gap * left) // layout.stride)
        last = (stop - 1 - layout.gap * right) // layout.stride
        grid = Grid(
            last - first + 1,
            last - first,
            "extend" if left else "reflect",
            "extend" if right else "reflect",
        )
        shapes.append(Shape(grid, stop - start))
    return np.array([edges]), shapes


def any_segment(layout: Layout) -> Shape:
    """A shape that holds a segment whose bounds only the device knows."""
    size = layout.grid.size
    return Shape(Grid(size, size - 1), layout.output.size)


@planned(64)
def unstride(
    grid: Grid, stride: int, size: int, degree: int = 3, odd: bool = False
) -> Filter | None:
    """From a strided grid to ``size`` output points."""
    return None if stride == 1 else interpolation(grid, stride, size, degree, odd)
