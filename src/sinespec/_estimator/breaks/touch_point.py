"""Boundary kernels between a discontinuity and its touch point (the paper's section 5)."""

from typing import NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array, Operand
from sinespec._estimator.formulas import clip
from sinespec._estimator.smoothing.paper_legendre_boundary import Order, boundary_factors

_MOST_BETA = 10.0  # beyond it the kernel hardly changes, and its powers could overflow


class Fit(NamedTuple):
    """A smoothed estimate. Each array is (rows, output points)."""

    values: Array
    halfwidth: Array | None  # in steps of the data; None if nothing will ask for it
    inflation: Operand  # the variance over that of an interior kernel as wide


class Side(NamedTuple):
    """One end of a segment. Places count grid steps inwards from its outermost usable sample.

    ``samples`` and ``places`` locate the data and the estimates, the latter ``spacing`` apart;
    ``direction`` is −1 where inwards is downwards; ``active`` marks the channels that break here.
    """

    samples: Array
    places: Array
    spacing: float
    direction: float
    active: Array


def patch_boundary(
    backend: Backend, data: Array, fit: Fit, side: Side, order: Order, limits: tuple[float, Array]
) -> Fit:
    """Replace ``fit`` up to the touch point, where the distance to the break first reaches h₀.

    Inside it the halfwidth is fixed and the kernel's shape follows β = h / h₀(f).
    """
    xp = backend.xp
    assert fit.halfwidth is not None
    wanted = clip(xp, fit.halfwidth, *limits)
    distance = side.places + 0.5
    touch = xp.min(xp.where(distance >= wanted, distance, xp.inf), axis=1, keepdims=True)
    at_touch = distance == touch

    def at_touch_point(values: Array) -> Array:
        return xp.sum(xp.where(at_touch, values, 0.0), axis=1, keepdims=True)

    halfwidth = clip(xp, xp.maximum(at_touch_point(wanted), touch - side.spacing), *limits)
    beta = clip(xp, halfwidth / fit.halfwidth, 1 / _MOST_BETA, _MOST_BETA)
    places = xp.maximum(side.places, -2.0 * halfwidth)
    legendre, coefficients = boundary_factors(xp, side.samples, places, halfwidth, order, beta)
    moments = xp.stack(legendre, axis=1) @ data[:, :, None]
    one_sided = (xp.stack(coefficients, axis=2) @ moments)[:, :, 0] * side.direction ** order[0]
    # The interior estimate is a blend of rungs, not exactly this kernel at t = 0. Spreading the
    # difference over the region makes the two meet.
    one_sided += at_touch_point(fit.values - one_sided) * clip(xp, distance / touch, 0.0, 1.0)

    square = 3.0 * clip(xp, distance / halfwidth - 1.0, -2.0, 0.0) ** 2
    inflation = (1.0 + square + (square - 1.0) ** 2 / 5) / 1.2
    inside = side.active & (distance < touch)
    patch = (one_sided, halfwidth, inflation)
    return Fit(*(xp.where(inside, new, old) for new, old in zip(patch, fit, strict=True)))
