"""The method from end to end, for one block of channels, in the steps of docs/method.md."""

from functools import partial
from typing import NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.breaks.find import find_cuts
from sinespec._estimator.breaks.touch_point import Fit
from sinespec._estimator.gaps.fill import fill_gaps
from sinespec._estimator.gaps.pilot import pilot
from sinespec._estimator.guard.fade import Guarded, guard
from sinespec._estimator.halfwidth.rules import apply_rule
from sinespec._estimator.lines.combs import single_taper_weight
from sinespec._estimator.lines.find import LineTable
from sinespec._estimator.lines.plan import DETAIL_SHAPE
from sinespec._estimator.lines.remove import without_lines
from sinespec._estimator.prepare.health import TimeProfile, time_profile
from sinespec._estimator.prepare.scale import Channels, normalise, remove_trend
from sinespec._estimator.settings import Settings
from sinespec._estimator.tapers.paper_eq2_multitaper import sine_logs


class Unsmoothed(NamedTuple):
    """What steps 1 to 3 leave. Logs are of the two-sided density of the scaled series."""

    channels: Channels
    profile: TimeProfile
    lines: LineTable | None  # None if no channel has any
    multitaper: Guarded  # of the series without its lines
    single_weight: Array | None  # (rows, bins): the lean towards one taper in combs; None if none
    single: Array | None  # (rows, bins): one taper's log estimate, for combs or the plug-in rule


class Analysis(NamedTuple):
    """What step 4 leaves. `results` takes it to the caller's units, which is step 5."""

    raw: Unsmoothed
    cuts: tuple[int, ...] | Array  # the first bin after each break: given, or (rows, slots) found
    fit: Fit  # the smoothed log continuum, or its derivative


def analyse(
    backend: Backend, settings: Settings, samples: Array, halfwidth: Array | None
) -> Analysis:
    """``samples`` is (rows, n); ``halfwidth`` is (rows, bins), in bins, if the caller gave one."""
    raw = backend.in_pieces(partial(_unsmoothed, backend, settings), samples)

    # 4. Smooth between any breaks, at the halfwidths that the rule chooses.
    logs = raw.multitaper.logs
    with backend.stage("breaks"):
        cuts = find_cuts(backend, logs, settings) if settings.cuts == "auto" else settings.cuts
    with backend.stage("smoothing"):
        companion = raw.single if settings.halfwidth == "plugin" else halfwidth
        return Analysis(raw, cuts, apply_rule(backend, logs, companion, cuts, settings))


def clean_series(backend: Backend, settings: Settings, samples: Array) -> tuple[Array, Channels]:
    """1. Scale each channel to unit size, fill any gaps, and remove the mean or trend."""
    with backend.stage("prepare"):
        omit = settings.nan_policy == "omit"
        series, observed, channels = normalise(backend, samples, bool(settings.detrend), omit)
    if observed is not None:
        with backend.stage("gaps"):
            series = fill_gaps(backend, series, observed, partial(pilot, backend, settings))
    with backend.stage("prepare"):
        tapered = settings.task != "multitaper"
        return remove_trend(backend, series, settings.detrend, tapered), channels


def _unsmoothed(backend: Backend, settings: Settings, samples: Array) -> Unsmoothed:
    series, channels = clean_series(backend, settings, samples)
    with backend.stage("prepare"):
        profile = time_profile(backend, series)

    # 2. Take an FFT. If it shows lines, subtract them and take another.
    y, lines = without_lines(backend, series, settings)[1:]
    del series

    # 3. Difference the FFT into a log multitaper estimate, with the leakage guard.
    margin, plan = settings.margin, settings.multitaper
    with backend.stage("tapers"):
        shape = DETAIL_SHAPE if settings.combs else None
        sine, *fine_detail = sine_logs(backend, y, margin, shape, plan)
    with backend.stage("guard"):
        multitaper = guard(backend, sine, y, margin, plan, with_bias=settings.task == "estimate")
    with backend.stage("combs"):
        weight = single = None
        if settings.combs:
            weight = single_taper_weight(backend, fine_detail[0], multitaper.distrust, settings)
        if weight is not None or settings.halfwidth == "plugin":
            (single,) = sine_logs(backend, y, margin, None, settings.single_taper)
    return Unsmoothed(channels, profile, lines, multitaper, weight, single)
