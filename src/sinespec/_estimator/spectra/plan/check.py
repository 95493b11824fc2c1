"""The scales of the check, from one bin to wide, each four times as coarse as the last."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sinespec._estimator.coefficients.plan.envelope import band_edges
from sinespec._estimator.coefficients.plan.tapers import filtered_covariance, filtered_variance
from sinespec._estimator.common.grid import frequency_grid
from sinespec._estimator.common.plans import Floats, compact, planned
from sinespec._estimator.smoothing.plan.filters import Filter, biweight, convolution, interpolation
from sinespec._estimator.smoothing.plan.gate import Gate, gate_on
from sinespec._estimator.smoothing.plan.paper_kernels import bias_and_roughness

STEP = 4
# Halfwidths, in a scale's points, of the mean that is tested and of its surroundings. A wider test
# smooths what it finds less; wider surroundings show more of a peak, and roughen smooth spectra.
_TEST, SURROUNDINGS = 2.0, 8.0
_MEAN = 4.5  # the halfwidth of a scale's means, in the points of the scale before


@dataclass(frozen=True, eq=False)
class Scale:
    """A grid of means, each worth ``bins``, and a ``test`` of wider means, worth ``test_bins``."""

    step: int  # bins from one point to the next
    bins: float
    test: Filter
    test_bins: float
    gate: Gate
    surroundings: Filter
    points: NDArray[np.intp]  # for each of its own, the nearest of the multitaper estimate's
    bands: NDArray[np.intp]  # and the envelope's band
    coarsen: Filter | None  # from the scale before, which the first has not
    refine: Filter | None  # and back

    @property
    def halfwidth(self) -> float:
        """In bins, of the parabolic kernel that is worth as much as a mean."""
        return bias_and_roughness((0, 2))[1] * self.bins


@planned(16)
def scales_for(length: int, two_sided: bool, stride: int) -> tuple[Scale, ...]:
    """The first has every bin, and there are two or more."""
    grids = [frequency_grid(length, two_sided)]
    while len(grids) < 2 or grids[-1].size >= 128:
        grids.append(grids[-1].strided(STEP))
    scales, test, mean = [], biweight(_TEST), biweight(_MEAN)
    last = grids[0].strided(stride).size - 1
    covariance: Floats = np.ones(1)
    for j, grid in enumerate(grids):
        bins = STEP**j * np.arange(grid.size if j else 0)
        scales.append(
            Scale(
                step=STEP**j,
                bins=1 / float(covariance.max()),
                test=convolution(grid, test, degree=1),
                test_bins=1 / filtered_variance(covariance, test),
                gate=gate_on(grid),
                surroundings=convolution(grid, biweight(SURROUNDINGS), degree=1),
                points=compact(np.minimum((bins + stride // 2) // stride, last)),
                bands=compact(np.searchsorted(band_edges(length, two_sided)[1:-1], bins)),
                coarsen=convolution(grids[j - 1], mean, grid.size, STEP, degree=1) if j else None,
                refine=interpolation(grid, STEP, grids[j - 1].size, degree=1) if j else None,
            )
        )
        covariance = filtered_covariance(covariance, mean)
        covariance = covariance[len(covariance) // 2 % STEP :: STEP]
    return tuple(scales)
