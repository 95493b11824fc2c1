"""From two channels and their products to their coherency, transfer and delay."""

import math
from functools import partial
from typing import NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array, Operand
from sinespec._estimator.coefficients.plan.tapers import side_factors
from sinespec._estimator.common.formulas import as_complex, clip, gather, mix, ramp, squared_size
from sinespec._estimator.common.settings import Addition, Settings
from sinespec._estimator.moments.products import Products
from sinespec._estimator.pairs.channel import ChannelSpectrum, noise_by_level
from sinespec._estimator.pairs.delay import turned_by
from sinespec._estimator.pairs.noiseless import gain_of, second_difference, unblurred
from sinespec._estimator.pairs.paths import with_paths
from sinespec._estimator.pairs.plan import TAPERS, blur_variance, product_plan
from sinespec._estimator.pairs.smooth import check_for, choose_weights, errors_of, single_bins
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.pyramid import candidates, interpolating_weights, pyramid
from sinespec._estimator.spectra.total import integral

_VARIANCE_WEIGHT = 0.5  # in the squared error of artanh |γ|, beside the bias; set by simulation
_REAL_TAIL = 0.45  # at 95%, how much further than a complex mean's the square of a real one strays
# Times the coherence that the estimate's slope predicts to be lost, of which the bias holds a part
# already. More covers sharper resonances, and raises the upper bound at all of them.
_BLUR_WEIGHT = 0.5
_CLEAR = (0.7, 0.15)  # the coherence from which the bend of a transfer is more than its noise
_NEAR_ONE = 1.05  # in place of one, to keep an interval finite where the coherence reaches it
# The deviations of chance from which a correlation is held to, and the most by which the coherency
# is moved for that. Lower keeps weaker fluxes, and plants noise in unrelated pairs.
_CORRELATED_Z, _MOST_MOVED_Z = (2.0, 1.5), 2.5
_NEAR_ENOUGH = 0.04  # of the covariance; holding it more closely makes the coherency noisier
_GUARD_NOISE = 0.8  # what sin³, and the leakage that calls for it, add to one sine taper's variance
_FEW_TRIALS = (0.15, 0.15)  # the inverse of their number
_CARRIER = (6.0, 6.0)  # times the continuum: the power from which a mean is more than chance
_LINE = (0.3, 0.4)  # the fraction of a bin's power from which it counts as a line's, and the rise


class PairEstimate(NamedTuple):
    """In the caller's units, and (rows, bins) but for the last; NaN if a channel has no spectrum.

    All but the first are ``None`` if only that is wanted.
    """

    coherency: Array
    csd: Array | None = None
    transfer: Array | None = None
    halfwidth: Array | None = None
    freedom: Array | None = None  # the number of independent products in the estimate
    stderr: Array | None = None  # of artanh |coherency|
    blur: Array | None = None  # the coherence that a sharp resonance or short gaps may hide
    delay: Array | None = None  # (rows, 1); NaN if there is no clear one


class Pair(NamedTuple):
    """What a source of pairs gives. Products are whitened, and each array is (rows, bins)."""

    x: ChannelSpectrum
    y: ChannelSpectrum
    tapers: int
    aligned: Products  # without the delay and the lines
    at_lines: Products  # with both
    tones: Operand  # from 0 to 1: where there is one that is not among the channels' lines
    delay: Array  # (rows, 1), in samples; 0 unless sure
    sure: Array  # (rows, 1)
    untapered: Array | None  # from 0 to 1: where no taper was used; None if nowhere
    exact: Products | None  # of single bins, without the delay
    regained: Operand  # a factor on the smoothed cross products
    correlation: Array  # (rows, 1): of the samples; NaN if it is not known
    means: Products | None  # (rows, 1), not whitened; see `Settings.carrier`


