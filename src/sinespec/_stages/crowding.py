"""Where lines are too dense or too weak to fit one by one, fall back towards a single taper."""

import math
from typing import Any

import numpy as np

from sinespec._backends.base import Array, Backend, elementwise
from sinespec._plan.lines import CrowdPlan
from sinespec._stages.common import ramp
from sinespec._stages.convolve import coarse_mean, convolve

_MOST = 0.8  # the greatest weight of the single taper
# In place of Euler's constant, which is right for noise and overstates a sinusoid, the single
# taper's log gets the offset that keeps the blend's power.
_OFFSET = -math.lgamma(1 + _MOST) / _MOST - float(np.euler_gamma)


def misfit_score(backend: Backend, misfit: Array, distrust: Array | None, plan: CrowdPlan) -> Array:
    """The local mean of the misfit, in standard deviations above what noise gives."""
    excess = _trusted(backend, misfit, plan.baseline, 0.0 if distrust is None else distrust)
    return coarse_mean(backend, excess, plan.mean) * backend.constant(plan.scale)


def crowding(
    backend: Backend, misfit: Array, distrust: Array | None, plan: CrowdPlan
) -> Array | None:
    """The weight of the single taper at each bin; ``None`` if it is known to be zero."""
    weight = _MOST * ramp(backend.xp, misfit_score(backend, misfit, distrust, plan), 4.5, 3.0)
    if not backend.anywhere(weight):
        return None
    weight = convolve(backend, weight, plan.mean.refine)
    if distrust is not None:  # a single sine taper leaks where the others do
        weight = _trusted(backend, weight, 0.0, distrust)
    return convolve(backend, weight, plan.spread)


@elementwise
def _trusted(xp: Any, values: Array, baseline: float, distrust: Array) -> Array:
    return (values - baseline) * (1.0 - distrust)


@elementwise
def sharpen(xp: Any, smoothed: Array, single: Array, weight: Array) -> Array:
    """The smoothed log estimate moved towards the single taper's."""
    return smoothed + weight * (single + _OFFSET - smoothed)
