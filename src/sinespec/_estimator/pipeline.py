"""From samples to what the smoother needs: clean, fill gaps, take out lines, difference the FFT."""

from dataclasses import replace
from functools import partial

from sinespec._backends.base import Array, Backend, Fields
from sinespec._estimator.gaps.fill import fill_gaps
from sinespec._estimator.guard.fade import guard
from sinespec._estimator.halfwidth.rules import apply_rule
from sinespec._estimator.lines.crowding import crowding
from sinespec._estimator.lines.find import LineTable, find_lines, waves
from sinespec._estimator.lines.plan import MISFIT_SHAPE, crowd_plan, line_plan
from sinespec._estimator.prepare.health import time_profile
from sinespec._estimator.prepare.scale import normalise, remove_trend
from sinespec._estimator.settings import Settings
from sinespec._estimator.smoothing.plan.grid import frequency_grid
from sinespec._estimator.tapers.paper_eq2_multitaper import padded_transform, sine_logs


def clean_series(backend: Backend, samples: Array, settings: Settings) -> tuple[Array, Fields]:
    """Detrended series without gaps, and the columns ``scale``, ``constant`` and ``missing``."""
    with backend.stage("prepare"):
        omit = settings.nan_policy == "omit"
        series, _, scale, constant, missing, observed = normalise(
            backend, samples, bool(settings.detrend), omit
        )
    if observed is not None:
        with backend.stage("gaps"):
            length = backend.fast_length(settings.length + 16)
            series = fill_gaps(
                backend, series, observed, length, partial(_pilot, backend, settings)
            )
    with backend.stage("prepare"):
        series = remove_trend(backend, series, settings.detrend, settings.task != "multitaper")
    return series, {"scale": scale, "constant": constant, "missing": missing}


def _pilot(backend: Backend, settings: Settings, series: Array) -> tuple[Array, Array]:
    """What `fill_gaps` needs, by the default rule whatever rule the caller chose."""
    length = series.shape[1]
    layout = replace(
        settings.layout,
        output=frequency_grid(length, settings.two_sided),
        boundary=False,
        stride=1 + (length >= 64),
    )
    pilot = Settings(
        "psd",
        length,
        settings.two_sided,
        1.0,
        layout,
        tapers=min(6, length // 8),
        detrend="constant",
        lines=settings.lines,
    )
    rest, y, _ = without_lines(backend, remove_trend(backend, series, "constant"), pilot)
    (sine,) = sine_logs(backend, y, pilot.margin, None, pilot.multitaper)
    multitaper = guard(backend, sine, y, pilot.margin, pilot.multitaper).logs
    return series - rest, apply_rule(backend, multitaper, None, (), pilot).values


def without_lines(
    backend: Backend, series: Array, settings: Settings
) -> tuple[Array, Array, LineTable | None]:
    """The series less its lines, the padded transform of that, and the lines."""
    with backend.stage("fft"):
        y = padded_transform(backend, series, settings.margin)
    if not settings.lines:
        return series, y, None
    with backend.stage("lines"):
        lines = find_lines(
            backend, y, settings.margin, line_plan(settings.length, settings.two_sided)
        )
        if lines is None:
            return series, y, None
        del y
        series = series - waves(backend, lines, settings.length, settings.two_sided)
        series = remove_trend(backend, series, settings.detrend)
    with backend.stage("fft"):
        return series, padded_transform(backend, series, settings.margin), lines


def analyse(backend: Backend, settings: Settings, samples: Array) -> Fields:
    """The log multitaper estimate of the scaled series, and what else later stages ask for."""
    series, fields = clean_series(backend, samples, settings)
    with backend.stage("prepare"):
        fields["profile"] = time_profile(backend, series)
    y, lines = without_lines(backend, series, settings)[1:]
    del series
    fields.update(dict.fromkeys(LineTable._fields) if lines is None else lines._asdict())
    margin, plan = settings.margin, settings.multitaper
    with backend.stage("tapers"):
        sine, *misfit = sine_logs(
            backend, y, margin, MISFIT_SHAPE if settings.crowding else None, plan
        )
    with backend.stage("guard"):
        fields["multitaper"], distrust, fields["extra_bias"] = guard(
            backend, sine, y, margin, plan, with_bias=settings.task == "estimate"
        )
    with backend.stage("crowding"):
        fields["crowding"] = fields["single"] = None
        if settings.crowding:
            crowd = crowd_plan(settings.layout.output, plan.count, plan.stride)
            fields["crowding"] = crowding(backend, misfit[0], distrust, crowd)
        if fields["crowding"] is not None or settings.halfwidth == "plugin":
            (fields["single"],) = sine_logs(backend, y, margin, None, settings.single_taper)
    return fields