def relation(
    backend: Backend, settings: Settings, pair: Pair, chosen: Array | None
) -> PairEstimate:
    """``chosen`` is the caller's array of halfwidths, in bins."""
    xp, length, two_sided, (x, y, count, *_) = backend.xp, settings.length, settings.two_sided, pair
    plan, check = product_plan(settings.layout.output, count), check_for(settings)
    bandwidths = plan.levels
    of_bands, guarded = noise_by_level(backend, settings, x.noise, y.noise), []
    if settings.pooled and not settings.window:  # one guard taper is noisier than one sine
        guarded = pyramid(
            backend, ramp(xp, xp.maximum(x.taper.guarded, y.taper.guarded), 0.0, 0.5), plan.even
        )
        guarded = list(candidates(backend, guarded, plan.even))[::-1]

    def noise(level: int) -> Array:
        factor = of_bands(level)
        return factor * (1.0 + _GUARD_NOISE * guarded[level]) if guarded else factor

    def quiet(level: int) -> Operand:
        if pair.untapered is None:
            return 0.0
        points = backend.arange(bandwidths[level].at_mirrors.shape[1], xp.int64)
        return gather(backend, pair.untapered, xp.minimum(2**level * points, x.smooth.shape[1] - 1))

    wanted = settings.halfwidth if isinstance(settings.halfwidth, float) else chosen
    given = None
    if wanted is not None:
        given = interpolating_weights(backend, xp.log(wanted + xp.zeros_like(x.smooth)), plan.even)
    unless = None if settings.pooled else quiet
    steps = list(choose_weights(backend, pair.aligned, plan, noise, unless, check, given))
    products, raw = steps[-1].result, None
    if has_single_bins(settings) and given is None:
        raw = single_bins(backend, pair.aligned, steps[-1], bandwidths[0], noise(0), check)
        products = products.mixed(backend, pair.aligned, raw)
    unsure = None
    if Addition.LAGS in settings.additions and given is None:
        products, unsure = with_paths(
            backend, pair.aligned, products, count, noise(len(bandwidths) - 1)
        )
    products = products._replace(
        real=products.real * pair.regained, imaginary=products.imaginary * pair.regained
    )
    ratio = xp.sqrt(y.smooth / x.smooth)
    blur = _blur(backend, products, ratio, count) if settings.task == "estimate" else None
    bent = None if blur is None else _bend(backend, products, steps[-1].verdict.weight, count)
    if pair.exact is not None and pair.untapered is not None and given is None:
        # Where few trials count, as under a sweep, their coherence cannot tell that noise is
        # slight.
        allowed = ramp(xp, noise(0), *_FEW_TRIALS) if settings.pooled else pair.untapered
        if backend.anywhere(allowed):
            products, single = unblurred(
                backend, products, pair.exact, ratio, pair.untapered, allowed, bandwidths[0]
            )
            raw = single if raw is None else xp.maximum(raw, single)
    if not backend.sync_is_cheap or backend.anywhere(pair.delay):
        products = turned_by(backend, settings, products, -pair.delay)
    fraction = xp.maximum(*(each.lines / (each.lines + each.smooth) for each in (x, y)))
    if backend.anywhere(lines := xp.maximum(ramp(xp, fraction, *_LINE), pair.tones)):
        products = products.mixed(backend, pair.at_lines, lines)
        raw = lines if raw is None else xp.maximum(raw, lines)
    if pair.means is not None:
        products = _with_means(backend, settings, products, pair.means, x, y)

    known = xp.where(
        xp.isfinite(x.log_unit) & xp.isfinite(y.log_unit), xp.ones_like(pair.delay), math.nan
    )
    size = xp.sqrt(products.real**2 + products.imaginary**2)
    both = xp.maximum(xp.sqrt(products.first) * xp.sqrt(products.second), size) + backend.tiny
    real, imaginary = products.real / both, products.imaginary / both
    if wanted is None:
        real = real + _to_correlation(backend, settings, pair, real, imaginary)
    coherency = as_complex(backend, real * known, imaginary * known)
    level = xp.exp((x.log_unit + y.log_unit) / 4)
    scale = xp.sqrt(x.total) * xp.sqrt(y.total) * backend.constant(side_factors(length, two_sided))
    csd = as_complex(backend, *(each * scale * level * level for each in (real, imaginary)))
    if blur is None or bent is None:
        return PairEstimate(coherency, csd)

    variance, at_mirrors, bias, halfwidth = errors_of(backend, steps, plan, noise)
    if raw is not None:
        variance = mix(backend, variance, noise(0) / count, raw)
        bent = bent * (1.0 - raw)
        bias, halfwidth = bias * (1.0 - raw), mix(backend, halfwidth, count / 2, raw)
    gain = (
        both
        / (products.first + backend.tiny)
        * ratio
        * (xp.exp((y.log_unit - x.log_unit) / 2) * known)
    )
    variance = xp.minimum(variance, 0.9)
    # What is regained magnifies the errors of artanh |γ|, most of all near one.
    coherence, regained = real * real + imaginary * imaginary, pair.regained
    # What a delay takes from one segment is no new noise if the next, which overlaps it, has it.
    lost = (regained - 1.0) * min(settings.segments.hop / length, 1.0) ** 2
    magnified = 1.0 + lost * (1.0 + coherence / regained) / (_NEAR_ONE - coherence)
    squared = _VARIANCE_WEIGHT * variance / (1.0 - variance) + convolve(
        backend, bias, bandwidths[0].energy
    )
    if unsure is not None:
        squared = squared + unsure
    return PairEstimate(
        coherency=coherency,
        csd=csd,
        transfer=as_complex(backend, real * gain, imaginary * gain) * (1.0 - bent),
        halfwidth=xp.minimum(halfwidth, length / 2) * (settings.spacing * known),
        freedom=known / xp.minimum((1.0 + _REAL_TAIL * at_mirrors) * variance * regained**2, 0.9),
        stderr=magnified * xp.sqrt(squared) * known,
        blur=blur * known,
        delay=xp.where(pair.sure, pair.delay * known / (settings.spacing * length), math.nan),
    )


