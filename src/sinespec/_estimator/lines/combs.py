"""Where lines are too dense or too weak to fit one by one, fall back towards a single taper."""

from typing import Any

from sinespec._backends.base import Array, Backend, elementwise
from sinespec._estimator.formulas import ramp
from sinespec._estimator.lines.plan import CrowdPlan
from sinespec._estimator.smoothing.convolve import coarse_mean, convolve
from sinespec._estimator.tapers.plan import log_bias

_EULER = -log_bias(1)
_MOST = 0.8  # the greatest weight of the single taper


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
    """The smoothed log estimate moved towards the single taper's.

    Upwards it may go all the way, so that lines keep their power. Euler's constant, which corrects
    the log of noise but overstates a sinusoid, is taken out again.
    """
    step = single - _EULER - smoothed
    return smoothed + weight * xp.maximum(step, step / _MOST)
