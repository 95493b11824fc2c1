"""What each public function computes on one block of channels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.breaks.plan.jumps import MOST_BREAKS
from sinespec._estimator.halfwidth.rules import apply_rule
from sinespec._estimator.pipeline import analyse, clean_series
from sinespec._estimator.prepare.scale import normalise
from sinespec._estimator.results import density_of, full_estimate, line_slots, report_on
from sinespec._estimator.settings import Settings
from sinespec._estimator.tapers.paper_eq2_multitaper import padded_transform, sine_power
from sinespec._estimator.units import Report, Units, refused

Outcome = tuple[Sequence[Array], Report]


class Column(NamedTuple):
    """One array of a result: (rows, ``width``), in the working precision or the widest."""

    width: int
    kind: Literal["real", "wide"] = "real"


@dataclass(frozen=True)
class Task:
    """``compute(backend, settings, *inputs)`` takes arrays with a row for each channel to one
    array for each of the ``columns``, and a report.
    """

    settings: Settings
    compute: Callable[..., Outcome]
    columns: tuple[Column, ...]

    def run(self, backend: Backend, *inputs: Array) -> list[Array]:
        """The arrays, and last the report as one table, which is read back for the warnings."""
        xp = backend.xp
        arrays, report = self.compute(backend, self.settings, *inputs)
        if self.settings.halfwidth == "array":
            least, greatest = (each(inputs[1], axis=1, keepdims=True) for each in (xp.min, xp.max))
            report = report._replace(least_halfwidth=least, greatest_halfwidth=greatest)
        return [*arrays, report.table(backend)]


def task_for(settings: Settings) -> Task:
    """Its inputs are the samples and, if the caller gave an array of them, the halfwidths."""
    columns = (Column(settings.layout.output.size),)
    if settings.task == "estimate":
        lines = Column(line_slots(settings), "wide")
        breaks = Column(MOST_BREAKS if settings.cuts == "auto" else len(settings.breaks), "wide")
        return Task(settings, _spectrum, (*columns * 6, lines, lines, breaks))
    others = {"smooth": _smooth, "multitaper": _multitaper, "log_derivative": _log_derivative}
    return Task(settings, others.get(settings.task, _spectrum), columns)


def _in_bins(backend: Backend, settings: Settings, halfwidth: Array | None) -> Array | None:
    """An impossible halfwidth is refused once the report is read; until then it must do no harm."""
    if halfwidth is None:
        return None
    usable = (halfwidth > 0) & backend.xp.isfinite(halfwidth)
    return backend.xp.where(usable, halfwidth / settings.spacing, 1.0)


def _spectrum(
    backend: Backend, settings: Settings, samples: Array, halfwidth: Array | None = None
) -> Outcome:
    analysis = analyse(backend, settings, samples, _in_bins(backend, settings, halfwidth))
    with backend.stage("finish"):
        density = density_of(backend, settings, analysis)
        units = Units(backend, settings, analysis.raw.channels)
        report = report_on(backend, settings, analysis, density, units)
        if settings.task == "psd":
            return [units.convert(density.total)], report
    with backend.stage("error bars"):
        return full_estimate(backend, settings, analysis, density, units), report


def _smooth(
    backend: Backend, settings: Settings, samples: Array, halfwidth: Array | None = None
) -> Outcome:
    series, _, channels = normalise(backend, samples, centre=True)
    assert settings.cuts != "auto"
    halfwidth = _in_bins(backend, settings, halfwidth)
    result = apply_rule(backend, series, halfwidth, settings.cuts, settings).values
    result = result * (channels.scale / settings.spacing ** settings.order[0])
    if not settings.order[0]:
        result += channels.offset
    report = Report(channels.missing, backend.xp.zeros_like(channels.constant))
    return [result + refused(backend, channels.missing)], report


def _multitaper(
    backend: Backend, settings: Settings, samples: Array, _: Array | None = None
) -> Outcome:
    series, channels = clean_series(backend, settings, samples)
    y = padded_transform(backend, series, settings.margin)
    density = sine_power(backend, y, settings.margin, settings.multitaper)
    density /= 2 * settings.length * settings.tapers
    units = Units(backend, settings, channels)
    return [units.convert(density)], units.report(density)


def _log_derivative(
    backend: Backend, settings: Settings, samples: Array, halfwidth: Array | None = None
) -> Outcome:
    raw, *_, fit = analyse(backend, settings, samples, _in_bins(backend, settings, halfwidth))
    step = settings.spacing * settings.layout.stride
    values = Units(backend, settings, raw.channels).blank(fit.values / step ** settings.order[0])
    return [values], Report(raw.channels.missing, raw.channels.constant)
