"""The paper's plug-in halfwidth (its section 4)."""

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.common.grid import Grid
from sinespec._estimator.log_rule.plan.paper_plugin import (
    halfwidth_constant,
    halfwidth_quotient,
    rice_plan,
)
from sinespec._estimator.smoothing.pyramid import pyramid, smooth, smooth_levels


def rice_halfwidth(backend: Backend, single: Array, grid: Grid, averaged: bool) -> Array:
    """h₀₄ in bins: each row's best global (0, 4) halfwidth for its single-taper log periodogram."""
    xp, plan = backend.xp, rice_plan(grid)
    levels = pyramid(backend, single, plan.ladders[-1])
    scores = []
    for ladder, penalty in zip(plan.ladders, plan.penalties, strict=True):
        residual = single - smooth_levels(backend, levels, ladder, ())
        scores.append(xp.mean(residual * residual, axis=1) + penalty)
    score, halfwidths = xp.stack(scores, axis=1), backend.constant(plan.halfwidths)
    if not averaged:
        return xp.take(halfwidths, xp.argmax(-score, axis=1))[:, None]
    # Near its minimum the criterion is flat, so a plain argmin would jump at a change in the last
    # digit of the data. Akaike's weights average the candidates that it cannot tell apart.
    weights = xp.exp((xp.min(score, axis=1, keepdims=True) - score) / plan.resolution)
    logs = xp.sum(weights * xp.log(halfwidths), axis=1, keepdims=True)
    return xp.exp(logs / xp.sum(weights, axis=1, keepdims=True))


def plugin_halfwidth(
    backend: Backend, values: Array, grid: Grid, pilot: Array, count: int, stride: int
) -> Array:
    """Eq. 9 in grid steps, from θ'' at the halfwidth that the quotient gives, capped by h₀₄."""
    xp = backend.xp
    pilot = pilot / stride
    curvature = smooth(backend, values, grid, halfwidth_quotient(count) * pilot, (2, 4))
    constant = halfwidth_constant((0, 2), count) / stride
    return xp.minimum((curvature * curvature / constant + backend.tiny) ** -0.2, pilot)
