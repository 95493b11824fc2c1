"""The error of the smoothed log estimate."""

import math

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.coefficients.noise import Noise
from sinespec._estimator.coefficients.plan.tapers import autocovariance
from sinespec._estimator.common.formulas import ramp
from sinespec._estimator.common.grid import MIRROR_REACH, Grid
from sinespec._estimator.common.settings import MOST_MISSING, Settings
from sinespec._estimator.log_rule.paper_boundary import Fit
from sinespec._estimator.log_rule.plan.local import local_plan
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.plan.filters import unstride
from sinespec._estimator.smoothing.plan.ladder import full_ladder
from sinespec._estimator.smoothing.plan.paper_kernels import bias_and_roughness
from sinespec._estimator.smoothing.pyramid import blend, interpolating_weights, pyramid, smooth
from sinespec._estimator.spectra.pipeline import Analysis

# Halfwidths, over the estimate's own, that smooth the residual and then average its square.
_RESIDUAL_WIDTH, _MEAN_WIDTH = 0.7, 4.0
# Set by simulation, for 95% coverage. The residual holds noise too, so each term counts in part.
_VARIANCE_WEIGHT, _BIAS_WEIGHT, _FEW_POINTS = 0.8, 0.9, 4.0
# A line's power P, fitted under a Hann taper, has this variance over P times the noise in a bin.
_LINE_NOISE = 3.9
# A bump in the residual counts as possibly real from this many deviations, rising over as many
# more, and with this weight. More covers the tops of more peaks, and widens all intervals.
_BUMP_SCORES, _BUMP_WEIGHT = (1.5, 1.0), 0.8
# Bursts blur by this many bins for each unit of unevenness, or this many times their bandwidth.
# More covers the slopes beside shorter bursts, and widens the intervals of all unsteady signals.
_BURST_BLUR = (1.5, 3.5)
_MOST_BURST_BLUR, _MOST_TAPER_BLUR = 1.5, 1.0  # log units; a slope predicts no larger error well
# Pooled logs lack the long lower tail that any kernel, and most of all a short one, passes on. The
# weight of their error is the first figure, plus the second times the noise that pooling has left.
_POOLED_WEIGHT, _FEW_POOLED_POINTS = (0.8, 0.5), 1.0
_SLOPE_HALFWIDTH = 8.0  # points


def standard_error(
    backend: Backend, settings: Settings, analysis: Analysis, fraction: Array
) -> Array:
    """The rms error of the log density, of which the continuum is this ``fraction``."""
    xp, (raw, smoothed, (*_, fallback)) = backend.xp, analysis
    missing, ratio, noise = raw.channels.missing, raw.noise_ratio, raw.noise(settings)
    logs, fit, line_noise = raw.multitaper.logs, smoothed.fit, _LINE_NOISE + 0.0 * missing
    if ratio is None:
        squared = _smoothing_error(backend, settings, logs, fit, noise)
    else:
        magnified = fit._replace(values=fit.values * ratio)
        squared = _smoothing_error(backend, settings, logs * ratio, magnified, noise)
        squared *= xp.minimum(_POOLED_WEIGHT[0] + _POOLED_WEIGHT[1] / ratio, 1.0) / ratio**2
        squared += _taper_blur(backend, settings, fit.values)
        line_noise = line_noise / ratio**2
    if fallback is not None:
        squared += fallback.weighted_variance
    if smoothed.side_variance is not None:
        squared += smoothed.side_variance
    # Filled samples carry no information of their own, and bring noise.
    squared *= (1.0 + missing) / (1.0 - xp.minimum(missing, MOST_MISSING))
    return xp.sqrt(fraction * (fraction * squared + line_noise * xp.maximum(1.0 - fraction, 0.0)))


