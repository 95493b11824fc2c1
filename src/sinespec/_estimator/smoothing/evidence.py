"""What the checks of spectra, pairs and spectrograms share: evidence, and the gate it opens."""

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.common.formulas import ramp
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.plan.gate import Gate
from sinespec._estimator.smoothing.plan.paper_kernels import Number

# The fraction of the evidence needed, over which the data come in. Less makes a faint feature
# flicker.
RISE = 0.3


def deviance(xp: Namespace, ratio: Array) -> Array:
    """The log-likelihood ratio of one power that is ``ratio`` times what was expected."""
    return ratio - 1.0 - xp.log(ratio)


def ratio_for(evidence: Number) -> Number:
    """The ratio above one with this `deviance`, to 3% for an evidence of up to 20."""
    ratio: Number = 1.0 + (2.0 * evidence) ** 0.5 + 0.8 * evidence
    return ratio


@elementwise
def passed(xp: Namespace, found: Array, needed: Operand) -> Array:
    """From 0 to 1."""
    return ramp(xp, found / needed, 1.0, RISE)


def gate(backend: Backend, found: Array, needed: Array, plan: Gate) -> Array | None:
    """From 0 to 1 over the whole of each feature that passes; ``None`` if none is seen to."""

    def spread(found: Array, needed: Array) -> list[Array]:
        passing = convolve(backend, passed(backend, found, needed), plan.spread)
        return [backend.xp.minimum(passing, 1.0)]

    needed = backend.xp.broadcast_to(needed, found.shape)
    shares = backend.on_rows(found > needed, spread, found, needed)
    return None if shares is None else shares[0]
