"""Parseval's theorem. Smoothing a logarithm rounds peaks off, and tapers miss the record's ends."""

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.coefficients.plan.tapers import side_factors
from sinespec._estimator.common.formulas import clip, inner
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.log_rule.smoothed import Smoothed
from sinespec._estimator.moments.raw import Raw
from sinespec._estimator.spectra.density import Density

_GAINS = (-0.7, 3.0)  # a larger mismatch has some other cause, of which the caller is warned


def total_power(
    backend: Backend, settings: Settings, raw: Raw, smoothed: Smoothed, density: Density
) -> Density:
    """What is still missing of the variance goes to the highest peaks."""
    assert raw.periodogram is not None
    values = density.values
    # With so few bins, or only the one taper, one step often falls short.
    for _ in range(1 + (settings.length < 128 or bool(settings.window))):
        values = held_to(backend, settings, values, raw.periodogram.variance, density.unchecked)
    return density._replace(values=values)


def integral(backend: Backend, settings: Settings, density: Array) -> Array:
    """(rows, 1): the variance of a two-sided density."""
    sides = backend.constant(side_factors(settings.length, settings.two_sided))
    return inner(backend, density, sides) / settings.length


def held_to(
    backend: Backend, settings: Settings, density: Array, variance: Array, smooth: Array
) -> Array:
    """An excess is not taken from a tone that the check has put back far above the ``smooth``."""
    xp, missing = backend.xp, variance - integral(backend, settings, density)
    peaks = xp.where(missing < 0, xp.minimum(density, 2.0 * smooth), density)
    raised = density * (peaks / xp.max(peaks, axis=1, keepdims=True))
    return density + clip(xp, missing / integral(backend, settings, raised), *_GAINS) * raised
