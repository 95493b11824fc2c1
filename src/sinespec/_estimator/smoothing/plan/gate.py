"""What a check needs of its grid."""

from dataclasses import dataclass

import numpy as np

from sinespec._estimator.common.grid import Grid
from sinespec._estimator.common.plans import Floats, planned
from sinespec._estimator.smoothing.plan.filters import Filter, convolution

_SPREAD = 0.5  # the fraction that a point which passes gives its neighbours


@dataclass(frozen=True, eq=False)
class Gate:
    places: Floats  # (1, points): see `Grid.log_places`
    spread: Filter  # from a point that passes to the whole of its feature


@planned(256)
def gate_on(grid: Grid) -> Gate:
    return Gate(grid.log_places(), convolution(grid, np.array([_SPREAD, 1, _SPREAD]), degree=1))
