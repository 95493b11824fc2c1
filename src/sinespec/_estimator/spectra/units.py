"""Back to the caller's units, and the report on each channel that goes with the results."""

import math
from typing import Any, NamedTuple

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.coefficients.health import Roughness, TimeProfile, part_count
from sinespec._estimator.coefficients.plan.tapers import side_factors
from sinespec._estimator.coefficients.scale import Channels
from sinespec._estimator.common.schema import Field, mapped, packed, schema_of, unpacked, width_of
from sinespec._estimator.common.settings import MOST_MISSING, Settings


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
        regular, left_out = (
            0.0 if each is None else each for each in (channels.regular, channels.left_out)
        )
        return cls(channels.missing, channels.constant, regular=regular, left_out=left_out)

    @classmethod
    def blank(cls, backend: Backend, model: Array) -> "Report":
        """With nothing to say of any row of ``model``."""
        zero = backend.xp.zeros((model.shape[0], 1), dtype=backend.real, device=backend.device)
        return cls(zero, zero)

    def table(self, backend: Backend) -> Array:
        """All as one array with a row for each channel, which `from_table` undoes."""
        xp, zero, profile = backend.xp, backend.xp.zeros_like(self.missing), self.profile
        numbers = self._replace(constant=xp.astype(self.constant, backend.real), profile=None)
        if profile and profile.roughness is None:
            steady = schema_of(Roughness, zero, motion=xp.zeros_like(profile.means))
            profile = profile._replace(roughness=steady)
        return packed(xp, mapped(numbers, lambda each: zero + each)._replace(profile=profile))

    @classmethod
    def from_table(cls, table: Any, length: int) -> Any:
        """A report whose single columns are flat."""
        schema, parts = schema_of(cls, Field(), profile=None), Field(part_count(length))
        if table.shape[1] > width_of(schema):
            profile = TimeProfile._make([parts, schema_of(Roughness, Field(), motion=parts)])
            schema = schema._replace(profile=profile)
        return mapped(
            unpacked(schema, table), lambda each: each[:, 0] if each.shape[1] == 1 else each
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
