"""The check: at every scale and place, do the data reject the estimate? There it gives way.

A rule that minimises the mean error erases what is narrow, since that adds little to a mean.
"""

import math

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.corrections.density import Density, GivenWay
from sinespec._estimator.corrections.plan import Scale, scales_for
from sinespec._estimator.corrections.scales import (
    Layer,
    deviance,
    gate,
    on_scale,
    stacked,
)
from sinespec._estimator.formulas import log_variance, ramp
from sinespec._estimator.halfwidth.smoothed import Smoothed
from sinespec._estimator.settings import Addition, Settings
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.sources.raw import Raw

# Nats of evidence beyond the log of the places tried. Less shows fainter features, and false ones.
_MARGIN = 4.5
# The most that the estimate's height over its surroundings may add, over the data's own excess.
_LIFT = 6.0
# The contrast across the tapers' width from which they blur: at any peak that passes, and more for
# each nat of places elsewhere. Lower removes more blur, and brings in one taper's noise.
_STEEP, _STEEP_PER_NAT = 0.25, 0.15
_TROUGHS = 0.75  # how far single bins are followed downwards: more digs deeper, and noisier, nulls


def check(
    backend: Backend, settings: Settings, raw: Raw, smoothed: Smoothed, density: Density
) -> Density:
    """From fine to wide, each scale takes the periodogram's value where its means are too far out.

    What one scale has taken, the next no longer sees. The value is a narrower mean than the one
    tested, because a matched filter finds a peak and lowers it.
    """
    assert raw.periodogram is not None
    xp, scales = backend.xp, scales_for(settings.length, settings.two_sided)
    ratio = raw.periodogram.power / density.values
    if smoothed.broken:
        ratio = 1.0 + smoothed.off_breaks(backend, settings, ratio - 1.0)
    layers: list[Layer | None] = []
    for scale, lift in zip(scales, _lifts(backend, raw, smoothed, scales), strict=True):
        ratio = convolve(backend, ratio, scale.coarsen)
        mean = convolve(backend, ratio, scale.test)
        freedom = _freedom(backend, settings, raw, scale, scale.test_bins)
        share = gate(backend, _evidence(backend, mean, lift, freedom, backend.tiny), scale, _MARGIN)
        if not layers:
            share = _with_blurred(backend, settings, raw, smoothed, share)
        if share is None:
            layers.append(None)
            continue
        value, ratio = _taken(backend, ratio, share, 1.0 if layers else _TROUGHS)
        layer = [share, value]
        if settings.task == "estimate":
            variance = log_variance(_freedom(backend, settings, raw, scale, scale.bins))
            layer += [share * variance, share * math.log(scale.halfwidth)]
        layers.append(layer)
    if (whole := stacked(backend, scales, layers)) is None:
        return density
    share, value, *errors = whole
    values = density.values * (xp.maximum(1.0 - share, 0.0) + value)
    return Density(values, GivenWay(share, *errors) if errors else None)


def _lifts(
    backend: Backend, raw: Raw, smoothed: Smoothed, scales: tuple[Scale, ...]
) -> list[Array]:
    """The estimate's height over its surroundings: it has taken in a part of any peak.

    The tapers are as wide as the two finest scales' surroundings, so these use the third's.
    """
    lifts = []
    for scale in scales[min(2, len(scales) - 1) :]:
        logs = on_scale(backend, smoothed.fit.values, scale)
        lift = logs - convolve(backend, logs, scale.surroundings)
        lifts.append(lift if raw.noise_ratio is None else lift / raw.noise_ratio)
    for scale in reversed(scales[1:3]):
        lifts.insert(0, convolve(backend, lifts[0], scale.refine))
    return lifts


@elementwise
def _evidence(xp: Namespace, mean: Array, lift: Array, freedom: Operand, tiny: float) -> Array:
    logs = xp.log(mean + tiny)
    logs += xp.maximum(xp.minimum(lift, _LIFT * logs), 0.0)
    return freedom * deviance(xp, logs)


@elementwise
def _taken(xp: Namespace, ratio: Array, share: Array, troughs: float) -> tuple[Array, Array]:
    """The value times its share, and the ratio that is left for wider scales to judge."""
    return share * xp.maximum(ratio, ratio**troughs), ratio + share * (1.0 - ratio)


def _freedom(backend: Backend, settings: Settings, raw: Raw, scale: Scale, bins: float) -> Operand:
    """How many independent powers a mean of so many ``bins`` is worth, at each of the points."""
    assert raw.periodogram is not None
    xp, periodogram, noise = backend.xp, raw.periodogram, raw.noise(settings)
    worth, bands = (
        bins / on_scale(backend, periodogram.correlated, scale),
        backend.constant(scale.bands),
    )
    if periodogram.trials is not None:
        return xp.maximum(worth, 1.0) * xp.take(periodogram.trials, bands, axis=1)
    if noise is not None:
        worth = worth / xp.take(
            noise.of_flat_mean(backend, bins / settings.layout.stride), bands, axis=1
        )
    return xp.maximum(worth, 1.0)


def _with_blurred(
    backend: Backend, settings: Settings, raw: Raw, smoothed: Smoothed, share: Array | None
) -> Array | None:
    """The finest rung is one taper. K of them blur a comb, a sharp peak or a steep slope before
    any rule is asked, so there the periodogram is taken without further evidence.
    """
    xp, plan, logs, blurred = backend.xp, settings.periodogram, raw.multitaper.logs, raw.combs
    if Addition.STEEP in settings.additions:
        passing: Operand = 0.0
        if share is not None:
            passing = convolve(backend, convolve(backend, share, plan.to_points), plan.within)
        means = (convolve(backend, each, plan.near) for each in (xp.exp(logs), logs))
        steep = _steepness(backend, *means, backend.constant(plan.places), passing)
        blurred = steep if blurred is None else xp.maximum(steep, blurred)
    if blurred is None or (backend.looks_freely and not backend.anywhere(blurred)):
        return share
    blurred = smoothed.off_breaks(backend, settings, convolve(backend, blurred, plan.to_bins))
    return blurred if share is None else xp.maximum(share, blurred)


@elementwise
def _steepness(
    xp: Namespace, mean: Array, mean_log: Array, places: Array, passing: Operand
) -> Array:
    """The contrast is the log of the arithmetic over the geometric mean."""
    needed = _STEEP + _STEEP_PER_NAT * xp.maximum(places - places * passing, 0.0)
    return ramp(xp, (xp.log(mean) - mean_log) / needed, 1.0, 1.0)
