"""What each public function computes on one block of channels.

Every task returns arrays with a row per channel. Its ``report`` has the columns of `Report`, and
is the only thing that is read back.
"""

import math
from functools import partial
from typing import Any, NamedTuple

from sinespec._backends.base import Array, Backend, Fields, elementwise
from sinespec._plan.gaps import MOST_MISSING
from sinespec._plan.jumps import MOST_BREAKS
from sinespec._plan.lines import line_plan
from sinespec._plan.segments import unstride
from sinespec._plan.settings import Settings
from sinespec._plan.sides import side_factors
from sinespec._plan.tapers import log_bias
from sinespec._stages.analysis import analyse, clean_series
from sinespec._stages.boundary import Fit
from sinespec._stages.common import inner
from sinespec._stages.convolve import convolve
from sinespec._stages.crowding import sharpen
from sinespec._stages.jumps import find_cuts
from sinespec._stages.lines import LineTable, line_powers, peaks
from sinespec._stages.multitaper import padded_transform, sine_power
from sinespec._stages.prepare import normalise
from sinespec._stages.rules import apply_rule
from sinespec._stages.uncertainty import error_terms


class Report(NamedTuple):
    """One number per channel for each thing that may call for a warning."""

    missing: Array  # share of samples; 1 if any is and they are not to be omitted
    constant: Array
    least_log: Array = 0.0
    greatest_log: Array = 0.0
    power_ratio: Array = 1.0  # the integral of the psd over the mean square
    concentration: Array = 0.0  # Σ psd² / (Σ psd)²: how much the variance can stray by chance
    trend: Array = 0.0
    unevenness: Array = 0.0
    least_halfwidth: Array = 1.0
    greatest_halfwidth: Array = 1.0


def field_widths(settings: Settings) -> dict[str, int]:
    """The name and the width of each field that the task returns, the report aside."""
    size = settings.layout.output.size
    if settings.task != "estimate":
        return {"psd" if settings.task in ("psd", "multitaper") else "values": size}
    slots = 2 * line_plan(settings.length, settings.two_sided).sites if settings.lines else 0
    return {
        **dict.fromkeys(["psd", "log_psd", "continuum", "unsmoothed", "halfwidth", "stderr"], size),
        **dict.fromkeys(["line_frequency", "line_power"], slots),
        "break_frequency": MOST_BREAKS if settings.cuts == "auto" else len(settings.breaks),
    }


def run_task(
    backend: Backend, settings: Settings, samples: Array, halfwidth: Array = None
) -> Fields:
    """The fields of ``settings.task``. ``halfwidth`` is the caller's array, if there is one."""
    xp, limits = backend.xp, {}
    if halfwidth is not None:
        limits["least_halfwidth"] = xp.min(halfwidth, axis=1, keepdims=True)
        limits["greatest_halfwidth"] = xp.max(halfwidth, axis=1, keepdims=True)
        usable = (halfwidth > 0) & xp.isfinite(halfwidth)
        halfwidth = xp.where(usable, halfwidth / settings.spacing, 1.0)
    task = {"smooth": _smooth, "multitaper": _multitaper, "log_derivative": _log_derivative}
    fields, report = task.get(settings.task, _spectrum)(backend, settings, samples, halfwidth)
    zero = xp.zeros_like(report.missing)
    report = report._replace(constant=xp.astype(report.constant, backend.real), **limits)
    return {**fields, "report": xp.concat([zero + column for column in report], axis=1)}


def _refused(backend: Backend, missing: Array) -> Array:
    """NaN for a channel with too much missing, else 0."""
    return backend.xp.where(missing > MOST_MISSING, math.nan, backend.xp.zeros_like(missing))


def _log_unit(backend: Backend, settings: Settings, columns: Fields) -> Array:
    """ln of what turns a density of the scaled series into the caller's units."""
    xp = backend.xp
    unit = 2.0 * xp.log(columns["scale"]) - math.log(settings.spacing * settings.length)
    return xp.where(columns["constant"], -math.inf, unit) + _refused(backend, columns["missing"])


def _log_range(backend: Backend, density: Array, unit: Array) -> Fields:
    xp = backend.xp
    return {
        "least_log": xp.log(xp.min(density, axis=1, keepdims=True) + backend.tiny) + unit,
        "greatest_log": xp.log(2.0 * xp.max(density, axis=1, keepdims=True)) + unit,
    }


