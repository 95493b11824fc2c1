"""The transform of a series from which its sinusoids have been subtracted."""

from typing import NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.lines.find import LineTable, find_lines, waves
from sinespec._estimator.lines.plan import line_plan
from sinespec._estimator.prepare.scale import remove_trend
from sinespec._estimator.settings import Settings
from sinespec._estimator.tapers.paper_eq2_multitaper import padded_transform


class Rest(NamedTuple):
    series: Array  # (rows, n): the series less its lines
    y: Array  # (rows, n + 1 or 2n, and two margins): its padded transform
    lines: LineTable | None  # None if no channel has any


def without_lines(backend: Backend, series: Array, settings: Settings) -> Rest:
    with backend.stage("fft"):
        y = padded_transform(backend, series, settings.margin)
    if not settings.lines:
        return Rest(series, y, None)
    with backend.stage("lines"):
        plan = line_plan(settings.length, settings.two_sided)
        lines = find_lines(backend, y, settings.margin, plan)
        if lines is None:
            return Rest(series, y, None)
        del y
        series = series - waves(backend, lines, settings.length, settings.two_sided)
        series = remove_trend(backend, series, settings.detrend)
    with backend.stage("fft"):
        return Rest(series, padded_transform(backend, series, settings.margin), lines)
