"""The periodogram under the flattest taper that does not leak: none, short ramps, or sin³."""

import math
from functools import partial
from typing import NamedTuple

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace
from sinespec._estimator.coefficients.line_removal import Rest, variance_of
from sinespec._estimator.coefficients.logs import steep_power
from sinespec._estimator.coefficients.paper_multitaper import untapered
from sinespec._estimator.coefficients.plan.periodogram import (
    STEEP_BINS,
    Ramps,
    periodogram_for,
    ramps_for,
)
from sinespec._estimator.coefficients.safe_taper import Ends, beside_slow_drift, flat_leakage
from sinespec._estimator.common.formulas import ramp, squared_size
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.smoothing.convolve import convolve

_WIDESPREAD = (0.15, 0.05)  # the fraction of the points that need ramps, from which all get them
_FAINTEST = math.exp(-40)  # a density; whitening one below it could overflow


class Periodogram(NamedTuple):
    power: Array  # (rows, bins): a two-sided density
    flat: Array  # (rows, points), from 0 to 1: whether each moment counts alike in it
    correlated: Array  # (rows, points): the bins that make one independent power
    trials: Array | None  # (rows, bands): the effective number, if pooled
    variance: Array  # (rows, 1): of the series, or its mean square if no trend is removed
    flooded: Array | None = None  # (rows, points): where leakage from afar forbids a flat taper


class Whitened(NamedTuple):
    transform: Array  # (rows, bins), under the flat taper
    gains: Array  # (rows, points + 1): zero where it leaks, and last
    usable: Array  # (rows, points), from 0 to 1: whether it is free of leakage
    unseen: Array  # (rows, 1): the log of the variance over what the tapers saw


def periodogram_of(
    backend: Backend, settings: Settings, rest: Rest, logs: Array, ends: Ends
) -> tuple[Periodogram, Whitened]:
    """``logs`` is the guarded multitaper estimate, from which leakage is predicted."""
    xp = backend.xp
    plan = periodogram_for(settings)
    margin = settings.margin
    length = settings.length
    (series, y, _), size = rest, settings.layout.output.size
    expected = _pilot(backend, logs, convolve(backend, logs, plan.pilot), plan.below_peak)
    variance = variance_of(backend, series, y, settings)
    ramped, flooded, usable = flat_leakage(backend, settings, expected, ends, variance)
    transform = untapered(y, margin, size)
    if not backend.sync_is_cheap or backend.anywhere(ramped):
        # Ramps hide an event at an end, so a patchwork of the two tapers would show it in patches.
        ramped = xp.maximum(ramped, ramp(xp, xp.mean(ramped, axis=1, keepdims=True), *_WIDESPREAD))
        ramps = ramps_for(length, settings.two_sided, settings.layout.stride)
        with_ramps = partial(_with_ramps, backend, ramps)
        (transform,) = backend.update_rows(ramped > 0, with_ramps, 1, transform, series, ramped)
    power = squared_size(backend, transform) * (1.0 / length) + backend.tiny
    usable = usable * beside_slow_drift(backend, settings, power, expected)
    unseen = xp.log((variance + backend.tiny) / (expected @ backend.constant(plan.widths)))
    if settings.removed:  # what is left there is the difference between two kinds of mean
        power[:, 0] = power[:, 1]
    if not backend.sync_is_cheap or backend.anywhere(usable < 1):
        steep = steep_power(backend, y, margin, size)
        at_bins = convolve(backend, usable, plan.to_bins)
        power = _either(backend, power, steep, at_bins, 0.5 / length, backend.tiny)
    gain = _whitening(backend, expected, usable, 1.0 / length)
    gains = xp.concat([gain, xp.zeros_like(gain[:, :1])], axis=1)
    correlated = STEEP_BINS - (STEEP_BINS - 1.0) * usable
    periodogram = Periodogram(power, usable, correlated, None, variance, flooded)
    return periodogram, Whitened(transform, gains, usable, unseen)


def _with_ramps(
    backend: Backend, plan: Ramps, transform: Array, series: Array, ramped: Array
) -> list[Array]:
    """Only the ends change, and for an awkward length a short transform is far quicker."""
    xp, half = backend.xp, plan.faded.shape[1] // 2
    ends = xp.concat([series[:, -half:], series[:, :half]], axis=1) * backend.constant(plan.faded)
    other = backend.transform(ends, series.shape[1])
    other *= backend.constant(plan.from_end)
    other += (plan.height - 1.0) * transform
    other *= xp.take(ramped, backend.constant(plan.point_of_bin), axis=1)
    other += transform
    return [other]


@elementwise
def _either(
    xp: Namespace, flat: Array, steep: Array, usable: Array, unit: float, tiny: float
) -> Array:
    return flat * usable + steep * xp.maximum(unit - unit * usable, 0.0) + tiny


@elementwise
def _pilot(xp: Namespace, logs: Array, mean: Array, below: float) -> Array:
    """The density of the local mean, but never far below a narrow peak."""
    return xp.exp(xp.maximum(mean, logs - below))


@elementwise
def _whitening(xp: Namespace, expected: Array, usable: Array, scale: float) -> Array:
    return usable * scale / xp.sqrt(xp.maximum(expected, _FAINTEST))
