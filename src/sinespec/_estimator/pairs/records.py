"""Two whole records as a source of pairs."""

import math

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array
from sinespec._estimator.coefficients.families import Taper
from sinespec._estimator.coefficients.paper_multitaper import untapered
from sinespec._estimator.coefficients.safe_taper import for_both
from sinespec._estimator.common.formulas import inner, ramp, squared_size
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.moments.products import (
    Products,
    products_of_means,
    products_under,
)
from sinespec._estimator.pairs.align import align
from sinespec._estimator.pairs.channel import Transformed, whitened
from sinespec._estimator.pairs.delay import find_delay, turned_by, votes
from sinespec._estimator.pairs.gaps import mending
from sinespec._estimator.pairs.plan import TAPERS, pair_plan
from sinespec._estimator.pairs.relate import Pair, PairEstimate, relation
from sinespec._estimator.pairs.smooth import filtered
from sinespec._estimator.smoothing.convolve import convolve

# A tone of the input that was not fitted, as most of a periodic drive's are not, is told by its
# power over the harmonic mean on either side: from this, and over this. Lower is noisier.
_TONE = (20.0, 10.0)


@fused
def relate_records(
    backend: Backend, settings: Settings, a: Transformed, b: Transformed, halfwidth: Array | None
) -> PairEstimate:
    xp, x, y = backend.xp, a.channel, b.channel
    plan = pair_plan(settings.length, settings.two_sided, settings.margin)
    safe = for_both(xp, x.taper, y.taper)
    guarded, fraction, gappy = safe.guarded, safe.wants_no_taper, xp.zeros_like(safe.closed) > 0
    if a.loss and b.loss:
        gappy = a.loss.shortness + b.loss.shortness > 0
        guarded = xp.where(gappy, 1.0, guarded)
        fraction = fraction if settings.window else xp.where(gappy, 0.0, fraction)

    def tapered(first: Array, second: Array, guarded: Array = guarded) -> Products:
        products = products_under(backend, settings, first, second, Taper.SINES, TAPERS)
        if backend.anywhere(guarded):
            guards = products_under(backend, settings, first, second, Taper.GUARDS, TAPERS)
            products = products.mixed(backend, guards, ramp(xp, guarded, 0.0, 0.5))
        return whitened(settings, products, x, y, TAPERS)

    white, exact, turned = tapered(a.rest, b.rest), None, None
    if backend.anywhere(fraction):
        exact = whitened(
            settings, products_under(backend, settings, a.whole, b.whole, Taper.NONE), x, y, 1
        )
        white = white.mixed(backend, exact, fraction)
    bursts = xp.max(xp.sqrt(x.noise * y.noise), axis=1, keepdims=True)
    delay, sure = find_delay(backend, settings, white, votes(backend, x, y), TAPERS, bursts)
    aligned, noise = white, xp.ones_like(delay)
    if not settings.window and backend.anywhere(delay):
        moved = align(backend, settings, x, y, a.rest, b.rest, delay)
        aligned, noise = tapered(moved.x, moved.y, xp.maximum(guarded, moved.distrust)), moved.noise
    if backend.anywhere(x.lines + y.lines):
        white = tapered(a.whole, b.whole)
    if exact is not None:
        turned = turned_by(backend, settings, exact, delay)
        aligned = aligned.mixed(backend, filtered(backend, turned, plan.like_tapers), fraction)
        white = white.mixed(backend, filtered(backend, exact, plan.like_tapers), fraction)
    power = aligned.first * x.smooth + backend.tiny
    sides = (convolve(backend, 1.0 / power, each) for each in plan.beside_tone)
    tones = ramp(xp, power * xp.minimum(*sides) * backend.constant(plan.off_zero) / bursts, *_TONE)
    mend = None
    if a.loss and b.loss and backend.anywhere(gappy):
        mend = mending(backend, a.loss, b.loss, delay)
        aligned, noise = aligned.scaled(mend.first, mend.second), noise * mend.noise
    pair = Pair(
        x=x._replace(noise=x.noise * noise),
        y=y._replace(noise=y.noise * noise),
        tapers=TAPERS,
        aligned=aligned,
        at_lines=white,
        tones=tones,
        delay=delay,
        sure=sure,
        untapered=None if exact is None else fraction,
        exact=turned,
        regained=mend.regained if mend else 1.0,
        correlation=xp.where(gappy, math.nan, _correlation(backend, settings, a.whole, b.whole)),
        means=None
        if a.mean is None or b.mean is None
        else products_of_means(backend, a.mean, b.mean),
    )
    found = relation(backend, settings, pair, halfwidth)
    if mend is None or found.blur is None:
        return found
    hidden = squared_size(backend, found.coherency) * mend.shortfall * (2.0 + mend.shortfall)
    return found._replace(blur=xp.minimum(found.blur + hidden, 1.0))


def _correlation(backend: Backend, settings: Settings, x: Array, y: Array) -> Array:
    """(rows, 1): Pearson's r, from two padded transforms."""
    x, y = (untapered(each, settings.margin, settings.layout.output.size)[:, 1:] for each in (x, y))
    sizes = [backend.xp.sqrt(inner(backend, each, each)) for each in (x, y)]
    return inner(backend, x, y) / (sizes[0] * sizes[1] + backend.tiny)
