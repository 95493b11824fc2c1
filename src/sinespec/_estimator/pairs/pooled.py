"""Pairs over many trials: the products are summed before anything else is done with them."""

import math
from itertools import islice

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array
from sinespec._estimator.formulas import over, ramp
from sinespec._estimator.pairs.ends import (
    POWERS,
    beside_hit,
    end_powers,
    hit_in,
    missed_by_tapers,
    step_at_ends,
    untapered_share,
)
from sinespec._estimator.pairs.member import Member, member_of, whitened
from sinespec._estimator.pairs.plan import pair_plan
from sinespec._estimator.pairs.products import (
    Products,
    find_delay,
    products_of,
    untapered_products,
    votes,
)
from sinespec._estimator.pairs.relate import Pair, Relation, has_single_bins, relation
from sinespec._estimator.periodogram.plan import SINE_BINS
from sinespec._estimator.pipeline import analyse
from sinespec._estimator.pooling.average import product_noise
from sinespec._estimator.pooling.plan import noise_gain, pooled_plan
from sinespec._estimator.pooling.sums import Part, sum_parts, table_of, transformed_trials, unpacked
from sinespec._estimator.settings import Settings
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.tapers.plan import autocovariance
from sinespec._estimator.units import Report

# Where a power is this many times its continuum, and deviations more, a line's skirt is in it.
_SKIRT = (1.3, 5.0)
_LEAST_OVERLAP = 0.5  # that is made up for; less would magnify the noise more than twice


def pair_parts(settings: Settings) -> tuple[Part, ...]:
    """After the two scales: the spoilt trials; each input's sums and `end_powers`; and the
    `Products` under one sine taper, under sin³ and under none.
    """
    own, size = (*sum_parts(settings)[1:], Part(POWERS, (2,))), settings.layout.output.size
    of_x = (Part(part.width, (part.powers[0], 0)) for part in own)
    of_y = (Part(part.width, (0, part.powers[0])) for part in own)
    products = [Part(size, powers) for powers in ((1, 1), (1, 1), (2, 0), (0, 2))]
    return Part(1, (0, 0)), *of_x, *of_y, *products * 3


@fused
def pair_sums(backend: Backend, settings: Settings, x: Array, y: Array) -> Array:
    """A trial with a gap in either is left out of both."""
    assert settings.pooling is not None
    xp = backend.xp
    a, b = (transformed_trials(backend, settings, each) for each in (x + 0.0 * y, y + 0.0 * x))

    def total(values: Array) -> Array:
        return xp.sum(xp.reshape(values, (*a.spoilt.shape, -1)), axis=1)

    tables = [table_of(backend, settings, each) for each in (a, b)]
    ends = [total(end_powers(backend, each.series)) for each in (a, b)]
    plain = [total(each) for each in untapered_products(backend, settings, a.y, b.y)]
    tapered = plain * 2
    if settings.pooling.window is None:
        both = (products_of(backend, settings, a.y, b.y, 1, guarded) for guarded in (False, True))
        tapered = [total(each) for products in both for each in products]
    own = [tables[0][:, 1:], ends[0], tables[1][:, 2:], ends[1]]
    return xp.concat([a.scale, b.scale, *own, *tapered, *plain], axis=1)


def pooled_member(
    backend: Backend,
    settings: Settings,
    own: Array,
    ends: Array,
    plain: Array,
    hit: Array,
    halfwidth: Array | None,
) -> tuple[Member, Report]:
    """``ends`` are the mean `end_powers`, and ``plain`` is 2n times the untapered density."""
    assert settings.pooling is not None
    xp, step = backend.xp, step_at_ends(backend, ends, plain)
    if settings.pooling.window is not None:
        step = xp.zeros_like(step)
    analysis = analyse(backend, settings, own, halfwidth)
    step = beside_hit(backend, step, ends[:, 5:], hit)
    member, report = member_of(backend, settings, analysis, step, ends)
    if settings.pooling.window is None:  # the tapers may have all but missed a hit
        plain = plain / (2 * settings.length) + backend.tiny
        missed = xp.maximum(missed_by_tapers(backend, step, member.total, plain), hit)
        mean = convolve(backend, plain, pooled_plan(settings.layout.output, 1).near)
        member = member._replace(
            smooth=over(backend, member.smooth, mean, missed),
            total=over(backend, member.total, plain, missed),
        )
    # The members know the noise of their own tapers, and the products have one.
    louder = product_noise(backend, settings, own)[:, :, None] * one_taper_noise(settings)
    noise = xp.reshape(member.noise, (*louder.shape[:2], -1)) * louder
    return member._replace(noise=xp.reshape(noise, member.noise.shape)), report


