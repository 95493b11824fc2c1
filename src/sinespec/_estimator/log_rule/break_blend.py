"""Placing a found break by a single taper's bins, and blending over the doubt that is left."""

from typing import NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.common.formulas import gather
from sinespec._estimator.log_rule.paper_boundary import Fit
from sinespec._estimator.log_rule.plan.jumps import DOUBT_BINS, smear_plan

_TEMPER = 0.7  # on the log likelihood, since neighbouring bins are correlated; more is surer


class Blended(NamedTuple):
    fit: Fit
    places: Array  # (rows, slots): the likeliest first bin after each break, like the cuts
    variance: Array  # (rows, bins): of the log estimate, from not knowing a bin's side


def blend_cuts(backend: Backend, fit: Fit, single: Array, cuts: Array) -> Blended:
    """Each bin near a cut moves towards the other side, by the chance that it belongs there."""
    xp, (rows, size), slots = backend.xp, single.shape, cuts.shape[1]
    plan = smear_plan()
    steps = backend.arange(plan.upper.shape[1], xp.int64) - plan.upper.shape[1] // 2
    index = xp.reshape((cuts[:, :, None] + steps) % size, (rows, -1))
    seen, fitted = (
        xp.reshape(gather(backend, each, index), (rows, slots, 1, -1))
        for each in (single, fit.values)
    )
    middle = steps.shape[1] // 2
    jump = fitted[..., middle : middle + 1] - fitted[..., middle - 1 : middle]
    jump = xp.where(cuts[:, :, None, None] < size, jump, 0.0)
    lower = fitted - jump * xp.astype(steps >= 0, backend.real)
    upper = backend.constant(plan.upper)
    expected = lower + xp.log(1.0 - upper + upper * xp.exp(jump))
    logs = -_TEMPER * xp.sum(
        expected + xp.exp(xp.minimum(seen - plan.euler - expected, 30.0)), axis=-1
    )
    chances = xp.exp(logs - xp.max(logs, axis=-1, keepdims=True))
    chances /= xp.sum(chances, axis=-1, keepdims=True)
    beyond = chances @ backend.constant(plan.reached)  # the chance that a bin is past the break

    # The array API cannot scatter, so each bin looks up its own place in each cut's window.
    point, values, variance = backend.arange(size, xp.int64), fit.values, xp.zeros_like(fit.values)
    moves = jump[:, :, 0, :] * (beyond - xp.astype(steps >= 0, backend.real))
    doubts = jump[:, :, 0, :] ** 2 * beyond * (1.0 - beyond)
    for slot in range(slots):
        within = xp.minimum((point - cuts[:, slot : slot + 1] + middle) % size, 2 * middle)
        values = values + xp.take_along_axis(moves[:, slot, :], within, axis=1)
        variance += xp.take_along_axis(doubts[:, slot, :], within, axis=1)
    places = (cuts + xp.argmax(chances, axis=-1) - DOUBT_BINS) % size
    return Blended(fit._replace(values=values), xp.where(cuts < size, places, size), variance)
