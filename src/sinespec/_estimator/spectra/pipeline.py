"""The method from end to end, for one block of channels: a source, a rule, and corrections."""

from typing import NamedTuple

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array
from sinespec._estimator.common.schema import unpacked
from sinespec._estimator.common.settings import Addition, Settings
from sinespec._estimator.log_rule.break_search import Cuts, cuts_of
from sinespec._estimator.log_rule.shared import weights_schema
from sinespec._estimator.log_rule.smoothed import Smoothed, smooth_logs
from sinespec._estimator.moments.pooled import trials
from sinespec._estimator.moments.raw import Raw
from sinespec._estimator.moments.sums import moments_schema
from sinespec._estimator.spectra.check import check
from sinespec._estimator.spectra.density import Density
from sinespec._estimator.spectra.echoes import echoes
from sinespec._estimator.spectra.level import level_of_bursts
from sinespec._estimator.spectra.record import record
from sinespec._estimator.spectra.total import total_power

CORRECTIONS = (
    (Addition.LEVEL, level_of_bursts),
    (Addition.CHECK, check),
    (Addition.LAGS, echoes),
    (Addition.TOTAL, total_power),
)


class Analysis(NamedTuple):
    raw: Raw
    smoothed: Smoothed
    density: Density  # of the series without its lines


def analyse(
    backend: Backend, settings: Settings, samples: Array, halfwidth: Array | None = None
) -> Analysis:
    """``samples`` is (rows, n), or a table of `Moments`. A given ``halfwidth`` is (rows, bins).

    With no `Settings.additions` and the plug-in rule, this is the paper's estimator.
    """
    return fitted(backend, settings, raw_of(backend, settings, samples), halfwidth)


def raw_of(backend: Backend, settings: Settings, samples: Array) -> Raw:
    return (_from_table if settings.pooled else record)(backend, settings, samples)


@fused
def _from_table(backend: Backend, settings: Settings, table: Array) -> Raw:
    return trials(backend, settings, unpacked(moments_schema(settings), table))


def fitted(
    backend: Backend, settings: Settings, raw: Raw, halfwidth: Array | None = None
) -> Analysis:
    return _fitted(backend, settings, raw, halfwidth, cuts_of(backend, settings, raw))


@fused
def _fitted(
    backend: Backend, settings: Settings, raw: Raw, halfwidth: Array | None, cuts: Cuts
) -> Analysis:
    smoothed = smooth_logs(backend, settings, raw, halfwidth, cuts)
    density = Density.of(backend, smoothed)
    if settings.shared and halfwidth is not None:
        raw = raw._replace(rejected=unpacked(weights_schema(settings), halfwidth)[-1])
    for addition, correct in CORRECTIONS:
        if addition in settings.additions:
            with backend.stage(addition.label):
                density = correct(backend, settings, raw, smoothed, density)
    return Analysis(raw, smoothed, density)
