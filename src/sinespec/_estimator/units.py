"""Back to the caller's units, and the report on each channel that goes with the results."""

import math
from typing import Any, NamedTuple

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.gaps.plan import MOST_MISSING
from sinespec._estimator.prepare.health import Roughness, TimeProfile
from sinespec._estimator.prepare.scale import Channels
from sinespec._estimator.settings import Settings
from sinespec._estimator.tapers.plan import side_factors


class Report(NamedTuple):
    """One number per channel for each thing that may call for a warning."""

    missing: Array  # share of samples; 1 if any is and they are not to be omitted
    constant: Array
    least_log: Operand = 0.0
    greatest_log: Operand = 0.0
    power_ratio: Operand = 1.0  # the integral of the psd over the variance
    least_halfwidth: Operand = 1.0
    greatest_halfwidth: Operand = 1.0
    regular: Operand = 0.0  # see `Channels`, as for the next
    left_out: Operand = 0.0
    profile: TimeProfile | None = None

    @classmethod
    def on(cls, channels: Channels) -> "Report":
        regular, left_out = (0.0 if each is None else each for each in channels[-2:])
        return cls(channels.missing, channels.constant, regular=regular, left_out=left_out)

    def table(self, backend: Backend) -> Array:
        """All as one array with a row for each channel, which `from_table` undoes."""
        xp, zero = backend.xp, backend.xp.zeros_like(self.missing)
        columns = [
            zero + each
            for each in self._replace(constant=xp.astype(self.constant, backend.real))[:-1]
        ]
        if self.profile is not None:
            means, roughness = self.profile
            blank = [zero] * (len(Roughness._fields) - 1) + [xp.zeros_like(means)]
            columns += [means, *(roughness or blank)]
        return xp.concat(columns, axis=1)

    @classmethod
    def from_table(cls, table: Any) -> Any:
        """A report whose single columns are flat."""
        first, singles = len(cls._fields) - 1, len(Roughness._fields) - 1
        if table.shape[1] == first:
            return cls(*table.T)
        parts = (table.shape[1] - first - singles) // 2
        roughness = Roughness._make([*table[:, first + parts : -parts].T, table[:, -parts:]])
        return cls._make(
            [*table[:, :first].T, TimeProfile(table[:, first : first + parts], roughness)]
        )


def refused(backend: Backend, missing: Array) -> Array:
    """NaN for a channel with too much missing, else 0."""
    return backend.xp.where(missing > MOST_MISSING, math.nan, backend.xp.zeros_like(missing))


class Units:
    """Turns two-sided densities of the scaled series into the caller's.

    ``log`` is the log of the factor: −∞ for a constant channel and NaN for a refused one.
    """

    def __init__(self, backend: Backend, settings: Settings, channels: Channels) -> None:
        xp = backend.xp
        self._backend, self.channels = backend, channels
        self.sides = backend.constant(side_factors(settings.length, settings.two_sided))
        unit = 2.0 * xp.log(channels.scale) - math.log(settings.spacing * settings.length)
        self.log = xp.where(channels.constant, -math.inf, unit)
        self.log += refused(backend, channels.missing)

    def convert(self, density: Array) -> Array:
        return _scaled(self._backend, density, self._backend.xp.exp(self.log / 2), self.sides)

    def blank(self, values: Array) -> Array:
        """``values``, with NaN for the channels that have no spectrum."""
        return self._backend.xp.where(self._backend.xp.isfinite(self.log), values, math.nan)

    def report(self, density: Array) -> Report:
        xp = self._backend.xp
        least, greatest = (each(density, axis=1, keepdims=True) for each in (xp.min, xp.max))
        return Report.on(self.channels)._replace(
            least_log=xp.log(least + self._backend.tiny) + self.log,
            greatest_log=xp.log(2.0 * greatest) + self.log,
        )


@elementwise
def _scaled(xp: Namespace, density: Array, root: Array, sides: Array) -> Array:
    """The factor comes as two roots, since it may overflow where the density does not."""
    result = density * sides
    result *= root
    result *= root
    return result
