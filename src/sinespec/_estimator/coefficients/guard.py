"""The leakage guard. Leakage only ever raises an estimate, so the lower of two is the truer."""

from typing import NamedTuple

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace
from sinespec._estimator.coefficients.logs import guard_logs
from sinespec._estimator.coefficients.plan.guard import guard_plan
from sinespec._estimator.coefficients.plan.tapers import Tapers
from sinespec._estimator.coefficients.safe_taper import may_leak, sine_leakage
from sinespec._estimator.common.formulas import ramp
from sinespec._estimator.smoothing.convolve import convolve

# The start and the width, in log units, of the two ramps that mark a cliff's foot: the excess over
# the taper sin³, and the rise across a point. Lower ones follow gentler cliffs, and add noise.
_FOOT_EXCESS, _FOOT_RISE = (1.2, 1.0), (2.0, 1.5)


class Guarded(NamedTuple):
    """θ_MT and what the guard did to it; ``None`` stands for zeros."""

    logs: Array  # (rows, points), like the other two
    distrust: Array | None = None  # from 0 to 1, how far the sine tapers are distrusted
    extra_bias: Array | None = None  # what fewer tapers add to the sine tapers' row of `biases`


def guard(
    backend: Backend, sine: Array, y: Array, margin: int, plan: Tapers, with_bias: bool = False
) -> Guarded:
    """Fade from ``sine`` to the guard tapers' estimate where it lies above theirs on average,
    and on to the single taper sin³ at the foot of a cliff.
    """
    if not (plan.guarded and may_leak(backend, sine)):
        return Guarded(sine)
    guarded, steep = guard_logs(backend, y, margin, plan)
    leaking, depth = sine_leakage(backend, plan, sine, guarded)
    if not backend.anywhere(leaking):
        return Guarded(sine)
    filters = guard_plan(plan.grid, plan.stride, plan.count)
    off_zero = backend.constant(filters.off_zero)
    faded, over_steep = _fade(backend, sine, guarded, steep, leaking, off_zero)
    cliffs = (
        convolve(backend, over_steep, filters.narrow),
        convolve(backend, faded, filters.rise),
        leaking,
        depth,
    )
    logs, distrust = _fade_at_cliffs(backend, faded, over_steep, *cliffs)
    if not with_bias:
        return Guarded(logs, distrust)
    own, of_guards, of_steep = (backend.constant(plan.biases)[i : i + 1, :] for i in range(3))
    faded, over_steep = _fade(backend, own, of_guards, of_steep, leaking, off_zero)
    return Guarded(logs, distrust, _fade_at_cliffs(backend, faded, over_steep, *cliffs)[0] - own)


@elementwise
def _fade(
    xp: Namespace, sine: Array, guarded: Array, steep: Array, leaking: Array, off_zero: Array
) -> tuple[Array, Array]:
    faded = sine + leaking * (guarded - sine)
    return faded, off_zero * (faded - steep)


@elementwise
def _fade_at_cliffs(
    xp: Namespace,
    faded: Array,
    over_steep: Array,
    mean_excess: Array,
    rise: Array,
    leaking: Array,
    depth: Array,
) -> tuple[Array, Array]:
    """A single taper has deep nulls of its own, wide ones in bursty data; so it needs a cliff."""
    weight = leaking * ramp(xp, mean_excess, *_FOOT_EXCESS) * ramp(xp, xp.abs(rise), *_FOOT_RISE)
    return faded - weight * over_steep, leaking * depth
