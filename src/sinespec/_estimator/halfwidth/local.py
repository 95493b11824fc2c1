"""The local halfwidth rule: at each frequency, lean on the rungs whose estimated risk is least."""

import math
from collections.abc import Iterator
from typing import cast

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.formulas import clip
from sinespec._estimator.halfwidth.plan.local import DOUBT, LOST_WEIGHT, LocalPlan
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.pyramid import blend, pyramid, smooth_levels

_MOST_GAIN = 0.1  # in restoring power; a larger shortfall means a burst and not a rounded peak


def smooth_locally(
    backend: Backend, values: Array, plan: LocalPlan, with_halfwidth: bool
) -> tuple[Array, Array | None]:
    """The smoothed values and, if asked, the halfwidth that the blend amounts to."""
    levels = pyramid(backend, _without_nulls(backend, values, plan.deepest), plan.ladder)
    weights = _weights(backend, levels, plan)
    if not with_halfwidth:
        return smooth_levels(backend, levels, plan.ladder, weights), None
    kept = list(weights)
    logs = [math.log(rung.halfwidth) for rung in plan.ladder.rungs]
    widest = backend.xp.full_like(levels[-1], logs[0])
    halfwidth = backend.xp.exp(blend(backend, plan.ladder, widest, logs[1:], kept))
    return smooth_levels(backend, levels, plan.ladder, kept), halfwidth


def _without_nulls(backend: Backend, values: Array, deepest: float) -> Array:
    """Raise lone points far below both neighbours, which the rule would keep as features.

    The log of a χ² has a long lower tail, and the tapers cannot see a true dip that narrow.
    """
    inner = _raised(backend, values[:, 1:-1], values[:, :-2], values[:, 2:], deepest)
    return backend.xp.concat([values[:, :1], inner, values[:, -1:]], axis=1)


@elementwise
def _raised(xp: Namespace, values: Array, left: Array, right: Array, deepest: float) -> Array:
    return xp.maximum(values, xp.minimum(left, right) - deepest)


def restore_power(backend: Backend, values: Array, smoothed: Array, log_bias: float) -> Array:
    """Give back at the peaks the power that smoothing a logarithm takes from them.

    ``log_bias`` is the correction that ``values`` got for being logs.
    """
    xp = backend.xp
    peak = xp.max(smoothed, axis=1, keepdims=True)
    share, shortfall, weight = _power_terms(backend, values, smoothed, peak, log_bias)
    gain = xp.sum(shortfall, axis=1, keepdims=True) / xp.sum(weight, axis=1, keepdims=True)
    return smoothed + clip(xp, gain, -_MOST_GAIN, _MOST_GAIN) * share


@elementwise
def _power_terms(
    xp: Namespace, values: Array, smoothed: Array, peak: Array, log_bias: float
) -> tuple[Array, Array, Array]:
    share = xp.exp(smoothed - peak)
    return share, xp.exp(values - (peak - log_bias)) - share, share * share


def _pilot(
    backend: Backend, levels: list[Array], plan: LocalPlan
) -> tuple[list[Array], list[Operand]]:
    """The pyramid with its noise shrunk away, and the energy of what is too fine for each level."""
    steps = plan.ladder.levels
    details = []
    lost: list[Operand] = [0.0]
    for j, step in enumerate(steps):
        trend = convolve(backend, levels[j + 1], step.refine)
        detail, squared = _detail(backend, levels[j], trend)
        energy = convolve(backend, squared, plan.energies[j])
        detail, too_fine = _shrink(backend, detail, energy, plan.thresholds[j], lost[j])
        details.append(detail)
        lost.append(convolve(backend, too_fine, step.coarsen_positive))
    pilots = [levels[-1]]
    for step in reversed(steps):
        pilots.insert(0, convolve(backend, pilots[0], step.refine) + details.pop())
    return pilots, lost


@elementwise
def _detail(xp: Namespace, values: Array, trend: Array) -> tuple[Array, Array]:
    detail = values - trend
    return detail, detail * detail


@elementwise
def _shrink(
    xp: Namespace, detail: Array, energy: Array, threshold: float, lost: Operand
) -> tuple[Array, Array]:
    kept = detail * (1.0 - threshold / xp.maximum(energy, threshold))
    return kept, LOST_WEIGHT * kept * kept + lost


def _weights(backend: Backend, levels: list[Array], plan: LocalPlan) -> Iterator[Array]:
    """Each rung's weight against the blend of all wider ones."""
    pilots, lost = _pilot(backend, levels, plan)
    wider_risk, depth = None, len(levels) - 1
    for rung, risk in zip(plan.ladder.rungs, plan.risks, strict=True):
        bias: Operand = 0.0
        if risk.bias is not None:
            error = convolve(backend, pilots[rung.level], risk.bias)
            bias = convolve(backend, _squared_bias(backend, error, lost[rung.level]), risk.spread)
        if wider_risk is None:
            wider_risk = cast(Array, bias + risk.variance)
            continue
        if rung.level < depth:
            depth = rung.level
            wider_risk = convolve(backend, wider_risk, plan.ladder.levels[depth].refine_positive)
        weight, wider_risk = _contest(backend, wider_risk, bias, risk.variance)
        yield weight


@elementwise
def _squared_bias(xp: Namespace, error: Array, lost: Operand) -> Array:
    return error * error + lost


@elementwise
def _contest(
    xp: Namespace, wider_risk: Array, bias: Operand, variance: float
) -> tuple[Array, Array]:
    """A soft argmin, with weights as risk⁻⁶: the challenger's weight and the blend's risk."""
    risk = bias + variance
    # A coarse level sees a narrow feature diluted, but a wider kernel cannot miss it by less.
    wider_risk = xp.maximum(wider_risk, bias - DOUBT * variance)
    ratio = risk / wider_risk
    odds = ratio * ratio
    odds *= ratio
    odds *= odds
    odds += 1.0
    weight = 1.0 / odds
    return weight, (1.0 - weight) * wider_risk + weight * risk
