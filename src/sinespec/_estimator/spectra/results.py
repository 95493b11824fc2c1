"""After the pipeline: put the lines back, restore the scale, and make the rest of a `Spectrum`."""

import math
from typing import NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.coefficients.line_search import LineTable, line_powers, peaks
from sinespec._estimator.coefficients.plan.lines import line_plan
from sinespec._estimator.coefficients.plan.tapers import sines_for, single_for
from sinespec._estimator.coefficients.safe_taper import beside_peaks
from sinespec._estimator.common.formulas import over, ramp
from sinespec._estimator.common.settings import Addition, Settings
from sinespec._estimator.log_rule.plan.jumps import MOST_BREAKS
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.plan.filters import unstride
from sinespec._estimator.spectra.pipeline import Analysis
from sinespec._estimator.spectra.total import held_to, integral
from sinespec._estimator.spectra.uncertainty import standard_error
from sinespec._estimator.spectra.units import Report, Units, refused

_SEEN = (0.1, 0.1)  # of the variance, that a taper must see for its estimate to be trusted
_BORROWED = 6.0  # times the mean density, which white noise seldom passes


class Estimate(NamedTuple):
    """The arrays of a `Spectrum`, in the caller's units. The first six are (rows, bins).

    The tables are (rows, slots), with NaN in the empty slots. Their width is fixed, so that making
    them needs no read-back.
    """

    psd: Array
    log_psd: Array
    continuum: Array
    halfwidth: Array
    stderr: Array
    unsmoothed: Array  # the continuum before smoothing, which `band_power` integrates
    line_frequency: Array
    line_power: Array
    break_frequency: Array


def with_lines(backend: Backend, settings: Settings, analysis: Analysis) -> Array:
    """(rows, bins): the whole two-sided density of the scaled series."""
    xp, density, raw = backend.xp, analysis.density.values, analysis.raw
    if raw.lines is not None:
        density = density + peaks(backend, raw.lines, settings.length, density.shape[1])
    if raw.carrier is None:
        return density
    at_zero = xp.maximum(density[:, :1], settings.length * raw.carrier)
    return xp.concat([at_zero, density[:, 1:]], axis=1)


def report_on(
    backend: Backend, settings: Settings, analysis: Analysis, density: Array, units: Units
) -> Report:
    raw, report = analysis.raw, units.report(density)
    if Addition.TOTAL in settings.additions and raw.periodogram is not None:
        total = integral(backend, settings, analysis.density.values)
        lines = (
            0.0
            if raw.lines is None
            else backend.xp.sum(line_powers(raw.lines, settings.two_sided), axis=1, keepdims=True)
        )
        report = report._replace(
            power_ratio=(total + lines) / (raw.periodogram.variance + lines + backend.tiny)
        )
    return report._replace(profile=raw.profile)


def full_estimate(
    backend: Backend, settings: Settings, analysis: Analysis, density: Array, units: Units
) -> Estimate:
    xp, (raw, smoothed, (continuum, _, fallback)) = backend.xp, analysis
    assert smoothed.fit.halfwidth is not None
    width = settings.layout.stride * smoothed.fit.halfwidth
    if fallback is not None:
        width = xp.exp((1.0 - fallback.weight) * xp.log(width) + fallback.weighted_log_halfwidth)
    stderr = standard_error(backend, settings, analysis, continuum / density)
    return Estimate(
        units.convert(density),
        xp.log(density * units.sides) + units.log,
        units.convert(continuum),
        units.blank(settings.spacing * xp.minimum(width, settings.length / 2)),
        xp.where(raw.channels.constant, 0.0, stderr) + refused(backend, raw.channels.missing),
        units.convert(_unsmoothed(backend, settings, analysis)),
        *_line_tables(backend, settings, raw.lines, units),
        _break_table(backend, settings, smoothed.cuts, units),
    )


