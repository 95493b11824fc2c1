"""The lags that the check in lag tries, and the filters that tell their noise."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len

from sinespec._estimator.common.grid import Grid
from sinespec._estimator.common.plans import Floats, planned
from sinespec._estimator.smoothing.plan.filters import (
    Filter,
    biweight,
    convolution,
)

RING, REACH = 9, 4  # lags to each side that count as near one, and as beside it
_AROUND = 128  # lags to each side that tell the noise
_SLOWEST = 5  # cycles over all points
_PARTS = 12  # of the points; in each, a ripple has its own strength, so it stays in its own band


class Blocks(NamedTuple):
    """A wide local mean that is constant within each block of points."""

    width: int
    number: int
    average: Filter


def _blocks(size: int, halfwidth: float) -> Blocks:
    """The ``halfwidth`` is a fraction of all points."""
    width = max(round(size * min(halfwidth, 1 / 3) / 3), 1)
    count = -(-size // width)
    return Blocks(width, count, convolution(_mirrored(count), biweight(3.0), degree=1))


@dataclass(frozen=True, eq=False)
class LagPlan:
    length: int  # of the transform
    cycles: Floats  # (1, lags): of each lag's ripple, from one point to the next
    tried: Floats  # (1, lags): zero where a ripple is so slow that it is the smoothing's business
    negated: NDArray[Any]  # (lags,): the index of the opposite lag
    pair: Filter
    beside: Filter
    ring: Filter
    noise: Blocks
    part: Blocks


@planned(16)
def lag_plan(size: int, is_complex: bool) -> LagPlan:
    length = 2 * int(next_fast_len(size // 2 + size % 2, real=True))
    cycles = abs(np.fft.fftfreq(length)) if is_complex else np.fft.rfftfreq(length)
    count = len(cycles)
    lags = Grid(count, count, "wrap", "wrap") if is_complex else _mirrored(count)
    ring = 1.0 * (abs(np.arange(-RING, RING + 1)) > 2)
    return LagPlan(
        length,
        cycles[None, :],
        1.0 * (cycles[None, :] * length > _SLOWEST),
        -np.arange(count) % count,
        convolution(lags, np.array([0.4, 1.0, 0.4]), degree=1),
        convolution(lags, np.ones(2 * REACH + 1), degree=1),
        convolution(lags, ring / ring.sum(), degree=1),
        _blocks(count, _AROUND / count),
        _blocks(size, 1 / _PARTS),
    )


def _mirrored(size: int) -> Grid:
    return Grid(size, size - 1, "reflect", "reflect")
