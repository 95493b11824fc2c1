"""Smoothing x̄y, |x|² and |y|² with the same positive weights, which keeps coherence within one."""

import math
from collections.abc import Callable
from typing import NamedTuple

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace
from sinespec._estimator.formulas import clip, mix
from sinespec._estimator.pairs.plan import Mirrored, Rung
from sinespec._estimator.pairs.products import Products
from sinespec._estimator.smoothing.convolve import convolve

_RISE = 2.6  # how quickly a rung takes over once past its threshold; slower blends more
# The share of its threshold above which a rung that is not taken may yet show something real, and
# the weight of that in the bias. Lower covers fainter ripples, and widens more intervals by chance.
_FAINT, _FAINT_WEIGHT = 0.57, 1.3


class Smoothed(NamedTuple):
    """Each array is (rows, bins)."""

    products: Products
    variance: Array  # the inverse of the degrees of freedom
    bias: Array  # the mean square of what a narrower kernel would change in artanh |γ| and phase
    halfwidth: Array  # in bins


def _filtered(backend: Backend, values: Products, plan: Mirrored) -> Products:
    filters = (plan.even, plan.odd, plan.even, plan.even)
    return Products(*(convolve(backend, *pair) for pair in zip(values, filters, strict=True)))


def smooth_products(
    backend: Backend, white: Products, rungs: tuple[Rung, ...], noise: Callable[[int], Array]
) -> Smoothed:
    """From the widest rung down, each is taken where it differs from the last by more than chance.

    ``noise(level)`` is the factor on the plan's variance there.
    """
    xp, levels = backend.xp, [white]
    for rung in rungs[:-1]:
        levels.append(_filtered(backend, levels[-1], rung.coarsen))
    result = wide = _filtered(backend, levels.pop(), rungs[-1].kernel)
    log_variance = xp.log(rungs[-1].variance * noise(len(levels)))
    log_width, bias = (
        xp.full_like(log_variance, math.log(rungs[-1].halfwidth)),
        xp.zeros_like(log_variance),
    )
    taken = xp.ones_like(bias)
    for level, rung in reversed(list(enumerate(rungs[:-1]))):
        narrow, factor = _filtered(backend, levels.pop(), rung.kernel), noise(level)
        distance = _distance(
            backend, *narrow, *_filtered(backend, wide, rung.refine), backend.tiny, backend.epsilon
        )
        energy = convolve(backend, distance, rung.energy)
        threshold = rung.threshold * factor
        weight = _weight(backend, energy, threshold)
        result, wide = (
            _filtered(backend, result, rung.refine).mixed(backend, narrow, weight),
            narrow,
        )
        log_variance, log_width, bias, taken = (
            convolve(backend, each, rung.refine.even)
            for each in (log_variance, log_width, bias, taken)
        )
        log_variance = mix(backend, log_variance, xp.log(rung.variance * factor), weight)
        log_width = mix(backend, log_width, math.log(rung.halfwidth), weight)
        faint = _FAINT_WEIGHT * xp.maximum(energy - _FAINT * threshold, 0.0)
        bias, taken = (1.0 - weight) * (bias + taken * distance + faint), weight
    return Smoothed(result, xp.exp(log_variance), bias, xp.exp(log_width))


@elementwise
def _distance(
    xp: Namespace,
    a_real: Array, a_imaginary: Array, a_first: Array, a_second: Array,
    b_real: Array, b_imaginary: Array, b_first: Array, b_second: Array,
    tiny: float, epsilon: float,
) -> Array:  # fmt: skip
    """About dz² + sinh²z dφ², for z = artanh |γ| and phase φ: whose noise is alike at any γ."""
    a, b = (1.0 / xp.sqrt(each + tiny) for each in (a_first * a_second, b_first * b_second))
    a_real, a_imaginary, b_real, b_imaginary = (
        a_real * a,
        a_imaginary * a,
        b_real * b,
        b_imaginary * b,
    )
    a_rest = xp.maximum(1.0 - a_real * a_real - a_imaginary * a_imaginary, 0.0) + 100 * epsilon
    b_rest = xp.maximum(1.0 - b_real * b_real - b_imaginary * b_imaginary, 0.0) + 100 * epsilon
    apart = (a_real - b_real) ** 2 + (a_imaginary - b_imaginary) ** 2
    return 2.0 * xp.log(xp.maximum(0.5 * (apart + a_rest + b_rest) / xp.sqrt(a_rest * b_rest), 1.0))


@elementwise
def _weight(xp: Namespace, energy: Array, threshold: Array) -> Array:
    return clip(xp, _RISE * (1.0 - threshold / xp.maximum(energy, threshold)), 0.0, 1.0)
