"""When no taper is needed: a record starts and ends quietly, or holds whole periods.

A taper weighs a response differently from the hit that caused it. Where nothing leaks, the
untapered products are exact.
"""

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.formulas import inner, ramp
from sinespec._estimator.pairs.plan import LEAK, pair_plan
from sinespec._estimator.settings import Settings

# The most that the ends may have of the mean power, both of the samples and of their differences;
# or that may lie outside the lone bins of whole periods.
_QUIET = 0.03
_BRIEF = 0.5  # the squared mean size over the variance; for steady noise it is 0.64
POWERS = 6
_MISSED = 0.2  # nats between the variance and what the tapers saw of it
_AT_REST = 4  # samples at the start; a response must have died away in the last 1/32 of the record


def end_powers(backend: Backend, series: Array) -> Array:
    """(rows, `POWERS`): the variance of the ends, that of their differences, the same of the whole,
    and the squares of its mean size and of the jump from its end to its start.
    """
    xp, tail = backend.xp, max(series.shape[1] // 32, 2 * _AT_REST)
    ends = xp.concat([series[:, -tail:], series[:, :_AT_REST]], axis=1)
    parts = [ends - xp.mean(ends, axis=1, keepdims=True), ends[:, 1:] - ends[:, :-1]]
    parts += [series, series[:, 1:] - series[:, :-1]]
    parts += [xp.mean(xp.abs(series), axis=1, keepdims=True), series[:, :1] - series[:, -1:]]
    return xp.concat([inner(backend, each, each) / each.shape[1] for each in parts], axis=1)


def _is_quiet(backend: Backend, powers: Array) -> Array:
    return backend.xp.all(powers[:, :2] < _QUIET * powers[:, 2:4], axis=1, keepdims=True)


def hit_in(backend: Backend, powers: Array) -> Array:
    """(rows, 1): one for a hit or a burst between quiet ends. Whatever it is paired with, noisy or
    still ringing, is then tapered only where its own jump leaks.
    """
    brief = powers[:, 4:5] < _BRIEF * powers[:, 2:3]
    return backend.xp.astype(brief & _is_quiet(backend, powers), backend.real)


def step_at_ends(backend: Backend, powers: Array, untapered: Array) -> Array:
    """(rows, 1): the square of the step from the end to the start; infinite unless it is clear.

    ``powers`` are from `end_powers`, and ``untapered`` is the plain periodogram in any unit.
    """
    xp, whole = backend.xp, backend.xp.sum(untapered[:, 1:], axis=1, keepdims=True) + backend.tiny
    beside = xp.minimum(untapered[:, 1:-1], untapered[:, 2:])
    aperiodic = 2.0 * xp.sum(beside, axis=1, keepdims=True) / whole
    variance = xp.where(aperiodic < _QUIET, aperiodic * powers[:, 2:3], xp.inf)
    return 2.0 * xp.where(_is_quiet(backend, powers), powers[:, :1], variance)


def beside_hit(backend: Backend, step: Array, jump: Array, hit: Array) -> Array:
    return backend.xp.where((hit > 0) & ~backend.xp.isfinite(step), jump, step)


def missed_by_tapers(backend: Backend, step: Array, seen: Array, whole: Array) -> Array:
    """(rows, 1), from 0 to 1: whether the density ``seen`` lacks a hit between quiet ends."""
    xp = backend.xp
    ratio = xp.sum(seen, axis=1, keepdims=True) / xp.sum(whole, axis=1, keepdims=True)
    return xp.where(xp.isfinite(step), ramp(xp, xp.abs(xp.log(ratio)), _MISSED, _MISSED), 0.0)


def untapered_share(backend: Backend, settings: Settings, step: Array, density: Array) -> Array:
    """(rows, bins), from 0 to 1: whether that step leaks too little to matter."""
    xp, plan = backend.xp, pair_plan(settings.length, settings.two_sided, settings.margin)
    return 1.0 - ramp(xp, step * backend.constant(plan.step) / density, 100 * LEAK, 100 * LEAK)
