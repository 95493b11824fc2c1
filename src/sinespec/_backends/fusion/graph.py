"""The graph of one row's arithmetic. A node says how to write its element at an index in C."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

Index = tuple[str, ...]  # a C expression for each axis
Shape = tuple[int, ...]
C_TYPES = {
    "bool": "bool",
    "int8": "signed char",
    "int64": "whole",
    "float32": "float",
    "float64": "double",
    "complex64": "Complex<float>",
    "complex128": "Complex<double>",
}
_SHORT_LOOP, _MANY_LOOPS, _MOST_LANES = 96, 1024, 4096


class Writer(Protocol):
    """Writes one loop's body. Numbers go into a table, so that the text serves every size."""

    def value(self, node: "Node", index: Index) -> str: ...
    def number(self, value: Any, dtype: Any = None) -> str: ...
    def let(self, ctype: str, expression: str, changes: bool = False) -> str: ...
    def block(self, head: str, body: Callable[[], str]) -> None: ...


@dataclass(eq=False)
class Node:
    """A "map" reads its arguments at its own index, and a "view" elsewhere, if it ``repeats`` some
    more than once. A "reduce" is always stored, and a "buffer" or a "call"'s result is in memory.
    """

    kind: Literal["free", "map", "view", "reduce", "buffer", "call"]
    shape: Shape
    dtype: np.dtype[Any]
    arguments: Sequence["Node"] = ()
    write: Any = None  # (Writer, Index) -> C expression
    repeats: bool = False
    data: Any = None

    @property
    def ctype(self) -> str:
        return C_TYPES[self.dtype.name]


def scalar(value: Any, dtype: Any) -> Node:
    return Node("free", (), np.dtype(dtype), (), lambda writer, _: writer.number(value, dtype))


def counting(count: int, dtype: Any) -> Node:
    return Node("free", (count,), np.dtype(dtype), (), lambda _, index: index[0])


def mapped(template: str, dtype: Any, *arguments: Node) -> Node:
    shape = np.broadcast_shapes(*(each.shape for each in arguments))
    arguments = tuple(broadcast(each, shape) for each in arguments)

    def write(writer: Writer, index: Index) -> str:
        return template.format(*(writer.value(each, index) for each in arguments))

    return Node("map", shape, np.dtype(dtype), arguments, write)


def viewed(
    node: Node, shape: Shape, place: Callable[[Writer, Index], Sequence[str]], *more: Node
) -> Node:
    """``node`` at the index that ``place`` gives, which may read ``more`` nodes."""

    def write(writer: Writer, index: Index) -> str:
        return writer.value(node, tuple(place(writer, index)))

    repeats = bool(more) or math.prod(shape) > math.prod(node.shape)
    return Node("view", shape, node.dtype, (node, *more), write, repeats)


def broadcast(node: Node, shape: Shape) -> Node:
    if node.shape == shape:
        return node
    lead = len(shape) - len(node.shape)
    return viewed(
        node,
        shape,
        lambda _, index: [
            i if size > 1 else "0" for i, size in zip(index[lead:], node.shape, strict=True)
        ],
    )


def unravelled(writer: Writer, flat: str, shape: Shape) -> list[str]:
    index, long = ["0"] * len(shape), [axis for axis, size in enumerate(shape) if size != 1]
    for axis in reversed(long[1:]):
        size = writer.number(shape[axis])
        rest = writer.let("int", f"{flat} / {size}")
        index[axis], flat = writer.let("int", f"{flat} - {rest} * {size}"), rest
    if long:
        index[long[0]] = flat
    return index


def reshaped(node: Node, shape: Shape) -> Node:
    old, new = ([size for size in each if size != 1] for each in (node.shape, shape))

    def place(writer: Writer, index: Index) -> list[str]:
        kept = [i for i, size in zip(index, shape, strict=True) if size != 1]
        if old == new:
            return [kept.pop(0) if size != 1 else "0" for size in node.shape]
        flat = kept[0]
        for i, size in zip(kept[1:], new[1:], strict=True):
            flat = writer.let("int", f"{flat} * {writer.number(size)} + {i}")
        return unravelled(writer, flat, node.shape)

    return node if shape == node.shape else viewed(node, shape, place)


def permuted(node: Node, order: Sequence[int]) -> Node:
    shape = tuple(node.shape[axis] for axis in order)
    return viewed(
        node, shape, lambda _, index: [index[list(order).index(axis)] for axis in range(len(order))]
    )


def sliced(node: Node, axis: int, part: range) -> Node:
    if part == range(node.shape[axis]):
        return node

    def place(writer: Writer, index: Index) -> list[str]:
        step = "" if part.step == 1 else f" * {writer.number(part.step)}"
        at = writer.let("int", f"{writer.number(part.start)} + {index[axis]}{step}")
        return [*index[:axis], at, *index[axis + 1 :]]

    return viewed(node, (*node.shape[:axis], len(part), *node.shape[axis + 1 :]), place)


def gathered(node: Node, places: Node, axis: int) -> Node:
    """Both have the result's shape but along ``axis``. No place can lead out of the array."""

    def place(writer: Writer, index: Index) -> list[str]:
        size = writer.number(node.shape[axis])
        at = writer.let("int", f"within({writer.value(places, index)}, {size})")
        return [*index[:axis], at, *index[axis + 1 :]]

    return viewed(node, places.shape, place, places)


def joined(nodes: Sequence[Node], axis: int) -> Node:
    first, nodes = nodes[0], [each for each in nodes if each.shape[axis]] or nodes[:1]
    shape = (*first.shape[:axis], sum(each.shape[axis] for each in nodes), *first.shape[axis + 1 :])

    def write(writer: Writer, index: Index) -> str:
        result, start = writer.let(first.ctype, "{}", changes=True), 0
        for i, part in enumerate(nodes):

            def body(part: Node = part, start: int = start) -> str:
                at = writer.let("int", f"{index[axis]} - {writer.number(start)}")
                return f"{result} = {writer.value(part, (*index[:axis], at, *index[axis + 1 :]))};"

            start += part.shape[axis]
            test = f"if ({index[axis]} < {writer.number(start)})" * (i < len(nodes) - 1)
            writer.block("else " * (i > 0) + test, body)
        return result

    return nodes[0] if len(nodes) == 1 else Node("view", shape, first.dtype, nodes, write)


def reduced(node: Node, template: str) -> Node:
    """Over the last axis, which is kept. A long one is shared between lanes, in rounds."""
    *lead, length = node.shape
    few = length > _SHORT_LOOP and math.prod(lead) < _MANY_LOOPS
    lanes = min(-(-length // 32), _MOST_LANES) if few else 1

    def write(writer: Writer, index: Index) -> str:
        total, k = writer.let(node.ctype, "{}", True), writer.let("int", index[-1], True)

        def body() -> str:
            term = writer.value(node, (*index[:-1], k))
            return f"{total} = {k} == {index[-1]} ? {term} : {template.format(total, term)};"

        writer.block(f"for (; {k} < {writer.number(length)}; {k} += {writer.number(lanes)})", body)
        return total

    result = Node("reduce", (*lead, lanes), node.dtype, (node,), write)
    return reduced(result, template) if few else result
