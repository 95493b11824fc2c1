"""The step of a product of two matrices that differ from row to row."""

from functools import cache
from typing import NamedTuple

from sinespec._backends.fusion.graph import Node
from sinespec._backends.fusion.llvm.ir import Cell
from sinespec._backends.fusion.llvm.writer import ELEMENTS, StepFunction

TILE = 8  # outputs that are summed together, each in a register


class OuterSumStep(NamedTuple):
    """Its source has the two matrices side by side, and then a `TILE` of padding."""

    def written(self, source: Node, node: Node, lanes: int) -> tuple[str, tuple[int, ...]]:
        sizes = *source.shape[1:], *node.shape[1:], -(-node.shape[2] // TILE)
        return _text(ELEMENTS[node.dtype.char], node.dtype.itemsize * lanes, lanes), sizes


@cache
def _text(real: str, size: int, lanes: int) -> str:
    f = StepFunction(lanes)
    source, target = f.pointer(0), f.pointer(2)
    terms, width, rows, columns, tiles = map(f.number, range(4, 9))
    with f.loop(tiles) as tile, f.loop(rows) as row:
        sums, first = [Cell(f, real, True, 0.0) for _ in range(TILE)], tile * TILE
        with f.loop(terms) as k:
            own = f.load(source.at(k * width + row, size), real, True)
            others = source.at(k * width + rows + first, size)
            for j, total in enumerate(sums):
                total.set(total.get() + own * f.load(others.at(j, size), real, True))
        for j, total in enumerate(sums):
            with f.when(first + j < columns):
                f.store(target.at(row * columns + first + j, size), total.get())
    return f.finished()
