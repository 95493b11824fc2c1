"""What a channel brings to a pair. It is worked out once, however many pairs it is in."""

import math
from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array
from sinespec._estimator.envelope.plan import envelope_plan
from sinespec._estimator.formulas import as_complex, over, squared_size
from sinespec._estimator.gaps.fill import Draw
from sinespec._estimator.lines.remove import without_lines
from sinespec._estimator.pairs.ends import end_powers, hit_in, missed_by_tapers, step_at_ends
from sinespec._estimator.pairs.gaps import Loss, loss_of, loss_widths
from sinespec._estimator.pairs.plan import TAPERS
from sinespec._estimator.pairs.products import Products, products_of
from sinespec._estimator.pipeline import Analysis, fitted
from sinespec._estimator.pooling.sums import Part, unpacked
from sinespec._estimator.prepare.health import Roughness, TimeProfile
from sinespec._estimator.prepare.scale import remove_trend
from sinespec._estimator.results import report_on, with_lines
from sinespec._estimator.settings import Settings
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.sources.record import clean_series, differenced
from sinespec._estimator.tapers.paper_multitaper import padded_transform, untapered
from sinespec._estimator.units import Report, Units


class Member(NamedTuple):
    """Densities are two-sided, of the scaled series, and (rows, bins)."""

    log_unit: Array  # (rows, 1): see `Units`; not finite for a channel that has no spectrum
    step: Array  # (rows, 1): see `step_at_ends`
    hit: Array  # (rows, 1): see `hit_in`
    jump: Array  # (rows, 1): see `end_powers`
    smooth: Array  # the continuum before any correction, by which the channel is whitened
    lines: Array
    total: Array  # as from `psd`
    distrust: Array  # from 0 to 1: how far the sine tapers leak
    noise: Array  # (rows, bands × levels): the factor on the noise that each level's kernel leaves


class Transforms(NamedTuple):
    """Padded transforms, without the random part of any filling."""

    rest: Array  # without the lines
    whole: Array


def member_of(
    backend: Backend, settings: Settings, analysis: Analysis, step: Array, ends: Array
) -> tuple[Member, Report]:
    xp, raw, plan = backend.xp, analysis.raw, settings.envelope
    total, units = with_lines(backend, settings, analysis), Units(backend, settings, raw.channels)
    distrust = xp.zeros_like(total)
    if raw.multitaper.distrust is not None:
        distrust = convolve(backend, raw.multitaper.distrust, settings.periodogram.to_bins)
    shape = (units.log.shape[0], len(plan.membership) * len(plan.shares))
    noise = xp.ones(shape, dtype=backend.real, device=backend.device)
    if raw.envelope is not None:
        noise = noise + xp.reshape(raw.envelope.excess[:, :, 1::2], shape)
        noise = noise if settings.pooling else noise * noise**0.2  # products have heavy tails
    if raw.noise_ratio is not None:
        noise = noise / raw.noise_ratio**2
    report = report_on(backend, settings, analysis, total, units)
    if report.profile and report.profile.roughness:  # a hit between quiet ends is no fault
        rough = (xp.where(xp.isfinite(step), 0.0, each) for each in report.profile.roughness)
        means = xp.where(xp.isfinite(step), 0.0, report.profile.means)
        report = report._replace(profile=TimeProfile(means, Roughness(*rough)))
    smooth, lines = analysis.density.uncorrected, total - analysis.density.values
    return Member(
        units.log, step, hit_in(backend, ends), ends[:, 5:], smooth, lines, total, distrust, noise
    ), report


def member_parts(settings: Settings) -> tuple[Part, ...]:
    """The layout of a table: a `Member`, two parts of each of its `Transforms`, and any `Loss`."""
    size, plan = settings.layout.output.size, settings.envelope
    entries = 2 * settings.length if settings.two_sided else settings.length + 1
    own = (1, 1, 1, *[size] * 4, len(plan.membership) * len(plan.shares))
    widths = (*own, *[entries + 2 * settings.margin] * 4, *loss_widths(settings))
    return tuple(Part(width, (0,)) for width in widths)


