"""The check: a multiscale likelihood-ratio test. Where it rejects the estimate, the periodogram's
local mean is used.

A rule that minimises the mean error erases what is narrow, since that adds little to a mean.
"""

import math

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.common.formulas import clip, log_variance, mix, over
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.log_rule.smoothed import Smoothed
from sinespec._estimator.moments.raw import Raw
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.evidence import deviance, gate, ratio_for
from sinespec._estimator.smoothing.plan.filters import Filter
from sinespec._estimator.spectra.blurred import with_blurred
from sinespec._estimator.spectra.density import Density, Fallback
from sinespec._estimator.spectra.plan.check import STEP, SURROUNDINGS, Scale, scales_for

# The log-likelihood ratio needed beyond the log of the tests made. Less shows fainter features, and
# false ones.
_MARGIN = 4.5
# The most by which the estimate's height over its surroundings may multiply the data's own excess.
_LIFT = 7.0


def check(
    backend: Backend, settings: Settings, raw: Raw, smoothed: Smoothed, density: Density
) -> Density:
    """From fine to wide, each scale takes the periodogram's value where its means are too far out.

    What one scale has taken, the next no longer sees. The value is a narrower mean than the one
    tested, because a matched filter finds a peak and lowers it.
    """
    assert raw.periodogram is not None
    scales = scales_for(settings.length, settings.two_sided, settings.layout.stride)
    lifts = [_lift(backend, settings, raw, smoothed, each) for each in scales[1:]]
    ratio, layers = raw.periodogram.power / density.values, []
    if smoothed.broken:
        ratio = 1.0 + smoothed.off_breaks(backend, settings, ratio - 1.0)
    for scale, lift in zip(scales, [lifts[0], *lifts], strict=True):
        value = ratio = convolve(backend, ratio, scale.coarsen)
        mean = convolve(backend, ratio, scale.test)
        if scale is scales[0]:
            fraction = _finest_weight(backend, settings, raw, scales, mean, lift)
            fraction = with_blurred(backend, settings, raw, smoothed, fraction)
            if raw.rejected is not None:
                fraction = (
                    raw.rejected if fraction is None else backend.xp.maximum(fraction, raw.rejected)
                )
            if fraction is not None and not (settings.pooled or settings.window):
                (value,) = backend.update_rows(
                    fraction > 0, lambda each: [_shallower(backend, each)], 1, ratio
                )
        else:
            dof = _dof(backend, settings, raw, scale, scale.test_bins)
            needed = backend.constant(scale.gate.places) + _MARGIN
            fraction = gate(backend, _evidence(backend, mean, lift, dof), needed, scale.gate)
        layers.append((fraction, value))
        if fraction is not None and scale is not scales[-1]:
            ratio = mix(backend, ratio, 1.0, fraction)

    gain: Operand = 1.0
    fallback: list[Operand] = [0.0, 0.0, 0.0] if settings.task == "estimate" else []
    for scale, (fraction, value) in zip(reversed(scales), reversed(layers), strict=True):
        if fraction is not None:
            gain = over(backend, gain, value, fraction)
            errors = _errors(backend, settings, raw, scale, scales[1]) if fallback else ()
            fallback = [
                over(backend, *pair, fraction) for pair in zip(fallback, errors, strict=True)
            ]
        gain, *fallback = (_refined(backend, each, scale.refine) for each in (gain, *fallback))
    return density._replace(
        values=density.values * gain, fallback=Fallback(*fallback) if fallback else None
    )


def _lift(
    backend: Backend, settings: Settings, raw: Raw, smoothed: Smoothed, scale: Scale
) -> Array:
    """The estimate over its surroundings, by which the data are judged: it has taken in a part of
    any peak. The smaller the noise, the less of a peak can hide so.
    """
    xp, logs = backend.xp, smoothed.fit.values[:, :: scale.step][:, : len(scale.bands)]
    height = xp.maximum(logs - convolve(backend, logs, scale.surroundings), 0.0)
    height = smoothed.off_breaks(
        backend, settings, height, scale.step, round(SURROUNDINGS * scale.step)
    )
    return xp.exp(height if raw.noise_ratio is None else height / raw.noise_ratio)


def _finest_weight(
    backend: Backend,
    settings: Settings,
    raw: Raw,
    scales: tuple[Scale, ...],
    mean: Array,
    lift: Array,
) -> Array | None:
    """So few bins can show a peak but no dip. What they need is worked out on the next scale."""
    finest, second = scales[:2]
    dof = _dof(backend, settings, raw, second, finest.test_bins)
    places = backend.constant(finest.gate.places)[:, ::STEP][:, : lift.shape[1]]
    needed = _excess_needed(backend, places, dof, lift)
    return gate(backend, mean - 1.0, convolve(backend, needed, second.refine), finest.gate)


@elementwise
def _excess_needed(xp: Namespace, places: Array, dof: Array, lift: Array) -> Array:
    ratio = ratio_for((places + _MARGIN) / dof)
    return xp.maximum(ratio / lift - 1.0, (ratio - 1.0) / _LIFT)


@elementwise
def _evidence(xp: Namespace, mean: Array, lift: Array, dof: Array) -> Array:
    lifted = clip(xp, 1.0 + _LIFT * (mean - 1.0), mean, mean * lift)
    return dof * deviance(xp, lifted + 1e-30)


@elementwise
def _shallower(xp: Namespace, ratio: Array) -> Array:
    """Single bins have deep nulls by chance, so they are followed ¾ of the way down, in logs."""
    return xp.maximum(ratio, xp.sqrt(ratio * xp.sqrt(ratio)))


def _refined(backend: Backend, values: Operand, refine: Filter | None) -> Operand:
    return values if isinstance(values, float) else convolve(backend, values, refine)


def _errors(
    backend: Backend, settings: Settings, raw: Raw, scale: Scale, second: Scale
) -> tuple[Operand, ...]:
    """The fields of `Fallback`, for a scale's own means."""
    dof = _dof(backend, settings, raw, second if scale.step == 1 else scale, scale.bins)
    variance = _refined(backend, log_variance(dof), second.refine if scale.step == 1 else None)
    return 1.0, variance, math.log(scale.halfwidth)


def _dof(backend: Backend, settings: Settings, raw: Raw, scale: Scale, bins: float) -> Array:
    """The independent powers in a mean of so many ``bins``, at the scale's points."""
    assert raw.periodogram is not None
    xp, periodogram, noise = backend.xp, raw.periodogram, raw.noise(settings)
    effective = bins / xp.take(periodogram.correlated, backend.constant(scale.points), axis=1)
    bands = backend.constant(scale.bands)
    if periodogram.trials is not None:
        return xp.maximum(effective, 1.0) * xp.take(periodogram.trials, bands, axis=1)
    if noise is not None:
        effective /= xp.take(
            noise.of_flat_mean(backend, bins / settings.layout.stride), bands, axis=1
        )
    return xp.maximum(effective, 1.0)
