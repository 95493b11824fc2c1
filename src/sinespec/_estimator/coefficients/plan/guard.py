"""The filters with which the leakage guard compares estimates."""

from dataclasses import dataclass

import numpy as np

from sinespec._estimator.common.grid import Grid
from sinespec._estimator.common.plans import Floats, planned
from sinespec._estimator.smoothing.plan.filters import (
    Filter,
    LocalMean,
    biweight,
    convolution,
    local_mean,
)

# Halfwidths of the two means, in bins and in points. Wider ones err less often, and act later.
_WIDE, _NARROW = 96.0, 5.0


@dataclass(frozen=True, eq=False)
class GuardPlan:
    """The ``wide`` mean finds leakage. The ``narrow`` one finds a cliff's foot, if the ``rise``
    across a point shows a cliff. ``off_zero`` is zero next to zero frequency, where removing the
    mean leaves a single taper next to nothing.
    """

    wide: LocalMean
    near: Filter  # finds it too, in a mean of trials
    narrow: Filter
    rise: Filter
    off_zero: Floats


@planned(16)
def guard_plan(grid: Grid, stride: int, count: int) -> GuardPlan:
    point = np.arange(grid.size)
    off_zero = np.minimum(point, grid.size - point if grid.wraps else point) > 1
    return GuardPlan(
        local_mean(grid, max(_WIDE / 2, _WIDE / stride)),
        convolution(grid, biweight(4.0 + min(count, 24)), degree=1),
        convolution(grid, biweight(_NARROW), degree=1),
        convolution(grid, np.sign(np.arange(-4.0, 5.0)) / 4),
        1.0 * off_zero[None, :],
    )
