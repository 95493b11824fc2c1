"""The estimate as the corrections hand it on."""

from typing import NamedTuple

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.log_rule.smoothed import Smoothed


class Fallback(NamedTuple):
    """Where the estimate is the periodogram's own local mean."""

    weight: Operand  # from 0 to 1
    weighted_variance: Operand  # of that mean's log
    weighted_log_halfwidth: Operand  # in bins


class Density(NamedTuple):
    """Each array is (rows, bins)."""

    values: Array  # two-sided, of the scaled series
    unchecked: Array  # before the check: smooth, and at the right level
    fallback: Fallback | None = None  # None if nowhere, or if nothing will ask

    @classmethod
    def of(cls, backend: Backend, smoothed: Smoothed) -> "Density":
        values = _exp(backend, smoothed.fit.values)
        return cls(values, values)


@elementwise
def _exp(xp: Namespace, values: Array) -> Array:
    return xp.exp(values)