def has_single_bins(settings: Settings) -> bool:
    return settings.segments.trials > TAPERS


def _with_means(
    backend: Backend,
    settings: Settings,
    white: Products,
    means: Products,
    x: ChannelSpectrum,
    y: ChannelSpectrum,
) -> Products:
    """At zero frequency, the means' own products if either stands out."""
    xp = backend.xp
    means = means.scaled(*((settings.length / each.smooth[:, :1]) ** 0.5 for each in (x, y)))
    weight = ramp(xp, xp.maximum(means.first, means.second), *_CARRIER)
    at_zero = Products._make(each[:, :1] for each in white).mixed(backend, means, weight)
    return Products._make(
        xp.concat([new, old[:, 1:]], axis=1) for new, old in zip(at_zero, white, strict=True)
    )


def _to_correlation(
    backend: Backend, settings: Settings, pair: Pair, real: Array, imaginary: Array
) -> Array:
    """What the ``real`` part of the coherency lacks for the cospectrum to integrate to the
    covariance. It goes to the highest peaks, as with a spectrum and its variance.
    """
    xp, x, y, total = backend.xp, pair.x, pair.y, partial(integral, backend, settings)
    first, second = (each.smooth + each.lines for each in (x, y))
    norm = 1.0 / (xp.sqrt(total(first)) * xp.sqrt(total(second)))
    missing = pair.correlation - total(real * xp.sqrt(first) * xp.sqrt(second)) * norm
    allowed = _NEAR_ENOUGH * xp.abs(pair.correlation)
    missing = missing - clip(xp, missing, -allowed, allowed)
    both = xp.sqrt(x.smooth) * xp.sqrt(y.smooth) * norm
    spare = xp.maximum(1.0 - real * real - imaginary * imaginary, 0.0)
    height = xp.max(both, axis=1, keepdims=True)
    noise = xp.sqrt(xp.max(x.noise * y.noise, axis=1, keepdims=True)) / settings.length
    shape, squares = spare * both / height, total(both * both)
    most = _MOST_MOVED_Z * height * xp.sqrt(noise / squares)
    trust = ramp(xp, xp.abs(pair.correlation) / xp.sqrt(noise * squares), *_CORRELATED_Z)
    trust = xp.maximum(trust, xp.maximum(x.taper.impact, y.taper.impact))  # one event is no chance
    step = (
        clip(xp, missing / (total(shape * both) + backend.epsilon), -most, most)
        * trust
        * total(both) ** 2
    )
    # Half of the spare coherence is the most that keeps |γ| within one.
    return xp.where(xp.isfinite(step), clip(xp, step, -0.5, 0.5), 0.0) * shape


def _bend(backend: Backend, white: Products, finest: Array, count: int) -> Array:
    """The fraction σ² H'' / 2H by which even the ``finest`` bandwidth moves a clear transfer H."""
    xp, gain = backend.xp, gain_of(backend, white)
    size = squared_size(backend, gain) + backend.tiny
    clear = finest * ramp(xp, size * white.first / (white.second + backend.tiny), *_CLEAR)
    bend = second_difference(backend, gain) * xp.conj(gain) / size
    return bend * (clear * (blur_variance(count) / 2))


def _blur(backend: Backend, white: Products, gain: Array, count: int) -> Array:
    """A mean of variance σ² in frequency loses σ² |dH/df|² Sxx / Syy of the coherence."""
    xp, first = backend.xp, white.first + backend.tiny
    real, imaginary = (part * gain / first for part in white[:2])
    slope = ((real[:, 2:] - real[:, :-2]) ** 2 + (imaginary[:, 2:] - imaginary[:, :-2]) ** 2) / 4
    slope = xp.concat([slope[:, :1], slope, slope[:, -1:]], axis=1)
    spread = _BLUR_WEIGHT * blur_variance(count)
    return xp.minimum(spread * slope * first / (white.second * gain * gain + backend.tiny), 1.0)
