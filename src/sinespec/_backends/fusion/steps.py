"""From a graph to steps: loops over the elements of each array that must be stored.

A step writes only its own array, each element once, and reads only what earlier steps wrote. With
a barrier after each, threads cannot race.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from sinespec._backends.fusion.graph import C_TYPES, Index, Node, mapped, unravelled

ABSOLUTE, SCRATCH = 0, 1  # the first two buffers: the address space, and the row's work area


class Place(NamedTuple):
    """Where a node's row is: bytes into a buffer. Strides count elements."""

    buffer: int
    offset: int
    strides: tuple[int, ...]


class Loop(NamedTuple):
    body: str
    numbers: bytes  # eight for each
    size: int  # elements
    fresh: Node | None  # the node, if it is written to a buffer of its own
    buffers: set[int]


class Call(NamedTuple):
    function: Callable[..., Any]
    arguments: list[int]  # buffers, like the results
    results: dict[int, int]


@dataclass(frozen=True)
class Steps:
    """Buffers are numbered from 2: the inputs in order, then all others."""

    steps: list[Loop | Call]
    buffers: dict[Node, int]
    outputs: list[int]
    scratch: int  # bytes for each row


class _Writer:
    def __init__(self, places: dict[Node, Place]) -> None:
        self._places, self._names = places, count()
        self._known: dict[tuple[Node, Index], str] = {}
        self._addresses: dict[Node, tuple[str, list[str]]] = {}
        self.head: list[str] = []
        self.lines: list[str] = []
        self.numbers = b""
        self.buffers: set[int] = set()

    def number(self, value: Any, dtype: Any = None) -> str:
        name, ctype = (
            f"v{next(self._names)}",
            "int" if dtype is None else C_TYPES[np.dtype(dtype).name],
        )
        self.head.append(
            f"const {ctype} {name} = load<{ctype}>(numbers + {len(self.numbers) // 8});"
        )
        raw = np.array(value, dtype or np.int32).tobytes()
        self.numbers += raw + bytes(-len(raw) % 8)
        return name

    def let(self, ctype: str, expression: str, changes: bool = False) -> str:
        name = f"v{next(self._names)}"
        self.lines.append(f"{'const ' * (not changes)}{ctype} {name} = {expression};")
        return name

    def block(self, head: str, body: Callable[[], str]) -> None:
        outside = dict(self._known)
        self.lines.append(head + " {")
        self.lines += [body(), "}"]
        self._known = outside

    def element(self, node: Node, index: Index) -> str:
        place = self._places[node]
        if node not in self._addresses:
            at = f"{self.number(place.buffer)}, {self.number(place.offset, np.int64)}"
            name = f"v{next(self._names)}"
            self.head.append(f"{node.ctype}* const {name} = ({node.ctype}*)address(buffers, {at});")
            pairs = zip(place.strides, node.shape, strict=True)
            self._addresses[node] = (
                name,
                [self.number(step, np.int64) if size != 1 else "" for step, size in pairs],
            )
            self.buffers.add(place.buffer)
        name, steps = self._addresses[node]
        terms = [f"{i} * {step}" for i, step in zip(index, steps, strict=True) if step]
        return f"{name}[{' + '.join(terms) or 0}]"

    def value(self, node: Node, index: Index) -> str:
        if (node, index) not in self._known:
            text = self.element(node, index) if node in self._places else node.write(self, index)
            self._known[node, index] = self.let(node.ctype, text)
        return self._known[node, index]


def _in_order(outputs: Sequence[Node]) -> list[Node]:
    """Every node that is needed, after its arguments."""
    done: dict[Node, None] = {}
    stack = [(each, False) for each in reversed(outputs)]
    while stack:
        node, ready = stack.pop()
        if ready:
            done[node] = None
        elif node not in done:
            stack += [(node, True), *((each, False) for each in reversed(node.arguments))]
    return list(done)


