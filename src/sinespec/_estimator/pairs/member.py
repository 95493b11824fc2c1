"""What a channel brings to a pair. It is worked out once, however many pairs it is in."""

from collections.abc import Sequence
from typing import NamedTuple

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array
from sinespec._estimator.formulas import as_complex
from sinespec._estimator.gaps.fill import Draw
from sinespec._estimator.lines.remove import without_lines
from sinespec._estimator.pairs.gaps import Loss, loss_of, loss_widths
from sinespec._estimator.pairs.plan import TAPERS
from sinespec._estimator.pairs.products import Products, products_of
from sinespec._estimator.pipeline import Analysis, fitted
from sinespec._estimator.pooling.sums import Part, unpacked
from sinespec._estimator.prepare.scale import remove_trend
from sinespec._estimator.results import report_on, with_lines
from sinespec._estimator.settings import Settings
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.sources.record import clean_series, differenced
from sinespec._estimator.tapers.paper_multitaper import padded_transform
from sinespec._estimator.units import Report, Units


class Member(NamedTuple):
    """Densities are two-sided, of the scaled series, and (rows, bins)."""

    log_unit: Array  # (rows, 1): see `Units`; not finite for a channel that has no spectrum
    continuum: Array
    total: Array
    distrust: Array  # from 0 to 1: how far the sine tapers leak
    noise: Array  # (rows, bands × levels): the factor on the noise that each level's kernel leaves


class Transforms(NamedTuple):
    """Padded transforms, without the random part of any filling."""

    rest: Array  # without the lines
    whole: Array


def member_of(backend: Backend, settings: Settings, analysis: Analysis) -> tuple[Member, Report]:
    xp, raw, plan = backend.xp, analysis.raw, settings.envelope
    density, units = with_lines(backend, settings, analysis), Units(backend, settings, raw.channels)
    distrust = xp.zeros_like(density)
    if raw.multitaper.distrust is not None:
        distrust = convolve(backend, raw.multitaper.distrust, settings.periodogram.to_bins)
    shape = (units.log.shape[0], len(plan.membership) * len(plan.shares))
    noise = xp.ones(shape, dtype=backend.real, device=backend.device)
    if raw.envelope is not None:
        noise = noise + xp.reshape(raw.envelope.excess[:, :, 1::2], shape)
    if raw.noise_ratio is not None:
        noise = noise / raw.noise_ratio**2
    report = report_on(backend, settings, analysis, density, units)
    return Member(units.log, analysis.density.values, density, distrust, noise), report


def member_parts(settings: Settings) -> tuple[Part, ...]:
    """The layout of a table: a `Member`, two parts of each of its `Transforms`, and any `Loss`."""
    size, plan = settings.layout.output.size, settings.envelope
    entries = (
        2 * settings.length if settings.two_sided else settings.length + 1
    ) + 2 * settings.margin
    widths = (size, size, size, len(plan.membership) * len(plan.shares), *[entries] * 4)
    return tuple(Part(width, (0,)) for width in widths + loss_widths(settings))


def whitened(settings: Settings, products: Products, x: Member, y: Member, count: int) -> Products:
    unit = 0.5 / (settings.length * count)
    return products.scaled((unit / x.continuum) ** 0.5, (unit / y.continuum) ** 0.5)


def member_table(
    backend: Backend, settings: Settings, samples: Array
) -> tuple[list[Array], Report]:
    series, channels, draw = clean_series(backend, settings, samples)
    rest = without_lines(backend, series, settings)
    whole = rest.y if rest.series is series else padded_transform(backend, series, settings.margin)
    analysis = fitted(backend, settings, differenced(backend, settings, channels, rest, None))
    return _packed(backend, settings, analysis, Transforms(rest.y, whole), draw)


@fused
def _packed(
    backend: Backend,
    settings: Settings,
    analysis: Analysis,
    transforms: Transforms,
    draw: Draw | None,
) -> tuple[list[Array], Report]:
    xp, (member, report) = backend.xp, member_of(backend, settings, analysis)
    loss: Sequence[Array]
    if draw is None:
        rows = member.log_unit.shape[0]
        loss = [
            xp.zeros((rows, width), dtype=backend.real, device=backend.device)
            for width in loss_widths(settings)
        ]
    else:
        chance = remove_trend(backend, draw.random, settings.detrend)
        chance = padded_transform(backend, chance, settings.margin)
        transforms = Transforms(transforms.rest - chance, transforms.whole - chance)
        products = products_of(backend, settings, chance, chance, TAPERS, True)
        power = whitened(settings, products, member, member, TAPERS).first
        loss = loss_of(backend, settings, draw.observed, power)
    parts = (part(each) for each in transforms for part in (xp.real, xp.imag))
    return [xp.concat([*member, *parts, *loss], axis=1)], report


def from_table(
    backend: Backend, settings: Settings, table: Array
) -> tuple[Member, Transforms, Loss | None]:
    arrays = unpacked(table, member_parts(settings))
    rest, whole = as_complex(backend, *arrays[5:7]), as_complex(backend, *arrays[7:9])
    return Member(*arrays[:5]), Transforms(rest, whole), Loss(*arrays[9:]) if arrays[9:] else None
