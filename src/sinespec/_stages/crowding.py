"""Where lines are too dense or too weak to fit one by one, fall back towards a single taper."""

import math
from typing import Any

import numpy as np

from sinespec._backends.base import Array, Backend, elementwise
from sinespec._plan.lines import MISFIT_MEAN, CrowdPlan
from sinespec._stages.common import ramp
from sinespec._stages.convolve import coarse_mean, convolve

MOST = 0.8  # the greatest weight of the single taper
# In place of Euler's constant, which is right for noise and overstates a sinusoid, the single
# taper's log gets the offset that keeps the blend's power.
_OFFSET = -math.lgamma(1 + MOST) / MOST - float(np.euler_gamma)


def mean_misfit(
    backend: Backend, multitaper: Array, single: Array, distrust: Array | None, plan: CrowdPlan
) -> tuple[Array, Array]:
    """In standard deviations, how far the single taper strays from the multitaper estimate.

    Also the trust in the single taper, which leaks where the sine tapers do.
    """
    trust = 1.0 if distrust is None else 1.0 - convolve(backend, distrust, plan.spread)
    misfit = _misfit(backend, convolve(backend, multitaper, plan.spread), single, trust)
    return coarse_mean(backend, misfit, plan.mean) * backend.constant(plan.scale), trust


def crowding(
    backend: Backend, multitaper: Array, single: Array, distrust: Array | None, plan: CrowdPlan
) -> Array | None:
    """The weight of the single taper at each bin; ``None`` if it is known to be zero."""
    score, trust = mean_misfit(backend, multitaper, single, distrust, plan)
    weight = MOST * ramp(backend.xp, score, 4.5, 3.0)
    if not backend.anywhere(weight):
        return None
    return convolve(backend, weight, plan.mean.refine) * trust


@elementwise
def _misfit(xp: Any, multitaper: Array, single: Array, trust: Array) -> Array:
    """The Itakura-Saito divergence, with both tails cut so that no one bin decides."""
    ratio = xp.exp(xp.minimum(single - multitaper - float(np.euler_gamma), 2.0))
    return (ratio - xp.log(ratio + 0.05) - MISFIT_MEAN) * trust


@elementwise
def sharpen(xp: Any, smoothed: Array, single: Array, weight: Array) -> Array:
    """The smoothed log estimate moved towards the single taper's."""
    return smoothed + weight * (single + _OFFSET - smoothed)
