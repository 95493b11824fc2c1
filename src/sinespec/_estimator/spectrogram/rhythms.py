"""The check in lag, along time: a rhythm in a band's power is faint in each frame."""

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array
from sinespec._estimator.common.grid import Grid
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.lags import LOUDEST, as_factor, ripple_in
from sinespec._estimator.spectrogram.plan import to_bands


def left_in_bands(backend: Backend, grid: Grid, power: Array, density: Array, live: Array) -> Array:
    """(frames, bands): the frames over the picture, less one."""
    ratio = backend.xp.minimum(power / (density + backend.tiny), LOUDEST)
    return backend.xp.where(live, convolve(backend, ratio, to_bands(grid)) - 1.0, 0.0)


@fused
def rhythm(backend: Backend, left: Array) -> Array:
    """From one band's `left_in_bands` in all frames, to the factor on its power, less one."""
    ripple = ripple_in(backend, left)
    return backend.xp.zeros_like(left) if ripple is None else as_factor(backend.xp, ripple) - 1.0
