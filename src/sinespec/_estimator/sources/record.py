"""One record as a source: its transform, differenced into a log multitaper estimate."""

from functools import partial

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array
from sinespec._estimator.envelope.measure import maybe_unsteady, measure_envelope
from sinespec._estimator.gaps.fill import Draw, fill_gaps
from sinespec._estimator.gaps.pilot import pilot
from sinespec._estimator.guard.fade import guard
from sinespec._estimator.lines.combs import find_combs
from sinespec._estimator.lines.plan import DETAIL_SHAPE
from sinespec._estimator.lines.remove import Rest, without_deficit, without_lines
from sinespec._estimator.periodogram.flat import periodogram_of
from sinespec._estimator.prepare.health import time_profile
from sinespec._estimator.prepare.scale import (
    Channels,
    cleaned,
    normalise,
    remove_observed_line,
    remove_trend,
    split_mean,
    spoilt_rows,
)
from sinespec._estimator.settings import Addition, Settings
from sinespec._estimator.sources.raw import Raw
from sinespec._estimator.tapers.logs import sine_logs


def record(backend: Backend, settings: Settings, samples: Array) -> Raw:
    """``samples`` is (rows, n)."""
    return backend.in_pieces(partial(_piece, backend, settings), samples)


def _piece(backend: Backend, settings: Settings, samples: Array) -> Raw:
    series, channels, _ = clean_series(backend, settings, samples)
    carrier = None
    if settings.carrier:
        series, carrier = split_mean(backend, series)
    rest = without_lines(backend, series, settings)
    del series
    return differenced(backend, settings, channels, rest, carrier)


def clean_series(
    backend: Backend, settings: Settings, samples: Array
) -> tuple[Array, Channels, Draw | None]:
    """Scale each channel to unit size, fill any gaps, and remove the mean or trend.

    Only a pair needs the `Draw`.
    """
    centre, tapered = bool(settings.detrend), Addition.WEIGHTED_MEAN in settings.additions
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


@fused
def differenced(
    backend: Backend, settings: Settings, channels: Channels, rest: Rest, carrier: Array | None
) -> Raw:
    """``carrier`` is the power of a mean that was taken out of the series, to be put back."""
    (series, y, lines), additions = rest, settings.additions
    margin, plan = settings.margin, settings.multitaper
    with backend.stage("tapers"):
        shape = DETAIL_SHAPE if Addition.COMBS in additions else None
        sine, *fine_detail = sine_logs(backend, y, margin, shape, plan)
    with backend.stage("guard"):
        multitaper = guard(backend, sine, y, margin, plan, with_bias=settings.task == "estimate")
    periodogram = envelope = combs = single = None
    if additions:
        with backend.stage("periodogram"):
            periodogram, white = periodogram_of(backend, settings, rest, multitaper.logs, carrier)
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
        if settings.halfwidth == "plugin" or settings.cuts == "auto":
            (single,) = sine_logs(backend, y, margin, None, settings.single_taper)
    return Raw(channels, multitaper, periodogram, lines, envelope, profile, single, combs)
