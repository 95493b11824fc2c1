"""Lines in pooled power. Their phase differs by trial, so shape and steadiness tell them."""

import math

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array, Operand
from sinespec._estimator.coefficients.line_search import LineTable
from sinespec._estimator.coefficients.plan.lines import line_plan
from sinespec._estimator.common.formulas import gather, mix, ramp
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.moments.plan import (
    LINE_SPREAD,
    LOBE,
    STEEP_BANDWIDTH,
    median_moments,
    pooled_plan,
)
from sinespec._estimator.smoothing.convolve import convolve

# A line's height over its floor must pass a + b / √M + c / M for M trials. Lower finds weaker
# lines, and some in noise.
_HEIGHT = (2.0, 6.0, 60.0)
# How far its spread may pass a sinusoid's, in bins², and the most that its power's mean square may
# be over its squared mean: 1 for a steady tone, 2 for noise. More admits narrow resonances.
_WIDER, _UNSTEADIEST = 0.15, 1.5
# What stands above a line's own lobe by this factor, and by these deviations of its beat with the
# noise, is a neighbour. Less shows weaker ones, and splits a line that wanders.
_SHAPE_MARGIN, _BEAT_Z = 1.1, 4.0
_HIDDEN = (0.05, 0.1)  # the fraction of the floor from which a line's skirt hides the continuum


def pooled_lines(
    backend: Backend,
    settings: Settings,
    logs: Array,
    single: Array,
    steep: Array,
    trials: Array,
    unsteadiness: Operand,
) -> tuple[Array, Array, LineTable | None]:
    """``logs`` and one taper's density ``single`` without the lines; and the lines.

    They are found in ``steep``, the mean density under sin³. Under a line's skirt the logs are
    bridged, and ``single`` keeps whatever stands above that skirt, for the check to show.
    """
    xp, plan = backend.xp, pooled_plan(settings.layout.output, settings.tapers)
    floor = xp.exp(convolve(backend, xp.log(steep + backend.tiny), plan.floor))
    total, first, second = (convolve(backend, steep, each) for each in plan.moments)
    power = total - (2 * LOBE + 1) * floor + backend.tiny
    offset = first / power
    spread = (second - floor * (LOBE * (LOBE + 1) * (2 * LOBE + 1) / 3)) / power - offset * offset
    needed = floor * (_HEIGHT[0] + _HEIGHT[1] / xp.sqrt(trials) + _HEIGHT[2] / trials)
    top = (steep >= xp.roll(steep, 1, axis=1)) & (steep > xp.roll(steep, -1, axis=1))
    found = top & (steep > needed) & (power > 0) & (xp.abs(offset) < 1.0)
    found &= (spread < LINE_SPREAD + _WIDER) & (unsteadiness < _UNSTEADIEST)
    power = xp.where(found, power, 0.0) * backend.constant(plan.off_ends)
    most = min(backend.most(power > 0), 2 * line_plan(settings.length, settings.two_sided).sites)
    if not most:
        return logs, single, None

    bins = backend.largest(power, most)
    kept = gather(backend, power, bins)
    power = xp.where(power >= xp.min(kept, axis=1, keepdims=True), power, 0.0)
    skirts = convolve(backend, power, plan.skirt)
    for _ in range(2):  # a strong line's skirt has raised the first floor
        hidden = ramp(xp, skirts / floor, *_HIDDEN)
        clear = 1.0 - hidden + 1e-9
        bridge = convolve(backend, clear * logs, plan.bridge) / convolve(
            backend, clear, plan.bridge
        )
        floor = xp.exp(bridge)
    own = _SHAPE_MARGIN * _lobes(backend, power, offset) + convolve(backend, power, plan.side_lobes)
    beside = xp.maximum(steep - own - _BEAT_Z * xp.sqrt(2.0 * own * floor / trials), floor)
    # A neighbour beats with the line, and may cancel where they overlap; but its lobe is wide too.
    plain = xp.where(beside > _HEIGHT[1] * floor, 2.0 * beside, 0.0)
    beside = xp.maximum(
        beside, xp.minimum(steep, xp.maximum(*(xp.roll(plain, step, axis=1) for step in (-1, 1))))
    )
    kept = xp.maximum(
        kept - gather(backend, convolve(backend, (beside - floor) * hidden, plan.moments[0]), bins),
        kept / 2,
    )
    # The correction of a median of noise overstates a sinusoid.
    overstated = math.exp(-median_moments(1)[0, -1]) if settings.segments.average == "median" else 1
    kept = kept / (settings.length * overstated)
    offset = xp.where(kept > 0, gather(backend, offset, bins), 0.0)
    bins = xp.where(kept > 0, bins, 0)
    lines = LineTable(bins, offset, xp.astype(xp.sqrt(kept), backend.complex), kept)
    return mix(backend, logs, bridge, hidden), single * (1.0 - hidden) + beside * hidden, lines


def _lobes(backend: Backend, power: Array, offset: Array) -> Array:
    """The density under sin³ of lines with this ``power``, each ``offset`` from its bin."""
    xp, offset = backend.xp, backend.xp.where(power > 0, offset, 0.0)
    offset = xp.where(xp.abs(xp.abs(offset) - 0.5) < 1e-3, offset * 1.005, offset)  # round 0 / 0
    height, total = power * xp.cos(math.pi * offset) ** 2 * (81 / STEEP_BANDWIDTH), 0.0 * power
    for step in range(-LOBE, LOBE + 1):
        squares = 4.0 * (step - offset) ** 2
        total += xp.roll(height / ((squares - 1.0) * (squares - 9.0)) ** 2, step, axis=1)
    return total