def noise_by_level(
    backend: Backend, settings: Settings, first: Array, second: Array
) -> Callable[[int], Array]:
    """From two members' ``noise``, the factor on a rung's variance at its level's points.

    It is exact for channels that wax and wane together, and otherwise errs on the safe side.
    """
    xp, shares = backend.xp, envelope_plan(settings.length, settings.two_sided, TAPERS, 1).shares
    factors = xp.reshape(xp.sqrt(first * second), (first.shape[0], len(shares[0]), -1))
    finer = round(math.log2(settings.layout.stride))

    def noise(level: int) -> Array:
        column = min(max(level - finer - 1, 0), factors.shape[2] - 1)
        return factors[:, :, column] @ backend.constant(shares[level])

    return noise


def whitened(settings: Settings, products: Products, x: Member, y: Member, count: int) -> Products:
    unit = 0.5 / (settings.length * count)
    return products.scaled((unit / x.smooth) ** 0.5, (unit / y.smooth) ** 0.5)


class Prepared(NamedTuple):
    member: Member
    transforms: Transforms
    loss: Loss | None


def prepared(
    backend: Backend, settings: Settings, samples: Array, halfwidth: Array | None = None
) -> tuple[Prepared, Report]:
    series, channels, draw = clean_series(backend, settings, samples)
    rest = without_lines(backend, series, settings)
    whole = rest.y if rest.series is series else padded_transform(backend, series, settings.margin)
    analysis = fitted(
        backend, settings, differenced(backend, settings, channels, rest, None), halfwidth
    )
    return _prepared(backend, settings, analysis, series, Transforms(rest.y, whole), draw)


@fused
def _prepared(
    backend: Backend,
    settings: Settings,
    analysis: Analysis,
    series: Array,
    transforms: Transforms,
    draw: Draw | None,
) -> tuple[Prepared, Report]:
    xp, plain = (
        backend.xp,
        untapered(transforms.whole, settings.margin, settings.layout.output.size),
    )
    ends = end_powers(backend, series)
    step = step_at_ends(backend, ends, squared_size(backend, plain))
    member, report = member_of(backend, settings, analysis, step, ends)
    corrected = analysis.density.values
    missed = missed_by_tapers(backend, step, member.smooth, corrected)
    member = member._replace(smooth=over(backend, member.smooth, corrected, missed))
    loss: Sequence[Array]
    if draw is None:
        rows = member.log_unit.shape[0]
        loss = [
            xp.zeros((rows, width), dtype=backend.real, device=backend.device)
            for width in loss_widths(settings)
        ]
    else:
        random = remove_trend(backend, draw.random, settings.detrend)
        random = padded_transform(backend, random, settings.margin)
        transforms = Transforms(transforms.rest - random, transforms.whole - random)
        products = products_of(backend, settings, random, random, TAPERS, True)
        power = whitened(settings, products, member, member, TAPERS).first
        loss = loss_of(backend, settings, draw.observed, power)
    return Prepared(member, transforms, Loss(*loss) if loss else None), report


def member_table(
    backend: Backend, settings: Settings, samples: Array
) -> tuple[list[Array], Report]:
    """What is `prepared`, as one array."""
    found, report = prepared(backend, settings, samples)
    return [_table(backend, found)], report


@fused
def _table(backend: Backend, found: Prepared) -> Array:
    xp = backend.xp
    parts = (part(each) for each in found.transforms for part in (xp.real, xp.imag))
    return xp.concat([*found.member, *parts, *(found.loss or ())], axis=1)


@fused
def from_table(backend: Backend, settings: Settings, table: Array) -> Prepared:
    arrays = iter(unpacked(table, member_parts(settings)))
    member = Member(*islice(arrays, len(Member._fields)))
    transforms = Transforms(*(as_complex(backend, *islice(arrays, 2)) for _ in range(2)))
    return Prepared(member, transforms, Loss(*arrays) if loss_widths(settings) else None)
