"""The products of two channels' taper coefficients, and the delay between them."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array, Operand
from sinespec._estimator.formulas import as_complex, gather, over, squared_size
from sinespec._estimator.pairs.plan import pair_plan
from sinespec._estimator.settings import Settings
from sinespec._estimator.tapers.logs import coefficients
from sinespec._estimator.tapers.paper_multitaper import untapered

# How far a peak of the cross-correlation's square must pass ln(lags) times its mean to be a delay.
# Lower aligns more faintly related pairs, and finds some delay in unrelated ones.
_SURE_DELAY = 4.0
# A delay this near to a whole number of samples, in units of its noise, is taken to be one.
_WHOLE_SAMPLES = 2.0
_DEEPEST = 1e7  # the peak of a spectrum over the density that has half a vote on the delay


class Products(NamedTuple):
    """Sums over tapers of x̄y, as two parts, and of |x|² and |y|². Each is (rows, points)."""

    real: Array
    imaginary: Array
    first: Array
    second: Array

    def mixed(self, backend: Backend, other: "Products", weight: Array) -> "Products":
        return Products(*(over(backend, *pair, weight) for pair in zip(self, other, strict=True)))

    def scaled(self, first: Operand, second: Operand) -> "Products":
        """As if x and y had been multiplied by these."""
        both = first * second
        return Products(
            self.real * both,
            self.imaginary * both,
            self.first * first * first,
            self.second * second * second,
        )

    def turned(self, backend: Backend, angle: Array) -> "Products":
        cosine, sine = backend.xp.cos(angle), backend.xp.sin(angle)
        return self._replace(
            real=self.real * cosine - self.imaginary * sine,
            imaginary=self.imaginary * cosine + self.real * sine,
        )


def products_of(
    backend: Backend, settings: Settings, x: Array, y: Array, count: int, guarded: bool
) -> Products:
    """From two padded transforms, under ``count`` sine tapers or guard tapers."""
    size = settings.layout.output.size
    both = (coefficients(backend, each, settings.margin, size, count, guarded) for each in (x, y))
    return _summed(backend, zip(*both, strict=True))


def _summed(backend: Backend, pairs: Iterable[tuple[Array, ...]]) -> Products:
    totals = None
    for a, b in pairs:
        (ar, ai), (br, bi) = (a[0, ...], a[1, ...]), (b[0, ...], b[1, ...])
        terms = [ar * br + ai * bi, ar * bi, ai * br, ar * ar + ai * ai, br * br + bi * bi]
        totals = (
            terms if totals is None else [old + new for old, new in zip(totals, terms, strict=True)]
        )
    assert totals is not None
    real, ahead, behind, first, second = totals
    # A fused multiply-add would leave a channel's product with itself not quite real.
    return Products(real, backend.xp.where(ahead == behind, 0.0, ahead - behind), first, second)


def untapered_products(backend: Backend, settings: Settings, x: Array, y: Array) -> Products:
    """As `products_of` for one taper that is flat."""
    size = settings.layout.output.size
    both = (backend.components(untapered(each, settings.margin, size)) for each in (x, y))
    return _summed(backend, [tuple(both)]).scaled(2**0.5, 2**0.5)


def votes(backend: Backend, density: Array, distrust: Array) -> Array:
    """From 0 to 1. Far down a filter's slope is only leakage and rounding, which have no delay."""
    xp = backend.xp
    depth = xp.max(density, axis=1, keepdims=True) / density
    return 1.0 / (1.0 + distrust * (depth / _DEEPEST) ** 2)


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
