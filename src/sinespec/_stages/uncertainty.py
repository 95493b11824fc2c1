"""The error of the smoothed log estimate."""

from sinespec._backends.base import Array, Backend
from sinespec._plan.grid import Grid
from sinespec._plan.tapers import Tapers, autocovariance
from sinespec._stages.smoother import smooth

# Set, like the local rule's constants, on random spectra: for 95% coverage at the least width.
_VARIANCE_WEIGHT, _BIAS_WEIGHT = 1.0, 1.0
_RESIDUAL_WIDTH, _MEAN_WIDTH = 0.7, 2.0
_ROUGHNESS = 0.6  # ∫κ² of the (0, 2) kernel


def error_terms(
    backend: Backend, residual: Array, halfwidth: Array, plan: Tapers, grid: Grid
) -> tuple[Array, Array]:
    """The variance at ``halfwidth`` (eq. 7), and the local mean square of the smoothed residual.

    What a narrower kernel finds in the residual is either bias, or noise that the rule chose to
    ignore; so it measures both the bias and the luck in the choice of halfwidth.
    """
    xp, noise = backend.xp, autocovariance(plan.count, plan.stride)
    variance = xp.minimum(_ROUGHNESS * float(noise.sum()) / halfwidth, float(noise.max()))
    missed = smooth(backend, residual, grid, _RESIDUAL_WIDTH * halfwidth, rough=True)
    squared = smooth(backend, missed * missed, grid, _MEAN_WIDTH * halfwidth, rough=True)
    return _VARIANCE_WEIGHT * variance, _BIAS_WEIGHT * xp.maximum(squared, 0.0)
