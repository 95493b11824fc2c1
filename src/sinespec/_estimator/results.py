"""The adaptive spectrum of one block of channels, and the other fields of a `Spectrum`."""

import math
from functools import partial
from typing import Any

from sinespec._backends.base import Array, Backend, Fields, elementwise
from sinespec._estimator.breaks.find import find_cuts
from sinespec._estimator.breaks.plan.segments import unstride
from sinespec._estimator.breaks.touch_point import Fit
from sinespec._estimator.formulas import inner
from sinespec._estimator.halfwidth.rules import apply_rule
from sinespec._estimator.lines.crowding import sharpen
from sinespec._estimator.lines.find import LineTable, line_powers, peaks
from sinespec._estimator.lines.plan import line_plan
from sinespec._estimator.pipeline import analyse
from sinespec._estimator.settings import Settings
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.uncertainty import standard_error
from sinespec._estimator.units import Report, Units, refused


def smoothed(
    backend: Backend, settings: Settings, samples: Array, halfwidth: Array
) -> tuple[Fields, Fit]:
    """The parts that `analyse` gives, with the ``cuts`` added, and the smoothed log estimate."""
    parts = backend.in_pieces(partial(analyse, backend, settings), samples)
    parts["cuts"] = settings.cuts
    if settings.cuts == "auto":
        with backend.stage("breaks"):
            least = settings.layout.least_length(settings.order)
            parts["cuts"] = find_cuts(
                backend, parts["multitaper"], settings.layout, settings.tapers, least
            )
    companion = parts["single"] if settings.halfwidth == "plugin" else halfwidth
    with backend.stage("smoothing"):
        return parts, apply_rule(backend, parts["multitaper"], companion, parts["cuts"], settings)


def spectrum(
    backend: Backend, settings: Settings, samples: Array, halfwidth: Array
) -> tuple[Fields, Report]:
    """The tasks "psd" and "estimate"."""
    xp = backend.xp
    parts, fit = smoothed(backend, settings, samples, halfwidth)
    with backend.stage("finish"):
        log_continuum = fit.values
        if parts["crowding"] is not None:
            log_continuum = sharpen(backend, log_continuum, parts["single"], parts["crowding"])
        continuum = density = _exp(backend, log_continuum)
        lines = None
        if parts["amplitude"] is not None:
            lines = LineTable(*(parts[name] for name in LineTable._fields))
            density = continuum + peaks(backend, lines, settings.length, continuum.shape[1])

        units, profile = Units(backend, settings, parts), parts["profile"]
        fields = {"psd": units.convert(density)}
        total = density @ xp.matrix_transpose(units.sides) + backend.tiny
        squares = (1.0 if settings.two_sided else 4.0) * inner(backend, continuum, continuum)
        report = units.report(density)._replace(
            power_ratio=total / settings.length / profile[:, :1],
            concentration=squares / total / total,
            trend=profile[:, 1:2],
            unevenness=profile[:, 2:],
        )
    if settings.task == "psd":
        return fields, report

    with backend.stage("error bars"):
        layout, width = settings.layout, settings.layout.stride * fit.halfwidth
        if parts["crowding"] is not None:  # a single taper is about one bin wide
            width = width ** (1.0 - parts["crowding"])
        stderr = standard_error(backend, settings, parts, fit, continuum / density)
        bias = backend.constant(settings.multitaper.biases)[:1, :]
        if parts["extra_bias"] is not None:
            bias = bias + parts["extra_bias"]
        linear = xp.exp(parts["multitaper"] + bias)
        spread = unstride(layout.grid, layout.stride, layout.output.size, 1)
        fields |= {
            "log_psd": xp.log(density * units.sides) + units.log,
            "continuum": units.convert(continuum),
            "unsmoothed": units.convert(convolve(backend, linear, spread)),
            "halfwidth": units.blank(settings.spacing * xp.minimum(width, settings.length / 2)),
            "stderr": xp.where(parts["constant"], 0.0, stderr) + refused(backend, parts["missing"]),
        }
        return fields | _tables(backend, settings, parts, lines, units), report


@elementwise
def _exp(xp: Any, values: Array) -> Array:
    return xp.exp(values)


def _tables(
    backend: Backend, settings: Settings, parts: Fields, lines: LineTable | None, units: Units
) -> Fields:
    """Lines and breaks in the caller's units, with NaN in the empty places."""
    xp = backend.xp

    def wide(values: Array) -> Array:
        return xp.astype(values, backend.wide)

    def frequency(bins: Array, used: Array) -> Array:
        if settings.two_sided:
            bins = xp.where(bins < settings.length / 2, bins, bins - settings.length)
        return units.blank(xp.where(used, settings.spacing * bins, math.nan))

    scale = wide(parts["scale"])
    fields = dict.fromkeys(["line_frequency", "line_power", "break_frequency"], scale[:, :0])
    if settings.lines:
        shape = (scale.shape[0], 2 * line_plan(settings.length, settings.two_sided).sites)
        for name in ("line_frequency", "line_power"):
            fields[name] = xp.full(shape, math.nan, dtype=backend.wide, device=backend.device)
    if lines is not None:
        count = lines.bin.shape[1]
        used = lines.amplitude != 0
        fields["line_frequency"][:, :count] = frequency(wide(lines.bin) + wide(lines.offset), used)
        power = wide(line_powers(backend, lines, settings.two_sided)) * scale * scale
        fields["line_power"][:, :count] = units.blank(xp.where(used, power, math.nan))
    if settings.cuts == "auto":
        used = parts["cuts"] < settings.layout.output.size
        fields["break_frequency"] = frequency(wide(parts["cuts"]) - 0.5, used)
    elif settings.breaks:
        given = [xp.full_like(scale, each) for each in settings.breaks]
        fields["break_frequency"] = xp.concat(given, axis=1)
    return fields
