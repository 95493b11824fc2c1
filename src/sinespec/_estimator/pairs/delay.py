"""The main delay between two channels, from the peak of their cross-correlation."""

import math

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array, Operand
from sinespec._estimator.common.formulas import as_complex, gather, squared_size
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.moments.products import Products
from sinespec._estimator.pairs.channel import ChannelSpectrum
from sinespec._estimator.pairs.plan import pair_plan

# How far a peak of the cross-correlation's square must pass ln(lags) times its mean to be a delay.
# Lower aligns more faintly related pairs, and finds some delay in unrelated ones.
_SURE_DELAY = 4.0
# A delay this near to a whole number of samples, in units of its noise, is taken to be one.
_WHOLE_SAMPLES = 2.0
_DEEPEST = 1e7  # the peak of a spectrum over the density that has half a vote on the delay


def votes(backend: Backend, x: ChannelSpectrum, y: ChannelSpectrum) -> Array:
    """From 0 to 1. Far down a filter's slope is only leakage and rounding, which have no delay."""
    xp = backend.xp
    doubts = (
        each.taper.guarded
        * (xp.max(each.smooth, axis=1, keepdims=True) / each.smooth / _DEEPEST) ** 2
        for each in (x, y)
    )
    return 1.0 / (1.0 + xp.maximum(*doubts))


def find_delay(
    backend: Backend,
    settings: Settings,
    white: Products,
    votes: Array,
    count: int,
    bursts: Operand = 1.0,
) -> tuple[Array, Array]:
    """Each (rows, 1): the samples by which y lags x, or 0; and whether that is more than chance.

    ``bursts`` is the factor by which they crowd the noise into short lags.
    """
    xp, lags = backend.xp, pair_plan(settings.length, settings.two_sided, settings.margin).lags
    # No one bin may lead, however far the whitening has missed it.
    weight = votes / (xp.sqrt(white.first * white.second) + 1.0)
    spectrum = as_complex(backend, white.real * weight, -white.imaginary * weight)
    if settings.two_sided:
        spectrum = xp.roll(spectrum, settings.length // 2, axis=1)
    power = squared_size(backend, backend.transform(spectrum, lags))
    at = xp.argmax(power, axis=1, keepdims=True)
    below, top, above = (gather(backend, power, (at + step) % lags) for step in (-1, 0, 1))
    # The tapers see short lags most, so that is where the noise of the correlation is greatest.
    height = top / ((count + 1.5) * bursts * xp.mean(power, axis=1, keepdims=True) + backend.tiny)
    sure = height > math.log(lags) + _SURE_DELAY
    place = xp.astype((at + lags // 2) % lags - lags // 2, backend.real)
    low, middle, high = (xp.log(each + backend.tiny) for each in (below, top, above))
    place += 0.5 * (high - low) / xp.maximum(2.0 * middle - low - high, backend.epsilon)
    delay = place * (settings.length / lags)
    whole = (delay - xp.round(delay)) ** 2 * height < _WHOLE_SAMPLES**2
    return xp.where(sure, xp.where(whole, xp.round(delay), delay), 0.0), sure


def turned_by(backend: Backend, settings: Settings, products: Products, delay: Array) -> Products:
    """As if y had come ``delay`` samples earlier."""
    bins = backend.constant(pair_plan(settings.length, settings.two_sided, settings.margin).bins)
    return products.turned(backend, bins * (delay * (2 * math.pi / settings.length)))
