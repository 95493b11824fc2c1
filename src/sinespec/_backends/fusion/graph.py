"""The graph of one row's arithmetic. A node says how to write its element at an index in C."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from sinespec._backends.fusion.index import ZERO, Affine, Index, flattened, replaced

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
# A longer sum is dealt out to lanes of this many terms, until there are enough threads at work.
_SHORT_LOOP, _LANE, _MANY_LANES = 96, 32, 2**15


class Writer(Protocol):
    """Writes one loop's body. Numbers go into a table, so that the text serves every size."""

    def value(self, node: "Node", index: Index) -> str: ...
    def number(self, value: Any, dtype: Any = None) -> str: ...
    def let(self, ctype: str, expression: str, changes: bool = False) -> str: ...
    def variable(self, expression: str, limit: int, changes: bool = False) -> Affine: ...
    def integer(self, at: Affine) -> str: ...
    def quotient(self, at: Affine, divisor: int, limit: int) -> Affine: ...
    def block(self, head: str, body: Callable[[], str], trips: int = 1) -> None: ...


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
    return Node("free", (count,), np.dtype(dtype), (), lambda writer, at: writer.integer(at[0]))


def mapped(template: str, dtype: Any, *arguments: Node) -> Node:
    shape = np.broadcast_shapes(*(each.shape for each in arguments))
    arguments = tuple(broadcast(each, shape) for each in arguments)

    def write(writer: Writer, index: Index) -> str:
        return template.format(*(writer.value(each, index) for each in arguments))

    return Node("map", shape, np.dtype(dtype), arguments, write, data=template)


def viewed(
    node: Node, shape: Shape, place: Callable[[Writer, Index], Sequence[Affine]], *more: Node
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
            i if size > 1 else ZERO for i, size in zip(index[lead:], node.shape, strict=True)
        ],
    )


def dense_strides(shape: Shape) -> tuple[int, ...]:
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


def unravelled(writer: Writer, flat: Affine, shape: Shape, with_last: bool = False) -> Index:
    """A remainder is ``flat − quotient · size``, so in a dense array the quotients cancel.

    An axis of one has the index zero, unless it is the last and that is asked for.
    """
    index = [ZERO] * len(shape)
    long = [i for i, size in enumerate(shape) if size != 1 or (with_last and i == len(shape) - 1)]
    for axis in reversed(long[1:]):
        rest = writer.quotient(flat, shape[axis] or 1, math.prod(shape[:axis]))
        index[axis], flat = flat - rest * shape[axis], rest
    if long:
        index[long[0]] = flat
    return tuple(index)


def reshaped(node: Node, shape: Shape) -> Node:
    old, new = ([size for size in each if size != 1] for each in (node.shape, shape))

    def place(writer: Writer, index: Index) -> Sequence[Affine]:
        if old != new:
            return unravelled(writer, flattened(index, dense_strides(shape)), node.shape)
        kept = [i for i, size in zip(index, shape, strict=True) if size != 1]
        return [kept.pop(0) if size != 1 else ZERO for size in node.shape]

    return node if shape == node.shape else viewed(node, shape, place)


def permuted(node: Node, order: Sequence[int]) -> Node:
    shape = tuple(node.shape[axis] for axis in order)
    return viewed(
        node, shape, lambda _, index: [index[list(order).index(axis)] for axis in range(len(order))]
    )


def sliced(node: Node, axis: int, part: range) -> Node:
    if part == range(node.shape[axis]):
        return node
    shape = (*node.shape[:axis], len(part), *node.shape[axis + 1 :])
    return viewed(
        node, shape, lambda _, index: replaced(index, axis, index[axis] * part.step + part.start)
    )


def gathered(node: Node, places: Node, axis: int) -> Node:
    """Both have the result's shape but along ``axis``. No place can lead out of the array."""

    def place(writer: Writer, index: Index) -> Index:
        size = node.shape[axis]
        at = writer.variable(f"within({writer.value(places, index)}, {writer.number(size)})", size)
        return replaced(index, axis, at)

    return viewed(node, places.shape, place, places)


def _is_free(node: Node) -> bool:
    return node.kind == "free" or (node.kind == "view" and all(map(_is_free, node.arguments)))


def joined(nodes: Sequence[Node], axis: int) -> Node:
    """Empty padding stays, so that the text is the same whether or not a length needs any."""
    first = nodes[0]
    nodes = [each for each in nodes if each.shape[axis] or _is_free(each)] or nodes[:1]
    shape = (*first.shape[:axis], sum(each.shape[axis] for each in nodes), *first.shape[axis + 1 :])

    def write(writer: Writer, index: Index) -> str:
        result, start = writer.let(first.ctype, "{}", changes=True), 0
        along = writer.integer(index[axis])
        for i, part in enumerate(nodes):

            def body(part: Node = part, start: int = start) -> str:
                at = replaced(index, axis, index[axis] - start if part.shape[axis] != 1 else ZERO)
                return f"{result} = {writer.value(part, at)};"

            start += part.shape[axis]
            test = f"if ({along} < {writer.number(start)})" if i < len(nodes) - 1 else ""
            writer.block("else " * (i > 0) + test, body)
        return result

    return nodes[0] if len(nodes) == 1 else Node("view", shape, first.dtype, nodes, write)


def looped(
    writer: Writer,
    dtype: np.dtype[Any],
    template: str,
    neutral: Any,
    first: Affine,
    span: range,
    term: Callable[[Affine], str],
) -> str:
    """Joins ``term(k)`` by the ``template``, for k from ``first`` in the steps of the ``span``."""
    total = writer.let(C_TYPES[dtype.name], writer.number(neutral, dtype), changes=True)
    k = writer.variable(writer.integer(first), span.stop, changes=True)
    name, stop, step = writer.integer(k), writer.number(span.stop), writer.number(span.step)
    head = f"for (; {name} < {stop}; {name} += {step})"
    writer.block(head, lambda: f"{total} = {template.format(total, term(k))};", len(span))
    return total


def reduced(node: Node, template: str, neutral: Any) -> Node:
    """Over the last axis, which is kept. A long one is shared between lanes, in rounds."""
    *lead, length = node.shape
    loops, lanes = max(math.prod(lead), 1), 1
    if length > max(_SHORT_LOOP, loops):
        lanes = max(min(-(-length // _LANE), max(_MANY_LANES, length // _LANE) // loops), 1)

    def write(writer: Writer, index: Index) -> str:
        def term(k: Affine) -> str:
            return writer.value(node, (*index[:-1], k))

        span = range(0, length, lanes)
        return looped(writer, node.dtype, template, neutral, index[-1], span, term)

    result = Node("reduce", (*lead, lanes), node.dtype, (node,), write)
    return reduced(result, template, neutral) if lanes > 1 else result
