"""The check in lag, on a spectrum: an echo leaves a ripple in the periodogram over the estimate."""

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Operand
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.log_rule.smoothed import Smoothed
from sinespec._estimator.moments.raw import Raw
from sinespec._estimator.smoothing.lags import LOUDEST, UNSURE, as_factor, ripple_in
from sinespec._estimator.spectra.density import Density


def echoes(
    backend: Backend, settings: Settings, raw: Raw, smoothed: Smoothed, density: Density
) -> Density:
    assert raw.periodogram is not None
    left = backend.xp.minimum(raw.periodogram.power / density.values, LOUDEST)
    louder: Operand = 1.0
    if noise := raw.noise(settings):
        uneven = noise.spread(backend, backend.xp.exp(noise.envelope.log_unevenness))
        louder = backend.xp.mean(uneven, axis=1, keepdims=True)
    if (ripple := ripple_in(backend, left, louder)) is None:
        return density
    factor, fallback = as_factor(backend.xp, ripple), density.fallback
    if fallback is not None:
        variance = fallback.weighted_variance + (UNSURE * ripple / factor) ** 2
        fallback = fallback._replace(weighted_variance=variance)
    return density._replace(values=density.values * factor, fallback=fallback)
