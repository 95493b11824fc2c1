"""What a mean or median of trials, overlapping or not, does to noise; and the lines' filters."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, gammaincinv

from sinespec._estimator.coefficients.plan.tapers import autocovariance, sine_windows
from sinespec._estimator.common.grid import Grid
from sinespec._estimator.common.plans import Floats, planned
from sinespec._estimator.common.segments import Segments, Window
from sinespec._estimator.smoothing.plan.filters import Filter, biweight, convolution

TABULATED = 64  # medians of more values than this are in their limit
_MOST_SHIFTS = 64  # between overlapping segments, at which their correlation is worked out
LOBE = 3  # bins each side of a line that hold its power under the taper sin³
STEEP_BANDWIDTH = 45 * math.pi**2 / 256  # bins: a line's power over its greatest density
LINE_SPREAD = 0.45  # the variance of that power's place, in bins²


@planned(8)
def window_of(weights: bytes) -> Window:
    """Equal windows are one object, so that what is planned for one serves the next call."""
    values = np.frombuffer(weights)[None, :]
    values = values / np.sqrt(np.mean(values**2))
    return Window(values, float(np.mean(values**4)), float(np.mean(values) ** -2))


@planned(64)
def noise_gain(count: int, length: int, segments: Segments) -> tuple[float, float]:
    """The noise that smoothing leaves of the pooled log, times its degrees of freedom, over that of
    one trial's log; and how far overlap raises its variance.
    """
    overlap, run = max(1 - segments.hop / length, 0.0), segments.per_series
    windows, reach = sine_windows(min(count, 16), 512), min(run, math.ceil(1 / (1 - overlap)))
    if segments.window is not None:
        windows = segments.window.weights[:, np.arange(512) * length // 512]
        windows = windows / np.linalg.norm(windows)
    step = -(-reach // _MOST_SHIFTS)
    power = variance = 0.0
    for apart in range(0, reach, step):
        shift = round(512 * apart * (1 - overlap))
        first, second = windows[:, shift:], windows[:, : 512 - shift]
        pairs = step * (2 if apart else 1) * (1 - apart / run) / len(windows)
        power += pairs * 512 * float(np.sum(first**2, axis=0) @ np.sum(second**2, axis=0))
        variance += pairs * float(np.sum((first @ second.T) ** 2))
    return power * count / len(windows) / float(autocovariance(count, 1).sum()), variance


@planned(16)
def median_moments(count: int) -> Floats:
    """Rows: the mean and the variance of the log of the median of m estimates of one, each from
    ``count`` tapers, at column m. The last column has the mean's limit.
    """
    chances, m = (np.arange(400) + 0.5) / 400, np.arange(TABULATED + 1).clip(1)[:, None]
    ranks = np.array([(m + 1) // 2, m // 2 + 1])
    logs = np.log(gammaincinv(count, betaincinv(ranks, m + 1 - ranks, chances)) / count)
    limit = [[np.log(gammaincinv(count, 0.5) / count)], [0]]
    return np.hstack([np.array([logs.mean(axis=(0, 2)), logs.var(axis=2).mean(axis=0)]), limit])


@dataclass(frozen=True, eq=False)
class PooledPlan:
    near: Filter  # a local mean
    like_tapers: Filter | None  # makes an untapered power as steady as that of the sines
    floor: Filter  # the mean of the bins just beyond a line's lobe
    moments: tuple[Filter, ...]  # Σ dᵏ over the lobe, for k = 0, 1, 2
    skirt: Filter  # a bound on what a line puts into the estimate around it
    side_lobes: Filter  # and into that of sin³, beyond its lobe
    bridge: Filter  # the mean that carries the continuum across a line
    off_ends: Floats  # (1, bins): zero where a line cannot be told from its image


def _side_lobes(bins: Floats) -> Floats:
    """The envelope of the power that sin³ spreads so far, over that at the centre."""
    squares = 4 * np.maximum(bins, 1.7) ** 2
    return np.asarray((9 / ((squares - 1) * (squares - 9))) ** 2)


@planned(16)
def pooled_plan(grid: Grid, count: int) -> PooledPlan:
    def filtered(taps: Floats) -> Filter:
        return convolution(grid, taps, degree=1)

    apart, lobe = abs(np.arange(-16 - count, 17.0 + count)), np.arange(-LOBE, LOBE + 1.0)
    sides = 1.0 * (abs(np.arange(-LOBE - 4, LOBE + 5)) > LOBE)
    point = np.arange(grid.size)
    return PooledPlan(
        filtered(biweight(4.0 + count)),
        filtered(biweight(0.7 * count + 0.3)) if count > 1 else None,
        filtered(sides / sides.sum()),
        tuple(filtered(lobe**power) for power in range(3)),
        filtered(np.minimum(4 * _side_lobes(apart - count / 2), 1)),
        filtered((apart > LOBE) * _side_lobes(apart - 0.5)),
        filtered(1 / (2 + apart) ** 3),
        1.0 * (np.minimum(point, grid.span - point) > LOBE)[None, :],
    )
