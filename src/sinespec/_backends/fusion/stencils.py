"""Any filter as one short sum for each output, so that all convolutions are the same step."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sinespec._backends.fusion.graph import Node, Writer, looped
from sinespec._backends.fusion.index import ZERO, Index


class Stencil(NamedTuple):
    """The filter of a short row. A long one repeats its ``middle`` group ``repeats`` more times.

    A group is ``phases`` outputs, and starts ``step`` inputs after the last.
    """

    starts: NDArray[np.intp]  # (outputs,): the first input of each
    weights: NDArray[Any]  # (width, outputs)
    wraps: bool  # whether some sum runs on from the last input to the first
    middle: int
    repeats: int
    phases: int
    step: int


def _shortened(plan: Any, length: int) -> tuple[NDArray[Any], int]:
    """A `Banded` plan as a matrix, with as many groups left out of its middle as can be."""
    (phases, width), step, reach = plan.taps.shape, plan.step, plan.reach
    fitted = len(plan.ghosts) // 2
    repeats = max((length - 2 * (max(fitted, width) + step)) // step, 0)
    inputs, output = length - repeats * step, np.arange(plan.size - repeats * phases)[:, None]
    padded = np.zeros((inputs + plan.ghosts.shape[1], len(output)))
    padded[output // phases * step + np.arange(width), output] = plan.taps[output[:, 0] % phases]
    matrix, beyond = padded[reach : reach + inputs], np.r_[padded[:reach], padded[reach + inputs :]]
    matrix[np.r_[:fitted, inputs - fitted : inputs]] += plan.ghosts @ beyond
    return matrix, repeats


def _support(used: NDArray[np.bool_]) -> tuple[NDArray[np.intp], int]:
    """Each column's first true row, and the greatest distance to a last one."""
    first = used.argmax(axis=0)
    return first, int(np.max((len(used) - used[::-1].argmax(axis=0) - first) * used.any(axis=0)))


def stencil_of(plan: Any, length: int) -> Stencil:
    """Of a `Banded` or a `Dense` plan, for rows of ``length``."""
    banded = hasattr(plan, "taps")
    matrix, repeats = _shortened(plan, length) if banded else (plan.matrix, 0)
    phases, step = (len(plan.taps), plan.step) if banded else (1, 1)
    (inputs, outputs), used = matrix.shape, matrix != 0
    starts, width = _support(used)
    # Seen from opposite its greatest weight, a support that wraps is in one piece.
    turns = (abs(matrix).argmax(axis=0) + inputs // 2) % inputs
    turned, narrower = _support(
        np.take_along_axis(used, (np.arange(inputs)[:, None] + turns) % inputs, axis=0)
    )
    if wraps := narrower < width - 1 and bool(np.any(used[0] & used[-1] & ~used[inputs // 2])):
        starts, width = (turned + turns) % inputs, narrower
    else:
        starts = np.minimum(starts, inputs - width)
    weights = np.take_along_axis(matrix, (starts + np.arange(width)[:, None]) % inputs, axis=0)
    middle = inputs // 2 // step
    early = np.arange(outputs) < middle * phases
    starts = starts + repeats * step * (wraps & early & (starts + width > inputs))
    return Stencil(starts, weights, wraps, middle, repeats, phases, step)


def filtered(values: Node, stencil: Stencil, starts: Node, weights: Node) -> Node:
    """Along the last axis. The last two are the stencil's arrays, on the device."""
    *lead, length = values.shape
    width, outputs = weights.shape
    size = outputs + stencil.repeats * stencil.phases

    def write(writer: Writer, index: Index) -> str:
        def within(text: str, limit: int) -> Any:
            return writer.variable(f"within({text}, {writer.number(limit)})", limit)

        group = writer.integer(writer.quotient(index[-1], stencil.phases, size))
        shift = within(f"{group} - {writer.number(stencil.middle)}", stencil.repeats + 1)
        output = index[-1] - shift * stencil.phases
        first = within(writer.value(starts, (output,)), int(stencil.starts.max()) + 1)

        def term(k: Any) -> str:
            at = first + shift * stencil.step + k
            if stencil.wraps:
                name, end = writer.integer(at), writer.number(length)
                at = writer.variable(f"{name} - ({name} >= {end}) * {end}", length)
            value = writer.value(values, (*index[:-1], at))
            return f"{value} * {writer.value(weights, (k, output))}"

        return looped(writer, values.dtype, "{} + {}", 0, ZERO, range(width), term)

    # As a view that repeats, the input is stored and not worked out again for each tap.
    stored = Node("view", values.shape, values.dtype, (values,), repeats=True)
    return Node("reduce", (*lead, size), values.dtype, (stored, starts, weights), write)
