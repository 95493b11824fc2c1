"""The level of bursts. Tapers weigh time unevenly, and the log of a burst's power runs low."""

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.coefficients.noise import Noise
from sinespec._estimator.coefficients.plan.periodogram import periodogram_for
from sinespec._estimator.common.formulas import clip, ramp
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.log_rule.smoothed import Smoothed
from sinespec._estimator.moments.raw import Raw
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.spectra.density import Density

_OWN_GAIN = 1.3  # deviations from which a band's gain is its own: lower is noisier, and less biased
_PEAK = (1.5, 1.5)  # log units above its band; lower brings in the periodogram's noise
_OUTLIER = 8.0  # times the geometric mean of the ratios: lower biases the gain down, higher up


def level_of_bursts(
    backend: Backend, settings: Settings, raw: Raw, smoothed: Smoothed, density: Density
) -> Density:
    """Scale each unsteady band to the level of the periodogram."""
    if (noise := raw.noise(settings)) is None or raw.periodogram is None:
        return density
    xp, plan = backend.xp, periodogram_for(settings)
    seen, expected = (
        convolve(backend, each, plan.to_points) for each in (raw.periodogram.power, density.values)
    )
    ratios = clip(xp, seen / expected, 0.01, 1e12)  # only so that their logs are finite
    gains = noise.spread(backend, _log_gains(backend, ratios, raw.periodogram.flat, noise))
    # A peak may be a tone that goes on between the bursts, so it is raised only by what it shows.
    logs, shares = xp.log(expected), xp.matrix_transpose(backend.constant(noise.plan.shares[0]))
    peak = ramp(xp, logs - noise.spread(backend, logs @ shares / xp.sum(shares, axis=0)), *_PEAK)
    shown = convolve(backend, seen, plan.near) / convolve(backend, expected, plan.near)
    gains = gains - peak * xp.maximum(gains - xp.log(xp.maximum(shown, 1.0)), 0.0)
    values = density.values * convolve(backend, xp.exp(gains), plan.to_bins)
    return Density(values, values)


def _log_gains(backend: Backend, ratios: Array, usable: Array, noise: Noise) -> Array:
    """(rows, bands). Bands that differ by no more than chance share one gain."""
    xp, envelope = backend.xp, noise.envelope
    shares = xp.matrix_transpose(backend.constant(noise.plan.shares[0]))
    counts = usable @ shares + 1.0
    typical = noise.spread(backend, (usable * xp.log(ratios)) @ shares / counts)
    ratios = xp.minimum(ratios, _OUTLIER * xp.exp(typical))
    gains = xp.log(((usable * ratios) @ shares + 1.0) / counts)
    weights = envelope.unsteady * counts + backend.epsilon
    common = xp.sum(weights * gains, axis=1, keepdims=True) / xp.sum(weights, axis=1, keepdims=True)
    variance = _OWN_GAIN**2 * xp.exp(envelope.log_unevenness) / backend.constant(noise.plan.sizes)
    apart = gains - common
    return envelope.unsteady * (common + apart * apart * apart / (apart * apart + variance))
