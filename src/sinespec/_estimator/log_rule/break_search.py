"""``breaks="auto"``: a jump is where left and right fits are both good, and disagree."""

from itertools import pairwise
from typing import NamedTuple

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array, Operand
from sinespec._estimator.common.formulas import clip, gather
from sinespec._estimator.common.grid import Layout
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.log_rule.plan.jumps import MOST_BREAKS, Scale, jump_scales
from sinespec._estimator.moments.raw import Raw
from sinespec._estimator.smoothing.convolve import convolve

Cuts = tuple[int, ...] | Array  # the first bin after each break: given, or (rows, slots) found

# Each of these, made laxer, finds smaller jumps, and takes more steep flanks and noise for one.
_SIGNIFICANCE, _SIGNIFICANCE_ON_CURVE = 5.2, 3.5  # standard deviations
_LASTING = 0.83  # the least difference of the two sides' means, over the jump
_MOST_TILT, _MOST_LEAK = 0.2, 1 / 16  # of the sides' slopes and residuals, over the jump
_SHARP = 0.65  # the least share of the jump that the next finer scale must see
_NEAR = 6  # points each side from which the place is refined
# The fall in log units that marks the place; more moves it outwards.
_DROP_FRACTION, _MOST_DROP = 0.4, 1.2


class _Evidence(NamedTuple):
    jump: Array
    straight: Array  # whether straight lines fit both sides
    significance: Array  # in standard deviations; zero unless the shape is that of a step


def _evidence(backend: Backend, values: Array, scale: Scale) -> _Evidence:
    xp = backend.xp
    jump = convolve(backend, values, scale.between_lines.filter)
    right, left = (convolve(backend, values, each) for each in scale.levels)
    tilt = sum(convolve(backend, values, each) ** 2 for each in scale.tilts)
    residual = convolve(backend, values * values, scale.mean) - right * right - left * left - tilt
    size, sign = xp.abs(jump), xp.copysign(xp.ones_like(jump), jump)  # `sign` would wait
    on_curve = sign * convolve(backend, values, scale.on_curve.filter) / scale.on_curve.noise
    # The flank of a peak is steep on one side, and a peak beside a notch does not last.
    lasting = sign * (right - left) * 2**0.5 > _LASTING * size
    step_like = lasting & (tilt < (_MOST_TILT * size) ** 2) & (on_curve > _SIGNIFICANCE_ON_CURVE)
    # A large jump leaks, which spoils the fit on its low side in proportion.
    straight = residual < scale.residual + (_MOST_LEAK * size) ** 2
    return _Evidence(jump, straight, xp.where(step_like, size / scale.between_lines.noise, 0.0))


def cuts_of(backend: Backend, settings: Settings, raw: Raw) -> Cuts:
    """Those given, or else those found."""
    if settings.cuts != "auto":
        return settings.cuts
    with backend.stage("breaks"):
        noise_ratio = 1.0 if raw.noise_ratio is None else raw.noise_ratio
        cuts = _find_cuts(backend, raw.multitaper.logs, settings, noise_ratio)
        most = backend.most(cuts < settings.layout.output.size)
    return cuts[:, :most] if most else ()


@fused
def _find_cuts(backend: Backend, values: Array, settings: Settings, noise_ratio: Operand) -> Array:
    """The first bin after each jump, sorted, with the number of bins in unused places.

    Cuts leave room for a section between them, and next to the ends. Times ``noise_ratio``, the
    ``values`` are as noisy as one trial's.
    """
    layout, count = settings.layout, settings.tapers
    least = layout.least_length(settings.order)
    xp, grid, size = backend.xp, layout.grid, layout.output.size
    scales = jump_scales(grid, count, layout.stride, max(-(-layout.gap // layout.stride) - 1, 1))
    values = noise_ratio * (values - xp.mean(values, axis=1, keepdims=True))
    score, height = xp.zeros_like(values), xp.zeros_like(values)
    for finer, evidence in pairwise(_evidence(backend, values, scale) for scale in scales):
        jump = evidence.jump
        # A slope or a curve looks like less of a jump the closer one looks.
        sharp = finer.straight & (finer.jump * jump > _SHARP * jump * jump)
        significance = xp.where(sharp & evidence.straight, evidence.significance, 0.0)
        height = xp.where(significance > score, jump, height)
        score = xp.maximum(score, significance)

    point = backend.arange(grid.size, xp.int64)
    keep_apart = -(-least // layout.stride) + 2 * _NEAR + 2
    if not grid.wraps:
        score = xp.where(
            (point > keep_apart - _NEAR) & (point < grid.size - keep_apart + _NEAR), score, 0.0
        )
    cuts = []
    for _ in range(MOST_BREAKS):
        best = xp.argmax(score, axis=1, keepdims=True)
        cut = _place(backend, values, best, gather(backend, height, best), layout, noise_ratio)
        cuts.append(xp.where(gather(backend, score, best) > _SIGNIFICANCE, cut, size))
        distance = xp.abs(point - best)
        if grid.wraps:
            distance = xp.minimum(distance, grid.size - distance)
        score = xp.where(distance > keep_apart, score, 0.0)
    return xp.sort(xp.concat(cuts, axis=1), axis=1)


def _place(
    backend: Backend, values: Array, point: Array, jump: Array, layout: Layout, noise_ratio: Operand
) -> Array:
    """Smearing spreads the high side's power, so the jump is where that power has about halved."""
    xp = backend.xp
    upwards = xp.where(jump > 0, xp.ones_like(point), -1)
    steps = backend.arange(3 * _NEAR + 1, xp.int64) - _NEAR
    profile = gather(backend, values, (point + upwards * steps) % values.shape[1])
    high = xp.mean(profile[:, 2 * _NEAR - 1 :], axis=1, keepdims=True)
    drop = xp.minimum(_DROP_FRACTION * xp.abs(jump), _MOST_DROP * noise_ratio) + backend.tiny
    low_share = clip(xp, (high - profile[:, : 2 * _NEAR + 1]) / drop - 0.5, 0.0, 1.0)
    move = (xp.sum(low_share, axis=1, keepdims=True) - _NEAR - 0.5) * xp.astype(
        upwards, backend.real
    )
    cut = point * layout.stride + xp.astype(xp.ceil(move * layout.stride), xp.int64)
    return cut % layout.output.size
