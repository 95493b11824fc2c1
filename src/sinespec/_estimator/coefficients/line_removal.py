"""The transform of a series from which its sinusoids have been subtracted."""

import math
from typing import NamedTuple

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array
from sinespec._estimator.coefficients.families import windowed
from sinespec._estimator.coefficients.line_search import (
    LineTable,
    find_lines,
    line_powers,
    no_lines,
    waves,
)
from sinespec._estimator.coefficients.paper_multitaper import padded_transform
from sinespec._estimator.coefficients.plan.lines import (
    HALF_BINS,
    OUTER_MEAN,
    QUARTER_TURNS,
    line_plan,
)
from sinespec._estimator.coefficients.scale import remove_trend
from sinespec._estimator.common.formulas import clip, gather, inner, ramp, squared_size
from sinespec._estimator.common.settings import Settings

_SINC_WIDTH = 12.0  # of its Gaussian window, in radians of the sinc: it is gone within the steps
# The power left at a line, over that of the bins around, from which it is more than noise. Lower
# mends slighter wandering, and lets leakage from afar into the power of steady lines.
_SURE = 5.0
# The fraction of the variance by which the lines may miss it, as a steady sinusoid does in a record
# that holds no whole number of its cycles.
_MISMATCH = 0.015


class Rest(NamedTuple):
    series: Array  # (rows, n): the series less its lines
    y: Array  # (rows, n + 1 or 2n, and two margins): its padded transform
    lines: LineTable | None  # None if no channel has any; a power here may be negative


def variance_of(backend: Backend, series: Array, y: Array, settings: Settings) -> Array:
    """(rows, 1), given the padded transform; the mean square, if the series is not detrended."""
    length, square = settings.length, inner(backend, series, series)
    if not settings.removed:
        return square / length
    total = y[:, settings.margin : settings.margin + 1]
    return (square - squared_size(backend, total) / length) / (length - 1)


def without_lines(backend: Backend, series: Array, settings: Settings) -> Rest:
    with backend.stage("fft"):
        y = padded_transform(backend, windowed(backend, settings, series), settings.margin)
    if not settings.lines:
        return Rest(series, y, None)
    with backend.stage("lines"):
        plan = line_plan(settings.length, settings.two_sided)
        lines = find_lines(backend, y, settings.margin, plan)
        if lines is None:
            return Rest(series, y, None if backend.sync_is_cheap else no_lines(backend, y))
    return _subtracted(backend, Rest(series, y, lines), settings)


@fused
def _subtracted(backend: Backend, whole: Rest, settings: Settings) -> Rest:
    assert whole.lines is not None

    def subtract(series: Array, y: Array, _: Array, *columns: Array) -> list[Array]:
        lines, before = LineTable(*columns), variance_of(backend, series, y, settings)
        with backend.stage("lines"):
            series = series - waves(backend, lines, settings.length, settings.two_sided)
            series = remove_trend(backend, series, settings.removed)
        with backend.stage("fft"):
            y = padded_transform(backend, series, settings.margin)
        with backend.stage("lines"):
            power = _with_overlap(backend, lines, y, settings)
            taken = before - variance_of(backend, series, y, settings)
            return [series, y, _in_total(backend, power, lines.power, taken, before, settings)]

    power = whole.lines.power
    series, y, power = backend.update_rows(power > 0, subtract, 3, *whole[:2], power, *whole.lines)
    return Rest(series, y, whole.lines._replace(power=power))


def _with_overlap(backend: Backend, lines: LineTable, y: Array, settings: Settings) -> Array:
    """The lines' powers. Each is fitted to the middle of the record. If it wanders or fades, what
    is left is not orthogonal to it, and their powers add up only with twice their product.
    """
    xp, steps = backend.xp, backend.constant(HALF_BINS)
    middle = xp.round(2.0 * lines.offset)
    index = settings.margin + 2 * lines.bin + xp.astype(middle, xp.int64)
    index = clip(xp, index[:, :, None] + xp.astype(steps, xp.int64), 0, y.shape[1] - 1)
    around = xp.reshape(gather(backend, y, xp.reshape(index, (y.shape[0], -1))), index.shape)
    around = around * (backend.constant(QUARTER_TURNS) / settings.length)
    # About the middle of the record y is smooth, and can be interpolated by a windowed sinc.
    beside = math.pi * (middle - 2.0 * lines.offset) + backend.epsilon
    apart = beside[:, :, None] + math.pi * steps
    left = xp.sum(around * (xp.exp(-((apart / _SINC_WIDTH) ** 2)) / apart), axis=-1)
    left = left * xp.sin(beside) * xp.exp(xp.astype(middle, backend.complex) * (0.5j * math.pi))
    noise = xp.abs(around) ** 2 @ backend.constant(OUTER_MEAN) + backend.tiny
    sure = ramp(xp, squared_size(backend, left) / noise, _SURE, _SURE)
    overlap = 2.0 * sure * xp.real(xp.conj(lines.amplitude) * left)
    return lines.power + overlap


def _in_total(
    backend: Backend, power: Array, fitted: Array, taken: Array, variance: Array, settings: Settings
) -> Array:
    """``power``, which must add up to the variance ``taken`` out. The strongest change most."""
    xp = backend.xp
    missing = taken / (1.0 if settings.two_sided else 2.0) - xp.sum(power, axis=1, keepdims=True)
    missing *= ramp(xp, xp.abs(missing) / (variance + backend.tiny), _MISMATCH, _MISMATCH)
    return power + missing * fitted / (xp.sum(fitted, axis=1, keepdims=True) + backend.tiny)


def without_deficit(
    backend: Backend, settings: Settings, lines: LineTable, variance: Array
) -> tuple[LineTable, Array]:
    """A line's negative power is taken from the ``variance`` of the rest."""
    xp = backend.xp
    deficit = xp.sum(xp.minimum(line_powers(lines, settings.two_sided), 0.0), axis=1, keepdims=True)
    return lines._replace(power=xp.maximum(lines.power, 0.0)), xp.maximum(variance + deficit, 0.0)
