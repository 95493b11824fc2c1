"""Sine multitaper estimates by differencing one FFT (eq. 2).

With y the FFT of a series padded to twice its length, the coefficient of sine taper k at bin j is
y[2j + k] − y[2j − k], up to a constant factor.
"""

from collections.abc import Iterable, Iterator
from functools import partial

from sinespec._backends.base import Backend, Operation, fused, overridable
from sinespec._backends.protocols import Array
from sinespec._estimator.tapers.plan import Tapers, guard_terms


@fused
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


class _Differences:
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

    def guards(self, count: int) -> Iterator[Array]:
        lower: dict[int, Array] = {}
        for k in (1, 3) if count == 3 else range(1, count + 1):
            sine = self.between(k, -k)
            if k >= 3:
                own, others = guard_terms(k)
                guard = own * sine
                guard -= others * lower[k % 2]
                yield guard
            if k + 2 <= count:
                sine *= float(k)
                lower[k % 2] = sine + lower[k % 2] if k >= 3 else sine


def _power(coefficients: Iterable[Array]) -> Array:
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
        return [
            _power(_Differences(backend, y, margin, plan.stride, start, stop).sines(plan.count))
        ]

    return backend.in_spans(span, plan.grid.size, stride=plan.stride)[0]


def _unbiased_log(
    backend: Backend, power: Array, plan: Tapers, family: int, start: int, stop: int
) -> Array:
    power += backend.tiny
    logs = backend.xp.log(power)
    logs -= backend.constant(plan.offsets)[family : family + 1, start:stop]
    return logs


@overridable(Operation.SINE_LOGS)
def sine_logs(
    backend: Backend, y: Array, margin: int, shape: tuple[float, float] | None, plan: Tapers
) -> list[Array]:
    """The unbiased log of the two-sided density and, given its ``shape``, the fine detail.

    That is large where a single taper's power, half a bin to either side, lies far above or
    below the mean of all: a sign of structure too fine for this many tapers.
    """

    def span(start: int, stop: int) -> list[Array]:
        differences = _Differences(backend, y, margin, plan.stride, start, stop)
        power = _power(differences.sines(plan.count))
        logs = _unbiased_log(backend, power, plan, 0, start, stop)
        if shape is None:
            return [logs]
        (offset, scale), unit = shape, float(plan.count) / power
        first, second = (
            _power([differences.between(*ends)]) * unit + offset for ends in ((2, 0), (0, -2))
        )
        return [logs, (first + second) * (1.0 + scale / (first * second))]

    return backend.in_spans(span, plan.grid.size, stride=plan.stride)


@overridable(Operation.GUARD_LOGS)
def guard_logs(backend: Backend, y: Array, margin: int, plan: Tapers) -> list[Array]:
    """As `sine_logs`, for the guard tapers together and for the first of them, sin³, alone."""

    def span(start: int, stop: int) -> list[Array]:
        every, first = _guard_powers(
            _Differences(backend, y, margin, plan.stride, start, stop), plan
        )
        log = partial(_unbiased_log, backend, plan=plan, start=start, stop=stop)
        return [log(every, family=1), log(first, family=2)]

    return backend.in_spans(span, plan.grid.size, stride=plan.stride)


def guard_power(backend: Backend, y: Array, margin: int, plan: Tapers) -> tuple[Array, Array]:
    """As `sine_power`, for the guard tapers together and for the first of them alone."""
    return _guard_powers(_Differences(backend, y, margin, plan.stride, 0, plan.grid.size), plan)


def _guard_powers(differences: _Differences, plan: Tapers) -> tuple[Array, Array]:
    guards = differences.guards(plan.count)
    first = _power([next(guards)])
    return first + (_power(guards) if plan.count > 3 else 0.0), first


def coefficients(
    backend: Backend, y: Array, margin: int, size: int, count: int, guarded: bool
) -> list[Array]:
    """Of ``count`` sine tapers or guard tapers, each (real and imaginary part, rows, bins)."""
    differences = _Differences(backend, y, margin, 1, 0, size)
    return list(differences.guards(count + 2) if guarded else differences.sines(count))
