"""What each public function computes on one block of channels.

Every task returns arrays with a row per channel. Its ``report`` has the columns of `Report`, and
is read back for the warnings.
"""

from sinespec._backends.base import Array, Backend, Fields
from sinespec._estimator.breaks.plan.jumps import MOST_BREAKS
from sinespec._estimator.halfwidth.rules import apply_rule
from sinespec._estimator.lines.plan import line_plan
from sinespec._estimator.pipeline import clean_series
from sinespec._estimator.prepare.scale import normalise
from sinespec._estimator.results import smoothed, spectrum
from sinespec._estimator.settings import Settings
from sinespec._estimator.tapers.paper_eq2_multitaper import padded_transform, sine_power
from sinespec._estimator.units import Report, Units, refused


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
    fields, report = task.get(settings.task, spectrum)(backend, settings, samples, halfwidth)
    zero = xp.zeros_like(report.missing)
    report = report._replace(constant=xp.astype(report.constant, backend.real), **limits)
    return {**fields, "report": xp.concat([zero + column for column in report], axis=1)}


def _smooth(
    backend: Backend, settings: Settings, samples: Array, halfwidth: Array
) -> tuple[Fields, Report]:
    data = normalise(backend, samples, centre=True)
    result = apply_rule(backend, data.series, halfwidth, settings.cuts, settings).values
    result = result * (data.scale / settings.spacing ** settings.order[0])
    if not settings.order[0]:
        result += data.offset
    report = Report(data.missing, backend.xp.zeros_like(data.constant))
    return {"values": result + refused(backend, data.missing)}, report


def _multitaper(
    backend: Backend, settings: Settings, samples: Array, _: None
) -> tuple[Fields, Report]:
    series, columns = clean_series(backend, samples, settings)
    y = padded_transform(backend, series, settings.margin)
    density = sine_power(backend, y, settings.margin, settings.multitaper)
    density /= 2 * settings.length * settings.tapers
    units = Units(backend, settings, columns)
    return {"psd": units.convert(density)}, units.report(density)


def _log_derivative(
    backend: Backend, settings: Settings, samples: Array, halfwidth: Array
) -> tuple[Fields, Report]:
    parts, fit = smoothed(backend, settings, samples, halfwidth)
    step = settings.spacing * settings.layout.stride
    values = Units(backend, settings, parts).blank(fit.values / step ** settings.order[0])
    return {"values": values}, Report(parts["missing"], parts["constant"])
