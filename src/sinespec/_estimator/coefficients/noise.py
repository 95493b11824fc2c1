"""The envelope's factors on the noise, along the levels of a pyramid."""

import math
from typing import Literal, NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.coefficients.envelope import Envelope
from sinespec._estimator.coefficients.plan.envelope import EnvelopePlan
from sinespec._estimator.common.formulas import gather
from sinespec._estimator.smoothing.plan.ladder import BANDWIDTH_POINTS


class Noise(NamedTuple):
    envelope: Envelope
    plan: EnvelopePlan

    def spread(self, backend: Backend, bands: Array, level: int = 0) -> Array:
        """From (rows, bands) to the points of a level of the whole grid."""
        return bands @ backend.constant(self.plan.shares[level])

    def of_flat_mean(self, backend: Backend, points: float) -> Array:
        """(rows, bands): the factor on the variance of a mean of the flat periodogram."""
        kernels = self.envelope.of_kernels
        level = max(round(math.log2(points / BANDWIDTH_POINTS)), 0)
        factors = 1.0 + kernels[:, :, min(level, kernels.shape[2] - 1)]
        return factors * backend.xp.exp(self.envelope.log_missed)

    def factor(
        self,
        backend: Backend,
        of: Literal["detail", "kernel"],
        level: int,
        size: int,
        first: Array | None = None,
        power: float = 1.0,
    ) -> Array:
        """(rows, size): for a level's detail or kernel, on its grid, to this ``power``.

        For a section, ``first`` is (rows, 1): its first point in the whole grid.
        """
        level = min(level, len(self.plan.shares) - 1)
        bands = self.envelope.excess[:, :, 2 * level + (of == "kernel")]
        factors = self.spread(backend, (bands + 1.0) ** power, level)
        if first is None and factors.shape[1] == size:
            return factors
        point = backend.arange(size, backend.xp.int64)
        if first is not None:
            point = point + first // 2**level
        return gather(backend, factors, point % factors.shape[1])
