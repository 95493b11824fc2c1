"""The transform under the flattest taper that does not leak, in which each moment counts alike."""

import math
from functools import partial
from typing import NamedTuple

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace
from sinespec._estimator.formulas import inner, mix, ramp, squared_size
from sinespec._estimator.power.plan import PowerPlan
from sinespec._estimator.settings import Settings
from sinespec._estimator.smoothing.convolve import coarse_mean, convolve

# Leakage, as a share of the density, from which the ramps are used, and from which even they are
# not trusted. Higher keeps more of the record's ends, and lets in more bias.
_RAMPS_NEEDED, _RAMPS_FAIL = 0.1, 0.06
_SKIRT = 0.3  # the same for leakage from nearby, which is predicted less well
_FAINTEST = math.exp(-40)  # a density; whitening one below it could overflow


class Flat(NamedTuple):
    density: Array  # (rows, points): the periodogram; the tapers' estimate where it is flooded
    usable: Array  # (rows, points), from 0 to 1: whether it is free of leakage, from near or far
    variance: Array  # (rows, 1): of the series, or its mean square if it is not detrended
    unseen: Array  # (rows, 1): the log of that over what the tapers saw


class Whitened(NamedTuple):
    transform: Array  # (rows, bins)
    gains: Array  # (rows, points + 1): zero where it leaks, and last
    usable: Array  # (rows, points): that of `Flat`


def flat_transform(
    backend: Backend, series: Array, y: Array, logs: Array, settings: Settings
) -> tuple[Flat, Whitened]:
    """The periodogram, and its transform with the gains that whiten it.

    ``y`` is the padded transform of ``series``, and ``logs`` its guarded multitaper estimate.
    """
    xp, plan, margin = backend.xp, settings.power, settings.margin
    expected = _pilot(backend, logs, convolve(backend, logs, plan.pilot), plan.below_peak)
    ramped, flooded, usable = _leakage(backend, expected, plan)
    transform = y[:, margin : margin + 2 * settings.layout.output.size : 2]

    if not backend.looks_freely or backend.anywhere(ramped):
        with_ramps = partial(_with_ramps, backend, plan)
        (transform,) = backend.update_rows(ramped > 0, with_ramps, 1, transform, series, ramped)
    density = squared_size(backend, transform)
    if settings.detrend:  # what is left there is the difference between two kinds of mean
        density[:, 0] = density[:, 1]
    density = convolve(backend, density, plan.to_points) * (1.0 / settings.length)
    gain = _whitening(backend, expected, usable, 1.0 / settings.length)
    variance = variance_of(backend, series, y, settings)
    unseen = xp.log((variance + backend.tiny) / (expected @ backend.constant(plan.widths)))
    flat = Flat(mix(backend, density, expected, flooded), usable, variance, unseen)
    return flat, Whitened(transform, xp.concat([gain, xp.zeros_like(gain[:, :1])], axis=1), usable)


def variance_of(backend: Backend, series: Array, y: Array, settings: Settings) -> Array:
    """(rows, 1), given the padded transform; the mean square, if the series is not detrended."""
    length, square = settings.length, inner(backend, series, series)
    if not settings.detrend:
        return square / length
    total = y[:, settings.margin : settings.margin + 1]
    return (square - squared_size(backend, total) / length) / (length - 1)


def _with_ramps(
    backend: Backend, plan: PowerPlan, transform: Array, series: Array, ramped: Array
) -> list[Array]:
    other = backend.transform(series * backend.constant(plan.ramps), series.shape[1])
    other -= transform
    other *= backend.xp.take(ramped, backend.constant(plan.point_of_bin), axis=1)
    other += transform
    return [other]


@elementwise
def _pilot(xp: Namespace, logs: Array, mean: Array, below: float) -> Array:
    """The density of the local mean, but never far below a narrow peak."""
    return xp.exp(xp.maximum(mean, logs - below))


@elementwise
def _whitening(xp: Namespace, expected: Array, usable: Array, scale: float) -> Array:
    return usable * scale / xp.sqrt(xp.maximum(expected, _FAINTEST))


def _leakage(backend: Backend, density: Array, plan: PowerPlan) -> tuple[Array, Array, Array]:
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
