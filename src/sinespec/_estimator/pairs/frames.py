"""Coherence against time: the pairs' bandwidths at each octave of time.

From the longest and widest down, each candidate is blended in where the data reject the blend so
far. All weights are positive. Arrays are (rows × frames, bins).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array, Operand
from sinespec._estimator.coefficients.families import Taper, transformed_trials
from sinespec._estimator.coefficients.plan.periodogram import SINE_BINS
from sinespec._estimator.common.formulas import as_complex, ramp
from sinespec._estimator.common.schema import Field, packed, unpacked
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.moments.products import Products, products_under
from sinespec._estimator.pairs.plan import product_plan
from sinespec._estimator.pairs.smooth import evidence_against, filtered, smoothed_candidates
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.pyramid import candidates, pyramid
from sinespec._estimator.spectrogram.in_time import doubled, filled_up, halved, summed

OCTAVES = 5  # of time
REACH = 256  # frames each side on which one can depend; a multiple of 2 ** OCTAVES
_WHITENING_OCTAVES = 3
_LOUDEST = 4.0  # times the power nearby: the most that a cell counts for
# The log-likelihood ratio from which a candidate is taken, and the rise: of one point, and in the
# mean of those around. Lower shows fainter changes, and false ones.
_ALONE, _AROUND = (11.0, 4.0), (3.0, 2.0)
_REAL_TAIL = 1.0  # at the mirrors a mean is real, and strays further


class FrameMoments(NamedTuple):
    """Sums over the trials without a gap."""

    products: Products
    both: Array  # |x|² |y|², which tells how many products really count
    trials: Array


def frame_schema(settings: Settings) -> Any:
    bins = Field(settings.layout.output.size)
    return FrameMoments._make([Products._make([bins] * 4), bins, Field()])


@fused
def frame_moments(backend: Backend, settings: Settings, x: Array, y: Array) -> Array:
    """The table of `FrameMoments`, of one frame of one trial a row."""
    a, b = (transformed_trials(backend, settings, each) for each in (x + 0.0 * y, y + 0.0 * x))
    unit = settings.length**-0.5
    found = products_under(backend, settings, a.y, b.y, Taper.SINES).scaled(
        a.scale * unit, b.scale * unit
    )
    return packed(backend.xp, FrameMoments(found, found.first * found.second, 1.0 - a.invalid))


def _time_variance(settings: Settings, octave: int) -> float:
    """Of a triangular mean of overlapping frames' products, over that of one frame's."""
    length, hop = settings.length, settings.segments.hop
    taper = (
        settings.window.weights[0]
        if settings.window
        else np.sin(np.pi * (np.arange(length) + 0.5) / length)
    )
    taps = np.bartlett(2 ** (octave + 1) + 1) / 2**octave
    lags = range(min(-(-length // hop), len(taps)))
    alike = [
        (taper[k * hop :] ** 2 @ taper[: length - k * hop] ** 2) / np.sum(taper**4) for k in lags
    ]
    return float(sum((2 - (not k)) * alike[k] * (taps[k:] @ taps[: len(taps) - k]) for k in lags))


@fused
def coherency_in_time(backend: Backend, settings: Settings, table: Array) -> list[Array]:
    """From (rows, frames × `FrameMoments`) to the coherency and its freedom, (rows, frames ×
    bins).
    """
    xp, rows, schema = backend.xp, table.shape[0], frame_schema(settings)
    table = xp.reshape(table, (rows, -1, 5 * schema.both.width + 1))
    frames, plan = table.shape[1], product_plan(settings.layout.output, 1)
    table = filled_up(backend, table, 2**OCTAVES)
    raw, both, trials = unpacked(schema, xp.reshape(table, (-1, table.shape[2])))

    def in_time(step: Callable[..., Array], values: Array) -> Array:
        return xp.reshape(
            step(xp, xp.reshape(values, (rows, -1, values.shape[1]))), (-1, values.shape[1])
        )

    def unit_of(power: Array) -> Array:
        for step in [halved] * _WHITENING_OCTAVES + [doubled] * _WHITENING_OCTAVES:
            power = in_time(step, power)
        near = convolve(backend, power, plan.even.bandwidths[-1].kernel)
        return 1.0 / xp.sqrt(near * 0.5**_WHITENING_OCTAVES + backend.tiny)

    first, second = unit_of(raw.first), unit_of(raw.second)
    tame = xp.sqrt(
        _LOUDEST / xp.maximum(0.5 * (raw.first * first**2 + raw.second * second**2), _LOUDEST)
    )
    first, second = first * tame, second * tame
    octaves = [[*raw.scaled(first, second), both * first * second * first * second, trials]]
    for _ in range(OCTAVES):
        octaves.append([0.5 * in_time(halved, each) for each in octaves[-1]])
    result: list[Array] = []
    for octave in reversed(range(OCTAVES + 1)):
        result = [in_time(doubled, each) for each in result]
        variance = _time_variance(settings, octave) * (
            settings.window.bins / SINE_BINS if settings.window else 1
        )
        result = _refined(
            backend, settings, octaves[octave], result, variance, lambda each: in_time(summed, each)
        )
    real, imaginary, first, second, deviation = result
    size = xp.maximum(
        xp.sqrt(first) * xp.sqrt(second), xp.sqrt(real * real + imaginary * imaginary)
    )
    known = xp.where((trials > 0) & (size > 0), xp.ones_like(size), math.nan)
    found = (
        as_complex(backend, real / size * known, imaginary / size * known),
        known / xp.minimum(deviation**2, 0.9),
    )
    return [xp.reshape(each, (rows, -1))[:, : frames * size.shape[1]] for each in found]


def _refined(
    backend: Backend,
    settings: Settings,
    data: list[Array],
    longer: list[Array],
    variance: float,
    with_neighbours: Callable[[Array], Array],
) -> list[Array]:
    """The products and their deviation at one octave of time, from those of the ``longer`` one."""
    xp, plan = backend.xp, product_plan(settings.layout.output, 1)

    def every(arrays: list[Array]) -> list[list[Array]]:
        last = candidates(backend, pyramid(backend, arrays[4], plan.even), plan.even)
        pairs = zip(smoothed_candidates(backend, Products(*arrays[:4]), plan), last, strict=True)
        return [[*products, each] for products, each in pairs]

    own, before = every(data), every(longer) if longer else None
    taken: Operand = 0.0
    filled: list[Array] = []
    for i, level in enumerate(reversed(range(len(plan.levels)))):
        bandwidth, (*products, both) = plan.levels[level], own[i]
        explained = products[0] ** 2 + products[1] ** 2
        noise = xp.maximum(
            both / (products[2] * products[3] + explained + backend.tiny),
            1.0 / xp.maximum(data[5], 0.01),
        )
        noise = (
            noise
            * (variance * bandwidth.variance)
            * (1.0 + _REAL_TAIL * backend.constant(bandwidth.at_mirrors))
        )
        candidate = [*products, xp.sqrt(xp.minimum(noise, 1.0))]
        if filled:
            refine = plan.refine(level)
            filled = [
                *filtered(backend, Products(*filled[:4]), refine),
                convolve(backend, filled[4], refine.even),
            ]
            taken = convolve(backend, cast(Array, taken), refine.even)
        elif before is None:
            filled, taken = candidate, xp.ones_like(both)
            continue
        else:
            filled = [xp.zeros_like(both)] * 5
        blend = (
            filled
            if before is None
            else [new + (1.0 - taken) * old for new, old in zip(filled, before[i], strict=True)]
        )
        # In the candidate's own level of power, since only a change of coherency is wanted.
        level_of = (xp.sqrt(products[k] / (blend[k] + backend.tiny)) for k in (2, 3))
        around = Products(*blend[:4]).scaled(*level_of)
        evidence = (
            evidence_against(backend, *Products(*products), *around, backend.tiny, backend.epsilon)[
                0
            ]
            / noise
        )
        evidence = evidence * (1.0 - xp.minimum(3.0 * noise, 1.0))
        nearby = with_neighbours(convolve(backend, evidence, bandwidth.energy)) / 3.0
        alone = with_neighbours(
            convolve(backend, ramp(xp, evidence, *_ALONE), bandwidth.gate.spread)
        )
        weight = xp.minimum(xp.maximum(alone, ramp(xp, nearby, *_AROUND)), 1.0)
        filled = [old + weight * (new - old) for old, new in zip(filled, candidate, strict=True)]
        taken = taken + weight * (1.0 - taken)
    return (
        [new + (1.0 - taken) * old for new, old in zip(filled, longer, strict=True)]
        if longer
        else filled
    )
