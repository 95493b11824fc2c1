"""Smoothing x̄y, |x|² and |y|² with the same positive weights, which keeps coherence within one."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple, cast

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.common.formulas import clip, ramp
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.moments.products import Products
from sinespec._estimator.pairs.plan import Mirrored, ProductLevel, ProductPlan
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.evidence import gate, passed
from sinespec._estimator.smoothing.plan.filters import Filter
from sinespec._estimator.smoothing.pyramid import blend, candidates, pyramid

_FEW = 5.0  # products: in so few, a high coherence is no evidence. Lower invents more
_RISE = 2.6  # how quickly a bandwidth takes over once past its threshold; slower blends more
# The fraction of its threshold above which a bandwidth that is not taken may yet show something
# real, and the weight of that in the bias. Lower covers fainter ripples, and widens more intervals
# by chance.
_FAINT, _FAINT_WEIGHT = 0.57, 1.3
_NOISELESS = 0.85  # the coherence from which bursts add ever less noise to the transfer


class Check(NamedTuple):
    """How readily the check passes, and the weights that narrower kernels then get."""

    margin: float  # as in the check of spectra
    # The weights of the bandwidth on which it passes, and of the next finer ones. Coherence is a
    # square, and so is lowered more than a power by a kernel as wide as the feature. Weights above
    # one reach further out from its top.
    shares: tuple[float, ...] = (1.0, 2.0, 1.5, 0.4)


class Verdict(NamedTuple):
    """On one bandwidth. ``None`` stands for zeros."""

    weight: Array  # of this bandwidth, against the blend of all wider ones
    opened: Array | None = None  # the weight that the check alone gives it
    gates: tuple[Array | None, ...] = ()  # where the check passed: on it, and on the next wider
    explained_llr: Array | None = None  # per product, by wider kernels


class Step(NamedTuple):
    """One bandwidth's turn in `choose_weights`. Each array is (rows, the bandwidth's points)."""

    verdict: Verdict
    distance: Array  # from the next wider bandwidth; see `_distance`
    energy: Array  # its local mean
    result: Products  # the blend so far, against which the next is tested


class Errors(NamedTuple):
    """Each array is (rows, bins)."""

    variance: Array  # the inverse of the degrees of freedom
    at_mirrors: Array  # see `ProductLevel`
    bias: Array  # the mean square of what a narrower kernel would change in artanh |γ| and phase
    halfwidth: Array  # in bins


def check_for(settings: Settings) -> Check:
    return Check(4.2 if settings.pooled else 5.2)  # means of trials have lighter tails


def filtered(backend: Backend, values: Products, plan: Mirrored) -> Products:
    filters = (plan.even, plan.odd, plan.even, plan.even)
    return Products(*(convolve(backend, *pair) for pair in zip(values, filters, strict=True)))


def _candidates(backend: Backend, white: Products, plan: ProductPlan) -> Iterator[Products]:
    """The products at each bandwidth, from the widest."""
    every = (
        candidates(backend, pyramid(backend, *pair), pair[1])
        for pair in zip(white, plan.ladders, strict=True)
    )
    return map(Products._make, zip(*every, strict=True))


def verdict(
    backend: Backend,
    bandwidth: ProductLevel,
    refine: Filter,
    energy: Array,
    evidence: Array,
    noise: Operand,
    wider: Verdict,
    check: Check,
) -> Verdict:
    """A bandwidth is taken where its ``energy`` is more than chance, or where the check passes.

    The ``evidence`` is against the blend; with what that has absorbed, against the surroundings.
    """
    xp, by_energy = backend.xp, energy_weight(backend, energy, bandwidth.threshold * noise)
    explained_llr, *gates = (
        None if each is None else convolve(backend, each, refine)
        for each in (wider.explained_llr, *wider.gates)
    )
    evidence = evidence if explained_llr is None else evidence + explained_llr
    effective = xp.minimum(
        bandwidth.variance * noise * (1.0 + backend.constant(bandwidth.at_mirrors)), 1.0
    )
    needed = (backend.constant(bandwidth.gate.places) + check.margin) * effective
    gates.insert(0, gate(backend, evidence, needed, bandwidth.gate))
    if (opened := _opened(backend, gates, check)) is None:
        return Verdict(by_energy)
    weight = xp.maximum(by_energy, opened)
    return Verdict(
        weight, opened, tuple(gates[: len(check.shares) - 1]), evidence * (weight - by_energy)
    )


def _opened(backend: Backend, gates: Sequence[Array | None], check: Check) -> Array | None:
    shares = [
        fraction * each
        for each, fraction in zip(gates, check.shares, strict=False)
        if each is not None
    ]
    return backend.xp.minimum(reduce(backend.xp.maximum, shares), 1.0) if shares else None


def single_bins(
    backend: Backend,
    raw: Products,
    finest: Step,
    bandwidth: ProductLevel,
    noise: Operand,
    check: Check,
) -> Array:
    """Many trials make a single bin a bandwidth too. This is its weight."""
    evidence = evidence_against(backend, *raw, *finest.result, backend.tiny, backend.epsilon)[0]
    if finest.verdict.explained_llr is not None:
        evidence = evidence + finest.verdict.explained_llr
    own = passed(
        backend, evidence, (backend.constant(bandwidth.gate.places) + check.margin) * noise
    )
    return cast(Array, _opened(backend, [own, *finest.verdict.gates], check))


def choose_weights(
    backend: Backend,
    white: Products,
    plan: ProductPlan,
    noise: Callable[[int], Operand],
    quiet: Callable[[int], Operand] | None,
    check: Check,
    given: Iterator[Array] | None = None,
) -> Iterator[Step]:
    """From the widest bandwidth down, each is blended in by its `verdict`, or by a ``given``
    weight.

    ``noise(level)`` is the factor on the plan's variance there. It is one where the pair is nearly
    free of noise, or ``quiet``, unless that is ``None``.
    """
    xp, narrower = backend.xp, _candidates(backend, white, plan)
    result = wide = next(narrower)
    zero = xp.zeros_like(wide.first)
    yield Step(last := Verdict(zero + 1.0), zero, zero, result)
    for level, narrow in zip(reversed(range(len(plan.levels) - 1)), narrower, strict=True):
        bandwidth, factor, refine = plan.levels[level], noise(level), plan.refine(level)
        result, wide = (filtered(backend, each, refine) for each in (result, wide))
        distance = _distance(backend, *narrow, *wide, backend.tiny, backend.epsilon)
        energy = convolve(backend, distance, bandwidth.energy)
        evidence, coherence = evidence_against(
            backend, *narrow, *result, backend.tiny, backend.epsilon
        )
        if given is not None:
            last = Verdict(next(given))
        else:
            if quiet is not None:
                factor = _unless_noiseless(backend, factor, coherence, quiet(level))
            # A band that is strongly coherent also lacks the power that unrelated channels have.
            apart = _distance(backend, *narrow, *result, backend.tiny, backend.epsilon)
            few = (
                _FEW * bandwidth.variance * factor * (1.0 + backend.constant(bandwidth.at_mirrors))
            )
            few /= xp.minimum(narrow.first / (result.first + backend.tiny), 1.0) ** 2 + backend.tiny
            evidence = xp.maximum(evidence, apart * (1.0 - few))
            last = verdict(backend, bandwidth, refine.even, energy, evidence, factor, last, check)
        result, wide = result.mixed(backend, narrow, last.weight), narrow
        yield Step(last, distance, energy, result)


def errors_of(
    backend: Backend, steps: Sequence[Step], plan: ProductPlan, noise: Callable[[int], Array]
) -> Errors:
    """The blend's, from those of its bandwidths."""
    xp, zero, ladder = backend.xp, steps[0].distance, plan.even
    weights = [step.verdict.weight for step in steps[1:]]
    levels = [
        (bandwidth, plan.levels[bandwidth.level], noise(bandwidth.level))
        for bandwidth in ladder.bandwidths
    ]

    def blended(widest: Operand, *narrower: Operand) -> Array:
        return blend(backend, ladder, zero + widest, narrower, weights)

    bias, taken = zero, zero + 1.0
    for (bandwidth, level, factor), step in zip(levels[1:], steps[1:], strict=True):
        bias, taken = (
            convolve(backend, each, ladder.levels[bandwidth.level].refine) for each in (bias, taken)
        )
        least = _FAINT * level.threshold * factor
        faint = _FAINT_WEIGHT * xp.maximum(step.energy - least, 0.0)
        bias = (1.0 - step.verdict.weight) * (bias + taken * step.distance + faint)
        # A bandwidth that the check selected, though it changes nothing, leaves no bias.
        taken = step.verdict.weight * xp.minimum(step.energy / least, 1.0)
    return Errors(
        blended(*(xp.sqrt(level.variance * factor) for _, level, factor in levels)) ** 2,
        blended(*(backend.constant(level.at_mirrors) for _, level, _ in levels)),
        bias,
        xp.exp(blended(*(math.log(bandwidth.halfwidth) for bandwidth in ladder.bandwidths))),
    )


@elementwise
def _distance(
    xp: Namespace,
    a_real: Array, a_imaginary: Array, a_first: Array, a_second: Array,
    b_real: Array, b_imaginary: Array, b_first: Array, b_second: Array,
    tiny: float, epsilon: float,
) -> Array:  # fmt: skip
    """About dz² + sinh²z dφ², for z = artanh |γ| and phase φ: whose noise is alike at any γ."""
    a, b = (1.0 / xp.sqrt(each + tiny) for each in (a_first * a_second, b_first * b_second))
    a_real = a_real * a
    a_imaginary = a_imaginary * a
    b_real = b_real * b
    b_imaginary = b_imaginary * b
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
    with s = √(1 + 4|c|²), which is nearly 2|c|² / (1 + √(1 + 1.6 |c|²)), and so needs no logarithm.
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
def energy_weight(xp: Namespace, energy: Array, threshold: Operand) -> Array:
    return clip(xp, _RISE * (1.0 - threshold / xp.maximum(energy, threshold)), 0.0, 1.0)
