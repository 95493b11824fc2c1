"""Boundary kernels between a discontinuity and its touch point (the paper's section 5)."""

from typing import NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array, Operand
from sinespec._estimator.common.formulas import clip, gather
from sinespec._estimator.common.grid import Order
from sinespec._estimator.log_rule.plan.paper_boundary import Boundaries
from sinespec._estimator.smoothing.plan.paper_kernels import top_share


class Fit(NamedTuple):
    """A smoothed estimate. Each array is (rows, output points)."""

    values: Array
    halfwidth: Array | None  # in steps of the data; None if nothing will ask for it
    inflation: Operand  # the variance over that of an interior kernel as wide


class Side(NamedTuple):
    """One end of a section, seen from its outermost usable sample."""

    data: Array  # (rows, samples), inwards
    places: Array  # (rows, output points), inwards, in whole steps of the output
    direction: float  # −1 where inwards is downwards
    active: Array  # (rows, 1): the channels that break here


def patch_boundary(
    backend: Backend,
    fit: Fit,
    side: Side,
    order: Order,
    stride: int,
    table: Boundaries,
    most: Array,
) -> Fit:
    """Replace ``fit`` up to the touch point, where the distance to the break first reaches h₀.

    Inside it the halfwidth is fixed, at no more than ``most``, and the kernel's shape follows
    β = h / h₀(f).
    """
    xp = backend.xp
    assert fit.halfwidth is not None
    wanted = clip(xp, xp.minimum(fit.halfwidth, most), table.least, table.most)
    distance = xp.astype(side.places, backend.real) / stride + 0.5
    touch = xp.min(xp.where(distance >= wanted, distance, xp.inf), axis=1, keepdims=True)
    at_touch = distance == touch

    def at_touch_point(values: Array) -> Array:
        return xp.sum(xp.where(at_touch, values, 0.0), axis=1, keepdims=True)

    halfwidth = xp.minimum(xp.maximum(at_touch_point(wanted), touch - 1 / stride), most)
    halfwidth = clip(xp, halfwidth, table.least, table.most)
    beta = clip(xp, halfwidth / fit.halfwidth, 0.1, 10.0)  # beyond these the kernel is the same
    lower, top = _terms(backend, side, order, table, halfwidth)
    one_sided = (lower + top_share(order, beta) * top) * side.direction ** order[0]
    # The interior estimate is a blend of bandwidths, not exactly this kernel at t = 0. Spreading
    # the difference over the region makes the two meet.
    one_sided += at_touch_point(fit.values - one_sided) * clip(xp, distance / touch, 0.0, 1.0)
    inflation = _variance_ratio(clip(xp, distance / halfwidth - 1.0, -2.0, 0.0))
    inside = side.active & (distance < touch)
    patch = (one_sided, halfwidth, inflation)
    return Fit(*(xp.where(inside, new, old) for new, old in zip(patch, fit, strict=True)))


def _terms(
    backend: Backend, side: Side, order: Order, table: Boundaries, halfwidth: Array
) -> list[Array]:
    """At each place, the fit's Legendre terms of degree below p, and that of degree p.

    Each channel blends the table's two supports about its own halfwidth.
    """
    xp = backend.xp
    sums: list[Array] = []
    for tier in table.tiers:
        apart = xp.abs(xp.log(halfwidth) - backend.constant(tier.log_halfwidths)) / table.log_ratio
        weights = xp.concat([xp.maximum(1.0 - apart, 0.0)] * (order[1] + 1), axis=1)
        moments = side.data[:, : len(tier.legendre)] @ backend.constant(tier.legendre) * weights
        coefficients, top = backend.constant(tier.coefficients), order[1] * apart.shape[1]
        terms = [moments[:, :top] @ coefficients[:top, :], moments[:, top:] @ coefficients[top:, :]]
        for term, narrower in zip(terms, sums, strict=False):
            term[:, : narrower.shape[1]] = term[:, : narrower.shape[1]] + narrower
        sums = terms
    index = clip(xp, side.places + table.before, 0, sums[0].shape[1] - 1)
    return [gather(backend, each, index) for each in sums]


def _variance_ratio(t: Array) -> Array:
    """Section 5 with q = 0 and β = 1: ‖G(t)‖² / ‖G(0)‖²."""
    return (1.0 + 3.0 * t * t + (3.0 * t * t - 1.0) ** 2 / 5) / (6 / 5)