def _smooth(
    backend: Backend, settings: Settings, samples: Array, halfwidth: Array
) -> tuple[Fields, Report]:
    data = normalise(backend, samples, centre=True)
    result = apply_rule(backend, data.series, halfwidth, settings.cuts, settings).values
    result = result * (data.scale / settings.spacing ** settings.order[0])
    if not settings.order[0]:
        result += data.offset
    report = Report(data.missing, backend.xp.zeros_like(data.constant))
    return {"values": result + _refused(backend, data.missing)}, report


def _multitaper(
    backend: Backend, settings: Settings, samples: Array, _: None
) -> tuple[Fields, Report]:
    xp = backend.xp
    series, columns = clean_series(backend, samples, settings)
    y = padded_transform(backend, series, settings.margin)
    total = sine_power(backend, y, settings.margin, settings.multitaper)
    total /= 2 * settings.length * settings.tapers
    sides = backend.constant(side_factors(settings.length, settings.two_sided))
    unit = _log_unit(backend, settings, columns)
    report = Report(columns["missing"], columns["constant"], **_log_range(backend, total, unit))
    return {"psd": _in_units(backend, total, xp.exp(unit / 2), sides)}, report


def _fit(
    backend: Backend, settings: Settings, parts: Fields, halfwidth: Array
) -> tuple[Fit, Array]:
    cuts = settings.cuts
    if cuts == "auto":
        with backend.stage("breaks"):
            least = settings.layout.least_length(settings.order)
            cuts = find_cuts(backend, parts["multitaper"], settings.layout, settings.tapers, least)
    companion = parts["single"] if settings.halfwidth == "plugin" else halfwidth
    with backend.stage("smoothing"):
        return apply_rule(backend, parts["multitaper"], companion, cuts, settings), cuts


def _log_derivative(
    backend: Backend, settings: Settings, samples: Array, halfwidth: Array
) -> tuple[Fields, Report]:
    parts = backend.in_pieces(partial(analyse, backend, settings), samples)
    step = settings.spacing * settings.layout.stride
    values = _fit(backend, settings, parts, halfwidth)[0].values / step ** settings.order[0]
    undefined = ~backend.xp.isfinite(_log_unit(backend, settings, parts))
    report = Report(parts["missing"], parts["constant"])
    return {"values": backend.xp.where(undefined, math.nan, values)}, report


def _spectrum(
    backend: Backend, settings: Settings, samples: Array, halfwidth: Array
) -> tuple[Fields, Report]:
    xp = backend.xp
    parts = backend.in_pieces(partial(analyse, backend, settings), samples)
    fit, cuts = _fit(backend, settings, parts, halfwidth)
    with backend.stage("finish"):
        log_continuum = fit.values
        if parts.get("crowding") is not None:
            log_continuum = sharpen(backend, log_continuum, parts["single"], parts["crowding"])
        continuum = density = _exp(backend, log_continuum)
        lines = LineTable(*(parts[name] for name in LineTable._fields)) if settings.lines else None
        if lines is not None and backend.anywhere(lines.amplitude):
            density = continuum + peaks(backend, lines, settings.length, continuum.shape[1])

        sides = backend.constant(side_factors(settings.length, settings.two_sided))
        unit = _log_unit(backend, settings, parts)
        psd = _in_units(backend, density, xp.exp(unit / 2), sides)
        total = density @ xp.matrix_transpose(sides) + backend.tiny
        profile = parts["profile"]
        report = Report(
            parts["missing"],
            parts["constant"],
            power_ratio=total / settings.length / profile[:, :1],
            concentration=(2 - settings.two_sided) ** 2
            * inner(backend, continuum, continuum)
            / total
            / total,
            trend=profile[:, 1:2],
            unevenness=profile[:, 2:],
            **_log_range(backend, density, unit),
        )
    if settings.task == "psd":
        return {"psd": psd}, report

    with backend.stage("error bars"):
        fields = {"psd": psd, "log_psd": xp.log(density * sides) + unit}
        for name, values in (
            ("continuum", continuum),
            ("unsmoothed", _unsmoothed(backend, settings, parts)),
        ):
            fields[name] = _in_units(backend, values, xp.exp(unit / 2), sides)
        halfwidth, stderr = _errors(backend, settings, parts, fit, continuum / density)
        undefined = ~xp.isfinite(unit)
        fields["halfwidth"] = xp.where(undefined, math.nan, halfwidth)
        fields["stderr"] = xp.where(parts["constant"], 0.0, stderr) + _refused(
            backend, parts["missing"]
        )
        fields.update(_tables(backend, settings, parts, lines, cuts, undefined))
    return fields, report


