"""Smoothing x̄y, |x|² and |y|² with the same positive weights, which keeps coherence within one."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.corrections.evidence import gate
from sinespec._estimator.formulas import clip, mix, ramp
from sinespec._estimator.pairs.plan import Mirrored, Rung
from sinespec._estimator.pairs.products import Products
from sinespec._estimator.smoothing.convolve import convolve

_RISE = 2.6  # how quickly a rung takes over once past its threshold; slower blends more
# The share of its threshold above which a rung that is not taken may yet show something real, and
# the weight of that in the bias. Lower covers fainter ripples, and widens more intervals by chance.
_FAINT, _FAINT_WEIGHT = 0.57, 1.3
MARGIN = 5.5  # nats, as in the check of spectra
_NOISELESS = 0.85  # the coherence from which bursts add ever less noise to the transfer
OWN = 1.0
TWO = 0.0


class Step(NamedTuple):
    """One rung of the descent. Each array is (rows, the rung's points)."""

    weight: Array  # of this rung, against the blend of all wider ones
    distance: Array  # from the next wider rung; see `_distance`
    energy: Array  # its local mean
    evidence: Array  # of one product against that blend
    result: Products


class Errors(NamedTuple):
    """Each array is (rows, bins)."""

    variance: Array  # the inverse of the degrees of freedom
    at_mirrors: Array  # see `Rung`
    bias: Array  # the mean square of what a narrower kernel would change in artanh |γ| and phase
    halfwidth: Array  # in bins


def filtered(backend: Backend, values: Products, plan: Mirrored) -> Products:
    filters = (plan.even, plan.odd, plan.even, plan.even)
    return Products(*(convolve(backend, *pair) for pair in zip(values, filters, strict=True)))


def rung_products(backend: Backend, white: Products, rungs: Sequence[Rung]) -> Iterator[Products]:
    """From the widest to the finest."""
    levels = [white]
    for rung in rungs[:-1]:
        levels.append(filtered(backend, levels[-1], rung.coarsen))
    return (filtered(backend, levels.pop(), rung.kernel) for rung in reversed(rungs))


def weight_of(
    backend: Backend,
    rung: Rung,
    energy: Array,
    evidence: Array,
    noise: Operand,
    wider: Array | None,
    margin: float,
) -> tuple[Array, Array | None]:
    """A rung is taken where its ``energy`` is more than chance, or where the check passes: on it,
    or on the ``wider`` one, since a matched filter finds a peak and lowers it. Also that gate.
    """
    xp, weight = backend.xp, _weight(backend, energy, rung.threshold * noise)
    worth = xp.minimum(rung.variance * noise * backend.constant(rung.at_mirrors), 1.0)
    opened = gate(
        backend, evidence, (backend.constant(rung.gate.places) + margin) * worth, rung.gate
    )
    if opened is not None:
        weight = xp.maximum(weight, OWN * opened)
    if wider is not None:
        wider = convolve(backend, wider, rung.refine.even)
        weight = xp.maximum(weight, wider)
        if TWO:
            opened = TWO * wider if opened is None else xp.maximum(opened, TWO * wider)
    return weight, opened


def descent(
    backend: Backend,
    white: Products,
    rungs: Sequence[Rung],
    noise: Callable[[int], Operand],
    quiet: Callable[[int], Operand] | None,
    given: Callable[[int], Array] | None,
) -> Iterator[Step]:
    """From the widest rung down, each is blended in by `weight_of`, or by a ``given`` weight.

    ``noise(level)`` is the factor on the plan's variance there. It is one where the pair is nearly
    free of noise, or ``quiet``, unless that is ``None``.
    """
    xp, narrower = backend.xp, rung_products(backend, white, rungs)
    result = wide = next(narrower)
    zero, opened = xp.zeros_like(wide.first), None
    yield Step(zero + 1.0, zero, zero, zero, result)
    for level, narrow in zip(reversed(range(len(rungs) - 1)), narrower, strict=True):
        rung, factor = rungs[level], noise(level)
        result, wide = (filtered(backend, each, rung.refine) for each in (result, wide))
        distance = _distance(backend, *narrow, *wide, backend.tiny, backend.epsilon)
        energy = convolve(backend, distance, rung.energy)
        evidence, coherence = evidence_against(
            backend, *narrow, *result, backend.tiny, backend.epsilon
        )
        if given is not None:
            weight = given(level)
        else:
            if quiet is not None:
                factor = _unless_noiseless(backend, factor, coherence, quiet(level))
            weight, opened = weight_of(backend, rung, energy, evidence, factor, opened, MARGIN)
        result, wide = result.mixed(backend, narrow, weight), narrow
        yield Step(weight, distance, energy, evidence, result)


def errors_of(
    backend: Backend, steps: Sequence[Step], rungs: Sequence[Rung], noise: Callable[[int], Operand]
) -> Errors:
    """The blend's, from those of its rungs."""
    xp, zero, top = backend.xp, steps[0].distance, len(rungs) - 1
    logs = [zero, zero, zero]
    bias = taken = zero
    for level, step in zip(range(top, -1, -1), steps, strict=True):
        rung, factor = rungs[level], noise(level)
        if level < top:
            *logs, bias, taken = (
                convolve(backend, each, rung.refine.even) for each in (*logs, bias, taken)
            )
        own = (
            xp.log(rung.variance * factor + zero[:, :1]),
            backend.constant(rung.at_mirrors),
            math.log(rung.halfwidth),
        )
        logs = [mix(backend, *pair, step.weight) for pair in zip(logs, own, strict=True)]
        faint = _FAINT_WEIGHT * xp.maximum(step.energy - _FAINT * rung.threshold * factor, 0.0)
        bias, taken = (1.0 - step.weight) * (bias + taken * step.distance + faint), step.weight
    return Errors(xp.exp(logs[0]), logs[1], bias, xp.exp(logs[2]))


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
def evidence_against(
    xp: Namespace,
    real: Array, imaginary: Array, first: Array, second: Array,
    around_real: Array, around_imaginary: Array, around_first: Array, around_second: Array,
    tiny: float, epsilon: float,
) -> tuple[Array, Array]:  # fmt: skip
    """The evidence of one product against the coherency around it; and that coherence, g².

    In units of the powers around, and with their phase taken out, the sum and the difference of
    the two channels are unrelated. For their mean product c the evidence is s − 1 − ln((1 + s) / 2)
    with s = √(1 + 4|c|²), which 2|c|² / (1 + s′) follows to 5% for s′ = √(1 + |c|² · 1.6).
    """
    unit = 1.0 / (around_first * around_second + tiny)
    coherence = (around_real * around_real + around_imaginary * around_imaginary) * unit
    spare = xp.maximum(1.0 - coherence, 0.0) + 100 * epsilon
    first, second = first / (around_first + tiny), second / (around_second + tiny)
    along = (real * around_real + imaginary * around_imaginary) * unit
    size = (real * real + imaginary * imaginary) * unit
    across = (imaginary * around_real - real * around_imaginary) * unit
    across = across * across / (coherence + tiny)
    mean = 0.5 * (first + second)
    square = xp.maximum(size - across + mean * (coherence * mean - 2.0 * along), 0.0) / spare
    square = (square + across + 0.25 * coherence * (first - second) ** 2) / spare
    return 2.0 * square / (1.0 + xp.sqrt(1.0 + 1.6 * square)), coherence


@elementwise
def _unless_noiseless(xp: Namespace, factor: Operand, coherence: Array, quiet: Operand) -> Array:
    free = xp.maximum(ramp(xp, coherence, _NOISELESS, 0.98 - _NOISELESS), quiet)
    return factor + free * (1.0 - factor)


@elementwise
def _weight(xp: Namespace, energy: Array, threshold: Operand) -> Array:
    return clip(xp, _RISE * (1.0 - threshold / xp.maximum(energy, threshold)), 0.0, 1.0)


def given_weights(
    backend: Backend, rungs: Sequence[Rung], halfwidth: Operand, model: Array
) -> list[Array]:
    """For each level but the widest, the weight that makes the blend as wide as the halfwidth."""
    xp, weights = backend.xp, []
    logs = xp.log(halfwidth + xp.zeros_like(model))
    for rung, wider in zip(rungs, rungs[1:], strict=False):
        top = math.log(wider.halfwidth)
        weights.append(ramp(xp, top - logs, 0.0, top - math.log(rung.halfwidth)))
        logs = convolve(backend, logs, rung.coarsen.even)
    return weights
