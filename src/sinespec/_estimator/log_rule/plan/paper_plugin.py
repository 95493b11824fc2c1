"""The constants of the paper's plug-in halfwidth, all derived from the kernels and the tapers."""

from dataclasses import dataclass

import numpy as np

from sinespec._estimator.coefficients.plan.tapers import autocovariance, variance_factor
from sinespec._estimator.common.grid import Grid, Order
from sinespec._estimator.common.plans import Floats, planned
from sinespec._estimator.smoothing.plan import paper_kernels as kernels
from sinespec._estimator.smoothing.plan.ladder import Ladder, geometric, ladder


@dataclass(frozen=True, eq=False)
class RicePlan:
    """The (0, 4) halfwidths to try, one ladder each, and what the criterion charges for each.

    A difference of ``resolution`` in the criterion is one of 1 in the log likelihood.
    """

    ladders: tuple[Ladder, ...]
    halfwidths: Floats
    penalties: tuple[float, ...]
    resolution: float


def halfwidth_constant(order: Order, count: int) -> float:
    """Eq. 9 in bins: h₀ = (constant / θ⁽ᵖ⁾²)^(1 / (2p + 1)) for ``count`` tapers."""
    q, p = order
    bias, roughness = kernels.bias_and_roughness(order)
    return (2 * q + 1) / (2 * (p - q)) * roughness / bias**2 * variance_factor(count)


def halfwidth_quotient(count: int) -> float:
    """h₂₄ on the multitaper estimate over h₀₄ on the single-taper one."""
    return float((halfwidth_constant((2, 4), count) / halfwidth_constant((0, 4), 1)) ** (1 / 9))


@planned(16)
def rice_plan(grid: Grid) -> RicePlan:
    """The penalty is twice the covariance between a point and its smoothed value."""
    noise = autocovariance(1, 1)
    halfwidths = geometric(min(4.0, grid.widest), grid.widest, 3)
    penalties = []
    for halfwidth in halfwidths:
        # Wide kernels differ near their centres by their height alone.
        built = min(halfwidth, 256.0)
        overlap = np.convolve(kernels.interior(built, (0, 4)), noise) * built / halfwidth
        penalties.append(2 * float(overlap[len(overlap) // 2]))
    ladders = tuple(ladder(grid, (0, 4), (halfwidth,), 8) for halfwidth in halfwidths)
    return RicePlan(
        ladders, np.array(halfwidths), tuple(penalties), 2 * float(noise.sum()) / grid.size
    )