def _unsmoothed(backend: Backend, settings: Settings, analysis: Analysis) -> Array:
    """The periodogram; but where leakage from afar has forced sin³ on it, the multitaper estimate,
    which sees more of the record, unless the check has rejected that.
    """
    xp, (raw, _, (*_, fallback)) = backend.xp, analysis
    to_bins = unstride(settings.layout.grid, settings.layout.stride, settings.layout.output.size, 1)
    bias = backend.constant(sines_for(settings).biases)[:1, :]
    if raw.multitaper.extra_bias is not None:
        bias = bias + raw.multitaper.extra_bias
    tapered = convolve(backend, xp.exp(raw.multitaper.logs + bias), to_bins)
    if raw.periodogram is None:
        return tapered
    power, variance = raw.periodogram.power, raw.periodogram.variance
    if raw.periodogram.flooded is not None:
        weight = convolve(backend, raw.periodogram.flooded, to_bins)
        if fallback is not None:
            weight = weight * (1.0 - fallback.weight)
        power = weight * tapered + (1.0 - weight) * power
        if raw.single is not None:  # one sine taper leaks far less than none, and is narrow
            own = xp.exp(raw.single + backend.constant(single_for(settings).biases))
            flanks = beside_peaks(backend, settings, raw.multitaper.logs, raw.periodogram.power)
            if raw.multitaper.distrust is not None:
                flanks = xp.where(raw.multitaper.distrust > 0, 0.0, flanks)
            # But it may miss an event near an end altogether.
            seen = integral(backend, settings, own) / (variance + backend.tiny)
            flanks = flanks * ramp(xp, seen, *_SEEN)
            if noise := raw.noise(settings):
                flanks = flanks * (1.0 - noise.spread(backend, noise.envelope.event))
            power = over(backend, power, own, convolve(backend, flanks, to_bins))
        if settings.removed:  # zero frequency has no part in it, and may borrow only so much
            power[:, :1] = xp.minimum(power[:, :1], _BORROWED * variance)
            variance = variance + (power[:, :1] - variance) / settings.length
    for _ in range(2):
        power = held_to(backend, settings, power, variance, power)
    if raw.carrier is not None:
        power[:, :1] = settings.length * raw.carrier
    return power


def line_slots(settings: Settings) -> int:
    """The width of the tables of lines."""
    return 2 * line_plan(settings.length, settings.two_sided).sites if settings.lines else 0


def _line_tables(
    backend: Backend, settings: Settings, lines: LineTable | None, units: Units
) -> tuple[Array, Array]:
    xp, scale = backend.xp, backend.widen(units.channels.scale)
    shape = (scale.shape[0], line_slots(settings))
    frequency, power = (
        xp.full(shape, math.nan, dtype=backend.wide, device=backend.device) for _ in range(2)
    )
    if lines is not None:
        count, used = lines.bin.shape[1], lines.power > 0
        bins = backend.widen(lines.bin) + backend.widen(lines.offset)
        frequency[:, :count] = _frequencies(backend, settings, bins, used, units)
        found = backend.widen(line_powers(lines, settings.two_sided)) * scale * scale
        power[:, :count] = units.blank(xp.where(used, found, math.nan))
    return frequency, power


def _break_table(
    backend: Backend, settings: Settings, cuts: tuple[int, ...] | Array, units: Units
) -> Array:
    column = backend.widen(units.channels.scale)
    given = [backend.xp.full_like(column, each) for each in settings.breaks]
    if not isinstance(cuts, tuple):
        used = cuts < settings.layout.output.size
        given = [_frequencies(backend, settings, backend.widen(cuts) - 0.5, used, units)]
    if settings.cuts == "auto":
        given += [column * math.nan] * (MOST_BREAKS - sum(each.shape[1] for each in given))
    return backend.xp.concat(given, axis=1) if given else column[:, :0]


def _frequencies(
    backend: Backend, settings: Settings, bins: Array, used: Array, units: Units
) -> Array:
    xp = backend.xp
    if settings.two_sided:
        bins = xp.where(bins < settings.length / 2, bins, bins - settings.length)
    return units.blank(xp.where(used, settings.spacing * bins, math.nan))
