"""From a padded transform to the coefficients under each family of tapers."""

from enum import Enum, auto
from typing import NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array, Namespace
from sinespec._estimator.coefficients.logs import guards
from sinespec._estimator.coefficients.paper_multitaper import (
    Differences,
    padded_transform,
    untapered,
)
from sinespec._estimator.coefficients.scale import normalise, remove_trend, split_mean
from sinespec._estimator.common.settings import Settings


class Taper(Enum):
    SINES = auto()
    GUARDS = auto()
    NONE = auto()  # or the caller's window, which is applied before the transform


def coefficients(
    backend: Backend, settings: Settings, y: Array, taper: Taper, count: int = 1
) -> list[Array]:
    """``count`` arrays of (real and imaginary part, rows, bins), each of power 2n times the
    two-sided density. With no taper they are those of neighbouring bins.
    """
    size, margin = settings.layout.output.size, settings.margin
    if taper is Taper.NONE or settings.window:
        shifted = (untapered(y, margin + step, size) for step in range(1 - count, count, 2))
        return [2**0.5 * backend.components(each) for each in shifted]
    differences = Differences(backend, y, margin, 1, 0, size)
    return list(
        guards(differences, count + 2) if taper is Taper.GUARDS else differences.sines(count)
    )


def windowed(backend: Backend, settings: Settings, series: Array) -> Array:
    return series * backend.constant(settings.window.weights) if settings.window else series


class Trials(NamedTuple):
    y: Array  # (rows × trials, …): the padded transforms, zero for a trial with a gap
    series: Array  # (rows × trials, n), detrended
    scale: Array  # (rows, 1), common to a row's trials
    invalid: Array  # (rows, trials): 1 for a trial with a gap
    mean: Array | None = None  # (rows × trials, 1): see `Settings.carrier`

    def total(self, xp: Namespace, values: Array) -> Array:
        """The sum over each row's trials."""
        return xp.sum(xp.reshape(values, (*self.invalid.shape, -1)), axis=1)


def transformed_trials(backend: Backend, settings: Settings, samples: Array) -> Trials:
    """``samples`` is (rows, trials × n)."""
    xp, rows, mean = backend.xp, samples.shape[0], None
    trials = xp.reshape(samples, (-1, settings.length))
    series, _, channels = normalise(backend, trials, bool(settings.detrend), False)
    flat = channels.constant & (bool(settings.detrend) | (xp.abs(series[:, :1]) == 0))
    scales = xp.reshape(xp.where(flat, 0.0, channels.scale), (rows, -1))
    scale = xp.max(scales, axis=1, keepdims=True)
    series *= xp.reshape(scales / xp.where(scale > 0, scale, 1.0), (-1, 1))
    series = remove_trend(backend, series, settings.detrend, settings.weighted_trend)
    if settings.carrier:
        series, mean = split_mean(backend, series)
    y = padded_transform(backend, windowed(backend, settings, series), settings.margin)
    return Trials(y, series, scale, xp.reshape(channels.missing, (rows, -1)), mean)
