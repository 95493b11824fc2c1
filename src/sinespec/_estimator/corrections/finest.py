"""The finest rung is one taper. K of them blur a comb, a sharp peak or a steep slope before any
rule is asked, so there the check takes the periodogram without further evidence.
"""

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.formulas import ramp
from sinespec._estimator.halfwidth.smoothed import Smoothed
from sinespec._estimator.settings import Addition, Settings
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.sources.raw import Raw

# The contrast across the tapers' width from which they blur: at any peak that passes, and more for
# each nat of places elsewhere. Lower removes more blur, and brings in one taper's noise.
_STEEP, _STEEP_PER_NAT = 0.25, 0.15
_TONE, _CHANCE = 0.7, 2.0  # nats above its surroundings, and deviations more, that make a tone


def with_blurred(
    backend: Backend, settings: Settings, raw: Raw, smoothed: Smoothed, share: Array | None
) -> Array | None:
    """``share``, (rows, bins), raised to one where the tapers blur. ``None`` stands for zeros."""
    xp, plan, logs, blurred = backend.xp, settings.periodogram, raw.multitaper.logs, raw.combs
    if Addition.STEEP in settings.additions:
        passing: Operand = 0.0
        if share is not None:
            passing = convolve(backend, convolve(backend, share, plan.to_points), plan.within)
        mean, mean_log = (convolve(backend, each, plan.near) for each in (xp.exp(logs), logs))
        steep = _steepness(backend, mean, mean_log, backend.constant(plan.places), passing)
        blurred = steep if blurred is None else xp.maximum(steep, blurred)
    if settings.window and raw.noise_ratio is not None:
        # No lines are fitted under a window, and a tone's main lobe is the window's own.
        height = logs - convolve(backend, logs, plan.pilot)
        blurred = ramp(xp, height - _CHANCE / raw.noise_ratio, _TONE, _TONE / 2)
    if blurred is None or (backend.looks_freely and not backend.anywhere(blurred)):
        return share
    blurred = smoothed.off_breaks(backend, settings, convolve(backend, blurred, plan.to_bins))
    return blurred if share is None else xp.maximum(share, blurred)


@elementwise
def _steepness(
    xp: Namespace, mean: Array, mean_log: Array, places: Array, passing: Operand
) -> Array:
    """The contrast is the log of the arithmetic over the geometric mean."""
    needed = _STEEP + _STEEP_PER_NAT * xp.maximum(places - places * passing, 0.0)
    return ramp(xp, (xp.log(mean) - mean_log) / needed, 1.0, 1.0)
