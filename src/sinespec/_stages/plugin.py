"""The paper's plug-in halfwidth (its section 4)."""

from sinespec._backends.base import Array, Backend
from sinespec._plan.grid import Grid
from sinespec._plan.plugin import halfwidth_constant, halfwidth_quotient, rice_plan
from sinespec._stages.smoother import pyramid, smooth, smooth_levels


def rice_halfwidth(backend: Backend, single: Array, grid: Grid) -> Array:
    """h₀₄ in bins: each row's best global (0, 4) halfwidth for its single-taper log periodogram."""
    xp, plan = backend.xp, rice_plan(grid)
    levels = pyramid(backend, single, plan.ladders[-1])
    scores = []
    for ladder, penalty in zip(plan.ladders, plan.penalties, strict=True):
        residual = single - smooth_levels(backend, levels, ladder, ())
        scores.append(xp.mean(residual * residual, axis=1) + penalty)
    best = xp.argmin(xp.stack(scores, axis=1), axis=1)
    return xp.take(backend.constant(plan.halfwidths), best)[:, None]


def plugin_halfwidth(
    backend: Backend, values: Array, grid: Grid, pilot: Array, count: int, stride: int
) -> Array:
    """Eq. 9 in grid steps, from θ'' at the halfwidth that the quotient gives, capped by h₀₄."""
    xp = backend.xp
    pilot = pilot / stride
    curvature = smooth(backend, values, grid, halfwidth_quotient(count) * pilot, (2, 4))
    constant = halfwidth_constant((0, 2), count) / stride
    return xp.minimum((curvature * curvature / constant + backend.tiny) ** -0.2, pilot)
