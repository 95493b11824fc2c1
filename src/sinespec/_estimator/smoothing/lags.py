"""The check in lag. An echo is faint at each frequency and plain at one lag; so is a rhythm in a
spectrogram's frames. What an estimate has left is transformed, and what stands out is put back.
"""

import math
from typing import NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.common.formulas import clip, power, ramp
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.plan.lags import Blocks, LagPlan, lag_plan

LOUDEST = 10.0  # times the estimate: the most that a power counts for
UNSURE = 0.3  # the error of a ripple that is put back, over its size; set by simulation
_DEEPEST = 0.1  # of the estimate, that a ripple may leave
FEWEST = 200  # points; with fewer, a ripple that could stand out is plain at each of them
# The log-likelihood ratio needed beyond the log of the lags tried. Less shows fainter echoes, and
# false ones.
_MARGIN = 6.5
# A sharp feature in frequency fills a run of lags, and an echo only one. So the noise is also at
# least this fraction of the lags near it.
_RING_WEIGHT = 0.8
_BESIDE = 2.0  # lags beside one that passes go with it, from so many times the noise


class Lags(NamedTuple):
    """Each is (rows, lags)."""

    values: Array
    excess: Array  # the power over the noise around
    passed: Array  # from 0 to 1


def _mean(backend: Backend, values: Array, plan: Blocks) -> Array:
    xp, (rows, size) = backend.xp, values.shape
    filled = xp.concat([values, values[:, 2 * size - plan.width * plan.number :]], axis=1)
    means = xp.mean(xp.reshape(filled, (rows, plan.number, plan.width)), axis=2)
    means = convolve(backend, means, plan.average)[:, :, None]
    return xp.reshape(xp.broadcast_to(means, (rows, plan.number, plan.width)), (rows, -1))[:, :size]


def lags_of(
    backend: Backend, plan: LagPlan, left: Array, louder: Operand = 1.0, surer: float = 1.0
) -> Lags | None:
    """``left`` is (rows, points), and would be noise if the estimate had kept everything.

    Two bursts raise the noise at the lag between them, by up to the factor ``louder``.
    """
    xp, values = backend.xp, backend.transform(left, plan.length)
    powers = power(backend, values)
    size = xp.sqrt(xp.mean(powers, axis=1, keepdims=True) * (louder * math.pi / 4))
    needed, unit = surer * (math.log(plan.length) + _MARGIN), math.pi / 4

    def judged(powers: Array, size: Array) -> list[Array]:
        sizes = xp.sqrt(powers)  # whose mean is little moved by the few lags that stand out
        size = xp.maximum(size, _mean(backend, sizes, plan.noise))
        size = xp.maximum(size, _RING_WEIGHT * convolve(backend, sizes, plan.ring))
        excess = powers * (unit * backend.constant(plan.tried)) / (size * size + backend.epsilon)
        # A lag between two of the transform's is shared by both.
        return [excess, ramp(xp, convolve(backend, excess, plan.pair) - 0.8, needed, 2.0)]

    hopeful = xp.max(powers, axis=1, keepdims=True) * unit > size * size * (needed / 1.4)
    found = backend.on_rows(hopeful, judged, powers, size)
    return Lags(values, *(xp.where(hopeful, each, 0.0) for each in found)) if found else None


def kept(backend: Backend, plan: LagPlan, lags: Lags) -> Array:
    """The weight of each lag."""
    near = backend.xp.minimum(convolve(backend, lags.passed, plan.beside), 1.0)
    return near * ramp(backend.xp, lags.excess, _BESIDE, _BESIDE)


def ripple_of(backend: Backend, plan: LagPlan, values: Array, size: int) -> Array:
    return backend.inverse(values, plan.length)[:, :size]


def strength(backend: Backend, plan: LagPlan, left: Array, ripple: Array) -> Array:
    """The factor on the ``ripple`` that fits what was ``left`` nearby."""
    xp = backend.xp
    shared = xp.real(left * xp.conj(ripple)) if backend.is_complex(left) else left * ripple
    shared, own = (_mean(backend, each, plan.part) for each in (shared, power(backend, ripple)))
    return clip(xp, shared / (own + backend.tiny), 0.0, 2.0)


def ripple_in(backend: Backend, left: Array, louder: Operand = 1.0) -> Array | None:
    """What is to be put back of a real ``left``. ``None`` stands for zeros."""
    size = left.shape[1]
    if size < FEWEST:
        return None
    plan, left = lag_plan(size, False), left - backend.xp.mean(left, axis=1, keepdims=True)

    def fitted(left: Array, *found: Array) -> list[Array]:
        ripple = ripple_of(backend, plan, found[0] * kept(backend, plan, Lags(*found)), size)
        return [ripple * strength(backend, plan, left, ripple)]

    lags = lags_of(backend, plan, left, louder)
    found = lags and backend.on_rows(lags.passed > 0, fitted, left, *lags)
    return found[0] if found else None


def as_factor(xp: Namespace, ripple: Array) -> Array:
    return xp.maximum(1.0 + ripple, _DEEPEST)
