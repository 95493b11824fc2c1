"""What every check shares: from evidence to a gate, and from the scales back to the bins."""

from collections.abc import Sequence

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.corrections.plan import Scale
from sinespec._estimator.formulas import ramp
from sinespec._estimator.smoothing.convolve import convolve

# The share of the evidence needed, over which the data come in. Less makes a faint feature flicker.
_RISE = 0.3
# A share from 0 to 1 at each point, and then any quantities, each times that share.
Layer = Sequence[Array]


def deviance(xp: Namespace, log_ratio: Array) -> Array:
    """m − 1 − ln m: the evidence of one power that is m times what was expected."""
    return xp.exp(log_ratio) - 1.0 - log_ratio


@elementwise
def passed(xp: Namespace, evidence: Array, places: Operand, margin: float) -> Array:
    """From 0 to 1: whether the evidence passes the log of the places tried, and a margin."""
    return ramp(xp, evidence / (places + margin), 1.0, _RISE)


def gate(backend: Backend, evidence: Array, scale: Scale, margin: float) -> Array | None:
    """From 0 to 1 over the whole of each feature that passes; ``None`` if none is seen to."""
    places = backend.constant(scale.places)
    if backend.looks_freely and not backend.anywhere(evidence > places + margin):
        return None
    shares = convolve(backend, passed(backend, evidence, places, margin), scale.spread)
    return backend.xp.minimum(shares, 1.0)


def on_scale(backend: Backend, values: Array, scale: Scale) -> Array:
    """(rows, bins) at the scale's points."""
    if scale.coarsen is None:
        return values
    return backend.xp.take(values, backend.constant(scale.at), axis=1)


def over(upper: Layer | None, lower: Layer | None) -> Layer | None:
    """The one in full, and the other in the share that it leaves."""
    if upper is None or lower is None:
        return lower if upper is None else upper
    return [new + (1.0 - upper[0]) * old for new, old in zip(upper, lower, strict=True)]


def stacked(
    backend: Backend, scales: Sequence[Scale], layers: Sequence[Layer | None]
) -> Layer | None:
    """All scales' layers as one at the bins, with the finer over the wider."""
    whole = None
    for scale, layer in zip(reversed(scales), reversed(layers), strict=True):
        whole = over(layer, whole)
        whole = whole and [convolve(backend, each, scale.refine) for each in whole]
    return whole
