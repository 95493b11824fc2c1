"""The check in lag, along time: a rhythm in a band's power is faint in each frame."""

import numpy as np

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array
from sinespec._estimator.common.grid import Grid
from sinespec._estimator.common.plans import Floats, planned
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.lags import LOUDEST, as_factor, ripple_in
from sinespec._estimator.smoothing.plan.filters import Filter, coarsening

_BANDS = 32  # more confine a rhythm more closely in frequency, and each sees it less clearly


def _step(grid: Grid) -> int:
    return max(2, 1 << ((grid.size - 1) // _BANDS).bit_length() - 1) if grid.size > _BANDS else 2


def band_count(grid: Grid) -> int:
    return grid.strided(_step(grid)).size


@planned(16)
def _to_bands(grid: Grid) -> Filter:
    return coarsening(grid, _step(grid))


@planned(16)
def to_bins(grid: Grid) -> Floats:
    """(bands, bins): straight lines between the bands' centres."""
    centres, bins = _step(grid) * np.arange(band_count(grid)), np.arange(grid.size)
    period = grid.size if grid.wraps else None
    return np.array(
        [np.interp(bins, centres, each, period=period) for each in np.eye(len(centres))]
    )


def left_in_bands(backend: Backend, grid: Grid, power: Array, density: Array, live: Array) -> Array:
    """(frames, bands): the frames over the picture, less one."""
    ratio = backend.xp.minimum(power / (density + backend.tiny), LOUDEST)
    return backend.xp.where(live, convolve(backend, ratio, _to_bands(grid)) - 1.0, 0.0)


@fused
def rhythm(backend: Backend, left: Array) -> Array:
    """From one band's `left_in_bands` in all frames, to the factor on its power, less one."""
    ripple = ripple_in(backend, left)
    return backend.xp.zeros_like(left) if ripple is None else as_factor(backend.xp, ripple) - 1.0
