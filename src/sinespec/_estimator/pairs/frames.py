"""Coherence against time. Each cell is averaged with neighbours twice as far off at each step, in
frequency and in time by turns, unless their coherencies differ. So all weights are positive.

A first pass stops only at plain differences. Its result is the pilot of a second, which weighs the
bias that the pilot predicts against the noise. Arrays are (rows, frames, bins).
"""

import math
from typing import Any, NamedTuple

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.coefficients.families import Taper, transformed_trials
from sinespec._estimator.coefficients.plan.periodogram import SINE_BINS
from sinespec._estimator.common.formulas import as_complex, in_parts, inner, power
from sinespec._estimator.common.schema import Field, packed, unpacked, width_of
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.moments.products import Products, products_under
from sinespec._estimator.pairs.plan import FrameStep, frame_steps

REACH = 144  # frames each side on which one can depend
_WHITENING_OCTAVES = 3
_PARTS = 8  # of a frame, in which its power is compared
_LOUDEST = 4.0  # times the power nearby: the most that a cell counts for
# The squared difference from a neighbour, over its noise, that halves the neighbour's weight: in
# the first pass, and in the pilot. Lower shows fainter changes, and more noise.
_PLAIN, _PREDICTED = 4.5, 0.5
_CHOSEN = 2.1  # times the variance, since the weights follow the noise a little; set by simulation


class FrameMoments(NamedTuple):
    """Sums over the trials without a gap."""

    products: Products
    both: Array  # |x|² |y|², which tells how many products really count


def frame_schema(settings: Settings) -> Any:
    bins = Field(settings.layout.output.size)
    return FrameMoments._make([Products._make([bins] * 4), bins])


@fused
def frame_moments(backend: Backend, settings: Settings, x: Array, y: Array) -> Array:
    """The table of `FrameMoments`, of one frame of one trial a row."""
    a, b = (transformed_trials(backend, settings, each) for each in (x + 0.0 * y, y + 0.0 * x))
    unit = settings.length**-0.5
    found = products_under(backend, settings, a.y, b.y, Taper.SINES).scaled(
        a.scale * unit, b.scale * unit
    )
    both = found.first * found.second * _unevenness(backend, a.series, b.series)
    return packed(backend.xp, FrameMoments(found, both))


def _unevenness(backend: Backend, x: Array, y: Array) -> Array:
    """(rows, 1): the factor on the noise of a mean over bins, which a burst in both makes alike."""
    xp, taper = backend.xp, backend.xp.sin((backend.arange(_PARTS) + 0.5) * (math.pi / _PARTS)) ** 2
    first, second = (
        xp.sum(in_parts(backend, power(backend, each[:, 1:] - each[:, :-1]), _PARTS), axis=2)
        * taper
        for each in (x, y)
    )
    apart = xp.sum(first, axis=1, keepdims=True) * xp.mean(second, axis=1, keepdims=True)
    return xp.maximum(inner(backend, first, second) / (SINE_BINS * apart + backend.tiny), 1.0)


def _ends(values: Array, step: FrameStep) -> tuple[Array, Array]:
    """Without the last entries, and without the first: each pair of neighbours."""
    before = (slice(None),) * step.axis
    return values[*before, : -step.distance, ...], values[*before, step.distance :, ...]


def _from_sides(
    xp: Namespace, below: Array, above: Array, step: FrameStep, model: Array
) -> tuple[Array, Array]:
    """At each cell, what its pair with the lower neighbour gives it, and that with the upper."""
    zeros = xp.zeros_like(model[*(slice(None),) * step.axis, : step.distance, ...])
    return xp.concat([zeros, below], axis=step.axis), xp.concat([above, zeros], axis=step.axis)


def _averaged(xp: Namespace, arrays: list[Array], weight: Operand, step: FrameStep) -> list[Array]:
    """All but the last of the ``arrays`` are means; that is the deviation of the products."""

    def sides(values: Array) -> tuple[Array, Array]:
        lower, upper = _ends(values, step)
        return _from_sides(xp, lower * weight, upper * weight, step, values)

    unit = 1.0 / sum(sides(xp.ones_like(arrays[0])), 1.0)
    own, (lower, upper) = arrays[-1], sides(arrays[-1])
    squared = own * (own + 2.0 * step.near * (lower + upper)) + lower * lower
    squared = squared + upper * (upper + 2.0 * step.far * lower)
    return [*(sum(sides(each), each) * unit for each in arrays[:-1]), xp.sqrt(squared) * unit]


def _coherency(backend: Backend, arrays: list[Array]) -> tuple[Array, Array, Array]:
    """Its two parts, and its variance for unrelated channels."""
    real, imaginary, first, second, deviation = arrays
    unit = 1.0 / backend.xp.sqrt(first * second + backend.tiny)
    return real * unit, imaginary * unit, (deviation * unit) ** 2


def _smoothed(
    backend: Backend, arrays: list[Array], steps: list[FrameStep], pilot: tuple[Array, ...] | None
) -> list[Array]:
    xp = backend.xp
    for step in steps:
        own = _coherency(backend, arrays)
        real, imaginary, variance = own if pilot is None else pilot
        spare = xp.maximum(1.0 - real * real - imaginary * imaginary, 0.0) + variance
        noise = xp.sqrt(own[2] * variance) * spare
        (a, b), (c, d), (e, f) = (_ends(each, step) for each in (real, imaginary, noise))
        # A frame with a gap has no noise, and no say.
        allowed = (_PLAIN if pilot is None else _PREDICTED) * (e + f) + backend.epsilon
        apart = xp.where(e * f > 0, ((a - b) ** 2 + (c - d) ** 2) / allowed, 0.0)
        arrays = _averaged(xp, arrays, 0.5 / (1.0 + apart ** (2 if pilot is None else 4)), step)
    return arrays


@fused
def coherency_in_time(backend: Backend, settings: Settings, table: Array) -> list[Array]:
    """From (rows, frames × `FrameMoments`) to the coherency and its freedom, a row each."""
    xp, rows, schema = backend.xp, table.shape[0], frame_schema(settings)
    table = xp.reshape(table, (rows, -1, width_of(schema)))
    (raw, both), steps = unpacked(schema, table), frame_steps(settings, table.shape[1])
    near = [raw.first, raw.second, both]
    for step in steps:
        if step.distance < (2**_WHITENING_OCTAVES if step.axis == 1 else 2):
            near = _averaged(xp, near, 0.5, step)
    first, second = (1.0 / xp.sqrt(each + backend.tiny) for each in near[:2])
    mean = 0.5 * (raw.first * first * first + raw.second * second * second)
    tame = xp.sqrt(_LOUDEST / xp.maximum(mean, _LOUDEST))
    white = [
        *raw.scaled(first * tame, second * tame),
        xp.sqrt(both) * (first * tame) * (second * tame),
    ]
    pilot = _coherency(backend, _smoothed(backend, white, steps, None))
    real, imaginary, variance = _coherency(backend, _smoothed(backend, white, steps, pilot))
    known = xp.where(xp.max(both, axis=2, keepdims=True) > 0, xp.ones_like(real), math.nan)
    unit = known / xp.maximum(xp.sqrt(real * real + imaginary * imaginary), 1.0)
    found = (
        as_complex(backend, real * unit, imaginary * unit),
        known / xp.minimum(_CHOSEN * variance, 0.9),
    )
    return [xp.reshape(each, (rows, -1)) for each in found]
