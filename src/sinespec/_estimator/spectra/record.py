"""One record as a source: its transform, differenced into a log multitaper estimate."""

from functools import partial
from typing import NamedTuple

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array
from sinespec._estimator.coefficients.combs import find_combs
from sinespec._estimator.coefficients.envelope import maybe_unsteady, measure_envelope
from sinespec._estimator.coefficients.families import Trials
from sinespec._estimator.coefficients.guard import guard
from sinespec._estimator.coefficients.health import time_profile
from sinespec._estimator.coefficients.line_removal import Rest, without_deficit, without_lines
from sinespec._estimator.coefficients.logs import sine_logs
from sinespec._estimator.coefficients.periodogram import periodogram_of
from sinespec._estimator.coefficients.plan.lines import DETAIL_SHAPE
from sinespec._estimator.coefficients.plan.tapers import sines_for, single_for
from sinespec._estimator.coefficients.safe_taper import ends_of
from sinespec._estimator.coefficients.scale import (
    Channels,
    cleaned,
    invalid_rows,
    normalise,
    remove_observed_line,
    remove_trend,
    split_mean,
)
from sinespec._estimator.common.formulas import power
from sinespec._estimator.common.settings import Addition, Settings
from sinespec._estimator.moments.pooled import trials
from sinespec._estimator.moments.raw import Raw
from sinespec._estimator.moments.sums import moments_of
from sinespec._estimator.spectra.gap_model import pilot
from sinespec._estimator.spectra.gaps import Draw, fill_gaps


def record(backend: Backend, settings: Settings, samples: Array) -> Raw:
    """``samples`` is (rows, n)."""
    return backend.in_pieces(partial(_piece, backend, settings), samples)


def _piece(backend: Backend, settings: Settings, samples: Array) -> Raw:
    series, channels, mean, _ = clean_series(backend, settings, samples)
    rest = without_lines(backend, series, settings)
    del series
    return differenced(backend, settings, channels, rest, mean)


class Cleaned(NamedTuple):
    series: Array
    channels: Channels
    mean: Array | None  # (rows, 1): see `Settings.carrier`
    draw: Draw | None  # only a pair needs it


def clean_series(backend: Backend, settings: Settings, samples: Array) -> Cleaned:
    """Scale each channel to unit size, fill any gaps, and remove the mean or trend."""
    tapered = settings.weighted_trend
    draw = mean = None
    if settings.nan_policy != "omit" or not backend.anywhere(invalid_rows(backend, samples)):
        with backend.stage("prepare"):
            series, channels = cleaned(backend, samples, settings.detrend, tapered)
    else:
        with backend.stage("gaps"):
            series, observed, channels = normalise(backend, samples, bool(settings.detrend), True)
            assert observed is not None
            if settings.detrend == "linear":  # the model of a gap is steady, and has no slope
                series = remove_observed_line(backend, series, observed)
            model = partial(pilot, backend, settings)
            series, draw = fill_gaps(backend, series, observed, model, settings.paired)
            series = remove_trend(backend, series, settings.detrend, tapered)
    if settings.carrier:
        series, mean = split_mean(backend, series)
    return Cleaned(series, channels, mean, draw)


@fused
def differenced(
    backend: Backend, settings: Settings, channels: Channels, rest: Rest, mean: Array | None
) -> Raw:
    (series, y, lines), additions = rest, settings.additions
    if settings.window:
        valid = backend.xp.zeros_like(channels.scale)
        sums = moments_of(backend, settings, Trials(y, series, channels.scale, valid))
        profile = time_profile(backend, series, valid == 0)
        return trials(backend, settings, sums)._replace(channels=channels, profile=profile)
    margin, plan = settings.margin, sines_for(settings)
    with backend.stage("tapers"):
        shape = DETAIL_SHAPE if Addition.COMBS in additions else None
        sine, *fine_detail = sine_logs(backend, y, margin, shape, plan)
    with backend.stage("guard"):
        multitaper = guard(backend, sine, y, margin, plan, with_bias=settings.task == "estimate")
    periodogram = envelope = combs = single = None
    if additions:
        with backend.stage("periodogram"):
            ends = ends_of(backend, settings, series)
            periodogram, white = periodogram_of(backend, settings, rest, multitaper.logs, ends)
        if lines is not None:  # what is left of a deeply modulated line may exceed the whole
            lines, variance = without_deficit(backend, settings, lines, periodogram.variance)
            periodogram = periodogram._replace(variance=variance)
        if Addition.ENVELOPE in additions:
            with backend.stage("envelope"):
                envelope = measure_envelope(backend, white, settings)
        del white
    with backend.stage("warnings"):
        profile = time_profile(backend, series, maybe_unsteady(backend, envelope, series))
    with backend.stage("combs"):
        if fine_detail:
            combs = find_combs(backend, fine_detail[0], multitaper.distrust, envelope, settings)
        if (
            settings.halfwidth == "plugin"
            or settings.cuts == "auto"
            or (settings.task == "estimate" and not settings.paired)
        ):
            (single,) = sine_logs(backend, y, margin, None, single_for(settings))
    carrier = None if mean is None else power(backend, mean)
    return Raw(
        channels, multitaper, periodogram, lines, envelope, profile, single, combs, None, carrier
    )
