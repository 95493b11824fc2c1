"""What each public function computes on one block of channels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array
from sinespec._estimator.coefficients.paper_multitaper import padded_transform, sine_power
from sinespec._estimator.coefficients.plan.tapers import sines_for
from sinespec._estimator.coefficients.scale import normalise
from sinespec._estimator.common.schema import width_of
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.log_rule import shared
from sinespec._estimator.log_rule.plan.jumps import MOST_BREAKS
from sinespec._estimator.log_rule.rules import apply_rule
from sinespec._estimator.moments.raw import Raw
from sinespec._estimator.moments.sums import moments_schema, summed_moments
from sinespec._estimator.spectra.pipeline import Analysis, analyse, fitted, raw_of
from sinespec._estimator.spectra.record import clean_series
from sinespec._estimator.spectra.results import full_estimate, line_slots, report_on, with_lines
from sinespec._estimator.spectra.units import Report, Units, refused
from sinespec._estimator.spectrogram.picture import mean_picture, picture
from sinespec._estimator.spectrogram.plan import band_count
from sinespec._estimator.spectrogram.rhythms import rhythm
from sinespec._estimator.tasks.rehearsal import Rehearsal, no_rehearsal, rehearsals

Outcome = tuple[Sequence[Array], Report | list[Report]]


class Column(NamedTuple):
    """One array of a result: (rows, ``width``), in the working precision or the widest."""

    width: int
    kind: Literal["real", "complex", "wide"] = "real"


@dataclass(frozen=True)
class Task:
    """``compute(backend, settings, *inputs)`` takes arrays with a row for each channel to one
    array for each of the ``columns``, and a report.
    """

    settings: Settings
    compute: Callable[..., Outcome]
    columns: tuple[Column, ...]
    rehearsal: Rehearsal
    load: int = 1  # the memory that a row needs, over that of one series' spectrum
    subjects: tuple[str, ...] = ("x",)  # the arguments that the reports are about; "" for none
    series: tuple[bool, ...] = (True,)  # which of the first inputs are samples

    def run(self, backend: Backend, *inputs: Array) -> list[Array]:
        """The arrays, and last each report as one table, which is read back for the warnings."""
        xp = backend.xp
        with backend.standing_in(rehearsals(backend, self.settings, self.rehearsal)):
            arrays, report = self.compute(backend, self.settings, *inputs)
        reports = report if isinstance(report, list) else [report]
        if self.settings.halfwidth == "array":
            least, greatest = (each(inputs[-1], axis=1, keepdims=True) for each in (xp.min, xp.max))
            reports = [
                each._replace(least_halfwidth=least, greatest_halfwidth=greatest)
                for each in reports
            ]
        return [*arrays, *(_table(backend, each) for each in reports)]


@fused
def _table(backend: Backend, report: Report) -> Array:
    return report.table(backend)


def task_for(settings: Settings) -> Task:
    """Its inputs are the samples and, if the caller gave an array of them, the halfwidths."""
    columns, series = (Column(settings.layout.output.size),), (not settings.pooled,)
    if settings.task == "estimate":
        lines = Column(line_slots(settings), "wide")
        breaks = Column(MOST_BREAKS if settings.cuts == "auto" else len(settings.breaks), "wide")
        return Task(
            settings, _spectrum, (*columns * 6, lines, lines, breaks), _rehearse, series=series
        )
    others: dict[str, Any] = {
        "smooth": _smooth,
        "multitaper": _multitaper,
        "log_derivative": _log_derivative,
    }
    return Task(settings, others.get(settings.task, _spectrum), columns, _rehearse, series=series)


def _rehearse(backend: Backend, settings: Settings, series: Array) -> None:
    inputs = [summed_moments(backend, settings, series) if settings.pooled else series]
    if settings.halfwidth == "array":
        inputs.append(settings.spacing * (backend.arange(settings.layout.output.size) + 1.0))
    if settings.shared:
        evidence = shared.evidence_of(backend, settings, raw_of(backend, settings, inputs[0]))
        inputs.append(shared.shared_weights(backend, settings, evidence))
    task_for(settings).run(backend, *inputs)


class Sharing:
    """The tasks of ``share``: from a row to its `Evidence`, from a sum of that to the weights, and
    from a row and those to its spectrum.

    If the first and the last get the rows' numbers as one more input, each block's source is kept
    from one to the other. Without them it is computed twice, and memory stays bounded.
    """

    def __init__(self, settings: Settings) -> None:
        self._kept: dict[object, Raw] = {}
        evidence = (Column(width_of(shared.evidence_schema(settings))),)
        weights = (Column(width_of(shared.weights_schema(settings))),)
        self.spectra = replace(task_for(settings), compute=self._spectrum)
        self.evidence = replace(
            self.spectra, compute=self._evidence, columns=evidence, subjects=("",)
        )
        self.weights = replace(self.evidence, compute=_weights, columns=weights, series=(False,))

    def _evidence(
        self, backend: Backend, settings: Settings, samples: Array, *numbers: Any
    ) -> Outcome:
        raw = raw_of(backend, settings, samples)
        self._kept |= {(backend, each.tobytes()): raw for each in numbers}
        return [shared.evidence_of(backend, settings, raw)], Report.blank(backend, samples)

    def _spectrum(
        self, backend: Backend, settings: Settings, samples: Array, weights: Array, *numbers: Any
    ) -> Outcome:
        kept = self._kept.pop((backend, numbers[0].tobytes()), None) if numbers else None
        raw = kept or raw_of(backend, settings, samples)
        return _finished(backend, settings, fitted(backend, settings, raw, weights))


def _weights(backend: Backend, settings: Settings, evidence: Array) -> Outcome:
    return [shared.shared_weights(backend, settings, evidence)], Report.blank(backend, evidence)


@dataclass(frozen=True)
class Summing:
    """``compute(backend, settings, *inputs)`` takes rows of trials to a table with this schema."""

    settings: Settings
    compute: Callable[..., Array]
    schema: Any
    inputs: int = 1

    def task(self, trials: int) -> Task:
        # The halfwidths, if there is an array of them, come in only when the sums are smoothed.
        settings = self.settings
        if settings.halfwidth == "array":
            settings = replace(settings, halfwidth="local")
        columns, series = (Column(width_of(self.schema)),), (True,) * self.inputs
        return Task(settings, self._outcome, columns, self._rehearse, trials, series=series)

    def _rehearse(self, backend: Backend, settings: Settings, trials: Array) -> None:
        self.compute(backend, settings, *[trials] * self.inputs)

    def _outcome(self, backend: Backend, settings: Settings, *inputs: Array) -> Outcome:
        with backend.stage("sums"):
            table = backend.in_pieces(partial(self.compute, backend, settings), *inputs)
        return [table], Report.blank(backend, table)


def summing_for(settings: Settings) -> Summing:
    return Summing(settings, summed_moments, moments_schema(settings))


def spectrogram_task(settings: Settings, frames: int, octaves: int | None) -> Task:
    """Each row is a run of so many ``frames``; see `picture`."""
    grid = settings.layout.output
    widths = [grid.size] if octaves is None else [grid.size, band_count(grid)]
    columns = tuple(Column(frames * each) for each in widths)
    rehearsal = partial(_rehearse_frames, octaves)
    return Task(settings, partial(_frames, octaves), columns, rehearsal, -(-frames // 2))


def _frames(octaves: int | None, backend: Backend, settings: Settings, samples: Array) -> Outcome:
    return picture(backend, settings, octaves, samples), Report.blank(backend, samples)


def mean_picture_task(settings: Settings, frames: int) -> Task:
    """Each row is a run of so many ``frames``; see `mean_picture`."""
    columns = (Column(frames * settings.layout.output.size),)
    return Task(settings, _mean_frames, columns, no_rehearsal, frames, ("",), (False,))


def _mean_frames(backend: Backend, settings: Settings, table: Array) -> Outcome:
    return [mean_picture(backend, settings, table)], Report.blank(backend, table)


def rhythm_task(settings: Settings, frames: int) -> Task:
    """Each row is one band of a picture, in all its ``frames``; see `rhythm`."""
    load = -(-frames // settings.length)
    return Task(settings, _rhythm, (Column(frames),), _rhythm, load, ("",), (False,))


def _rhythm(backend: Backend, settings: Settings, left: Array) -> Outcome:
    left = backend.xp.real(left) if backend.is_complex(left) else left  # a rehearsal's may be so
    return [rhythm(backend, left)], Report.blank(backend, left)


def _rehearse_frames(
    octaves: int | None, backend: Backend, settings: Settings, series: Array
) -> None:
    samples = (2 * 2 ** (octaves or 0) + 1) * settings.length
    copies = backend.xp.concat([series] * -(-samples // series.shape[1]), axis=1)
    picture(backend, settings, octaves, copies[:, :samples])


def in_bins(backend: Backend, settings: Settings, halfwidth: Array | None) -> Array | None:
    """An impossible halfwidth is refused once the report is read; until then it must do no harm."""
    if halfwidth is None or settings.shared:
        return halfwidth
    usable = (halfwidth > 0) & backend.xp.isfinite(halfwidth)
    return backend.xp.where(usable, halfwidth / settings.spacing, 1.0)


def _spectrum(
    backend: Backend, settings: Settings, samples: Array, halfwidth: Array | None = None
) -> Outcome:
    """Under pooling, ``samples`` is the table of `Moments`."""
    analysis = analyse(backend, settings, samples, in_bins(backend, settings, halfwidth))
    return _finished(backend, settings, analysis)


@fused
def _finished(backend: Backend, settings: Settings, analysis: Analysis) -> Outcome:
    with backend.stage("finish"):
        density = with_lines(backend, settings, analysis)
        units = Units(backend, settings, analysis.raw.channels)
        report = report_on(backend, settings, analysis, density, units)
        if settings.task == "psd":
            return [units.convert(density)], report
    with backend.stage("error bars"):
        return full_estimate(backend, settings, analysis, density, units), report


@fused
def _smooth(
    backend: Backend, settings: Settings, samples: Array, halfwidth: Array | None = None
) -> Outcome:
    series, _, channels = normalise(backend, samples, True, False)
    assert settings.cuts != "auto"
    halfwidth = in_bins(backend, settings, halfwidth)
    result = apply_rule(backend, series, halfwidth, settings.cuts, settings).values
    result = result * (channels.scale / settings.spacing ** settings.order[0])
    if not settings.order[0]:
        result += channels.offset
    report = Report(channels.missing, backend.xp.zeros_like(channels.constant))
    return [result + refused(backend, channels.missing)], report


def _multitaper(backend: Backend, settings: Settings, samples: Array) -> Outcome:
    series, channels, _, _ = clean_series(backend, settings, samples)
    y = padded_transform(backend, series, settings.margin)
    density = sine_power(backend, y, settings.margin, sines_for(settings))
    density /= 2 * settings.length * settings.tapers
    units = Units(backend, settings, channels)
    return [units.convert(density)], units.report(density)


def _log_derivative(
    backend: Backend, settings: Settings, samples: Array, halfwidth: Array | None = None
) -> Outcome:
    raw, (fit, *_), _ = analyse(backend, settings, samples, in_bins(backend, settings, halfwidth))
    step = settings.spacing * settings.layout.stride
    values = Units(backend, settings, raw.channels).blank(fit.values / step ** settings.order[0])
    return [values], Report.on(raw.channels)
