"""Moments of a channel: sums over a group of trials, which add to those of any other group."""

import math
from functools import partial
from typing import Any, NamedTuple

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array, Namespace
from sinespec._estimator.coefficients.families import Trials, transformed_trials
from sinespec._estimator.coefficients.logs import guard_power
from sinespec._estimator.coefficients.paper_multitaper import sine_power, untapered
from sinespec._estimator.coefficients.plan.tapers import (
    Family,
    Tapers,
    guards_for,
    log_bias,
    sines_for,
    single_for,
)
from sinespec._estimator.coefficients.safe_taper import Ends, ends_of
from sinespec._estimator.common.formulas import power as power_of
from sinespec._estimator.common.formulas import squared_size
from sinespec._estimator.common.schema import Field, mapped, packed, schema_of
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.moments.plan import TABULATED, median_moments, noise_gain

# Times a first median, above which a value is left out of the second. Bursts would otherwise
# raise the median by about their fraction of the time; noise passes this once in 4000.
_BURST = 12.0


class Moments(NamedTuple):
    """Sums over the trials without a gap. Each power is (rows, bins), and twice a density for each
    taper and trial. What the settings do not need is ``None``.
    """

    scale: Array  # the greatest of the trials'; 0 if all are constant
    n_valid: Array
    n_invalid: Array
    sine: Array  # under all sine tapers, or under the caller's window
    squares: Array  # of that, which tell how many trials really count
    steep: Array | None  # under sin³
    guarded: Array | None  # under all guard tapers, if there are several
    single: Array | None  # under the first sine taper, if there are several
    flat: Array | None  # under no taper
    ends: Ends | None
    carrier: Array | None  # (rows, 1): the power of the mean

    def trials(self, xp: Namespace) -> Array:
        return xp.maximum(self.n_valid, 1.0)


def moments_schema(settings: Settings, position: int = 0) -> Any:
    """For the input at this ``position`` among those of one table."""
    before, size, own = (0,) * position, settings.layout.output.size, not settings.window
    power, number = Field(size, (*before, 2)), Field(1, (*before, 2))
    is_mean = own and settings.segments.average == "mean"
    return schema_of(
        Moments,
        Field(),
        scale=Field(is_scale=True),
        sine=power,
        squares=Field(size, (*before, 4)),
        steep=power if own else None,
        guarded=power if settings.tapers > 3 else None,
        single=power if settings.tapers > 1 else None,
        flat=power if is_mean else None,
        ends=schema_of(Ends, number, size=number if settings.paired else None) if is_mean else None,
        carrier=number if settings.carrier else None,
    )


@fused
def summed_moments(backend: Backend, settings: Settings, samples: Array) -> Array:
    """The table of `Moments` of (rows, trials × n)."""
    return packed(
        backend.xp, moments_of(backend, settings, transformed_trials(backend, settings, samples))
    )


def moments_of(backend: Backend, settings: Settings, trials: Trials) -> Moments:
    xp = backend.xp
    margin = settings.margin
    length = settings.length
    y = trials.y
    invalid = trials.invalid
    segments, wanted, count = settings.segments, moments_schema(settings), settings.tapers

    def total(power: Array, count: int, plan: Tapers, family: Family) -> tuple[Array, Array | None]:
        if segments.average == "mean" or not settings.pooled:
            return trials.total(xp, power), None
        biases = backend.constant(plan.biases)[int(family), :]
        # A group takes segments from all over the record, and so has only some neighbours.
        correlation = noise_gain(count, length, segments)[1]
        correlation = 1 + (correlation - 1) * min(invalid.shape[1] / segments.trials, 1)
        power = xp.reshape(power, (*invalid.shape, -1))
        return _median(backend, power, invalid, count, biases, correlation)

    def plain() -> Array:
        return squared_size(backend, untapered(y, margin, settings.layout.output.size))

    if settings.window:
        power = plain() * (2.0 / length)
    else:
        power = sine_power(backend, y, margin, sines_for(settings)) * (1.0 / length)
    sine, squares = total(power, count, sines_for(settings), Family.SINES)
    found: dict[str, Any] = dict.fromkeys(Moments._fields)
    if wanted.steep:
        guarded, steep = guard_power(backend, y, margin, guards_for(settings))
        found["steep"] = total(steep, 1, guards_for(settings), Family.STEEP)[0] / length
    if wanted.guarded:
        found["guarded"] = (
            total(guarded, count - 2, guards_for(settings), Family.GUARDS)[0] / length
        )
    if wanted.single:
        single = sine_power(backend, y, margin, single_for(settings))
        found["single"] = total(single, 1, single_for(settings), Family.SINES)[0] / length
    if wanted.flat:
        found["flat"] = trials.total(xp, plain()) * (2.0 / length)
        found["ends"] = mapped(ends_of(backend, settings, trials.series), partial(trials.total, xp))
    if trials.mean is not None:
        found["carrier"] = trials.total(xp, power_of(backend, trials.mean))
    n_invalid = xp.sum(invalid, axis=1, keepdims=True)
    return Moments(**found)._replace(
        scale=trials.scale,
        n_valid=float(invalid.shape[1]) - n_invalid,
        n_invalid=n_invalid,
        sine=sine,
        squares=trials.total(xp, power * power) if squares is None else squares,
    )


def _median(
    backend: Backend,
    power: Array,
    invalid: Array,
    count: int,
    log_biases: Array,
    correlation: float,
) -> tuple[Array, Array]:
    """The sum and the sum of squares of as many steady trials as would be as good as the median.

    Near 0 and Nyquist a median is biased more, in proportion to the ``log_biases`` there.
    """
    xp = backend.xp
    ordered = xp.sort(xp.where(invalid[:, :, None] > 0, math.inf, power), axis=1, stable=False)

    def middle(within: Array) -> tuple[Array, Array]:
        kept = xp.maximum(xp.count_nonzero(within, axis=1, keepdims=True), 1)
        low, high = (xp.take_along_axis(ordered, at, axis=1) for at in ((kept - 1) // 2, kept // 2))
        return xp.sqrt(low) * xp.sqrt(high), kept[:, 0, :]

    first, present = middle(xp.isfinite(ordered))
    median = middle(xp.isfinite(ordered) & (ordered <= _BURST * first))[0][:, 0, :]
    table, tabulated = backend.constant(median_moments(count)), xp.minimum(present[:, 0], TABULATED)
    bias, variance = (xp.take(table[i, :], tabulated)[:, None] for i in range(2))
    trials = xp.astype(present[:, :1], backend.real)
    beyond = xp.minimum(TABULATED / trials, 1.0)
    variance = variance * beyond
    log_mean = table[0, -1] + correlation * ((bias - table[0, -1]) * beyond + variance / 2)
    total = median * trials * xp.exp(-log_mean * (log_biases / log_bias(count)))
    total = xp.where(xp.isfinite(median), total, 0.0)
    return total, total * total * (count + 1) / (1.0 / variance + 1.5)
