"""The filters with which the leakage guard compares estimates."""

from dataclasses import dataclass

import numpy as np

from sinespec._estimator.plans import planned
from sinespec._estimator.smoothing.plan.filters import (
    Filter,
    LocalMean,
    biweight,
    convolution,
    local_mean,
)
from sinespec._estimator.smoothing.plan.grid import Grid
from sinespec._estimator.smoothing.plan.paper_kernels import Floats


@dataclass(frozen=True, eq=False)
class GuardPlan:
    """The ``wide`` mean finds leakage. The ``narrow`` one finds a cliff's foot, if the ``rise``
    across a point shows a cliff. ``clear`` is zero next to zero frequency, where removing the
    mean leaves a single taper next to nothing.
    """

    wide: LocalMean
    narrow: Filter
    rise: Filter
    clear: Floats


@planned(16)
def guard_plan(grid: Grid, stride: int) -> GuardPlan:
    point = np.arange(grid.size)
    clear = np.minimum(point, grid.size - point if grid.wraps else point) > 1
    return GuardPlan(
        local_mean(grid, max(48.0, 96.0 / stride)),
        convolution(grid, biweight(5.0), degree=1),
        convolution(grid, np.sign(np.arange(-4.0, 5.0)) / 4),
        1.0 * clear[None, :],
    )
