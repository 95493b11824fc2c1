"""Two whole records as a source of pairs."""

import math

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array
from sinespec._estimator.formulas import over, ramp, squared_size
from sinespec._estimator.pairs.align import align
from sinespec._estimator.pairs.ends import beside_hit, untapered_share
from sinespec._estimator.pairs.gaps import mending
from sinespec._estimator.pairs.member import Prepared, whitened
from sinespec._estimator.pairs.plan import TAPERS, pair_plan
from sinespec._estimator.pairs.products import (
    Products,
    find_delay,
    products_of,
    untapered_products,
    votes,
)
from sinespec._estimator.pairs.relate import Pair, Relation, relation
from sinespec._estimator.pairs.smooth import filtered
from sinespec._estimator.settings import Settings
from sinespec._estimator.smoothing.convolve import convolve

# A tone of the input that was not fitted, as most of a periodic drive's are not, is told by its
# power over the harmonic mean on either side: from this, and over this. Lower is noisier.
_TONE = (20.0, 10.0)


@fused
def relate_records(
    backend: Backend, settings: Settings, first: Prepared, second: Prepared, halfwidth: Array | None
) -> Relation:
    xp, (x, of_x, x_loss), (y, of_y, y_loss) = backend.xp, first, second
    plan = pair_plan(settings.length, settings.two_sided, settings.margin)
    hit = xp.maximum(x.hit, y.hit)
    distrust, clear = xp.maximum(x.distrust, y.distrust), xp.isfinite(x.step + y.step) | (hit > 0)
    if backend.anywhere(hit):  # the tapers may have all but missed the response to it
        x, y = (
            each._replace(
                smooth=over(
                    backend,
                    each.smooth,
                    xp.maximum(each.total - each.lines, 0.01 * each.smooth),
                    hit,
                )
            )
            for each in (x, y)
        )
    if x_loss and y_loss:
        gappy = x_loss.shortness + y_loss.shortness > 0
        distrust, clear = xp.where(gappy, 1.0, distrust), clear & ~gappy

    def tapered(a: Array, b: Array, distrust: Array = distrust) -> Products:
        products = products_of(backend, settings, a, b, TAPERS, False)
        if backend.anywhere(distrust):
            guarded = products_of(backend, settings, a, b, TAPERS, True)
            products = products.mixed(backend, guarded, ramp(xp, distrust, 0.0, 0.5))
        return whitened(settings, products, x, y, TAPERS)

    white, share = tapered(of_x.rest, of_y.rest), None
    if backend.anywhere(clear):
        shares = (
            untapered_share(
                backend, settings, beside_hit(backend, each.step, each.jump, hit), each.smooth
            )
            for each in (x, y)
        )
        share = xp.where(clear, xp.minimum(*shares), 0.0)
        plain = untapered_products(backend, settings, of_x.whole, of_y.whole)
        exact = whitened(settings, plain, x, y, 1)
        white = white.mixed(backend, exact, share)
    bursts = xp.max(xp.sqrt(x.noise * y.noise), axis=1, keepdims=True)
    voting = xp.minimum(*(votes(backend, each.smooth, each.distrust) for each in (x, y)))
    delay, sure = find_delay(backend, settings, white, voting, TAPERS, bursts)
    aligned, noise, turned = white, xp.ones_like(delay), None
    if backend.anywhere(delay):
        moved = align(backend, settings, x, y, of_x.rest, of_y.rest, delay)
        aligned, noise = (
            tapered(moved.x, moved.y, xp.maximum(distrust, moved.distrust)),
            moved.noise,
        )
    if share is not None:
        angle = backend.constant(plan.bins) * (delay * (2 * math.pi / settings.length))
        turned = exact.turned(backend, angle)
        aligned = aligned.mixed(backend, filtered(backend, turned, plan.like_tapers), share)
    if backend.anywhere(x.lines + y.lines):
        white = tapered(of_x.whole, of_y.whole)
    if share is not None:
        white = white.mixed(backend, filtered(backend, exact, plan.like_tapers), share)
    power = aligned.first * x.smooth + backend.tiny
    sides = (convolve(backend, 1.0 / power, each) for each in plan.beside_tone)
    tones = ramp(xp, power * xp.minimum(*sides) * backend.constant(plan.off_zero) / bursts, *_TONE)
    mend = None
    if x_loss and y_loss and backend.anywhere(gappy):
        mend = mending(backend, x_loss, y_loss, delay)
        aligned, noise = aligned.scaled(mend.first, mend.second), noise * mend.noise
    x, y = (each._replace(noise=each.noise * noise) for each in (x, y))
    regained = mend.regained if mend else 1.0
    pair = Pair(x, y, TAPERS, aligned, white, tones, delay, sure, share, turned, regained)
    found = relation(backend, settings, pair, halfwidth)
    if mend is None or found.blur is None:
        return found
    hidden = squared_size(backend, found.coherency) * mend.shortfall * (2.0 + mend.shortfall)
    return found._replace(blur=xp.minimum(found.blur + hidden, 1.0))
