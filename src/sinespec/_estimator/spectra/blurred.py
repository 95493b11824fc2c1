"""The finest bandwidth is one taper. K of them blur a comb, a sharp peak or a steep slope before
any rule is asked, so there the check takes the periodogram without further evidence. So it does
where one event holds a band's power: there is then no ensemble to estimate, only its own spectrum.
"""

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.coefficients.plan.periodogram import periodogram_for
from sinespec._estimator.common.formulas import ramp
from sinespec._estimator.common.settings import Addition, Settings
from sinespec._estimator.log_rule.smoothed import Smoothed
from sinespec._estimator.moments.raw import Raw
from sinespec._estimator.smoothing.convolve import convolve

# The contrast across the tapers' width from which they blur: at any peak that passes, and more for
# each log unit of places elsewhere. Lower removes more blur, and brings in one taper's noise.
_STEEP, _STEEP_PER_NAT = 0.25, 0.15
# Log units above its surroundings, and deviations more, that make a tone.
_TONE, _CHANCE_Z = 0.7, 2.0


def with_blurred(
    backend: Backend, settings: Settings, raw: Raw, smoothed: Smoothed, fraction: Array | None
) -> Array | None:
    """``fraction``, (rows, bins), raised to one where the tapers blur. ``None`` is zeros."""
    xp, plan, logs, blurred = backend.xp, periodogram_for(settings), raw.multitaper.logs, raw.combs
    if Addition.STEEP in settings.additions:
        passing: Operand = 0.0
        if fraction is not None:
            passing = convolve(backend, convolve(backend, fraction, plan.to_points), plan.within)
        mean, mean_log = (convolve(backend, each, plan.near) for each in (xp.exp(logs), logs))
        steep = _steepness(backend, mean, mean_log, backend.constant(plan.places), passing)
        blurred = steep if blurred is None else xp.maximum(steep, blurred)
    if (
        Addition.EVENT in settings.additions
        and not settings.pooled
        and (noise := raw.noise(settings))
    ):
        event = noise.spread(backend, noise.envelope.event)
        blurred = event if blurred is None else xp.maximum(event, blurred)
    if settings.window and raw.noise_ratio is not None:
        # No lines are fitted under a window, and a tone's main lobe is the window's own.
        height = logs - convolve(backend, logs, plan.pilot)
        blurred = ramp(xp, height - _CHANCE_Z / raw.noise_ratio, _TONE, _TONE / 2)
    if blurred is None or (backend.sync_is_cheap and not backend.anywhere(blurred)):
        return fraction
    blurred = smoothed.off_breaks(backend, settings, convolve(backend, blurred, plan.to_bins))
    return blurred if fraction is None else xp.maximum(fraction, blurred)


@elementwise
def _steepness(
    xp: Namespace, mean: Array, mean_log: Array, places: Array, passing: Operand
) -> Array:
    """The contrast is the log of the arithmetic over the geometric mean."""
    needed = _STEEP + _STEEP_PER_NAT * xp.maximum(places - places * passing, 0.0)
    return ramp(xp, (xp.log(mean) - mean_log) / needed, 1.0, 1.0)
