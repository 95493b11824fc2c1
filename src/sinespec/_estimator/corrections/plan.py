"""The scales of the check, from one bin to wide by octaves."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sinespec._estimator.envelope.plan import band_edges
from sinespec._estimator.plans import Floats, planned
from sinespec._estimator.smoothing.plan.filters import Filter, biweight, convolution
from sinespec._estimator.smoothing.plan.grid import Grid, frequency_grid
from sinespec._estimator.smoothing.plan.ladder import TRIANGLE, level
from sinespec._estimator.smoothing.plan.paper_kernels import bias_and_roughness
from sinespec._estimator.tapers.plan import filtered_variance, halved_covariance

# Halfwidths, in a scale's points, of the mean that is tested and of its surroundings. A wider test
# smooths what it finds less; wider surroundings show more of a peak, and roughen smooth spectra.
_TEST, _SURROUNDINGS = 2.0, 8.0
_SPREAD = 0.5  # the share that a point which passes gives its neighbours
_FEWEST = 16  # points of the widest scale


@dataclass(frozen=True, eq=False)
class Scale:
    """A grid of means, each worth ``bins``, and a ``test`` of wider means, worth ``test_bins``."""

    bins: float
    test: Filter
    test_bins: float
    spread: Filter  # from a point that passes to the whole of its feature
    surroundings: Filter
    places: Floats  # (1, points): see `Grid.log_places`
    at: NDArray[np.intp]  # the bin of each point
    bands: NDArray[np.intp]  # and its band of the envelope
    coarsen: Filter | None  # from the scale before, which the first has not
    refine: Filter | None  # and back

    @property
    def halfwidth(self) -> float:
        """In bins, of the parabolic kernel that is worth as much as a mean."""
        return bias_and_roughness((0, 2))[1] * self.bins


@planned(16)
def scales_for(length: int, two_sided: bool) -> tuple[Scale, ...]:
    """The first has every bin."""
    grids: list[Grid] = [frequency_grid(length, two_sided)]
    while grids[-1].coarser().size >= _FEWEST:
        grids.append(grids[-1].coarser())
    scales, covariance = [], np.ones(1)
    for j, grid in enumerate(grids):
        at = np.minimum(2**j * np.arange(grid.size), grids[0].size - 1)
        scales.append(
            Scale(
                bins=1 / float(covariance.max()),
                test=convolution(grid, biweight(_TEST), degree=1),
                test_bins=1 / filtered_variance(covariance, biweight(_TEST)),
                spread=convolution(grid, np.array([_SPREAD, 1, _SPREAD]), degree=1),
                surroundings=convolution(grid, biweight(_SURROUNDINGS), degree=1),
                places=grid.log_places(),
                at=at,
                bands=np.searchsorted(band_edges(length, two_sided)[1:-1], at),
                coarsen=level(grids[j - 1]).coarsen_positive if j else None,
                refine=level(grids[j - 1]).refine_positive if j else None,
            )
        )
        covariance = halved_covariance(covariance, TRIANGLE)
    return tuple(scales)
