"""Step 6: keep the power, put the lines back, restore the scale; and the rest of a `Spectrum`."""

import math
from typing import NamedTuple

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace
from sinespec._estimator.breaks.plan.jumps import MOST_BREAKS
from sinespec._estimator.breaks.plan.segments import unstride
from sinespec._estimator.lines.combs import sharpen
from sinespec._estimator.lines.find import LineTable, line_powers, peaks
from sinespec._estimator.lines.plan import SHORTEST, line_plan
from sinespec._estimator.pipeline import Analysis
from sinespec._estimator.power.ends import sharpen_ends
from sinespec._estimator.power.keep import keep_power
from sinespec._estimator.settings import Settings
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.uncertainty import standard_error
from sinespec._estimator.units import Report, Units, refused


class Density(NamedTuple):
    """Two-sided densities of the scaled series, each (rows, bins)."""

    continuum: Array
    total: Array  # with the lines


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


def density_of(backend: Backend, settings: Settings, analysis: Analysis) -> Density:
    raw, logs = analysis.raw, analysis.fit.values
    if raw.single_weight is not None and raw.single is not None:
        logs = sharpen(backend, logs, raw.single, raw.single_weight)
    continuum = _with_power(backend, settings, analysis, logs, settings.halfwidth == "local")
    if raw.lines is None:
        return Density(continuum, continuum)
    return Density(continuum, continuum + peaks(backend, raw.lines, settings.length, logs.shape[1]))


def _with_power(
    backend: Backend, settings: Settings, analysis: Analysis, logs: Array, at_peaks: bool
) -> Array:
    """The density of ``logs``, held to the power that is there."""
    raw = analysis.raw
    if raw.single_ends is not None:
        logs = sharpen_ends(backend, logs, raw.single_ends, settings)
    density = _exp(backend, logs)
    flat = raw.flat._replace(usable=_off_breaks(backend, settings, analysis.cuts, raw.flat.usable))
    return keep_power(backend, density, flat, analysis.noise, settings.power, at_peaks)


def _off_breaks(
    backend: Backend, settings: Settings, cuts: tuple[int, ...] | Array, usable: Array
) -> Array:
    """The high side of a jump would pass for a peak, and the periodogram smears it."""
    xp, layout, size = backend.xp, settings.layout, settings.layout.output.size
    slots = (
        [cuts[:, i : i + 1] for i in range(cuts.shape[1])] if not isinstance(cuts, tuple) else cuts
    )
    for cut in slots:
        ahead = backend.arange(layout.grid.size, xp.int64) * layout.stride - cut
        near = (ahead + settings.power.reach) % size <= 2 * settings.power.reach
        usable = xp.where(near & (cut < size), 0.0, usable)
    return usable


@elementwise
def _exp(xp: Namespace, values: Array) -> Array:
    return xp.exp(values)


def report_on(
    backend: Backend, settings: Settings, analysis: Analysis, density: Density, units: Units
) -> Report:
    raw, report = analysis.raw, units.report(density.total)
    if settings.halfwidth == "local":  # whoever chooses a halfwidth may blur what they like
        total = density.continuum @ backend.xp.matrix_transpose(units.sides) / settings.length
        lines = (
            0.0
            if raw.lines is None
            else backend.xp.sum(line_powers(raw.lines, settings.two_sided), axis=1, keepdims=True)
        )
        report = report._replace(
            power_ratio=(total + lines) / (raw.flat.variance + lines + backend.tiny)
        )
    return report._replace(profile=raw.profile)


def full_estimate(
    backend: Backend, settings: Settings, analysis: Analysis, density: Density, units: Units
) -> Estimate:
    xp, layout, raw = backend.xp, settings.layout, analysis.raw
    assert analysis.fit.halfwidth is not None
    width = layout.stride * analysis.fit.halfwidth
    if raw.single_weight is not None:  # a single taper is about one bin wide
        width = width ** (1.0 - raw.single_weight)
    stderr = standard_error(backend, settings, analysis, density.continuum / density.total)
    bias = backend.constant(settings.multitaper.biases)[:1, :]
    if raw.multitaper.extra_bias is not None:
        bias = bias + raw.multitaper.extra_bias
    spread = unstride(layout.grid, layout.stride, layout.output.size, 1)
    unsmoothed = convolve(backend, xp.exp(raw.multitaper.logs + bias), spread)
    return Estimate(
        units.convert(density.total),
        xp.log(density.total * units.sides) + units.log,
        units.convert(density.continuum),
        units.blank(settings.spacing * xp.minimum(width, settings.length / 2)),
        xp.where(raw.channels.constant, 0.0, stderr) + refused(backend, raw.channels.missing),
        units.convert(
            _with_power(
                backend, settings, analysis, xp.log(unsmoothed), settings.length >= SHORTEST
            )
        ),
        *_line_tables(backend, settings, raw.lines, units),
        _break_table(backend, settings, analysis.cuts, units),
    )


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
