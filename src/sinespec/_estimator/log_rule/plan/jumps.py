"""One-sided straight-line fits at several scales, for finding jumps."""

import math
from dataclasses import dataclass

import numpy as np

from sinespec._estimator.coefficients.plan.tapers import autocovariance, filtered_variance
from sinespec._estimator.common.grid import Grid
from sinespec._estimator.common.plans import Floats, planned
from sinespec._estimator.smoothing.plan.filters import Filter, convolution

MOST_BREAKS = 6
DOUBT_BINS = 6  # that a found break may be out by
_SUPPORTS = (4, 12, 32, 96)  # points each side; the first only confirms the second
_SCATTERS = 2.5  # deviations by which a residual may pass its mean: more admits curved sides


@dataclass(frozen=True, eq=False)
class Contrast:
    """A filter that estimates a jump, and the standard deviation of its noise."""

    filter: Filter
    noise: float


@dataclass(frozen=True, eq=False)
class Scale:
    """Two estimates of a jump: between straight lines, and on top of a smooth quintic.

    ``levels`` and ``tilts`` give the right and the left line's terms, scaled so that the mean
    squared residual is ``mean(values²) − Σ term²``; noise alone keeps that below ``residual``.
    """

    between_lines: Contrast
    on_curve: Contrast
    mean: Filter
    levels: tuple[Filter, Filter]
    tilts: tuple[Filter, Filter]
    residual: float


@planned(16)
def jump_scales(grid: Grid, count: int, stride: int, gap: int) -> tuple[Scale, ...]:
    """The scales that fit on ``grid``. Each skips the ``gap`` points that a jump smears."""
    covariance = autocovariance(count, stride)
    fitting = (each for each in _SUPPORTS if 2 * (each + gap) < 1.5 * grid.widest)
    return tuple(_scale(grid, covariance, support, gap) for support in fitting)


def _scale(grid: Grid, covariance: Floats, support: int, gap: int) -> Scale:
    place = np.arange(gap, gap + support) / support

    def on_right(taps: Floats) -> Floats:
        return np.pad(taps, (2 * gap + support - 1, 0))

    def both_sides(taps: Floats) -> tuple[Filter, Filter]:
        right = on_right(taps / np.linalg.norm(taps)) / math.sqrt(2 * support)
        return convolution(grid, right), convolution(grid, right[::-1])

    def contrast(*powers: int) -> Contrast:
        # Even powers are the same on both sides, and drop out of the difference.
        right = on_right(np.linalg.pinv(place[:, None] ** np.array([0, *powers]))[0])
        taps = right - right[::-1]
        return Contrast(convolution(grid, taps), math.sqrt(filtered_variance(covariance, taps)))

    box = on_right(np.ones(support)) / (2 * support)
    scatter = math.sqrt(float(covariance @ covariance) / support)
    return Scale(
        contrast(1),
        contrast(1, 3, 5),
        convolution(grid, box + box[::-1]),
        both_sides(np.ones(support)),
        both_sides(place - place.mean()),
        float(covariance.max() - 2 * covariance.sum() / support) + _SCATTERS * scatter,
    )


@dataclass(frozen=True, eq=False)
class SmearPlan:
    """Rows are the places that a cut may move to, and columns the bins about it."""

    upper: Floats  # the fraction of a single taper's power that comes from above the break
    reached: Floats  # 1 if the bin is past the break
    euler: float = float(np.euler_gamma)  # what a single taper's log was raised by


@planned(1)
def smear_plan() -> SmearPlan:
    """A break may lie anywhere between the two bins that it parts."""
    distance = (np.arange(-4096, 4096) + 0.5) / 64
    kernel = (np.cos(np.pi * distance) / (1 - 4 * distance**2)) ** 2
    fraction = np.convolve(np.cumsum(kernel) / kernel.sum(), np.ones(64) / 64, "same")
    past = (
        np.arange(-DOUBT_BINS - 3, DOUBT_BINS + 4) - np.arange(-DOUBT_BINS, DOUBT_BINS + 1)[:, None]
    )
    return SmearPlan(np.interp(past + 0.5, distance, fraction), 1.0 * (past >= 0))
