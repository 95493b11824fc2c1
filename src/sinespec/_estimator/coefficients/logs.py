"""Log estimates under the sine tapers, and under the guard tapers that are made of them."""

from collections.abc import Iterator
from functools import partial

from sinespec._backends.base import Backend, Operation, overridable
from sinespec._backends.protocols import Array
from sinespec._estimator.coefficients.paper_multitaper import Differences, summed_power
from sinespec._estimator.coefficients.plan.tapers import Family, Tapers, guard_terms


def guards(differences: Differences, count: int) -> Iterator[Array]:
    """The coefficients of the guard tapers that ``count`` sines make. The first is sin³."""
    lower: dict[int, Array] = {}
    for k in (1, 3) if count == 3 else range(1, count + 1):
        sine = differences.between(k, -k)
        if k >= 3:
            own, others = guard_terms(k)
            guard = own * sine
            guard -= others * lower[k % 2]
            yield guard
        if k + 2 <= count:
            sine *= float(k)
            lower[k % 2] = sine + lower[k % 2] if k >= 3 else sine


def steep_power(backend: Backend, y: Array, margin: int, size: int) -> Array:
    """(rows, size): 2n times the two-sided density under the one taper sin³."""

    def span(start: int, stop: int) -> list[Array]:
        return [summed_power(guards(Differences(backend, y, margin, 1, start, stop), 3))]

    return backend.in_spans(span, size)[0]


def _unbiased_log(
    backend: Backend, power: Array, plan: Tapers, family: Family, start: int, stop: int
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
        differences = Differences(backend, y, margin, plan.stride, start, stop)
        power = summed_power(differences.sines(plan.count))
        logs = _unbiased_log(backend, power, plan, Family.SINES, start, stop)
        if shape is None:
            return [logs]
        (offset, scale), unit = shape, float(plan.count) / power
        first, second = (
            summed_power([differences.between(*ends)]) * unit + offset for ends in ((2, 0), (0, -2))
        )
        return [logs, (first + second) * (1.0 + scale / (first * second))]

    return backend.in_spans(span, plan.grid.size, stride=plan.stride)


@overridable(Operation.GUARD_LOGS)
def guard_logs(backend: Backend, y: Array, margin: int, plan: Tapers) -> list[Array]:
    """As `sine_logs`, for the guard tapers together and for the first of them, sin³, alone."""

    def span(start: int, stop: int) -> list[Array]:
        every, first = _guard_powers(
            Differences(backend, y, margin, plan.stride, start, stop), plan
        )
        log = partial(_unbiased_log, backend, plan=plan, start=start, stop=stop)
        return [log(every, family=Family.GUARDS), log(first, family=Family.STEEP)]

    return backend.in_spans(span, plan.grid.size, stride=plan.stride)


def guard_power(backend: Backend, y: Array, margin: int, plan: Tapers) -> tuple[Array, Array]:
    """As `sine_power`, for the guard tapers together and for the first of them alone."""
    return _guard_powers(Differences(backend, y, margin, plan.stride, 0, plan.grid.size), plan)


def _guard_powers(differences: Differences, plan: Tapers) -> tuple[Array, Array]:
    every = guards(differences, plan.count)
    first = summed_power([next(every)])
    return first + (summed_power(every) if plan.count > 3 else 0.0), first
