"""The leakage guard. Leakage only ever raises an estimate, so the lower of two is the truer."""

from typing import Any, NamedTuple

from sinespec._backends.base import Array, Backend, elementwise
from sinespec._estimator.formulas import ramp
from sinespec._estimator.guard.plan import guard_plan
from sinespec._estimator.smoothing.convolve import coarse_mean, convolve
from sinespec._estimator.tapers.paper_eq2_multitaper import guard_logs
from sinespec._estimator.tapers.plan import Tapers

# The sine tapers' leakage cannot matter until this far below the peak, in nats (35 dB).
_DEPTH = 8.0


class Guarded(NamedTuple):
    """θ_MT and what the guard did to it; ``None`` stands for zeros."""

    logs: Array
    distrust: Array | None = None  # from 0 to 1, how far the sine tapers are distrusted
    extra_bias: Array | None = None  # what fewer tapers add to the sine tapers' row of `biases`


def guard(
    backend: Backend, sine: Array, y: Array, margin: int, plan: Tapers, with_bias: bool = False
) -> Guarded:
    """Fade from ``sine`` to the guard tapers' estimate where it lies above theirs on average,
    and on to the single taper sin³ at the foot of a cliff.
    """
    xp = backend.xp
    peak = xp.max(sine, axis=1, keepdims=True)
    if not plan.guarded or (
        backend.looks_freely
        and not backend.anywhere(peak - xp.min(sine, axis=1, keepdims=True) > _DEPTH)
    ):
        return Guarded(sine)
    guarded, steep = guard_logs(backend, y, margin, plan)
    depth, excess = _excess(backend, sine, guarded, peak)
    filters = guard_plan(plan.grid, plan.stride)
    chance = 0.08 * max(4 / (plan.count - 2), 1.0) ** 0.75  # fewer guard tapers are noisier
    leaking = ramp(xp, coarse_mean(backend, excess, filters.wide), chance, chance)
    if not backend.anywhere(leaking):
        return Guarded(sine)
    leaking = convolve(backend, leaking, filters.wide.refine)
    clear = backend.constant(filters.clear)
    faded, above = _fade(backend, sine, guarded, steep, leaking, clear)
    cliffs = (
        convolve(backend, above, filters.narrow),
        convolve(backend, faded, filters.rise),
        leaking,
        depth,
    )
    logs, distrust = _fade_at_cliffs(backend, faded, above, *cliffs)
    if not with_bias:
        return Guarded(logs, distrust)
    own, of_guards, of_steep = (backend.constant(plan.biases)[i : i + 1, :] for i in range(3))
    faded, above = _fade(backend, own, of_guards, of_steep, leaking, clear)
    return Guarded(logs, distrust, _fade_at_cliffs(backend, faded, above, *cliffs)[0] - own)


@elementwise
def _excess(xp: Any, sine: Array, guarded: Array, peak: Array) -> tuple[Array, Array]:
    depth = ramp(xp, peak - sine, _DEPTH, 2.0)
    return depth, depth * (sine - guarded)


@elementwise
def _fade(
    xp: Any, sine: Array, guarded: Array, steep: Array, leaking: Array, clear: Array
) -> tuple[Array, Array]:
    faded = sine + leaking * (guarded - sine)
    return faded, clear * (faded - steep)


@elementwise
def _fade_at_cliffs(
    xp: Any,
    faded: Array,
    above: Array,
    mean_above: Array,
    rise: Array,
    leaking: Array,
    depth: Array,
) -> tuple[Array, Array]:
    """A single taper has deep nulls of its own, wide ones in bursty data; so it needs a cliff."""
    weight = leaking * ramp(xp, mean_above, 1.2, 1.0) * ramp(xp, xp.abs(rise), 2.0, 1.5)
    return faded - weight * above, leaking * depth
