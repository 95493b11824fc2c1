"""Gaps in a pair.

The random part of a filling is unrelated to the other channel, or else the very same noise as in
that channel's gaps. So products are taken without it, and are then raised by what they have lost.
They are taken under the guard tapers, so that both channels' losses are weighed alike in time.
"""

from typing import Any, NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array, Namespace
from sinespec._estimator.common.schema import Field
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.pairs.plan import MOST_PROBES, loss_plan
from sinespec._estimator.smoothing.convolve import coarse_mean, convolve

# Samples. A much longer gap takes alike from every frequency. What a shorter one takes is measured,
# which is noisier, and falls short where the solver has not converged.
_LONG = 32.0
_MOST_LOST, _LEAST_SHARED = 0.9, 0.05  # both only keep the result finite


class Loss(NamedTuple):
    """All zero for a channel without gaps."""

    fraction: Array  # (rows, bins): of the power, which the samples present cannot predict
    pattern: Array  # (rows, probes): the gaps in time; two rows' inner product is their correlation
    shortness: Array  # (rows, 1): the inverse of a gap's mean length


def loss_schema(settings: Settings) -> Any:
    """``None`` if there can be no gaps to fill."""
    if settings.nan_policy != "omit" or settings.pooled:
        return None
    widths = settings.layout.output.size, min(settings.length, MOST_PROBES), 1
    return Loss._make(map(Field, widths))


def loss_of(backend: Backend, settings: Settings, observed: Array, random: Array) -> Loss:
    """``random`` is the whitened power of the random part of the filling."""
    xp, plan = backend.xp, loss_plan(settings.length, settings.two_sided)
    missing = xp.astype(~observed, backend.real)
    starts = xp.maximum(missing[:, 1:] - missing[:, :-1], 0.0)
    gaps = xp.sum(starts, axis=1, keepdims=True) + missing[:, :1]
    shortness = gaps / xp.maximum(xp.sum(missing, axis=1, keepdims=True), 1.0)
    weights = backend.constant(plan.weights)
    pattern = xp.take(missing, backend.constant(plan.probes), axis=1)
    in_time = xp.sum(weights * pattern, axis=1, keepdims=True)
    pattern = (pattern - in_time) * xp.sqrt(weights)
    pattern = pattern / xp.sqrt(xp.sum(pattern * pattern, axis=1, keepdims=True) + backend.tiny)
    measured = convolve(backend, coarse_mean(backend, random, plan.mean), plan.mean.refine)
    fraction = measured + (in_time - measured) / (1.0 + (_LONG * shortness) ** 2)
    return Loss(xp.minimum(xp.maximum(fraction, 0.0), _MOST_LOST), pattern, shortness)


def shared(xp: Namespace, first: Array, second: Array, correlation: Array) -> Array:
    """The fraction of the cross product that is left, if the two have lost so much power."""
    both = (1.0 - first) * (1.0 - second)
    return xp.maximum(both + correlation * xp.sqrt(both * first * second), _LEAST_SHARED)


class Mending(NamedTuple):
    """Each is (rows, bins), but for the last."""

    first: Array  # the factors on the two channels' coefficients
    second: Array
    regained: Array  # the further factor on their product
    shortfall: Array  # the fraction by which that may fall short, if short gaps coincide
    noise: Array  # (rows, 1): the factor on the variance


def mending(backend: Backend, x: Loss, y: Loss, delay: Array) -> Mending:
    xp, shortness = backend.xp, backend.xp.maximum(x.shortness, y.shortness)
    correlation = xp.sum(x.pattern * y.pattern, axis=1, keepdims=True)
    correlation = correlation * xp.maximum(1.0 - xp.abs(delay) * shortness, 0.0)
    kept = (1.0 - x.fraction) * (1.0 - y.fraction)
    left = shared(xp, x.fraction, y.fraction, correlation)
    return Mending(
        (1.0 - x.fraction) ** -0.5,
        (1.0 - y.fraction) ** -0.5,
        xp.sqrt(kept) / left,
        xp.sqrt(shortness) * xp.maximum(left / kept - 1.0, 0.0),
        xp.mean(left / kept, axis=1, keepdims=True),
    )