@elementwise
def _exp(xp: Any, values: Array) -> Array:
    return xp.exp(values)


@elementwise
def _in_units(xp: Any, density: Array, root_unit: Array, sides: Array) -> Array:
    """The unit comes in two factors, since it may overflow where the density does not."""
    return density * sides * root_unit * root_unit


def _unsmoothed(backend: Backend, settings: Settings, parts: Fields) -> Array:
    """The multitaper estimate, with the correction for the logarithm taken out again."""
    layout = settings.layout
    linear = backend.xp.exp(parts["multitaper"] + log_bias(settings.tapers))
    return convolve(backend, linear, unstride(layout.grid, layout.stride, layout.output.size, 1))


def _errors(
    backend: Backend, settings: Settings, parts: Fields, fit: Fit, share: Array
) -> tuple[Array, Array]:
    """The halfwidth in the caller's units and the standard error; ``share`` is the continuum's."""
    xp, layout = backend.xp, settings.layout
    grid, stride = layout.grid, layout.stride
    values, halfwidth = (each[:, ::stride][:, : grid.size] for each in fit[:2])
    terms = error_terms(backend, parts["multitaper"] - values, halfwidth, settings.multitaper, grid)
    spread = unstride(grid, stride, layout.output.size, 1)
    variance, squared_bias = (convolve(backend, term, spread) for term in terms)
    squared = variance * fit.inflation + squared_bias
    halfwidth = stride * fit.halfwidth
    if parts.get("crowding") is not None:
        weight = parts["crowding"]
        squared = squared + weight * weight * math.pi**2 / 6
        halfwidth = halfwidth ** (1.0 - weight)
    # Filled samples carry no information of their own, and bring noise.
    squared = (
        squared * (1.0 + parts["missing"]) / (1.0 - xp.minimum(parts["missing"], MOST_MISSING))
    )
    # A line's power P, fitted under a Hann taper, has the variance 3.9 P times the noise in a bin.
    stderr = xp.sqrt(share * (share * squared + 3.9 * xp.maximum(1.0 - share, 0.0)))
    return settings.spacing * xp.minimum(halfwidth, settings.length / 2), stderr


def _tables(
    backend: Backend,
    settings: Settings,
    parts: Fields,
    lines: LineTable | None,
    cuts: Array,
    undefined: Array,
) -> Fields:
    """Lines and found breaks in the caller's units, with NaN in the empty places."""
    xp = backend.xp

    def wide(values: Array) -> Array:
        return xp.astype(values, backend.wide)

    def frequency(bins: Array, used: Array) -> Array:
        if settings.two_sided:
            bins = xp.where(bins < settings.length / 2, bins, bins - settings.length)
        return xp.where(used & ~undefined, settings.spacing * bins, math.nan)

    nothing = wide(parts["scale"][:, :0])
    fields = {"line_frequency": nothing, "line_power": nothing, "break_frequency": nothing}
    if lines is not None:
        used = lines.amplitude != 0
        fields["line_frequency"] = frequency(wide(lines.bin) + wide(lines.offset), used)
        power = (
            wide(line_powers(backend, lines, settings.two_sided))
            * wide(parts["scale"])
            * wide(parts["scale"])
        )
        fields["line_power"] = xp.where(used & ~undefined, power, math.nan)
    if settings.cuts == "auto":
        fields["break_frequency"] = frequency(wide(cuts) - 0.5, cuts < settings.layout.output.size)
    elif settings.breaks:
        given = xp.concat(
            [xp.full_like(wide(parts["scale"]), each) for each in settings.breaks], axis=1
        )
        fields["break_frequency"] = given
    return fields
