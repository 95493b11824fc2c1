"""Pairs over many trials: the products are summed before anything else is done with them."""

import math

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array
from sinespec._estimator.formulas import ramp
from sinespec._estimator.pairs.member import member_of, whitened
from sinespec._estimator.pairs.plan import pair_plan
from sinespec._estimator.pairs.products import Products, find_delay, products_of
from sinespec._estimator.pairs.relate import Relation, relation
from sinespec._estimator.pipeline import analyse
from sinespec._estimator.pooling.average import product_noise
from sinespec._estimator.pooling.sums import Part, sum_parts, table_of, transformed_trials, unpacked
from sinespec._estimator.settings import Settings
from sinespec._estimator.units import Report

# Where a power is this many times its continuum, and deviations more, a line's skirt is in it.
_SKIRT = (1.3, 5.0)
_LEAST_OVERLAP = 0.5  # that is made up for; less would magnify the noise more than twice


def pair_parts(settings: Settings) -> tuple[Part, ...]:
    """After the two scales: the spoilt trials, each input's sums, and two sets of `Products`."""
    own, size = sum_parts(settings)[1:], settings.layout.output.size
    of_x = (Part(part.width, (part.powers[0], 0)) for part in own)
    of_y = (Part(part.width, (0, part.powers[0])) for part in own)
    products = [Part(size, powers) for powers in ((1, 1), (1, 1), (2, 0), (0, 2))]
    return Part(1, (0, 0)), *of_x, *of_y, *products, *products


@fused
def pair_sums(backend: Backend, settings: Settings, x: Array, y: Array) -> Array:
    """A trial with a gap in either is left out of both."""
    xp = backend.xp
    a, b = (transformed_trials(backend, settings, each) for each in (x + 0.0 * y, y + 0.0 * x))
    own = [table_of(backend, settings, each) for each in (a, b)]
    products = (
        xp.sum(xp.reshape(each, (*a.spoilt.shape, -1)), axis=1)
        for guarded in (False, True)
        for each in products_of(backend, settings, a.y, b.y, settings.tapers, guarded)
    )
    return xp.concat([a.scale, b.scale, own[0][:, 1:], own[1][:, 2:], *products], axis=1)


@fused
def relate_sums(
    backend: Backend, settings: Settings, table: Array
) -> tuple[Relation, Report, Report]:
    assert settings.pooling is not None
    xp, count, each = backend.xp, settings.tapers, len(sum_parts(settings)) - 1
    scales, spoilt, *arrays = unpacked(table, pair_parts(settings))
    members = []
    for i in range(2):
        own = xp.concat([scales[:, i : i + 1], spoilt, *arrays[i * each : (i + 1) * each]], axis=1)
        analysis = analyse(backend, settings, own)
        member, report = member_of(backend, settings, analysis)
        louder = product_noise(backend, settings, own)[:, :, None]
        noise = xp.reshape(member.noise, (*louder.shape[:2], -1)) * louder
        members.append((member._replace(noise=xp.reshape(noise, member.noise.shape)), report))
    (x, about_x), (y, about_y) = members
    leaking = ramp(xp, xp.maximum(x.distrust, y.distrust), 0.0, 0.5)
    products = Products(*arrays[-8:-4]).mixed(backend, Products(*arrays[-4:]), leaking)
    mean = xp.maximum(settings.pooling.trials - spoilt, 1.0) ** -0.5
    white = whitened(settings, products.scaled(mean, mean), x, y, count)
    usual = _SKIRT[0] + _SKIRT[1] * xp.sqrt(
        xp.max(x.noise + y.noise, axis=1, keepdims=True) / (2 * count)
    )
    weight = 1.0 / xp.maximum(xp.maximum(white.first, white.second) / usual, 1.0) ** 2
    rest = white.scaled(weight, weight)
    delay, sure = find_delay(backend, settings, rest, count)
    bins = backend.constant(pair_plan(settings.length, settings.two_sided, settings.margin).bins)
    aligned = rest.turned(backend, bins * (delay * (2 * math.pi / settings.length)))
    # Trials cannot be shifted afterwards, but what their tapers lose by that is known.
    lost = xp.minimum(xp.abs(delay) / settings.length, 1.0)
    kept = sum(
        (1.0 - lost) * xp.cos(k * math.pi * lost) + xp.sin(k * math.pi * lost) / (k * math.pi)
        for k in range(1, count + 1)
    )
    gain = 1.0 / xp.maximum(kept / count, _LEAST_OVERLAP)
    found = relation(backend, settings, x, y, aligned, white, delay, sure, count, gain)
    return found, about_x, about_y
