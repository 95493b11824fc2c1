"""How breaks cut a grid into sections that are smoothed apart."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sinespec._estimator.common.grid import Grid, Layout
from sinespec._estimator.common.plans import planned


@dataclass(frozen=True)
class Shape:
    """The array sizes of one section: its samples, and how many output points it covers."""

    grid: Grid
    outputs: int


def bounds(layout: Layout, cuts: tuple[int, ...]) -> list[int]:
    """The first output point of each section, and the end of the last."""
    size = layout.output.size
    return [*cuts, cuts[0] + size] if layout.output.wraps else [0, *cuts, size]


@planned(64)
def given_sections(layout: Layout, cuts: tuple[int, ...]) -> tuple[NDArray[np.intp], list[Shape]]:
    """The bounds, as a row, and the exact shapes of the sections between known breaks."""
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


def any_section(layout: Layout) -> Shape:
    """A shape that holds a section whose bounds only the device knows."""
    size = layout.grid.size
    return Shape(Grid(size, size - 1), layout.output.size)
