"""The frames as they are: each one's periodogram, under the flattest taper that does not leak."""

import math
from typing import NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.coefficients.scale import normalise, remove_trend
from sinespec._estimator.common.formulas import over, ramp, squared_size
from sinespec._estimator.common.plans import Floats
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.spectrogram.plan import FramePlan

# The fraction of the density that leakage may be. Less gives up the frames' ends more often.
_LEAK = 0.12


class Frames(NamedTuple):
    """Each array has a row for each frame."""

    power: Array  # the two-sided density of the scaled frame
    scale: Array  # one column: 0 for a silent frame, and NaN for one with a gap
    guarded: Array | None  # from 0 to 1: the guard tapers' share of the power


def frames_of(backend: Backend, settings: Settings, plan: FramePlan, samples: Array) -> Frames:
    """``samples`` is (frames, n)."""
    xp, (series, _, found) = backend.xp, normalise(backend, samples, bool(settings.detrend), False)
    silent = found.constant & (bool(settings.detrend) | (xp.abs(series[:, :1]) == 0))
    scale = xp.where(found.missing > 0, math.nan, xp.where(silent, 0.0, found.scale))

    def power_under(tapers: Floats, weighted: bool) -> Array:
        level = remove_trend(backend, series, settings.detrend, weighted)
        rows = backend.constant(tapers)
        first, *others = (
            squared_size(backend, backend.transform(level * rows[k : k + 1, :], settings.length))
            for k in range(len(tapers))
        )
        return sum(others, first)

    power = power_under(plan.tapers, False)
    if plan.guards is None:
        return Frames(power, scale, None)
    means = [power]
    for skirt in plan.skirts:
        means.append(convolve(backend, means[-1], skirt.coarsen))
    leak = convolve(backend, means[-1], plan.skirts[-1].average)
    for i in reversed(range(1, len(plan.skirts))):
        nearer = convolve(backend, means[i], plan.skirts[i - 1].average)
        leak = convolve(backend, leak, plan.skirts[i].refine) + nearer
    guarded = ramp(
        xp, leak / (convolve(backend, means[1], plan.around) + backend.tiny), _LEAK, _LEAK
    )
    if not backend.anywhere(guarded):
        return Frames(power, scale, None)
    guarded = xp.minimum(convolve(backend, 1.5 * guarded, plan.skirts[0].refine), 1.0)
    return Frames(over(backend, power, power_under(plan.guards, True), guarded), scale, guarded)
