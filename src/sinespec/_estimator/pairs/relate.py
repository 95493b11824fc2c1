"""From two members to their coherency, transfer and delay."""

import math
from typing import NamedTuple

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array, Operand
from sinespec._estimator.envelope.plan import envelope_plan
from sinespec._estimator.formulas import as_complex, mix, ramp, squared_size
from sinespec._estimator.pairs.align import align
from sinespec._estimator.pairs.gaps import mending
from sinespec._estimator.pairs.member import Member, from_table, whitened
from sinespec._estimator.pairs.plan import TAPERS, blur_variance, pair_plan, rungs_for
from sinespec._estimator.pairs.products import Products, find_delay, products_of
from sinespec._estimator.pairs.smooth import smooth_products
from sinespec._estimator.settings import Settings
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.tapers.plan import side_factors

# The squared error of artanh |γ| is these times the variance and the bias; set by simulation.
_VARIANCE_WEIGHT, _BIAS_WEIGHT = 0.55, 1.0
# On the variance, for the threshold: the rule picks what looks coherent, and near 0 and Nyquist the
# noise is real, with a longer tail.
_ADAPTED = 1.35
# Times the coherence that the estimate's slope predicts to be lost, of which the bias holds a part
# already. More covers sharper resonances, and raises the upper bound at all of them.
_BLUR_WEIGHT = 0.5
_NEAR_ONE = 1.05  # in place of one, to keep an interval finite where the coherence reaches it
_LINE = (0.3, 0.4)  # the share of a bin's power from which it counts as a line's, and the rise


class Relation(NamedTuple):
    """In the caller's units, and (rows, bins) but for the last; NaN if a member has no spectrum."""

    coherency: Array
    csd: Array
    transfer: Array
    halfwidth: Array
    freedom: Array  # the number of independent products in the estimate
    stderr: Array  # of artanh |coherency|
    blur: Array  # the coherence that a sharp resonance or short gaps may hide
    delay: Array  # (rows, 1); NaN if there is no clear one


@fused
def relate_series(backend: Backend, settings: Settings, first: Array, second: Array) -> Relation:
    """From two tables of `member_table`."""
    xp = backend.xp
    (x, of_x, x_loss), (y, of_y, y_loss) = (
        from_table(backend, settings, each) for each in (first, second)
    )
    distrust = xp.maximum(x.distrust, y.distrust)
    if x_loss and y_loss:
        gappy = x_loss.shortness + y_loss.shortness > 0
        distrust = xp.where(gappy, 1.0, distrust)

    def white(a: Array, b: Array, distrust: Array = distrust) -> Products:
        products = products_of(backend, settings, a, b, TAPERS, False)
        if backend.anywhere(distrust):
            guarded = products_of(backend, settings, a, b, TAPERS, True)
            products = products.mixed(backend, guarded, ramp(xp, distrust, 0.0, 0.5))
        return whitened(settings, products, x, y, TAPERS)

    bursts = xp.max(xp.sqrt(x.noise * y.noise), axis=1, keepdims=True)
    delay, sure = find_delay(backend, settings, white(of_x.rest, of_y.rest), TAPERS, bursts)
    moved = align(backend, settings, x, y, of_x.rest, of_y.rest, delay)
    aligned = white(moved.x, moved.y, xp.maximum(distrust, moved.distrust))
    at_lines = None
    if backend.anywhere((x.total > x.continuum) | (y.total > y.continuum)):
        at_lines = white(of_x.whole, of_y.whole)
    mend, noise = None, moved.noise
    if x_loss and y_loss and backend.anywhere(gappy):
        mend = mending(backend, x_loss, y_loss, delay)
        aligned, noise = aligned.scaled(mend.first, mend.second), noise * mend.noise
    x, y = (each._replace(noise=each.noise * noise) for each in (x, y))
    if mend is None:
        return relation(backend, settings, x, y, aligned, at_lines, delay, sure, TAPERS)
    found = relation(backend, settings, x, y, aligned, at_lines, delay, sure, TAPERS, mend.regained)
    hidden = squared_size(backend, found.coherency) * mend.doubt * (2.0 + mend.doubt)
    return found._replace(blur=xp.minimum(found.blur + hidden, 1.0))


