"""A banded filter on the CPU, as one matrix product over overlapping windows of each row.

The portable form must pad its input and add two products. Strided views need neither.
"""

import weakref
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_OUTPUTS = 8  # from a window: more waste work on zeros, and fewer suit BLAS badly


class _Windows(NamedTuple):
    """Windows start at ``first`` and every ``hop`` inputs on. BLAS allows no overlap, so they are
    dealt into ``sets``. The outputs before and after theirs come from the row's ends.
    """

    first: int
    hop: int
    sets: int
    per_set: int
    matrix: NDArray[Any]  # (inputs, outputs) of a window
    lead: int
    ends: NDArray[Any]  # (as many inputs from each end, the outputs before and after)


_known: weakref.WeakKeyDictionary[Any, dict[Any, _Windows | None]] = weakref.WeakKeyDictionary()


def _windows(plan: Any, length: int, dtype: Any) -> _Windows | None:
    (phases, width), step, reach = plan.taps.shape, plan.step, plan.reach
    groups = max(_OUTPUTS // phases, 2) * (1 + (reach >= _OUTPUTS * step))
    hop, inputs, outputs = groups * step, (groups - 1) * step + width, groups * phases
    skipped, sets = -(-reach // step), -(-inputs // hop)
    first, lead = skipped * step - reach, skipped * phases
    per_set = min((length - first - inputs) // hop + 1, (plan.size - lead) // outputs) // sets
    rest = np.r_[:lead, lead + per_set * sets * outputs : plan.size]
    fitted = len(plan.ghosts) // 2
    edge = max(fitted, first + width, length - first - per_set * sets * hop)
    if per_set < 1 or 2 * edge > length:
        return None

    # Each place in the padded row, but for those of the middle, as a sum over the ends.
    ghosts = np.zeros((2 * edge, plan.ghosts.shape[1]))
    ghosts[:fitted], ghosts[-fitted:] = plan.ghosts[:fitted], plan.ghosts[fitted:]
    padded = np.hstack([ghosts[:, :reach], np.eye(2 * edge), ghosts[:, reach:]])
    starts = rest // phases * step - np.where(rest < lead, 0, length - 2 * edge)

    def weights(rows: int, starts: NDArray[np.intp], output: NDArray[np.intp]) -> NDArray[Any]:
        matrix, column = np.zeros((rows, len(output))), np.arange(len(output))[:, None]
        matrix[starts[:, None] + np.arange(width), column] = plan.taps[output % phases]
        return matrix

    within = np.arange(outputs)
    matrix = weights(inputs, within // phases * step, within)
    ends = padded @ weights(padded.shape[1], starts, rest)
    return _Windows(first, hop, sets, per_set, matrix.astype(dtype), lead, ends.astype(dtype))


def windowed_product(values: NDArray[Any], plan: Any) -> NDArray[Any] | None:
    """Each row filtered by a `Banded` plan; ``None`` for any other, or for short rows."""
    if not hasattr(plan, "taps"):
        return None
    (rows, length), kinds = values.shape, _known.setdefault(plan, {})
    if (key := (length, values.dtype)) not in kinds:
        kinds[key] = _windows(plan, *key)
    if (windows := kinds[key]) is None:
        return None
    first, hop, sets, per_set, matrix, lead, ends = windows
    (inputs, outputs), item = matrix.shape, values.itemsize
    values, result = np.ascontiguousarray(values), np.empty((rows, plan.size), values.dtype)

    def dealt(array: Any, start: int, apart: int, width: int) -> Any:
        strides = (array.shape[1] * item, apart * item, sets * apart * item, item)
        view = np.ndarray((rows, sets, per_set, width), array.dtype, array, start * item, strides)
        return view if per_set >= rows else view.transpose(2, 1, 0, 3)  # the fewer products

    np.matmul(dealt(values, first, hop, inputs), matrix, out=dealt(result, lead, outputs, outputs))
    edge = len(ends) // 2
    rest = np.concatenate([values[:, :edge], values[:, -edge:]], axis=1) @ ends
    result[:, :lead], result[:, lead + per_set * sets * outputs :] = rest[:, :lead], rest[:, lead:]
    return result
