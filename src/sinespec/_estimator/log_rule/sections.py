"""Smoothing between breaks: each section is gathered, smoothed alone, and patched at its ends."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.common.formulas import clip, gather
from sinespec._estimator.common.grid import Grid, Layout, Order
from sinespec._estimator.log_rule.paper_boundary import Fit, Side, patch_boundary
from sinespec._estimator.log_rule.plan.paper_boundary import PER_OCTAVE, boundaries
from sinespec._estimator.log_rule.plan.sections import Shape, any_section, given_sections
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.plan.filters import unstride


class Place(NamedTuple):
    """Where a section lies in the whole grid. Each field is (rows, 1), in points."""

    first: Array
    span: Array  # from the first to the last


# (data, its grid, a companion array at every output point, its grid, the data's place if it
# is a section) -> (estimate, halfwidth)
Rule = Callable[[Array, Grid, Array | None, Grid, Place | None], tuple[Array, Array | None]]


def smooth_whole(
    backend: Backend, data: Array, companion: Array | None, layout: Layout, rule: Rule, order: Order
) -> Fit:
    """The rule's estimate at every output point. Its halfwidth stays in steps of the data."""
    return _apply(backend, data, layout.grid, companion, layout.output, layout.stride, rule, order)


def _apply(
    backend: Backend,
    data: Array,
    grid: Grid,
    companion: Array | None,
    output: Grid,
    stride: int,
    rule: Rule,
    order: Order,
    place: Place | None = None,
) -> Fit:
    values, halfwidth = rule(data, grid, companion, output, place)
    values = convolve(backend, values, unstride(grid, stride, output.size, odd=order[0] % 2 == 1))
    if halfwidth is not None:
        halfwidth = convolve(
            backend, halfwidth, unstride(grid.reflecting(), stride, output.size, 1)
        )
    return Fit(values, halfwidth, 1.0)


def smooth_between(
    backend: Backend,
    data: Array,
    companion: Array | None,
    layout: Layout,
    rule: Rule,
    order: Order,
    cuts: tuple[int, ...] | Array,
    fixed: float | None,
) -> Fit:
    """As `smooth_whole`, but one-sided at the ``cuts``: the first output points after breaks.

    They are a sorted tuple shared by all rows, or a sorted array with a row each, in which the
    size of the output fills unused places. ``fixed`` is the rule's halfwidth, if it has but one.
    """
    xp, size = backend.xp, layout.output.size
    arguments = (backend, data, companion, layout, rule, order)
    if isinstance(cuts, tuple):
        if not cuts and not layout.boundary:
            return smooth_whole(*arguments)
        edges, shapes = given_sections(layout, cuts)
        return _join(*arguments, fixed, backend.constant(edges), shapes)

    used = cuts < size
    if layout.output.wraps:
        end = cuts[:, :1] + size
        bounds = xp.concat([cuts[:, :1], xp.where(used[:, 1:], cuts[:, 1:], end), end], axis=1)
    else:
        start = xp.zeros_like(cuts[:, :1])
        bounds = xp.concat([start, cuts, start + size], axis=1)
    broken = _join(*arguments, None, bounds, [any_section(layout)] * (bounds.shape[1] - 1))
    unbroken = smooth_between(*arguments, (), fixed)
    return Fit(*(xp.where(used[:, :1], *pair) for pair in zip(broken, unbroken, strict=True)))


def _join(
    backend: Backend,
    data: Array,
    companion: Array | None,
    layout: Layout,
    rule: Rule,
    order: Order,
    fixed: float | None,
    bounds: Array,
    shapes: Sequence[Shape],
) -> Fit:
    xp, size = backend.xp, layout.output.size
    point = backend.arange(size, xp.int64)
    point = (point - bounds[:, :1]) % size + bounds[:, :1]
    fits, source, offset = [], point, 0
    for i, shape in enumerate(shapes):
        start, stop = bounds[:, i : i + 1], bounds[:, i + 1 : i + 2]
        fits.append(
            _section(backend, data, companion, layout, rule, order, fixed, start, stop, shape)
        )
        source = xp.where(point >= start, point - start + offset, source)
        offset += shape.outputs
    parts = zip(*fits, strict=True)
    return Fit(*(gather(backend, xp.concat(list(part), axis=1), source) for part in parts))


def _section(
    backend: Backend,
    data: Array,
    companion: Array | None,
    layout: Layout,
    rule: Rule,
    order: Order,
    fixed: float | None,
    start: Array,
    stop: Array,
    shape: Shape,
) -> Fit:
    xp, stride, grid = backend.xp, layout.stride, shape.grid
    always = layout.boundary or layout.output.wraps
    left, right = (((edge > 0) & (edge < layout.output.size)) | always for edge in (start, stop))
    first = (start + layout.gap * xp.astype(left, xp.int64) + stride - 1) // stride
    last = (stop - 1 - layout.gap * xp.astype(right, xp.int64)) // stride
    least = layout.least_samples(order)
    span = xp.maximum(last - first, least - 1)  # an unused section is empty, but must stay finite

    def folded(values: Array, count: int, step: int) -> Array:
        # Room beyond the section's last point is filled with its mirror images.
        reach = span * step
        index = reach - xp.abs(backend.arange(count, xp.int64) % (2 * reach) - reach)
        return gather(backend, values, (first * step + index) % values.shape[1])

    output = replace(grid, size=(grid.size - 1) * stride + 1, span=grid.span * stride)
    data = folded(data, grid.size, 1)
    if companion is not None:
        companion = folded(companion, output.size, stride)
    values, halfwidth, _ = _apply(
        backend, data, grid, companion, output, stride, rule, order, Place(first, span)
    )

    assert halfwidth is not None
    places = start - first * stride + backend.arange(shape.outputs, xp.int64)
    nearest = clip(xp, places, 0, xp.minimum(span * stride, output.size - 1))
    values = gather(backend, values, nearest)
    fit = Fit(values, gather(backend, halfwidth, nearest), xp.ones_like(values))

    # A table's wider support must stay within a section whose length only the device knows.
    most = xp.astype(span + 1, backend.real) / 2
    most = xp.where(span + 1 < grid.size, most / 2 ** (1 / PER_OCTAVE), most)
    limits = least / 2, max(grid.size, least) / 2
    if fixed is not None:
        limits = (min(max(fixed, limits[0]), limits[1]),) * 2
    table = boundaries(order, *limits, stride, layout.gap)
    backwards = gather(backend, data, xp.abs(span - backend.arange(grid.size, xp.int64)))
    for side in Side(data, places, 1.0, left), Side(backwards, span * stride - places, -1.0, right):
        if not backend.sync_is_cheap or backend.anywhere(side.active):
            fit = patch_boundary(backend, fit, side, order, stride, table, most)
    return fit
