"""The paper's boundary kernels, tabulated on the host for a ladder of supports."""

import math
from dataclasses import dataclass

import numpy as np

from sinespec._estimator.common.grid import Order
from sinespec._estimator.common.plans import Floats, planned
from sinespec._estimator.smoothing.plan.ladder import geometric
from sinespec._estimator.smoothing.plan.paper_kernels import boundary_factors

PER_OCTAVE = 2
_IN_TIER = 6  # supports that share two matrices, which are as long as the widest needs


@dataclass(frozen=True, eq=False)
class Tier:
    """``values @ legendre`` are each support's moments, and ``moments @ coefficients`` the fit.

    The coefficients are at places ``1 / stride`` apart, from `Boundaries.before` places ahead of
    the first sample.
    """

    legendre: Floats  # (samples, degrees × supports)
    coefficients: Floats  # (degrees × supports, places)
    log_halfwidths: Floats  # (1, supports)


@dataclass(frozen=True, eq=False)
class Boundaries:
    tiers: tuple[Tier, ...]
    before: int
    least: float  # halfwidth, like the next
    most: float
    log_ratio: float  # from one halfwidth to the next


@planned(32)
def boundaries(order: Order, least: float, most: float, stride: int, gap: int) -> Boundaries:
    """Halfwidths are in samples. A fit reaches out across the ``gap``, in places."""
    halfwidths, before, tiers = geometric(least, most, PER_OCTAVE), gap + stride, []
    for first in range(0, len(halfwidths), _IN_TIER):
        own = halfwidths[first : first + _IN_TIER]
        samples = np.arange(math.ceil(2 * own[-1] - 1e-9), dtype=float)
        places = np.arange(-before, (1.5 * own[-1] + 2) * stride) / stride
        factors = zip(*(boundary_factors(samples, places, h, order) for h in own), strict=True)
        legendre, coefficients = (np.concatenate(np.stack(each, axis=1)) for each in factors)
        tiers.append(Tier(legendre.T.copy(), coefficients, np.log([own])))
    ratio = halfwidths[1] / least if len(halfwidths) > 1 else 2.0
    return Boundaries(tuple(tiers), before, least, most, math.log(ratio))
