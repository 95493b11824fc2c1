"""``nan_policy="omit"``: fill gaps with a draw from the process, given the samples around them.

Zeros or interpolation would add or remove power. A draw from the conditional distribution does
neither, but needs the spectrum; so filling and estimating alternate (stochastic EM).
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array
from sinespec._estimator.common.formulas import clip, gather, inner
from sinespec._estimator.spectra.plan.gaps import unit_noise

# Rounds of filling, and solver steps in each. More cost time, and reach deeper troughs.
_LEAST_ROUNDS, _MOST_ROUNDS, _MOST_STEPS = 6, 24, 60
_FEWEST_ROUNDS, _FEW_MISSING = 2, 0.12  # the least, if no more than this fraction is missing
_SETTLED = 0.01  # the change of the mean log density in a round, below which filling stops
_LEAST_EXTRA = 16  # samples between the record's end and its start, in the periodic model
_STEPS_BETWEEN_LOOKS = 4  # on a device, where a look costs about as much as a step
_WIDEST_RANGE = 30.0  # log units of density that the model follows
_TOLERANCE = 1e-4  # of a step's gain in χ², per missing sample
# The mean is solved for once, and further, since what is left of the draw would count as signal.
_MEAN_STEPS, _MEAN_TOLERANCE = 600, 0.01

# series -> (the part of it that is trend and lines, the log density of the rest)
Pilot = Callable[[Array], tuple[Array, Array]]


class Draw(NamedTuple):
    """What filling has made up. Both are (rows, n)."""

    observed: Array
    random: Array  # the filling, less its mean given the samples around it


def fill_gaps(
    backend: Backend, series: Array, observed: Array, pilot: Pilot, with_draw: bool
) -> tuple[Array, Draw | None]:
    """``series`` with its gaps filled. The model is periodic over a few more samples.

    The extra samples count as one more gap, which keeps the two ends from being joined.
    """
    xp, (rows, count) = backend.xp, series.shape
    length = backend.fast_length(count + _LEAST_EXTRA)
    extra = xp.zeros((rows, length - count), dtype=xp.bool, device=backend.device)
    observed = xp.concat([observed, extra], axis=1)
    filled = interpolated(backend, series, observed)
    missing = xp.astype(~observed, backend.real)
    gappy = xp.any(~observed[:, :count], axis=1, keepdims=True)
    state = [filled, xp.full_like(missing[:, :1], math.inf), gappy]
    for turn in range(_MOST_ROUNDS):
        one_round = partial(_one_round, backend, pilot, turn)
        state = backend.update_rows(state[2], one_round, 3, *state, missing)
        if not backend.anywhere(state[2]):
            break
    filled, observed, draw = state[0], observed[:, :count], None
    if with_draw:
        (mean,) = backend.update_rows(
            gappy, partial(_expected, backend, pilot), 1, filled, missing, gappy
        )
        draw = Draw(observed, xp.where(observed, 0.0, (filled - mean)[:, :count]))
    return xp.where(observed, series, filled[:, :count]), draw


def _expected(backend: Backend, pilot: Pilot, filled: Array, *masks: Array) -> list[Array]:
    return _drawn(backend, None, filled, *pilot(filled), *masks)


def _one_round(backend: Backend, pilot: Pilot, turn: int, *arrays: Array) -> list[Array]:
    """The series filled anew, its mean log density before, and whether it is still settling."""
    xp, (filled, before, settling, missing) = backend.xp, arrays
    known, log_density = pilot(filled)
    # Each round takes away a fraction of the power that poor filling has spread into the troughs.
    level = xp.mean(log_density, axis=1, keepdims=True)
    if turn >= _FEWEST_ROUNDS:
        many = xp.mean(missing, axis=1, keepdims=True) > _FEW_MISSING
        settling = settling & (
            (xp.abs(before - level) > _SETTLED) | (many & (turn < _LEAST_ROUNDS))
        )
    if turn < _FEWEST_ROUNDS or backend.anywhere(settling):
        inputs = filled, known, log_density, missing, settling
        (filled,) = backend.update_rows(settling, partial(_drawn, backend, turn), 1, *inputs)
    return [filled, level, settling]


def _drawn(backend: Backend, turn: int | None, *arrays: Array) -> list[Array]:
    """With no ``turn``, the mean of all draws."""
    filled, known, log_density, missing, settling = arrays
    length = missing.shape[1]
    white = backend.constant(unit_noise(length, backend.is_complex(filled)))
    # The same draw each round would feed its own ripples back through the pilot.
    noise = (
        0.0 * white
        if turn is None
        else backend.xp.roll(white, turn * length // _MOST_ROUNDS, axis=1)
    )
    search = _first_step(backend, filled - known, log_density, noise, missing, settling)
    steps = _MOST_STEPS
    if turn is None:
        steps, search = _MEAN_STEPS, search._replace(enough=_MEAN_TOLERANCE * search.enough)
    for step in range(1, steps + 1):
        backend.check_stop()
        search = _next_step(backend, search, missing)
        looks = backend.sync_is_cheap or step % _STEPS_BETWEEN_LOOKS == 0
        if looks and not backend.anywhere(search.busy):
            break
    return [filled + search.solution]


def interpolated(backend: Backend, series: Array, observed: Array) -> Array:
    """Straight lines across the gaps, and round from the last sample to the first."""
    xp, length = backend.xp, observed.shape[1]
    rank = xp.cumulative_sum(xp.astype(observed, xp.int64), axis=1)
    total = xp.maximum(rank[:, -1:], 1)
    places = xp.argsort(xp.astype(~observed, xp.int8), axis=1, stable=True)
    before, after = (gather(backend, places, each % total) for each in (rank - 1, rank))
    since, gap = (backend.arange(length, xp.int64) - before) % length, (after - before) % length
    fraction = xp.astype(since, backend.real) / xp.astype(xp.maximum(gap, 1), backend.real)
    start, end = (gather(backend, series, each) for each in (before, after))
    return start + clip(xp, fraction, 0.0, 1.0) * (end - start)


class _Search(NamedTuple):
    """Conjugate gradients for Q z = target within the gaps, Q being the inverse covariance."""

    precision: Array  # (rows, bins): Q's spectrum
    preconditioner: Array  # its spectrum too
    solution: Array  # (rows, length), like the next two
    residual: Array
    direction: Array
    size: Array  # (rows, 1), like the last two
    enough: Array  # the gain of a step below which it is the last
    busy: Array


def _filtered(backend: Backend, values: Array, gain: Array, missing: Array) -> Array:
    length = missing.shape[1]
    spectrum = backend.transform(values, length)
    spectrum *= gain
    result = backend.inverse(spectrum, length)
    result *= missing
    return result


@fused
def _first_step(
    backend: Backend, rest: Array, log_density: Array, noise: Array, missing: Array, busy: Array
) -> _Search:
    """The draw z solves (Q z)[gaps] = (√Q noise)[gaps]."""
    xp, length = backend.xp, missing.shape[1]
    least = xp.max(log_density, axis=1, keepdims=True) - _WIDEST_RANGE
    precision = xp.exp(-xp.maximum(log_density, least))
    # Half way between the covariance, which suits long gaps, and none, which suits lone samples.
    preconditioner = 1.0 / xp.sqrt(precision)
    drawn, present = (backend.transform(each, length) for each in (noise, rest))
    residual = missing * backend.inverse(drawn / preconditioner - precision * present, length)
    direction = _filtered(backend, residual, preconditioner, missing)
    size = inner(backend, residual, direction)
    enough = _TOLERANCE * xp.sum(missing, axis=1, keepdims=True)
    start = xp.zeros_like(residual)
    return _Search(precision, preconditioner, start, residual, direction, size, enough, busy)


@fused
def _next_step(backend: Backend, search: _Search, missing: Array) -> _Search:
    xp = backend.xp
    precision, preconditioner, solution, residual, direction, size, enough, busy = search
    image = _filtered(backend, direction, precision, missing)
    step = xp.where(busy, size / xp.maximum(inner(backend, direction, image), backend.tiny), 0.0)
    solution, residual = solution + step * direction, residual - step * image
    busy = step * size > enough
    conditioned = _filtered(backend, residual, preconditioner, missing)
    after = inner(backend, residual, conditioned)
    direction = (
        conditioned + xp.where(busy, after / xp.maximum(size, backend.tiny), 0.0) * direction
    )
    return _Search(precision, preconditioner, solution, residual, direction, after, enough, busy)
