"""Sine multitaper estimates by differencing one FFT (eq. 2).

With y the FFT of a series padded to twice its length, the coefficient of sine taper k at bin j is
y[2j + k] − y[2j − k], up to a constant factor.
"""

from collections.abc import Iterable, Iterator

from sinespec._backends.base import Backend, Operation, overridable
from sinespec._backends.protocols import Array
from sinespec._estimator.coefficients.plan.tapers import Tapers


@overridable(Operation.PADDED_TRANSFORM)
def padded_transform(backend: Backend, series: Array, margin: int) -> Array:
    """y, continued by ``margin`` entries at both ends."""
    xp, length = backend.xp, series.shape[1]
    y = backend.transform(series, 2 * length)
    if backend.is_complex(series):
        return xp.concat([y[:, -margin:], y, y[:, :margin]], axis=1)
    before, after = (
        xp.conj(xp.flip(end, axis=1)) for end in (y[:, 1 : margin + 1], y[:, -margin - 1 : -1])
    )
    return xp.concat([before, y, after], axis=1)


def untapered(y: Array, margin: int, size: int) -> Array:
    """The plain FFT of the series, which is at the even entries of y."""
    return y[:, margin : margin + 2 * size : 2]


class Differences:
    """Differences of y about some points, as (real and imaginary part, rows, points)."""

    def __init__(
        self, backend: Backend, y: Array, margin: int, stride: int, start: int, stop: int
    ) -> None:
        self._backend, self._y, self._step = backend, y, 2 * stride
        self._first, self._last = (margin + self._step * at for at in (start, stop - 1))

    def _shifted(self, offset: int) -> Array:
        return self._y[:, self._first + offset : self._last + offset + 1 : self._step]

    def between(self, upper: int, lower: int) -> Array:
        return self._backend.components(self._shifted(upper) - self._shifted(lower))

    def sines(self, count: int) -> Iterator[Array]:
        return (self.between(k, -k) for k in range(1, count + 1))


def summed_power(coefficients: Iterable[Array]) -> Array:
    """Σ |coefficient|². It overwrites the coefficients."""
    total = None
    for each in coefficients:
        each *= each
        if total is not None:
            each += total
        total = each
    assert total is not None
    return total[0, ...] + total[1, ...]


def sine_power(backend: Backend, y: Array, margin: int, plan: Tapers) -> Array:
    """The summed power of the sine tapers' coefficients."""

    def span(start: int, stop: int) -> list[Array]:
        differences = Differences(backend, y, margin, plan.stride, start, stop)
        return [summed_power(differences.sines(plan.count))]

    return backend.in_spans(span, plan.grid.size, stride=plan.stride)[0]