def _smoothing_error(
    backend: Backend, settings: Settings, multitaper: Array, fit: Fit, envelope: Noise | None
) -> Array:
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
    variance *= (
        _VARIANCE_WEIGHT
        + (_FEW_POOLED_POINTS if settings.pooled or settings.window else _FEW_POINTS) / halfwidth
    )
    if not (grid.wraps or layout.boundary):
        point = backend.arange(grid.size)
        variance *= 1.0 + xp.exp(
            -((xp.minimum(point, grid.span - point) / (MIRROR_REACH * halfwidth)) ** 2)
        )
    variance = xp.minimum(variance, float(noise.max()))
    if envelope is not None:
        variance *= _envelope_factor(backend, envelope, grid, halfwidth)
        variance += _blur(backend, envelope, grid, values, layout.stride)
    residual = multitaper - values
    missed = smooth(backend, residual, grid, _RESIDUAL_WIDTH * halfwidth, rough=True)
    bias = smooth(backend, missed * missed, grid, _MEAN_WIDTH * halfwidth, rough=True)
    bias = xp.maximum(_BIAS_WEIGHT * bias, _possible_bumps(backend, settings, residual, envelope))
    spread = unstride(grid, layout.stride, layout.output.size, 1)
    return convolve(backend, variance, spread) * fit.inflation + convolve(backend, bias, spread)


def _taper_blur(backend: Backend, settings: Settings, logs: Array) -> Array:
    """The squared bias from the tapers' own width, which no number of trials averages away."""
    xp, count = backend.xp, settings.tapers
    inner = logs[:, 1:-1]
    bend = xp.exp(xp.minimum(logs[:, 2:] - inner, 2.0)) + xp.exp(
        xp.minimum(logs[:, :-2] - inner, 2.0)
    )
    bias = xp.minimum(xp.abs(bend - 2.0) * ((count + 1) * (2 * count + 1) / 48), _MOST_TAPER_BLUR)
    return xp.concat([bias[:, :1], bias, bias[:, -1:]], axis=1) ** 2


def _envelope_factor(backend: Backend, noise: Noise, grid: Grid, halfwidth: Array) -> Array:
    """How far the envelope raises the variance of a kernel as wide as the ``halfwidth``."""
    ladder, sizes = full_ladder(grid, (0, 2), rough=True), [grid.size]
    sizes += [level.grid.coarser().size for level in ladder.levels]
    factors = (
        noise.factor(backend, "kernel", each.level, sizes[each.level]) for each in ladder.bandwidths
    )
    weights = interpolating_weights(backend, backend.xp.log(halfwidth), ladder)
    return backend.xp.maximum(blend(backend, ladder, next(factors), factors, weights), 1.0)


def _blur(backend: Backend, noise: Noise, grid: Grid, values: Array, stride: int) -> Array:
    """A short burst resolves no fine detail, so on a slope the estimate may be some bins out.

    How short it is shows in the level up to which the noise of the kernels goes on rising.
    """
    xp, slope = backend.xp, smooth(backend, values, grid, _SLOPE_HALFWIDTH, (1, 3))
    kernels = noise.envelope.of_kernels
    rise = xp.maximum(kernels[:, :, -1:] - kernels, 0.0) / (1.0 + kernels[:, :, -1:])
    spread = xp.sum(rise * xp.exp(math.log(2) * backend.arange(rise.shape[2])), axis=2)
    uneven = xp.exp(noise.envelope.log_unevenness) - 1.0
    points = xp.maximum(_BURST_BLUR[0] / stride * uneven, _BURST_BLUR[1] * spread)
    return xp.minimum((slope * noise.spread(backend, points)) ** 2, _MOST_BURST_BLUR**2)


def _possible_bumps(
    backend: Backend, settings: Settings, residual: Array, noise: Noise | None
) -> Array:
    """The square of the error, should a bump that the rule took for noise be real after all."""
    xp = backend.xp
    plan = local_plan(settings.layout.grid, settings.tapers, settings.layout.stride, bumps=True)
    levels = pyramid(backend, residual, plan.ladder)
    squared = xp.zeros_like(levels[-1])
    for j, step in reversed(list(enumerate(plan.ladder.levels))):
        bump = convolve(backend, levels[j], plan.energies[j])
        score = bump / plan.mean_noise[j]
        if noise is not None:
            score /= xp.sqrt(noise.factor(backend, "kernel", j, bump.shape[1]))
        here = convolve(
            backend, _BUMP_WEIGHT * bump * bump * ramp(xp, score, *_BUMP_SCORES), plan.energies[j]
        )
        squared = xp.maximum(convolve(backend, squared, step.refine_positive), here)
    return squared
