"""The local halfwidth rule: at each frequency, lean on the bandwidths of least estimated risk."""

import math
from collections.abc import Iterable, Iterator
from typing import cast

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.coefficients.noise import Noise
from sinespec._estimator.log_rule.plan.local import (
    BUMP_WEIGHT,
    HEAVY_TAILS,
    LOST_WEIGHT,
    PILOT_NOISE,
    LocalPlan,
    bump_threshold,
)
from sinespec._estimator.log_rule.sections import Place
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.pyramid import blend, pyramid, smooth_levels

_BUMP_REACH = 2.5  # points of its level


def smooth_locally(
    backend: Backend,
    values: Array,
    plan: LocalPlan,
    noise: Noise | None,
    place: Place | None,
    with_halfwidth: bool,
    shared: Iterable[Array] | None = None,
) -> tuple[Array, Array | None]:
    """The smoothed values and, if asked, the halfwidth that the blend amounts to.

    If the values are a section, ``place`` says where it lies. ``shared`` weights stand in for the
    values' own.
    """
    levels = pyramid(backend, values, plan.ladder)
    weights = _weights(backend, levels, plan, noise, place) if shared is None else iter(shared)
    if not with_halfwidth:
        return smooth_levels(backend, levels, plan.ladder, weights), None
    kept = list(weights)
    logs = [math.log(bandwidth.halfwidth) for bandwidth in plan.ladder.bandwidths]
    widest = backend.xp.full_like(levels[-1], logs[0])
    halfwidth = backend.xp.exp(blend(backend, plan.ladder, widest, logs[1:], kept))
    return smooth_levels(backend, levels, plan.ladder, kept), halfwidth


def _section_threshold(
    backend: Backend, place: Place, level: int, size: int, variance: float
) -> Array:
    """What leaks across a break would pass for a bump, so none counts next to a section's ends."""
    xp, point = backend.xp, backend.arange(size)
    first, span = (xp.astype(each, backend.real) / 2**level for each in place)
    inside = (xp.abs(span - point) > _BUMP_REACH) & ((point > _BUMP_REACH) | (first == 0))
    threshold: Array = bump_threshold(xp, first + point, variance)
    return xp.where(inside, threshold, 1e3)


def _pilot(
    backend: Backend, levels: list[Array], plan: LocalPlan, noise: Noise | None, place: Place | None
) -> tuple[list[Array], list[Operand]]:
    """The pyramid with its noise shrunk away, and the energy of what is too fine for each level."""
    steps = plan.ladder.levels
    details = []
    lost: list[Operand] = [0.0]
    for j, step in enumerate(steps):
        trend = convolve(backend, levels[j + 1], step.refine)
        bump = convolve(backend, levels[j], plan.bumps[j])
        factor: Operand = 1.0
        if noise is not None:
            factor = noise.factor(backend, "detail", j, trend.shape[1], place and place.first)
        needed = backend.constant(plan.bump_thresholds[j])
        if place is not None:
            needed = _section_threshold(backend, place, j, trend.shape[1], plan.bump_noise[j])
        detail, squared = _detail(backend, levels[j], trend, bump, needed, factor)
        energy = convolve(backend, squared, plan.energies[j])
        detail, too_fine = _shrink(backend, detail, energy, plan.thresholds[j] * factor, lost[j])
        details.append(detail)
        lost.append(convolve(backend, too_fine, step.coarsen_positive))
    pilots = [levels[-1]]
    for step in reversed(steps):
        pilots.insert(0, convolve(backend, pilots[0], step.refine) + details.pop())
    return pilots, lost


@elementwise
def _detail(
    xp: Namespace, values: Array, trend: Array, bump: Array, needed: Array, factor: Operand
) -> tuple[Array, Array]:
    """The detail, and its energy with a bonus where a bump stands out of the noise."""
    detail = values - trend
    bonus = xp.maximum(bump - needed * (0.5 + 0.5 * factor), 0.0)
    bonus *= bump
    bonus *= BUMP_WEIGHT
    bonus += detail * detail
    return detail, bonus


@elementwise
def _shrink(
    xp: Namespace, detail: Array, energy: Array, threshold: Operand, lost: Operand
) -> tuple[Array, Array]:
    kept = detail * (1.0 - threshold / xp.maximum(energy, threshold))
    return kept, LOST_WEIGHT * kept * kept + lost


def _weights(
    backend: Backend, levels: list[Array], plan: LocalPlan, noise: Noise | None, place: Place | None
) -> Iterator[Array]:
    """Each bandwidth's weight against the blend of all wider ones."""
    pilots, lost = _pilot(backend, levels, plan, noise, place)

    def biases() -> Iterator[Operand]:
        for bandwidth, risk in zip(plan.ladder.bandwidths, plan.risks[:-1], strict=False):
            error = convolve(backend, pilots[bandwidth.level], risk.bias)
            yield convolve(
                backend, _squared_bias(backend, error, lost[bandwidth.level]), risk.spread
            )
        yield 0.0

    return contested(backend, plan, biases(), [each.shape[1] for each in levels], noise, place)


def contested(
    backend: Backend,
    plan: LocalPlan,
    biases: Iterator[Operand],
    sizes: list[int],
    noise: Noise | None,
    place: Place | None,
) -> Iterator[Array]:
    """The weights, from each bandwidth's squared bias. ``sizes`` are those of the levels."""
    wider_risk, depth = None, len(sizes) - 1
    for bandwidth, risk, bias in zip(plan.ladder.bandwidths, plan.risks, biases, strict=True):
        variance: Operand = risk.variance
        if noise is not None:
            size, first = sizes[bandwidth.level], place and place.first
            variance *= noise.factor(backend, "kernel", bandwidth.level, size, first, HEAVY_TAILS)
        if wider_risk is None:
            wider_risk = cast(Array, bias + variance)
            continue
        if bandwidth.level < depth:
            depth = bandwidth.level
            wider_risk = convolve(backend, wider_risk, plan.ladder.levels[depth].refine_positive)
        weight, wider_risk = _contest(backend, wider_risk, bias, variance)
        yield weight


@elementwise
def _squared_bias(xp: Namespace, error: Array, lost: Operand) -> Array:
    return error * error + lost


@elementwise
def _contest(
    xp: Namespace, wider_risk: Array, bias: Operand, variance: Operand
) -> tuple[Array, Array]:
    """A soft argmin, with weights as risk⁻⁶: the challenger's weight and the blend's risk."""
    risk = bias + variance
    # A coarse level sees a narrow feature diluted, but a wider kernel cannot miss it by less.
    wider_risk = xp.maximum(wider_risk, bias - PILOT_NOISE * variance)
    ratio = risk / wider_risk
    odds = ratio * ratio
    odds *= ratio
    odds *= odds
    odds += 1.0
    weight = 1.0 / odds
    return weight, (1.0 - weight) * wider_risk + weight * risk