def _stored(order: list[Node], whole: set[Node]) -> set[Node]:
    """Those, and every node that would otherwise be computed more than once."""
    stored = set(whole)
    uses: dict[Node, set[tuple[object, bool]]] = defaultdict(set)
    for node in reversed(order):
        ways = uses[node]
        again = len(ways) > 1 or any(repeats for _, repeats in ways)
        bulky = node.kind == "view" and len(node.arguments) > 1 and len(ways) > 2
        if node.kind == "reduce" or (node.kind == "map" and again) or bulky:
            stored.add(node)
        if node in stored or node.kind in ("buffer", "call"):
            ways = {(node, False)}
        if node.kind == "view":
            ways = {((way, node), repeats or node.repeats) for way, repeats in ways}
        for each in node.arguments:
            uses[each] |= ways
    return stored


def _dense(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


def _sources(node: Node, stored: set[Node]) -> set[Node]:
    """The nodes in memory that a step reads."""
    found, seen, stack = set(), set(), list(node.arguments)
    while stack:
        if (each := stack.pop()) in stored or each.kind == "buffer":
            found.add(each)
        elif each not in seen:
            seen.add(each)
            stack += each.arguments
    return found


def _room(taken: dict[Node, tuple[int, int]], size: int) -> tuple[int, int]:
    start = 0
    for first, last in sorted(taken.values()):
        if first - start >= size:
            break
        start = last
    return start, start + size


def steps_for(inputs: Sequence[Node], outputs: Sequence[Node]) -> Steps:
    """An input's ``data`` is its strides, and a constant's is the array."""

    def own(node: Node) -> Node:
        """One that can have a dense buffer to itself."""
        dense = node.arguments or (node in inputs and node.data[1:] == _dense(node.shape)[1:])
        return node if node.kind != "buffer" or dense else mapped("{}", node.dtype, node)

    outputs = [each if each in inputs else own(each) for each in outputs]
    for node in _in_order(outputs):
        if node.kind == "call":
            node.arguments = [own(each) for each in node.arguments]
    order = _in_order(outputs)
    whole = {*outputs, *(each for node in order if node.kind == "call" for each in node.arguments)}
    stored = {node for node in _stored(order, whole) if node.kind != "buffer"}
    buffers = {node: i for i, node in enumerate(inputs, SCRATCH + 1)}
    places = {node: Place(buffer, 0, node.data) for node, buffer in buffers.items()}
    reads = {node: _sources(node, stored) for node in order if node in stored}
    last_read = {source: node for node, sources in reads.items() for source in sources}
    taken: dict[Node, tuple[int, int]] = {}
    steps: list[Loop | Call] = []
    calls, scratch = {}, 0
    for node in (each for each in order if each not in places):
        if node.kind == "call":
            calls[node] = Call(node.data, [buffers[each] for each in node.arguments], {})
            steps.append(calls[node])
        elif node.kind == "buffer" and not node.arguments:
            places[node] = Place(ABSOLUTE, node.data.data.ptr, _dense(node.shape))
        elif node.kind == "buffer":
            buffers[node] = calls[node.arguments[0]].results[node.data] = len(buffers) + SCRATCH + 1
            places[node] = Place(buffers[node], 0, _dense(node.shape))
        elif node in stored:
            writer, size = _Writer(places), math.prod(node.shape)
            index = tuple(unravelled(writer, "i", node.shape)) if size else ()
            value = node.write(writer, index) if size else ""
            if node in whole:
                buffers[node] = len(buffers) + SCRATCH + 1
            else:
                taken[node] = _room(taken, -(-size * node.dtype.itemsize // 16) * 16)
                scratch = max(scratch, taken[node][1])
            places[node] = Place(
                buffers.get(node, SCRATCH), taken.get(node, (0,))[0], _dense(node.shape)
            )
            lines = [*writer.lines, f"{writer.element(node, index)} = {value};"] if size else []
            body = "\n".join([*writer.head, "EACH {", *lines, "}"])
            steps.append(
                Loop(body, writer.numbers, size, node if node in whole else None, writer.buffers)
            )
            for source in reads[node]:
                if last_read[source] is node:
                    taken.pop(source, None)
    return Steps(steps, buffers, [buffers[each] for each in outputs], scratch)
