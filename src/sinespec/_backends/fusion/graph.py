"""The graph of one row's arithmetic. Nodes declare operations, and a `Writer` renders them."""

import itertools
import math
from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import lru_cache
from itertools import accumulate
from typing import Any, Literal, Protocol

import numpy as np

from sinespec._backends.fusion.index import ZERO, Affine, Index, flattened, replaced

Shape = tuple[int, ...]
# A longer sum is dealt out to parts of this many terms, until there are enough threads at work.
_SHORT_LOOP, _PART, _MANY_PARTS = 96, 32, 2**15
_serials = itertools.count()


class Op(Enum):
    """What is done to single elements. Each target has a table of how."""

    COPY = auto()
    CAST = auto()
    ADD = auto()
    SUB = auto()
    MUL = auto()
    TRUEDIV = auto()
    FLOORDIV = auto()
    MOD = auto()
    POW = auto()
    NEG = auto()
    NOT = auto()
    AND = auto()
    OR = auto()
    LT = auto()
    LE = auto()
    GT = auto()
    GE = auto()
    EQ = auto()
    NE = auto()
    WHERE = auto()
    MINIMUM = auto()
    MAXIMUM = auto()
    COPYSIGN = auto()
    ABS = auto()
    SQRT = auto()
    EXP = auto()
    LOG = auto()
    SIN = auto()
    COS = auto()
    FLOOR = auto()
    CEIL = auto()
    ROUND = auto()
    ISFINITE = auto()
    REAL = auto()
    IMAG = auto()
    CONJ = auto()
    COMPLEX = auto()
    ANY_LANE = auto()  # of a vector of rows

    __hash__ = object.__hash__  # an enum's own is slow


Kind = Literal[
    "scalar", "counting", "map", "view", "gather", "join", "reduce", "kernel", "buffer", "call"
]


class Node:
    """An array. What ``data`` is depends on the ``kind``:

    scalar, counting: the value; nothing, for 0, 1, 2…
    map: the `Op`, whose arguments are read at the node's own index
    view: a function from the writer and the index to the argument's index
    gather, join: the axis
    reduce: the `Op` and its neutral value, over a part of the last axis
    kernel: a step that the target has written by hand, from a dense argument
    buffer: an input's strides, a constant's array, or which result of its call it is
    call: a function of the back end and the arguments, which runs between steps
    """

    __slots__ = ("arguments", "condition", "data", "dtype", "kind", "serial", "shape", "uniform")

    def __init__(
        self,
        kind: Kind,
        shape: Shape,
        dtype: np.dtype[Any],
        arguments: Sequence["Node"] = (),
        data: Any = None,
    ) -> None:
        self.kind = kind
        self.shape = shape
        self.dtype = dtype
        self.arguments = arguments
        self.data = data
        self.serial = next(_serials)
        self.condition: Node | None = None  # the node is computed only if that is true
        self.uniform = kind not in ("buffer", "kernel", "call")  # whether all rows have the same
        for each in arguments:
            self.uniform = self.uniform and each.uniform

    @property
    def repeats(self) -> bool:
        """Whether it reads some element of an argument more than once."""
        if self.kind == "view":
            return math.prod(self.shape) > math.prod(self.arguments[0].shape)
        return self.kind == "gather"


class Writer(Protocol):
    """Writes one loop's body. Numbers go into a table, so that the text serves every size."""

    def value(self, node: Node, index: Index) -> Any: ...
    def scalar(self, value: Any, dtype: np.dtype[Any]) -> Any: ...
    def position(self, at: Affine, dtype: np.dtype[Any]) -> Any: ...
    def apply(self, op: Op, dtype: np.dtype[Any], *values: Any) -> Any: ...
    def quotient(self, at: Affine, divisor: int, limit: int) -> Affine: ...
    def within(self, value: Any, size: int) -> Affine:
        """The nearest index below ``size``, so that no value can lead out of an array."""

    def either(self, node: Node, at: Affine, stops: list[int], part: Callable[[int], Any]) -> Any:
        """``part(i)`` for the first i whose stop lies beyond ``at``."""

    def fold(self, node: Node, part: Affine, length: int, term: Callable[[Affine], Any]) -> Any:
        """One of the node's parts of a range, whose terms the target may deal as it likes."""


def computed(writer: Writer, node: Node, index: Index) -> Any:
    """The node's element, from those of its arguments."""
    kind, arguments = node.kind, node.arguments
    if kind == "map":
        return writer.apply(
            node.data, node.dtype, *[writer.value(each, index) for each in arguments]
        )
    if kind == "view":
        return writer.value(arguments[0], tuple(node.data(writer, index)))
    if kind == "scalar":
        return writer.scalar(node.data, node.dtype)
    if kind == "counting":
        return writer.position(index[0], node.dtype)
    if kind == "reduce":
        length = arguments[0].shape[-1]
        return writer.fold(
            node, index[-1], length, lambda k: writer.value(arguments[0], (*index[:-1], k))
        )
    axis = node.data
    if kind == "gather":
        at = writer.within(writer.value(arguments[1], index), arguments[0].shape[axis])
        return writer.value(arguments[0], replaced(index, axis, at))
    ends = list(accumulate((each.shape[axis] for each in arguments), initial=0))

    def part(i: int) -> Any:
        at = index[axis] - ends[i] if arguments[i].shape[axis] != 1 else ZERO
        return writer.value(arguments[i], replaced(index, axis, at))

    return writer.either(node, index[axis], ends[1:], part)


def scalar(value: Any, dtype: Any) -> Node:
    return Node("scalar", (), np.dtype(dtype), (), value)


def counting(count: int, dtype: Any) -> Node:
    return Node("counting", (count,), np.dtype(dtype))


_common_shape = lru_cache(4096)(np.broadcast_shapes)


def mapped(op: Op, dtype: Any, *arguments: Node) -> Node:
    shapes = {each.shape for each in arguments if each.kind != "scalar"} or {()}
    shape = shapes.pop() if len(shapes) == 1 else _common_shape(*shapes)
    spread = [each if each.kind == "scalar" else broadcast(each, shape) for each in arguments]
    return Node("map", shape, np.dtype(dtype), spread, op)


def viewed(node: Node, shape: Shape, place: Callable[[Writer, Index], Sequence[Affine]]) -> Node:
    return Node("view", shape, node.dtype, (node,), place)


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
    """Both have the result's shape but along ``axis``."""
    return Node("gather", places.shape, node.dtype, (node, places), axis)


def _is_filler(node: Node) -> bool:
    return node.kind == "scalar" or (node.kind == "view" and _is_filler(node.arguments[0]))


def joined(nodes: Sequence[Node], axis: int) -> Node:
    """Empty padding stays, so that the text is the same whether or not a length needs any."""
    first = nodes[0]
    nodes = [each for each in nodes if each.shape[axis] or _is_filler(each)] or nodes[:1]
    shape = (*first.shape[:axis], sum(each.shape[axis] for each in nodes), *first.shape[axis + 1 :])
    return nodes[0] if len(nodes) == 1 else Node("join", shape, first.dtype, nodes, axis)


def reduced(node: Node, op: Op, neutral: Any) -> Node:
    """Over the last axis, which is kept. A long one is cut into parts, in rounds."""
    *lead, length = node.shape
    loops, parts = max(math.prod(lead), 1), 1
    if length > max(_SHORT_LOOP, loops):
        parts = max(min(-(-length // _PART), max(_MANY_PARTS, length // _PART) // loops), 1)
    result = Node("reduce", (*lead, parts), node.dtype, (node,), (op, neutral))
    return reduced(result, op, neutral) if parts > 1 else result
