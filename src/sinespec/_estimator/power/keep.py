"""Corrections that make an estimate integrate, band by band, to the power that is there."""

import math

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.envelope.noise import Noise
from sinespec._estimator.formulas import clip, mix, ramp
from sinespec._estimator.power.flat import Flat
from sinespec._estimator.power.plan import PowerPlan
from sinespec._estimator.smoothing.convolve import convolve

_OWN_GAIN = 1.3  # deviations from which a band's gain is its own: lower is noisier, and less biased
_OUTLIER = 8.0  # times the geometric mean of the ratios: lower biases the gain down, higher up
# Nats above the mean of its neighbours from which a point is a sharp peak, and over which it
# becomes one in full. Lower mends flatter peaks, and gives them the periodogram's noise.
_SHARP = (0.4, 0.9)
_BACKGROUND = (
    0.1  # of the power around a peak, which damps the gain where the peak holds little of it
)
# Power that the tapers have missed is believed from this many deviations and variances on; the
# second allows for the skew of a χ². Lower catches fainter transients, and some noise.
_UNSEEN = (5.0, 20.0)
_TONE_RISE = 0.25  # of its threshold, over which a tone comes in; less makes it flicker
_TOTAL_GAINS = (-0.7, 3.0)  # a larger mismatch has some other cause, of which the caller is warned
_FEWEST_POINTS = 32  # in no more than these, a peak has no surroundings to stand out from
_NEAR_LEVEL = 3  # the level whose kernel is about as wide as `PowerPlan.near`
_LEAST_GAIN, _MOST_GAIN = 0.01, 1e12  # both only keep the result positive and finite


def keep_power(
    backend: Backend, density: Array, flat: Flat, noise: Noise | None, plan: PowerPlan, peaks: bool
) -> Array:
    """``density``, (rows, bins), with the level of each unsteady band and, if asked, the power of
    each sharp peak taken from the periodogram.
    """
    before = estimate = convolve(backend, density, plan.to_points) + backend.tiny
    variance: Operand = 1.0 / plan.near_bins
    if noise is not None:
        gains = noise.spread(backend, _log_gains(backend, estimate, flat, noise))
        estimate = estimate * backend.xp.exp(gains)
        variance = variance * noise.factor(backend, "kernel", _NEAR_LEVEL, estimate.shape[1], 0)
    if peaks:
        estimate = _with_tones(backend, estimate, flat, variance * plan.near_bins, plan)
        if estimate.shape[1] > _FEWEST_POINTS:
            estimate = _at_peaks(backend, estimate, flat, variance, plan)
        else:  # with nothing mended, one step often falls short
            estimate = _in_total(backend, estimate, flat, plan)
        estimate = _in_total(backend, estimate, flat, plan)
    if estimate is before:
        return density
    return density * convolve(backend, estimate / before, plan.to_bins)


def _log_gains(backend: Backend, estimate: Array, flat: Flat, noise: Noise) -> Array:
    """(rows, bands). Bands that differ by no more than chance share one gain."""
    xp, envelope = backend.xp, noise.envelope
    shares = xp.matrix_transpose(backend.constant(noise.plan.shares[0]))
    counts = flat.usable @ shares + 1.0
    ratios = clip(xp, flat.density / estimate, _LEAST_GAIN, _MOST_GAIN)
    typical = noise.spread(backend, (flat.usable * xp.log(ratios)) @ shares / counts)
    ratios = xp.minimum(ratios, _OUTLIER * xp.exp(typical))
    gains = xp.log(((flat.usable * ratios) @ shares + 1.0) / counts)
    weights = envelope.unsteady * counts + backend.epsilon
    common = xp.sum(weights * gains, axis=1, keepdims=True) / xp.sum(weights, axis=1, keepdims=True)
    chance = _OWN_GAIN**2 * xp.exp(envelope.log_unevenness) / backend.constant(noise.plan.sizes)
    apart = gains - common
    gains = common + apart * apart * apart / (apart * apart + chance)
    return envelope.unsteady * gains


def _with_tones(
    backend: Backend, estimate: Array, flat: Flat, bursts: Operand, plan: PowerPlan
) -> Array:
    """A tone too weak for a line may be smoothed away, yet stand clear in the periodogram.

    ``bursts`` is the envelope's factor on the noise.
    """
    ratio = flat.density / estimate
    if backend.looks_freely and not backend.anywhere(ratio > 1.0 + plan.tone_height):
        return estimate
    weight = _tone_weight(backend, ratio, flat.usable, bursts * plan.tone_height)
    return mix(backend, estimate, flat.density, weight)


@elementwise
def _tone_weight(xp: Namespace, ratio: Array, usable: Array, chance: Operand) -> Array:
    return usable * ramp(xp, (ratio - 1.0) / chance, 1.0, _TONE_RISE)


def _at_peaks(
    backend: Backend, estimate: Array, flat: Flat, variance: Operand, plan: PowerPlan
) -> Array:
    """What is missed nearby goes to the sharp peaks. If that is far too much for chance, the
    tapers have not seen some transient, and the periodogram itself is the better estimate.
    """
    xp = backend.xp
    least, greatest = (each(estimate, axis=1, keepdims=True) for each in (xp.min, xp.max))
    shaped = greatest > math.exp(_SHARP[0]) * least
    if backend.looks_freely and not backend.anywhere(shaped):
        return estimate
    logs, usable = xp.log(estimate), xp.where(shaped, flat.usable, 0.0)
    mean_log, missed, local = (
        convolve(backend, each, plan.near) for each in (logs, flat.density - estimate, estimate)
    )
    sharp, unseen = _suspects(backend, logs - mean_log, missed / local, variance, usable)
    if backend.looks_freely and not backend.anywhere(sharp + unseen):
        return estimate
    held = convolve(backend, sharp * estimate, plan.near)
    estimate = _mended(backend, estimate, sharp, missed, held, local)
    return mix(backend, estimate, flat.density + backend.tiny, unseen)


@elementwise
def _suspects(
    xp: Namespace, height: Array, missed: Array, variance: Operand, usable: Array
) -> tuple[Array, Array]:
    chance = _UNSEEN[0] * variance**0.5 + _UNSEEN[1] * variance
    return usable * ramp(xp, height, *_SHARP), 0.99 * usable * ramp(xp, missed / chance, 1.0, 1.0)


@elementwise
def _mended(
    xp: Namespace, estimate: Array, sharp: Array, missed: Array, held: Array, local: Array
) -> Array:
    damped = held + _BACKGROUND * xp.maximum(local - held, 0.0) + 1e-6 * local
    return estimate * (1.0 + sharp * clip(xp, missed / damped, _LEAST_GAIN - 1.0, _MOST_GAIN))


def _in_total(backend: Backend, estimate: Array, flat: Flat, plan: PowerPlan) -> Array:
    """Smoothing a logarithm rounds peaks off, so what is still missing goes to the highest."""
    xp, widths = backend.xp, backend.constant(plan.widths)
    raised = estimate * (estimate / xp.max(estimate, axis=1, keepdims=True))
    gain = (flat.variance - estimate @ widths) / (raised @ widths)
    return estimate + clip(xp, gain, *_TOTAL_GAINS) * raised
