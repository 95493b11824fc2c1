"""Taking a delay out of two transforms, so that the tapers see the same part of both.

Each moves half way. That brings an end of each record under the tapers, as a step as high as the
signal, which leaks into the faint parts of a steep spectrum.
"""

import math
from typing import NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.coefficients.paper_multitaper import padded_transform
from sinespec._estimator.coefficients.plan.periodogram import step_density
from sinespec._estimator.common.formulas import as_complex, clip, ramp
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.pairs.channel import ChannelSpectrum
from sinespec._estimator.pairs.plan import LEAK, pair_plan

_LEAST_FADE = 48.0  # samples; a shorter fade leaks itself, and a longer one wastes more
_FADED = 1.5  # times the delay: about the samples that fading takes from the products


class Aligned(NamedTuple):
    x: Array  # padded transforms
    y: Array
    distrust: Array  # (rows, bins), from 0 to 1: how far the ends leak through the sine tapers
    noise: Array  # (rows, 1): the factor on the variance, for what was faded out


def align(
    backend: Backend,
    settings: Settings,
    x: ChannelSpectrum,
    y: ChannelSpectrum,
    a: Array,
    b: Array,
    delay: Array,
) -> Aligned:
    """``a`` and ``b`` are the transforms. Ends that even the guard tapers let in are faded out."""
    xp, length = backend.xp, settings.length
    plan = pair_plan(length, settings.two_sided, settings.margin)
    depths = [xp.mean(each.smooth, axis=1, keepdims=True) / each.smooth for each in (x, y)]
    leak = xp.maximum(*depths) * backend.constant(step_density(length, settings.two_sided))
    under_guards = xp.max(leak[:, 2:], axis=1, keepdims=True) * (delay / (2 * length)) ** 6
    faded = plan.guard_rise * under_guards > LEAK
    if backend.anywhere(faded):
        lead = xp.maximum(-delay, 0.0)
        a = xp.where(faded, _faded(backend, settings, a, lead, xp.abs(delay)), a)
        b = xp.where(faded, _faded(backend, settings, b, lead + delay, xp.abs(delay)), b)
    angle = backend.constant(plan.half_bins) * (delay * (math.pi / length))
    cosine, sine = xp.cos(angle), xp.sin(angle)
    return Aligned(
        a * as_complex(backend, cosine, -sine),
        b * as_complex(backend, cosine, sine),
        ramp(xp, leak * (plan.sine_rise * (delay / 2) ** 2), LEAK, 2 * LEAK),
        1.0 / xp.maximum(1.0 - xp.where(faded, _FADED * xp.abs(delay) / length, 0.0), 0.2),
    )


def _faded(backend: Backend, settings: Settings, y: Array, start: Array, lag: Array) -> Array:
    """The transform of the part that both records share, from ``start`` on, with smooth ends."""
    xp, length, margin = backend.xp, settings.length, settings.margin
    series = backend.inverse(y[:, margin:-margin], 2 * length)[:, :length]
    time = backend.arange(length) - start
    fade = xp.minimum(xp.maximum(lag / 2, _LEAST_FADE), (length - lag) / 2 + 1.0)
    inside = clip(xp, xp.minimum(time, length - 1 - lag - time) / fade, 0.0, 1.0)
    window = xp.sin(math.pi / 2 * xp.sin(math.pi / 2 * inside) ** 2) ** 2
    return padded_transform(backend, series * window, margin)
