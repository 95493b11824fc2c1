"""The one smoother: bandwidths convolved on a pyramid and blended from the widest to the narrowest.

Each level has half the points of the one before, so a whole ladder costs O(n). The halfwidth
rules differ only in the weights that they give the bandwidths.
"""

import math
from collections.abc import Iterable, Iterator

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.common.formulas import clip, mix, over
from sinespec._estimator.common.grid import Grid, Order
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.plan.ladder import Ladder, fixed_ladder, full_ladder


def pyramid(backend: Backend, values: Array, ladder: Ladder) -> list[Array]:
    """``values`` on every level of the ladder, finest first."""
    levels = [values]
    for level in ladder.levels:
        levels.append(convolve(backend, levels[-1], level.coarsen))
    return levels


def candidates(backend: Backend, levels: list[Array], ladder: Ladder) -> Iterator[Array]:
    """A pyramid under each bandwidth's kernel, from the widest."""
    return (
        convolve(backend, levels[bandwidth.level], bandwidth.kernel)
        for bandwidth in ladder.bandwidths
    )


def blend(
    backend: Backend,
    ladder: Ladder,
    widest: Array,
    narrower: Iterable[Operand],
    weights: Iterable[Array],
) -> Array:
    """Start from the widest bandwidth's candidate, and move towards each next one by its weight."""
    result, depth = widest, ladder.bandwidths[0].level
    for bandwidth, candidate, weight in zip(ladder.bandwidths[1:], narrower, weights, strict=True):
        result, depth = _refine(backend, result, ladder, depth, bandwidth.level), bandwidth.level
        result = (over if ladder.is_positive else mix)(backend, result, candidate, weight)
    return _refine(backend, result, ladder, depth, 0)


def _refine(backend: Backend, values: Array, ladder: Ladder, start: int, stop: int) -> Array:
    for level in reversed(ladder.levels[stop:start]):
        values = convolve(backend, values, level.refine)
    return values


def smooth_levels(
    backend: Backend, levels: list[Array], ladder: Ladder, weights: Iterable[Array]
) -> Array:
    """Smooth a pyramid, given a weight for each bandwidth but the widest."""
    bandwidths = candidates(backend, levels, ladder)
    return blend(backend, ladder, next(bandwidths), bandwidths, weights)


def smooth(
    backend: Backend,
    values: Array,
    grid: Grid,
    halfwidth: Array | float,
    order: Order = (0, 2),
    rough: bool = False,
) -> Array:
    """Smooth with a halfwidth in grid steps: one number, one per row, or one per point."""
    weights: Iterable[Array] = ()
    if isinstance(halfwidth, float):
        ladder = fixed_ladder(grid, order, halfwidth)
    else:
        ladder = full_ladder(grid, order, rough)
        weights = interpolating_weights(backend, backend.xp.log(halfwidth), ladder)
    return smooth_levels(backend, pyramid(backend, values, ladder), ladder, weights)


def interpolating_weights(
    backend: Backend, log_halfwidth: Array, ladder: Ladder
) -> Iterator[Array]:
    """Weights that interpolate, in ln h, between the two bandwidths around each halfwidth."""
    maps = [log_halfwidth]
    for level in ladder.levels:
        uniform = log_halfwidth.shape[1] == 1
        maps.append(convolve(backend, maps[-1], None if uniform else level.coarsen_positive))
    for wider, bandwidth in zip(ladder.bandwidths, ladder.bandwidths[1:], strict=False):
        top = math.log(wider.halfwidth)
        yield _share(backend, maps[bandwidth.level], top, top - math.log(bandwidth.halfwidth))


@elementwise
def _share(xp: Namespace, log_halfwidth: Array, top: float, gap: float) -> Array:
    return clip(xp, (top - log_halfwidth) / gap, 0.0, 1.0)
