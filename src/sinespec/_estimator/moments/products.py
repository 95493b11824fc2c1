"""Products of coefficients: of two channels row by row, and of every channel with every other."""

from collections.abc import Iterable
from typing import NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.coefficients.families import Taper, coefficients
from sinespec._estimator.common.formulas import over
from sinespec._estimator.common.settings import Settings

_LEAST_TERMS = 4  # with fewer, a matrix product at each bin is slower than the plain sum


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


def products_of(backend: Backend, x: Iterable[Array], y: Iterable[Array]) -> Products:
    """Summed over two channels' `coefficients`."""
    totals: list[Array] = []
    for a, b in zip(x, y, strict=True):
        (ar, ai), (br, bi) = (a[0, ...], a[1, ...]), (b[0, ...], b[1, ...])
        terms = [ar * br + ai * bi, ar * bi, ai * br, ar * ar + ai * ai, br * br + bi * bi]
        totals = [old + new for old, new in zip(totals, terms, strict=True)] if totals else terms
    real, ahead, behind, first, second = totals
    # A fused multiply-add would leave a channel's product with itself not quite real.
    return Products(real, backend.xp.where(ahead == behind, 0.0, ahead - behind), first, second)


def products_under(
    backend: Backend, settings: Settings, x: Array, y: Array, taper: Taper, count: int = 1
) -> Products:
    """From two padded transforms."""
    return products_of(
        backend, *(coefficients(backend, settings, each, taper, count) for each in (x, y))
    )


def products_of_means(backend: Backend, x: Array, y: Array) -> Products:
    both = (backend.components(backend.xp.astype(each, backend.complex)) for each in (x, y))
    return products_of(backend, *([each] for each in both))


def outer_products(xp: Namespace, values: Array) -> Array:
    """Σ x̄y of every pair, from complex (…, channels, terms) to (…, channels, channels)."""
    return xp.conj(values) @ xp.moveaxis(values, -1, -2)


def upper_products(xp: Namespace, values: Array) -> Array:
    """The same at each bin, from (channels, terms, bins) to the upper triangle's (pairs, bins)."""
    count = values.shape[0]
    if values.shape[1] < _LEAST_TERMS:
        rows = [
            xp.sum(xp.conj(values[i : i + 1, ...]) * values[i:, ...], axis=1) for i in range(count)
        ]
        return xp.concat(rows, axis=0)
    full = outer_products(xp, xp.moveaxis(values, 2, 0))
    return xp.moveaxis(xp.concat([full[:, i, i:] for i in range(count)], axis=1), 0, 1)
