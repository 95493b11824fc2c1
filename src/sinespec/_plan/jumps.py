"""One-sided straight-line fits at several scales, for finding jumps."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sinespec._plan.filters import Filter, convolution
from sinespec._plan.grid import Grid
from sinespec._plan.kernels import Floats
from sinespec._plan.polynomials import orthonormal
from sinespec._plan.tapers import autocovariance

MOST_BREAKS = 6
_SUPPORTS = (4, 12, 32, 96, 288)  # points each side; the first only confirms the second


@dataclass(frozen=True, eq=False)
class Scale:
    """``jump`` is the right fit less the left, and ``noise`` its standard deviation.

    The fits' mean squared residual is ``mean(values²) − Σ term(values)²``; noise alone keeps it
    below ``residual``.
    """

    jump: Filter
    noise: float
    mean: Filter
    terms: tuple[Filter, ...]
    residual: float


@lru_cache(maxsize=16)
def jump_scales(grid: Grid, count: int, stride: int, gap: int) -> tuple[Scale, ...]:
    """The scales that fit on ``grid``. Each skips the ``gap`` points that a jump smears."""
    covariance = autocovariance(count, stride)
    variance = float(covariance.max())
    scales = []
    for support in (each for each in _SUPPORTS if 2 * (each + gap) < grid.widest * 1.5):
        place = np.arange(gap, gap + support, dtype=float)
        basis, at_jump = orthonormal(np, place, np.ones(support), 1, np.zeros(1), 0)

        def right(taps: Floats, support: int = support) -> Floats:
            return np.r_[np.zeros(2 * gap + support - 1), taps]

        edge = right(np.concatenate(at_jump) @ np.array(basis))
        jump, box = edge - edge[::-1], right(np.ones(support)) / (2 * support)
        terms = [right(row) / math.sqrt(2 * support) for row in basis]
        scatter = math.sqrt(float(covariance @ covariance) / support)
        scales.append(
            Scale(
                convolution(grid, jump),
                math.sqrt(
                    float(
                        np.convolve(jump, covariance, "full") @ np.pad(jump, len(covariance) // 2)
                    )
                ),
                convolution(grid, box + box[::-1]),
                tuple(convolution(grid, taps) for row in terms for taps in (row, row[::-1])),
                variance - 2 * float(covariance.sum()) / support + 3 * scatter,
            )
        )
    return tuple(scales)
