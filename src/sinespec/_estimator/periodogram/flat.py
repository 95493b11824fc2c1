"""The periodogram under the flattest taper that does not leak: none, short ramps, or sin³."""

import math
from functools import partial
from typing import NamedTuple

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace
from sinespec._estimator.formulas import ramp, squared_size
from sinespec._estimator.lines.remove import Rest, variance_of
from sinespec._estimator.periodogram.plan import STEEP_BINS, PeriodogramPlan, Ramps, ramps_for
from sinespec._estimator.settings import Settings
from sinespec._estimator.smoothing.convolve import coarse_mean, convolve
from sinespec._estimator.tapers.logs import steep_power
from sinespec._estimator.tapers.paper_multitaper import untapered

# Leakage, as a share of the density, from which the ramps are used, and from which even they are
# not trusted. Higher keeps more of the record's ends, and lets in more bias.
_RAMPS_NEEDED, _RAMPS_FAIL = 0.1, 0.06
_SKIRT = 0.2  # the same for leakage from nearby, which is predicted less well
_FAINTEST = math.exp(-40)  # a density; whitening one below it could overflow


class Periodogram(NamedTuple):
    power: Array  # (rows, bins): a two-sided density
    flat: Array  # (rows, points), from 0 to 1: whether each moment counts alike in it
    correlated: Array  # (rows, points): the bins that make one independent power
    trials: Array | None  # (rows, bands): the trials that it is worth, if pooled
    variance: Array  # (rows, 1): of the series, or its mean square if it is not detrended
    flooded: Array | None = None  # (rows, points): where leakage from afar forbids a flat taper


class Whitened(NamedTuple):
    transform: Array  # (rows, bins), under the flat taper
    gains: Array  # (rows, points + 1): zero where it leaks, and last
    usable: Array  # (rows, points), from 0 to 1: whether it is free of leakage
    unseen: Array  # (rows, 1): the log of the variance over what the tapers saw


def periodogram_of(
    backend: Backend, settings: Settings, rest: Rest, logs: Array, carrier: Array | None
) -> tuple[Periodogram, Whitened]:
    """``logs`` is the guarded multitaper estimate, from which leakage is predicted."""
    xp, plan, margin, length = backend.xp, settings.periodogram, settings.margin, settings.length
    (series, y, _), size = rest, settings.layout.output.size
    expected = _pilot(backend, logs, convolve(backend, logs, plan.pilot), plan.below_peak)
    ramped, flooded, usable = _leakage(backend, expected, plan)
    transform = untapered(y, margin, size)
    if not backend.looks_freely or backend.anywhere(ramped):
        ramps = ramps_for(length, settings.two_sided, settings.layout.stride)
        with_ramps = partial(_with_ramps, backend, ramps)
        (transform,) = backend.update_rows(ramped > 0, with_ramps, 1, transform, series, ramped)
    power = squared_size(backend, transform) * (1.0 / length) + backend.tiny
    # What is slower than the record is not resolved. Its ends do not meet, which leaks as 1 / f².
    slowest = (power[:, 1:2] + power[:, 2:3]) * backend.constant(plan.from_zero)
    usable = usable * (1.0 - ramp(xp, slowest / expected, _SKIRT, _SKIRT))
    variance = variance_of(backend, series, y, settings)
    unseen = xp.log((variance + backend.tiny) / (expected @ backend.constant(plan.widths)))
    if settings.detrend:  # what is left there is the difference between two kinds of mean
        power[:, 0] = power[:, 1]
    if not backend.looks_freely or backend.anywhere(usable < 1):
        steep = steep_power(backend, y, margin, size)
        power = _either(
            backend,
            power,
            steep,
            convolve(backend, usable, plan.to_bins),
            0.5 / length,
            backend.tiny,
        )
    if carrier is not None:
        power[:, :1], variance = length * carrier + backend.tiny, variance + carrier
    gain = _whitening(backend, expected, usable, 1.0 / length)
    gains = xp.concat([gain, xp.zeros_like(gain[:, :1])], axis=1)
    return (
        Periodogram(
            power, usable, STEEP_BINS - (STEEP_BINS - 1.0) * usable, None, variance, flooded
        ),
        Whitened(transform, gains, usable, unseen),
    )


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


def _leakage(backend: Backend, density: Array, plan: PeriodogramPlan) -> tuple[Array, ...]:
    """From 0 to 1 at each point: whether the ramps are needed, whether leakage from afar floods
    it in spite of them, and whether it is free of that and of any peak's skirt.
    """
    xp, (rows, size), cells = backend.xp, density.shape, len(plan.leaks)
    if backend.looks_freely:
        excess = (
            xp.max(density, axis=1, keepdims=True) / xp.min(density, axis=1, keepdims=True) - 1.0
        )
        far, near = plan.even_leaks
        if not backend.anywhere(excess > min(_RAMPS_FAIL / (2 * far), _SKIRT / near)):
            return xp.zeros_like(density), xp.zeros_like(density), xp.ones_like(density)
    padded = xp.zeros((rows, cells * plan.width), dtype=backend.real, device=backend.device)
    padded[:, :size] = density
    means = xp.mean(xp.reshape(padded, (rows, cells, plan.width)), axis=-1)
    leaks = xp.reshape(means @ backend.constant(plan.leaks), (rows, 2, cells))
    leaks = xp.take(leaks, backend.constant(plan.cell_of_point), axis=2)
    skirt = convolve(backend, coarse_mean(backend, density, plan.skirt), plan.skirt.refine)
    return _trust(backend, leaks[:, 0, :], leaks[:, 1, :], skirt, density, *plan.even_leaks)


@elementwise
def _trust(
    xp: Namespace,
    plain: Array,
    ramped: Array,
    skirt: Array,
    density: Array,
    far: float,
    near: float,
) -> tuple[Array, Array, Array]:
    flooded = ramp(xp, ramped / density - far, _RAMPS_FAIL, _RAMPS_FAIL)
    return (
        ramp(xp, plain / density - far, _RAMPS_NEEDED, _RAMPS_NEEDED),
        flooded,
        (1.0 - flooded) * (1.0 - ramp(xp, skirt / density - near, _SKIRT, _SKIRT)),
    )
