"""What a channel brings to a pair or a matrix. It is worked out once, however many it is in."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array
from sinespec._estimator.coefficients.families import Taper, windowed
from sinespec._estimator.coefficients.line_removal import without_lines
from sinespec._estimator.coefficients.paper_multitaper import padded_transform, untapered
from sinespec._estimator.coefficients.plan.envelope import envelope_for, envelope_plan
from sinespec._estimator.coefficients.plan.periodogram import SINE_BINS
from sinespec._estimator.coefficients.plan.tapers import autocovariance
from sinespec._estimator.coefficients.safe_taper import Ends, SafeTaper, ends_of, for_products
from sinespec._estimator.coefficients.scale import remove_trend
from sinespec._estimator.common.formulas import squared_size
from sinespec._estimator.common.schema import Field, mapped, schema_of
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.moments.plan import noise_gain
from sinespec._estimator.moments.pooled import product_noise, trials
from sinespec._estimator.moments.products import Products, products_under
from sinespec._estimator.moments.sums import Moments
from sinespec._estimator.pairs.gaps import Loss, loss_of, loss_schema
from sinespec._estimator.pairs.plan import TAPERS
from sinespec._estimator.spectra.pipeline import Analysis, fitted
from sinespec._estimator.spectra.record import Cleaned, clean_series, differenced
from sinespec._estimator.spectra.results import report_on, with_lines
from sinespec._estimator.spectra.units import Report, Units


class ChannelSpectrum(NamedTuple):
    """Densities are two-sided, of the scaled series, and (rows, bins)."""

    log_unit: Array  # (rows, 1): see `Units`; not finite for a channel that has no spectrum
    smooth: Array  # the continuum before the check, by which the channel is whitened
    continuum: Array
    lines: Array
    total: Array  # as from `psd`
    noise: Array  # (rows, bands × levels): the factor on the noise that each level's kernel leaves
    taper: SafeTaper


class Transformed(NamedTuple):
    """One record. Its padded transforms lack the random part of any filling."""

    channel: ChannelSpectrum
    rest: Array  # without the lines
    whole: Array
    mean: Array | None  # see `Settings.carrier`
    loss: Loss | None


def channel_schema(settings: Settings) -> Any:
    bins, plan = Field(settings.layout.output.size), envelope_for(settings)
    taper = schema_of(SafeTaper, bins, closed=Field(), impact=Field())
    noise = Field(len(plan.membership) * len(plan.shares))
    return schema_of(ChannelSpectrum, bins, log_unit=Field(), noise=noise, taper=taper)


def _channel_of(
    backend: Backend, settings: Settings, analysis: Analysis, ends: Ends | None, plain: Array
) -> tuple[ChannelSpectrum, Report]:
    """``plain`` is the untapered periodogram."""
    xp = backend.xp
    raw = analysis.raw
    plan = envelope_for(settings)
    continuum, smooth, _ = analysis.density
    total, units = with_lines(backend, settings, analysis), Units(backend, settings, raw.channels)
    taper = for_products(backend, settings, raw.multitaper.distrust, ends, plain, smooth)
    shape = (units.log.shape[0], len(plan.membership) * len(plan.shares))
    noise = xp.ones(shape, dtype=backend.real, device=backend.device)
    if raw.envelope is not None:
        noise = noise + xp.reshape(raw.envelope.of_kernels, shape)
        noise = noise if settings.pooled else noise * noise**0.2  # products have heavy tails
    if settings.pooled and raw.noise_ratio is not None:
        noise = noise / raw.noise_ratio**2
    elif settings.window:
        noise = noise * settings.window.bins
    report = report_on(backend, settings, analysis, total, units)
    if report.profile:  # an impact between quiet ends is no fault
        is_fault = (taper.closed == 0) | bool(settings.window)
        profile = mapped(report.profile, lambda each: xp.where(is_fault, each, 0.0))
        report = report._replace(profile=profile)
    lines = total - continuum
    if settings.carrier:
        lines[:, :1] = xp.zeros_like(units.log)
    return ChannelSpectrum(units.log, smooth, continuum, lines, total, noise, taper), report


def pooled_channel(
    backend: Backend, settings: Settings, sums: Moments, halfwidth: Array | None
) -> tuple[ChannelSpectrum, Report]:
    xp, count, present = backend.xp, settings.tapers, sums.trials(backend.xp)
    analysis = fitted(backend, settings, trials(backend, settings, sums), halfwidth)
    plain = (sums.sine if sums.flat is None else sums.flat) / (2.0 * present)
    ends = mapped(sums.ends, lambda each: each / present)
    channel, report = _channel_of(backend, settings, analysis, ends, plain)
    # A channel's noise is that of logs under its own tapers, and the products have one taper.
    own, one = (noise_gain(each, settings.length, settings.segments)[0] for each in (count, 1))
    to_one_taper = one / own * count * float(autocovariance(1, 1).sum()) / SINE_BINS
    louder = product_noise(backend, settings, sums)[:, :, None] * to_one_taper
    noise = xp.reshape(channel.noise, (*louder.shape[:2], -1)) * louder
    return channel._replace(noise=xp.reshape(noise, channel.noise.shape)), report


def noise_by_level(
    backend: Backend, settings: Settings, first: Array, second: Array
) -> Callable[[int], Array]:
    """From two channels' ``noise``, the factor on a bandwidth's variance at its level's points.

    It is exact for channels that wax and wane together, and otherwise errs on the safe side.
    """
    xp, shares = backend.xp, envelope_plan(settings.length, settings.two_sided, TAPERS, 1).shares
    factors = xp.reshape(xp.sqrt(first * second), (first.shape[0], len(shares[0]), -1))
    finer = round(math.log2(settings.layout.stride))

    def noise(level: int) -> Array:
        column = min(max(level - finer - 1, 0), factors.shape[2] - 1)
        return factors[:, :, column] @ backend.constant(shares[level])

    return noise


def whitened(
    settings: Settings, products: Products, x: ChannelSpectrum, y: ChannelSpectrum, count: int
) -> Products:
    unit = 0.5 / (settings.length * count)
    return products.scaled((unit / x.smooth) ** 0.5, (unit / y.smooth) ** 0.5)


def transformed(
    backend: Backend, settings: Settings, samples: Array, halfwidth: Array | None = None
) -> tuple[Transformed, Report]:
    clean = clean_series(backend, settings, samples)
    rest = without_lines(backend, clean.series, settings)
    whole = rest.y
    if rest.series is not clean.series:
        whole = padded_transform(backend, clean.series, settings.margin)
    raw = differenced(backend, settings, clean.channels, rest, clean.mean)
    return _transformed(
        backend, settings, fitted(backend, settings, raw, halfwidth), clean, rest.y, whole
    )


@fused
def _transformed(
    backend: Backend,
    settings: Settings,
    analysis: Analysis,
    clean: Cleaned,
    rest: Array,
    whole: Array,
) -> tuple[Transformed, Report]:
    xp, plain = backend.xp, untapered(whole, settings.margin, settings.layout.output.size)
    ends = ends_of(backend, settings, clean.series)
    plain = squared_size(backend, plain) / settings.length
    channel, report = _channel_of(backend, settings, analysis, ends, plain)
    if clean.draw is None:
        rows = channel.log_unit.shape[0]
        loss = mapped(
            loss_schema(settings),
            lambda each: xp.zeros((rows, each.width), dtype=backend.real, device=backend.device),
        )
    else:
        random = windowed(
            backend, settings, remove_trend(backend, clean.draw.random, settings.removed)
        )
        random = padded_transform(backend, random, settings.margin)
        rest, whole = rest - random, whole - random
        products = products_under(backend, settings, random, random, Taper.GUARDS, TAPERS)
        power = whitened(settings, products, channel, channel, TAPERS).first
        loss = loss_of(backend, settings, clean.draw.observed, power)
    mean = None if clean.mean is None else xp.astype(clean.mean, backend.complex)
    return Transformed(channel, rest, whole, mean, loss), report


def transformed_schema(settings: Settings) -> Any:
    entries = 2 * settings.length if settings.two_sided else settings.length + 1
    y, mean = (Field(each, is_complex=True) for each in (entries + 2 * settings.margin, 1))
    fields = (
        channel_schema(settings),
        y,
        y,
        mean if settings.carrier else None,
        loss_schema(settings),
    )
    return Transformed._make(fields)
