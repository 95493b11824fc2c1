"""Any filter as one short sum for each output, so that all convolutions are the same step."""

import weakref
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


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

    @property
    def size(self) -> int:
        return int(self.weights.shape[1]) + self.repeats * self.phases


_stencils: weakref.WeakKeyDictionary[Any, dict[int, Stencil]] = weakref.WeakKeyDictionary()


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
    """Of a `Banded` or a `Dense` plan, for rows of ``length``. It lasts as long as the plan."""
    known = _stencils.setdefault(plan, {})
    if length not in known:
        known[length] = _stencil_of(plan, length)
    return known[length]


def _stencil_of(plan: Any, length: int) -> Stencil:
    banded = hasattr(plan, "taps")
    matrix, repeats = _shortened(plan, length) if banded else (plan.matrix, 0)
    phases, step = (len(plan.taps), plan.step) if banded else (1, 1)
    (inputs, outputs), used = matrix.shape, matrix != 0
    starts, width = _support(used)
    if wraps := bool(np.any(used[0] & used[-1] & ~used[inputs // 2])):
        # Seen from opposite its greatest weight, a support that wraps is in one piece.
        turns = (abs(matrix).argmax(axis=0) + inputs // 2) % inputs
        turned, narrower = _support(
            np.take_along_axis(used, (np.arange(inputs)[:, None] + turns) % inputs, axis=0)
        )
        if wraps := narrower < width - 1:
            starts, width = (turned + turns) % inputs, narrower
    if not wraps:
        starts = np.minimum(starts, inputs - width)
    weights = np.take_along_axis(matrix, (starts + np.arange(width)[:, None]) % inputs, axis=0)
    middle = inputs // 2 // step
    early = np.arange(outputs) < middle * phases
    starts = starts + repeats * step * (wraps & early & (starts + width > inputs))
    return Stencil(starts, weights, wraps, middle, repeats, phases, step)