def relation(
    backend: Backend,
    settings: Settings,
    x: Member,
    y: Member,
    aligned: Products,
    at_lines: Products | None,
    delay: Array,
    sure: Array,
    count: int,
    regained: Operand = 1.0,
) -> Relation:
    """``aligned`` has the delay taken out, and the lines. ``at_lines`` has both, and is unsmoothed.

    ``regained`` is a factor on the smoothed cross products.
    """
    xp, length, two_sided = backend.xp, settings.length, settings.two_sided
    shares = envelope_plan(length, two_sided, count, 1).shares
    # This is exact for channels that wax and wane together, and otherwise errs on the safe side.
    factors = xp.reshape(xp.sqrt(x.noise * y.noise), (x.noise.shape[0], len(shares[0]), -1))
    finer = round(math.log2(settings.layout.stride))

    def noise(level: int) -> Array:
        column = min(max(level - finer - 1, 0), factors.shape[2] - 1)
        return factors[:, :, column] @ backend.constant(shares[level])

    rungs = rungs_for(settings.layout.output, count)
    products, variance, bias, halfwidth = smooth_products(backend, aligned, rungs, noise)
    products = products._replace(
        real=products.real * regained, imaginary=products.imaginary * regained
    )
    blur = _blur(backend, products, xp.sqrt(y.continuum / x.continuum), count)
    bins = backend.constant(pair_plan(length, two_sided, settings.margin).bins)
    products = products.turned(backend, bins * (delay * (-2 * math.pi / length)))
    if at_lines is not None:
        share = 1.0 - xp.minimum(x.continuum / x.total, y.continuum / y.total)
        weight = ramp(xp, share, *_LINE)
        products = products.mixed(backend, at_lines, weight)
        variance = mix(backend, variance, xp.minimum(noise(0) / count, 0.9), weight)
        bias, halfwidth = bias * (1.0 - weight), mix(backend, halfwidth, count / 2, weight)

    known = xp.where(
        xp.isfinite(x.log_unit) & xp.isfinite(y.log_unit), xp.ones_like(delay), math.nan
    )
    size = xp.sqrt(products.real**2 + products.imaginary**2)
    both = xp.maximum(xp.sqrt(products.first) * xp.sqrt(products.second), size) + backend.tiny
    real, imaginary = products.real / both, products.imaginary / both
    sides = backend.constant(side_factors(length, two_sided))
    level = xp.exp((x.log_unit + y.log_unit) / 4)
    scale = xp.sqrt(x.total) * xp.sqrt(y.total) * sides * level * level
    gain = both / (products.first + backend.tiny) * xp.sqrt(y.continuum / x.continuum)
    gain = gain * xp.exp((y.log_unit - x.log_unit) / 2) * known
    variance = xp.minimum(variance, 0.9)
    bias = convolve(backend, bias, rungs[0].energy)
    # What is regained magnifies the errors of artanh |γ|, most of all near one.
    coherence = real * real + imaginary * imaginary
    magnified = 1.0 + (regained - 1.0) * (1.0 + coherence / regained) / (_NEAR_ONE - coherence)
    squared = _VARIANCE_WEIGHT * variance / (1.0 - variance) + _BIAS_WEIGHT * bias
    return Relation(
        as_complex(backend, real * known, imaginary * known),
        as_complex(backend, real * scale, imaginary * scale),
        as_complex(backend, real * gain, imaginary * gain),
        xp.minimum(halfwidth, length / 2) * (settings.spacing * known),
        known / xp.minimum(_ADAPTED * variance * regained**2, 0.9),
        magnified * xp.sqrt(squared) * known,
        blur * known,
        xp.where(sure, delay * known / (settings.spacing * length), math.nan),
    )


def _blur(backend: Backend, white: Products, gain: Array, count: int) -> Array:
    """A mean of variance σ² in frequency loses σ² |dH/df|² Sxx / Syy of the coherence."""
    xp, first = backend.xp, white.first + backend.tiny
    real, imaginary = (part * gain / first for part in white[:2])
    slope = ((real[:, 2:] - real[:, :-2]) ** 2 + (imaginary[:, 2:] - imaginary[:, :-2]) ** 2) / 4
    slope = xp.concat([slope[:, :1], slope, slope[:, -1:]], axis=1)
    spread = _BLUR_WEIGHT * blur_variance(count)
    return xp.minimum(spread * slope * first / (white.second * gain * gain + backend.tiny), 1.0)
