"""The method from end to end, for one block of channels, in the steps of docs/method.md."""

from functools import partial
from typing import NamedTuple

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array
from sinespec._estimator.breaks.blend import blend_cuts
from sinespec._estimator.breaks.find import find_cuts
from sinespec._estimator.breaks.touch_point import Fit
from sinespec._estimator.envelope.measure import Envelope, maybe_unsteady, measure_envelope
from sinespec._estimator.envelope.noise import Noise
from sinespec._estimator.gaps.fill import Draw, fill_gaps
from sinespec._estimator.gaps.pilot import pilot
from sinespec._estimator.guard.fade import Guarded, guard
from sinespec._estimator.halfwidth.rules import apply_rule
from sinespec._estimator.lines.combs import single_taper_weight
from sinespec._estimator.lines.find import LineTable
from sinespec._estimator.lines.plan import DETAIL_SHAPE
from sinespec._estimator.lines.remove import Rest, without_deficit, without_lines
from sinespec._estimator.power.ends import single_at_ends
from sinespec._estimator.power.flat import Flat, flat_transform
from sinespec._estimator.prepare.health import TimeProfile, time_profile
from sinespec._estimator.prepare.scale import (
    Channels,
    cleaned,
    normalise,
    remove_observed_line,
    remove_trend,
    spoilt_rows,
)
from sinespec._estimator.settings import Settings
from sinespec._estimator.tapers.paper_eq2_multitaper import sine_logs


class Unsmoothed(NamedTuple):
    """What steps 1 to 4 leave. Logs are of the two-sided density of the scaled series."""

    channels: Channels
    profile: TimeProfile | None  # None for pooled trials
    lines: LineTable | None  # None if no channel has any
    multitaper: Guarded  # of the series without its lines
    flat: Flat  # the periodogram of that series, to whose power the result is held
    envelope: Envelope | None  # None if every channel is steady
    single_ends: Array | None  # (rows, a few): one taper's log estimate by the ends, if adaptive
    single_weight: Array | None  # (rows, bins): the lean towards one taper in combs; None if none
    single: Array | None  # (rows, bins): one taper's log estimate, where some stage needs it
    calm: Array | None = None  # (rows, 1): one trial's noise over that of the pooled logs


class Analysis(NamedTuple):
    """What step 5 leaves. `results` takes it to the caller's units, which is step 6."""

    raw: Unsmoothed
    cuts: tuple[int, ...] | Array  # the first bin after each break: given, or (rows, slots) found
    doubt: Array | None  # (rows, bins): the variance from not knowing where a found break is
    noise: Noise | None  # None if every channel is steady
    fit: Fit  # the smoothed log continuum, or its derivative


def analyse(
    backend: Backend, settings: Settings, samples: Array, halfwidth: Array | None
) -> Analysis:
    """``samples`` is (rows, n); ``halfwidth`` is (rows, bins), in bins, if the caller gave one."""
    raw = backend.in_pieces(partial(_unsmoothed, backend, settings), samples)
    return smoothed(backend, settings, raw, halfwidth)


def smoothed(
    backend: Backend, settings: Settings, raw: Unsmoothed, halfwidth: Array | None
) -> Analysis:
    """5. Smooth between any breaks, at the halfwidths that the rule chooses."""
    if settings.cuts != "auto":
        return _between(backend, settings, raw, halfwidth, settings.cuts)
    with backend.stage("breaks"):
        cuts = find_cuts(
            backend, raw.multitaper.logs, settings, 1.0 if raw.calm is None else raw.calm
        )
        most = backend.most(cuts < settings.layout.output.size)
    return _between(backend, settings, raw, halfwidth, cuts[:, :most] if most else ())


@fused
def _between(
    backend: Backend,
    settings: Settings,
    raw: Unsmoothed,
    halfwidth: Array | None,
    cuts: tuple[int, ...] | Array,
) -> Analysis:
    """The rules know the noise of one trial, so pooled logs are magnified to have as much."""
    logs, single, doubt = raw.multitaper.logs, raw.single, None
    if raw.calm is not None:
        logs, single = logs * raw.calm, None if single is None else single * raw.calm
    noise = None if raw.envelope is None else Noise(raw.envelope, settings.envelope)
    with backend.stage("smoothing"):
        companion = single if settings.halfwidth == "plugin" else halfwidth
        fit = apply_rule(backend, logs, companion, cuts, settings, noise)
    if raw.calm is not None:
        fit = fit._replace(values=fit.values / raw.calm)
    elif not isinstance(cuts, tuple) and single is not None and not settings.order[0]:
        with backend.stage("breaks"):
            fit, cuts, doubt = blend_cuts(backend, fit, single, cuts)
    return Analysis(raw, cuts, doubt, noise, fit)


def clean_series(
    backend: Backend, settings: Settings, samples: Array
) -> tuple[Array, Channels, Draw | None]:
    """1. Scale each channel to unit size, fill any gaps, and remove the mean or trend.

    Only a pair needs the `Draw`.
    """
    centre, tapered = bool(settings.detrend), settings.task != "multitaper"
    with backend.stage("prepare"):
        if settings.nan_policy != "omit" or not backend.anywhere(spoilt_rows(backend, samples)):
            return *cleaned(backend, samples, settings.detrend, tapered), None
        series, observed, channels = normalise(backend, samples, centre, True)
    with backend.stage("gaps"):
        assert observed is not None
        if settings.detrend == "linear":  # the model of a gap is steady, and has no slope
            series = remove_observed_line(backend, series, observed)
        model = partial(pilot, backend, settings)
        series, draw = fill_gaps(backend, series, observed, model, settings.paired)
        return remove_trend(backend, series, settings.detrend, tapered), channels, draw


def _unsmoothed(backend: Backend, settings: Settings, samples: Array) -> Unsmoothed:
    series, channels, _ = clean_series(backend, settings, samples)
    # 2. Take an FFT. If it shows lines, subtract them and take another.
    rest = without_lines(backend, series, settings)
    del series
    return differenced(backend, settings, channels, rest)


@fused
def differenced(backend: Backend, settings: Settings, channels: Channels, rest: Rest) -> Unsmoothed:
    """Steps 3 and 4."""
    series, y, lines = rest

    # 3. Difference the FFT into a log multitaper estimate, with the leakage guard.
    margin, plan = settings.margin, settings.multitaper
    with backend.stage("tapers"):
        shape = DETAIL_SHAPE if settings.combs else None
        sine, *fine_detail = sine_logs(backend, y, margin, shape, plan)
    with backend.stage("guard"):
        multitaper = guard(backend, sine, y, margin, plan, with_bias=settings.task == "estimate")

    # 4. Measure the envelope in time, which tells how noisy that estimate is.
    with backend.stage("envelope"):
        flat, white = flat_transform(backend, series, y, multitaper.logs, settings)
        envelope = measure_envelope(backend, white, flat.unseen, settings)
        profile = time_profile(backend, series, maybe_unsteady(backend, envelope, series))
        del white
    if lines is not None:  # what is left of a deeply modulated line may exceed the whole
        lines, flat = without_deficit(backend, settings, lines, flat)
    with backend.stage("combs"):
        weight = single = None
        ends = single_at_ends(backend, y, settings) if settings.ends else None
        if settings.combs:
            weight = single_taper_weight(
                backend, fine_detail[0], multitaper.distrust, envelope, settings
            )
        if weight is not None or settings.halfwidth == "plugin" or settings.cuts == "auto":
            (single,) = sine_logs(backend, y, margin, None, settings.single_taper)
    return Unsmoothed(channels, profile, lines, multitaper, flat, envelope, ends, weight, single)
