"""Signs that a channel is not stationary, which explain a spectrum that misses its variance."""

from typing import NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.formulas import inner, power

PARTS = 16


class TimeProfile(NamedTuple):
    """Each field is (rows, 1)."""

    mean_square: Array
    trend: Array  # the share of the mean square that a straight line explains
    unevenness: Array  # the relative variance of the mean square over the parts of the record


def time_profile(backend: Backend, series: Array) -> TimeProfile:
    xp, (rows, length) = backend.xp, series.shape
    width = length // PARTS
    parts = xp.reshape(series[:, : PARTS * width], (rows, PARTS, width))
    squares = inner(backend, parts, parts)[:, :, 0]
    mean_square = xp.sum(squares, axis=1, keepdims=True) + backend.tiny
    unevenness = xp.var(PARTS * squares / mean_square, axis=1, keepdims=True)
    if PARTS * width < length:
        rest = series[:, PARTS * width :]
        mean_square += inner(backend, rest, rest)
    time = backend.arange(PARTS) - (PARTS - 1) / 2
    slope = xp.sum(xp.sum(parts, axis=2) * time, axis=1, keepdims=True)
    trend = power(backend, slope) / (width * PARTS * (PARTS**2 - 1) / 12)
    return TimeProfile(mean_square / length, trend / mean_square, unevenness)
