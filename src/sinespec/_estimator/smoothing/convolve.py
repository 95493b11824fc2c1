"""Applying a plan's filters: every convolution is a product with a host-built matrix."""

from sinespec._backends.base import Backend, Operation, overridable
from sinespec._backends.protocols import Array
from sinespec._estimator.smoothing.plan.filters import Banded, Dense, Filter, LocalMean


def convolve(backend: Backend, values: Array, plan: Filter | None) -> Array:
    """Filter each row of ``values``. ``None`` is the identity."""
    return values if plan is None else filtered(backend, values, plan)


@overridable(Operation.CONVOLVE)
def filtered(backend: Backend, values: Array, plan: Filter) -> Array:
    if isinstance(plan, Dense):
        return values @ backend.constant(plan.matrix)
    edge = len(plan.ghosts) // 2
    ends = backend.xp.concat([values[:, :edge], values[:, -edge:]], axis=1)
    return _banded_product(backend, values, ends @ backend.constant(plan.ghosts), plan)


def _banded_product(backend: Backend, values: Array, ghosts: Array, plan: Banded) -> Array:
    """Cut the padded rows into blocks; each output block comes from two input blocks."""
    xp = backend.xp
    rows, (block, outputs) = values.shape[0], plan.head.shape
    pieces = (ghosts[:, : plan.reach], values, ghosts[:, plan.reach :])

    def span(start: int, stop: int) -> list[Array]:
        first, last = start // outputs * block, (-(-stop // outputs) + 1) * block
        taken = []
        for piece in pieces:
            width = piece.shape[1]
            if first < width and last > 0:
                taken.append(piece[:, max(first, 0) : min(last, width)])
            first, last = first - width, last - width
        blocks = xp.reshape(xp.concat(taken, axis=1) if len(taken) > 1 else taken[0], (-1, block))
        own = xp.reshape(blocks @ backend.constant(plan.head), (rows, -1))
        spill = xp.reshape(blocks[:, : len(plan.tail)] @ backend.constant(plan.tail), (rows, -1))
        return [own[:, : stop - start] + spill[:, outputs : outputs + stop - start]]

    return backend.in_spans(span, plan.size, outputs)[0]


def coarse_mean(backend: Backend, values: Array, plan: LocalMean) -> Array:
    """The local mean on its coarse grid; ``plan.refine`` brings it back."""
    return convolve(backend, convolve(backend, values, plan.coarsen), plan.average)
