"""Pairs over many trials: the products are summed before anything else is done with them."""

import math
from typing import Any, NamedTuple

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array, Namespace
from sinespec._estimator.coefficients.families import Taper, transformed_trials
from sinespec._estimator.coefficients.safe_taper import for_both
from sinespec._estimator.common.formulas import ramp
from sinespec._estimator.common.schema import Field, packed, unpacked
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.moments.plan import pooled_plan
from sinespec._estimator.moments.products import (
    Products,
    products_of_means,
    products_under,
)
from sinespec._estimator.moments.sums import Moments, moments_of, moments_schema
from sinespec._estimator.pairs.channel import pooled_channel, whitened
from sinespec._estimator.pairs.delay import find_delay, turned_by, votes
from sinespec._estimator.pairs.relate import Pair, PairEstimate, relation
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.spectra.units import Report

# Where a power is this many times its continuum, and deviations more, a line's skirt is in it.
_SKIRT = (1.3, 5.0)
_LEAST_OVERLAP = 0.5  # that is made up for; less would magnify the noise more than twice


class PairMoments(NamedTuple):
    """Sums over the trials that have a gap in neither channel. The powers are in the `Moments`."""

    x: Moments
    y: Moments
    cross: tuple[tuple[Array, Array], ...]  # x̄y, in two parts, under each of `_tapers`
    means: tuple[Array, Array] | None  # see `Settings.carrier`


def _tapers(settings: Settings) -> tuple[Taper, ...]:
    return (Taper.NONE,) if settings.window else tuple(Taper)


def pair_schema(settings: Settings) -> Any:
    cross, mean = ((Field(width, (1, 1)),) * 2 for width in (settings.layout.output.size, 1))
    own = moments_schema(settings, 0), moments_schema(settings, 1)
    return PairMoments._make(
        [*own, (cross,) * len(_tapers(settings)), mean if settings.carrier else None]
    )


@fused
def pair_sums(backend: Backend, settings: Settings, x: Array, y: Array) -> Array:
    """The table of `PairMoments`."""
    xp = backend.xp
    a, b = (transformed_trials(backend, settings, each) for each in (x + 0.0 * y, y + 0.0 * x))

    def total(products: Products, unit: float = 1.0) -> tuple[Array, Array]:
        return a.total(xp, products.real) * unit, a.total(xp, products.imaginary) * unit

    every = (products_under(backend, settings, a.y, b.y, each) for each in _tapers(settings))
    cross = tuple(total(each, 1.0 / settings.length) for each in every)
    means = (
        None
        if a.mean is None or b.mean is None
        else total(products_of_means(backend, a.mean, b.mean))
    )
    own = moments_of(backend, settings, a), moments_of(backend, settings, b)
    return packed(xp, PairMoments(*own, cross, means))


def _mean_products(xp: Namespace, settings: Settings, sums: PairMoments) -> list[Products]:
    """Under one sine taper, sin³ and no taper; under a window, all three are the window's."""
    powers = [
        [each.sine]
        if settings.window
        else [each.sine if each.single is None else each.single, each.steep, each.flat]
        for each in (sums.x, sums.y)
    ]
    unit = (settings.length / sums.x.trials(xp)) ** 0.5
    every = [
        Products._make([*cross, *own]).scaled(unit, unit)
        for cross, *own in zip(sums.cross, *powers, strict=True)
    ]
    return every * (3 // len(every))


@fused
def relate_sums(
    backend: Backend, settings: Settings, table: Array, halfwidth: Array | None
) -> tuple[PairEstimate, Report, Report]:
    xp, sums = backend.xp, unpacked(pair_schema(settings), table)
    (x, about_x), (y, about_y) = (
        pooled_channel(backend, settings, each, halfwidth) for each in (sums.x, sums.y)
    )
    (sine, steep, plain), safe = _mean_products(xp, settings, sums), for_both(xp, x.taper, y.taper)
    fraction = safe.wants_no_taper
    products = sine.mixed(backend, steep, ramp(xp, safe.guarded, 0.0, 0.5))
    white = whitened(settings, products.mixed(backend, plain, fraction), x, y, 1)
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
    delay, sure = find_delay(backend, settings, rest_of_lines, votes(backend, x, y), 1)
    aligned = turned_by(backend, settings, rest_of_lines, delay)
    # Trials cannot be shifted afterwards, but what the sine taper loses by that is known.
    lost = math.pi * xp.minimum(xp.abs(delay) / settings.length, 1.0)
    kept = (1.0 - lost / math.pi) * xp.cos(lost) + xp.sin(lost) / math.pi
    gain = 1.0 + (1.0 - fraction) * (1.0 / xp.maximum(kept, _LEAST_OVERLAP) - 1.0)
    # Overlapping tapers count each moment alike; else it takes no taper.
    whole = plain if settings.segments.per_series == 1 else sine
    real, _, first, second = (xp.sum(each[:, 1:], axis=1, keepdims=True) for each in whole)
    correlation, means = real / (xp.sqrt(first) * xp.sqrt(second) + backend.tiny), None
    if sums.means is not None:
        unit = sums.x.trials(xp) ** -0.5
        means = Products._make([*sums.means, sums.x.carrier, sums.y.carrier]).scaled(unit, unit)
    pair = Pair(
        x, y, 1, aligned, white, 0.0, delay, sure, fraction, aligned, gain, correlation, means
    )
    return relation(backend, settings, pair, halfwidth), about_x, about_y