def one_taper_noise(settings: Settings) -> float:
    """A member's noise is that of logs under its own tapers. This takes it to that of products
    under one, over a single trial's.
    """
    assert settings.pooling is not None
    own, one = (
        noise_gain(count, settings.length, settings.pooling)[0] for count in (settings.tapers, 1)
    )
    return one / own * settings.tapers * float(autocovariance(1, 1).sum()) / SINE_BINS


@fused
def relate_sums(
    backend: Backend, settings: Settings, table: Array, halfwidth: Array | None
) -> tuple[Relation, Report, Report]:
    assert settings.pooling is not None
    xp, (scales, spoilt, *rest) = backend.xp, unpacked(table, pair_parts(settings))
    arrays, present = iter(rest), xp.maximum(settings.pooling.trials - spoilt, 1.0)
    sums = [list(islice(arrays, len(sum_parts(settings)))) for _ in range(2)]
    sine, steep, plain = (
        Products(*islice(arrays, 4)).scaled(*[present**-0.5] * 2) for _ in range(3)
    )
    hit = xp.maximum(*(hit_in(backend, each[-1]) for each in sums))
    (x, about_x), (y, about_y) = (
        pooled_member(
            backend,
            settings,
            xp.concat([scales[:, i : i + 1], spoilt, *own], axis=1),
            ends / present,
            plain[2 + i],
            hit,
            halfwidth,
        )
        for i, (*own, ends) in enumerate(sums)
    )
    share = xp.minimum(
        untapered_share(
            backend, settings, x.step, plain.first / (2 * settings.length) + backend.tiny
        ),
        untapered_share(
            backend, settings, y.step, plain.second / (2 * settings.length) + backend.tiny
        ),
    )
    products = sine.mixed(backend, steep, ramp(xp, xp.maximum(x.distrust, y.distrust), 0.0, 0.5))
    white = whitened(settings, products.mixed(backend, plain, share), x, y, 1)
    rest_of_lines = white
    if backend.anywhere(x.lines + y.lines):
        usual = _SKIRT[0] + _SKIRT[1] * xp.sqrt(
            xp.max(x.noise + y.noise, axis=1, keepdims=True) / 2
        )
        near = convolve(
            backend,
            xp.maximum(x.lines / x.smooth, y.lines / y.smooth),
            pooled_plan(settings.layout.output, 1).skirt,
        )
        excess = xp.minimum(xp.maximum(white.first, white.second) / usual, 1.0 + 1e3 * near)
        weight = 1.0 / xp.maximum(excess, 1.0) ** 2
        rest_of_lines = white.scaled(weight, weight)
    voting = xp.minimum(*(votes(backend, each.smooth, each.distrust) for each in (x, y)))
    delay, sure = find_delay(backend, settings, rest_of_lines, voting, 1)
    bins = backend.constant(pair_plan(settings.length, settings.two_sided, settings.margin).bins)
    aligned = rest_of_lines.turned(backend, bins * (delay * (2 * math.pi / settings.length)))
    # Trials cannot be shifted afterwards, but what the sine taper loses by that is known.
    lost = math.pi * xp.minimum(xp.abs(delay) / settings.length, 1.0)
    kept = (1.0 - lost / math.pi) * xp.cos(lost) + xp.sin(lost) / math.pi
    gain = 1.0 + (1.0 - share) * (1.0 / xp.maximum(kept, _LEAST_OVERLAP) - 1.0)
    exact = None if has_single_bins(settings) else aligned
    pair = Pair(x, y, 1, aligned, white, 0.0, delay, sure, share, exact, gain)
    return relation(backend, settings, pair, halfwidth), about_x, about_y
