"""The step of every filter, and of a product with a constant matrix. Its text is written once."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sinespec._backends.fusion.graph import Node
from sinespec._backends.fusion.llvm.ir import Cell
from sinespec._backends.fusion.llvm.writer import ELEMENTS, StepFunction
from sinespec._backends.fusion.stencils import stencil_of

_TILE = 8  # outputs that are summed together, each in a register


class Tables(NamedTuple):
    """The ends of a row are tiles of outputs, each with the weights of all the inputs that it
    reads. The middle, where all outputs of a phase have the same taps, is runs of tiles.
    """

    sizes: tuple[int, ...]  # tiles; runs; phases; inputs from a group to the next; the runs' start
    tiles: NDArray[np.int64]  # (tiles, 5): first input, inputs, first output, outputs, first weight
    weights: NDArray[Any]
    spans: NDArray[np.int64]  # (phases + 1,): where each phase's taps start
    offsets: NDArray[np.int64]  # the input of each tap
    taps: NDArray[Any]


def _tables(
    length: int, outputs: Any, starts: Any, weights: Any, middle: tuple[Any, ...]
) -> Tables:
    """``outputs`` rise, by whole tiles up to any break. ``weights`` is (width, outputs)."""
    tile, column = np.divmod(np.arange(len(outputs)), _TILE)
    tap, which = np.nonzero(weights)
    inputs = (starts[which] + tap) % length
    # A sum that wraps round has a tile as wide as the row.
    first, last = np.full(tile[-1] + 1, length - 1), np.zeros(tile[-1] + 1, int)
    np.minimum.at(first, tile[which], inputs)
    np.maximum.at(last, tile[which], inputs)
    widths = np.maximum(last - first + 1, 1)
    at = np.cumsum([0, *widths])
    dense = np.zeros((at[-1], _TILE))
    dense[at[tile[which]] + inputs - first[tile[which]], column[which]] = weights[tap, which]
    tiles = np.c_[first, widths, outputs[::_TILE], np.bincount(tile), _TILE * at[:-1]]
    sizes, *runs = middle
    return Tables((len(tiles), *sizes), tiles, dense, *runs)


_NO_MIDDLE = (0, 1, 1, 0), np.zeros(1, int), np.zeros(1, int), np.zeros(1)


def matrix_tables(matrix: NDArray[Any]) -> Tables:
    outputs = np.arange(matrix.shape[1])
    return _tables(len(matrix), outputs, 0 * outputs, matrix, _NO_MIDDLE)


def filter_tables(plan: Any, length: int) -> Tables:
    if not hasattr(plan, "taps"):
        return matrix_tables(plan.matrix)
    stencil = stencil_of(plan, length)
    phases, group = stencil.phases, -(-stencil.middle // _TILE) * _TILE
    runs, middle = max(stencil.repeats - (group - stencil.middle), 0) // _TILE, _NO_MIDDLE
    outputs = np.r_[: min(group * phases, plan.size), (group + runs * _TILE) * phases : plan.size]
    shift = np.clip(outputs // phases - stencil.middle, 0, stencil.repeats)
    own = outputs - shift * phases
    if runs:
        phase, tap = np.nonzero(plan.taps)
        offsets = group * plan.step - plan.reach + tap
        spans = np.searchsorted(phase, np.arange(phases + 1))
        middle = (runs, phases, plan.step, group * phases), spans, offsets, plan.taps[phase, tap]
    return _tables(
        length, outputs, stencil.starts[own] + shift * stencil.step, stencil.weights[:, own], middle
    )


class FilterStep(NamedTuple):
    numbers: tuple[int, ...]  # the `Tables`, with addresses for arrays

    def written(self, source: Node, node: Node, lanes: int) -> tuple[str, tuple[int, ...]]:
        sizes = math.prod(node.shape[:-1]), source.shape[-1], node.shape[-1]
        return _text(ELEMENTS[node.dtype.char], node.dtype.itemsize, lanes), (*sizes, *self.numbers)


@cache
def _text(real: str, itemsize: int, lanes: int) -> str:
    f, size = StepFunction(lanes), itemsize * lanes
    source, target = f.pointer(0), f.pointer(2)
    rows, inputs, outputs, count, runs, phases, step, first = map(f.number, range(4, 12))
    tiles, weights, spans, offsets, taps = (f.number(i, "ptr") for i in range(12, 17))
    with f.loop(rows) as row:
        x, y = source.at(row * inputs, size), target.at(row * outputs, size)
        with f.loop(count) as tile:
            start, width, out, used, at = (
                f.load(tiles.at(tile * 5 + j, 8), "i64") for j in range(5)
            )
            sums = [Cell(f, real, True, 0.0) for _ in range(_TILE)]
            with f.loop(width) as k:
                value = f.load(x.at(start + k, size), real, True)
                own = weights.at(at + k * _TILE, itemsize)
                for j, total in enumerate(sums):
                    total.set(total.get() + value * f.load(own.at(j, itemsize), real))
            for j, total in enumerate(sums):
                with f.when(used > j):
                    f.store(y.at(out + j, size), total.get())
        with f.when(runs > 0), f.loop(runs) as run, f.loop(phases) as phase:
            sums = [Cell(f, real, True, 0.0) for _ in range(_TILE)]
            low, high = (f.load(spans.at(phase + j, 8), "i64") for j in range(2))
            starts = [x.at((run * _TILE + j) * step, size) for j in range(_TILE)]
            with f.when(high > low), f.loop(high, low) as k:
                tap = f.load(taps.at(k, itemsize), real).spread()
                offset = f.load(offsets.at(k, 8), "i64")
                for start, total in zip(starts, sums, strict=True):
                    total.set(total.get() + tap * f.load(start.at(offset, size), real, True))
            for j, total in enumerate(sums):
                f.store(y.at(first + (run * _TILE + j) * phases + phase, size), total.get())
    return f.finished()
