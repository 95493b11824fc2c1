"""The error of the smoothed log estimate."""

import math

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.breaks.plan.segments import unstride
from sinespec._estimator.breaks.touch_point import Fit
from sinespec._estimator.gaps.plan import MOST_MISSING
from sinespec._estimator.pipeline import Analysis
from sinespec._estimator.settings import Settings
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.plan.grid import MIRROR_REACH
from sinespec._estimator.smoothing.plan.paper_kernels import bias_and_roughness
from sinespec._estimator.smoothing.pyramid import smooth
from sinespec._estimator.tapers.plan import autocovariance

# Halfwidths, over the estimate's own, that smooth the residual and then average its square.
_RESIDUAL_WIDTH, _MEAN_WIDTH = 0.7, 4.0
# Set by simulation, for 95% coverage. The residual holds noise too, so each term counts in part.
_VARIANCE_WEIGHT, _BIAS_WEIGHT, _FEW_POINTS = 0.8, 0.9, 4.0
# A line's power P, fitted under a Hann taper, has this variance over P times the noise in a bin.
_LINE_NOISE = 3.9


def standard_error(backend: Backend, settings: Settings, analysis: Analysis, share: Array) -> Array:
    """The root mean square error of the log density, of which the continuum is this ``share``."""
    xp, raw, missing = backend.xp, analysis.raw, analysis.raw.channels.missing
    squared = _smoothing_error(backend, settings, raw.multitaper.logs, analysis.fit)
    if raw.single_weight is not None:
        squared += raw.single_weight**2 * (math.pi**2 / 6)
    # Filled samples carry no information of their own, and bring noise.
    squared *= (1.0 + missing) / (1.0 - xp.minimum(missing, MOST_MISSING))
    return xp.sqrt(share * (share * squared + _LINE_NOISE * xp.maximum(1.0 - share, 0.0)))


def _smoothing_error(backend: Backend, settings: Settings, multitaper: Array, fit: Fit) -> Array:
    """The variance at the halfwidth (eq. 7), plus the local mean square of the smoothed residual.

    What a narrower kernel finds in the residual is either bias, or noise that the rule chose to
    ignore; so it measures both the bias and the luck in the choice of halfwidth.
    """
    xp, layout = backend.xp, settings.layout
    grid, noise = layout.grid, autocovariance(settings.tapers, layout.stride)
    assert fit.halfwidth is not None
    values, halfwidth = (
        each[:, :: layout.stride][:, : grid.size] for each in (fit.values, fit.halfwidth)
    )
    variance = bias_and_roughness((0, 2))[1] * float(noise.sum()) / halfwidth
    # A kernel of few points is not yet in its limit, and one at a mirror sees points twice.
    variance *= _VARIANCE_WEIGHT + _FEW_POINTS / halfwidth
    if not (grid.wraps or layout.boundary):
        point = backend.arange(grid.size)
        variance *= 1.0 + xp.exp(
            -((xp.minimum(point, grid.span - point) / (MIRROR_REACH * halfwidth)) ** 2)
        )
    missed = smooth(backend, multitaper - values, grid, _RESIDUAL_WIDTH * halfwidth, rough=True)
    bias = smooth(backend, missed * missed, grid, _MEAN_WIDTH * halfwidth, rough=True)
    spread = unstride(grid, layout.stride, layout.output.size, 1)
    variance = convolve(backend, xp.minimum(variance, float(noise.max())), spread)
    return variance * fit.inflation + _BIAS_WEIGHT * convolve(
        backend, xp.maximum(bias, 0.0), spread
    )
