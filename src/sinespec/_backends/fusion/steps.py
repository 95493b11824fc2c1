"""From a graph to steps: loops over the elements of each array that must be stored.

A step writes only its own array, each element once, and reads only what earlier steps wrote. With
a barrier after each, threads cannot race.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sinespec._backends.fusion.graph import Node, dense_strides, mapped, unravelled
from sinespec._backends.fusion.index import Affine
from sinespec._backends.fusion.writer import Place, StepWriter

ABSOLUTE, SCRATCH = 0, 1  # the first two buffers: the address space, and the row's work area
# What costs no more than this is worked out anew wherever it is needed, which saves a step.
_CHEAP, _LOAD = 12, 3
_FUNCTIONS = re.compile(r"log|exp|pow|sin|cos|whole_|size_of")


class Loop(NamedTuple):
    body: str
    numbers: bytes  # eight for each
    size: int  # elements
    trips: int  # of the loop for each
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
    """Those, and every dear node that would otherwise be computed more than once."""
    stored, in_loop = set(whole), set[Node]()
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
        if node.kind == "reduce" or (node in in_loop and node not in stored):
            in_loop.update(node.arguments)
    costs: dict[Node, int] = {}
    for node in order:
        costs[node] = sum(costs[each] for each in node.arguments) + _own_cost(node)
        if (
            node.kind == "map"
            and node not in whole
            and node not in in_loop
            and costs[node] <= _CHEAP
        ):
            stored.discard(node)
        if node in stored or node.kind == "buffer":
            costs[node] = _LOAD
    return stored


def _own_cost(node: Node) -> int:
    if node.kind == "map":
        return _CHEAP if _FUNCTIONS.search(node.data) else 1
    return _CHEAP * (len(node.arguments) > 1)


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
        dense = node.arguments or (
            node in inputs and node.data[1:] == dense_strides(node.shape)[1:]
        )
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
            places[node] = Place(ABSOLUTE, node.data.data.ptr, dense_strides(node.shape))
        elif node.kind == "buffer":
            buffers[node] = calls[node.arguments[0]].results[node.data] = len(buffers) + SCRATCH + 1
            places[node] = Place(buffers[node], 0, dense_strides(node.shape))
        elif node in stored:
            size = math.prod(node.shape)
            writer = StepWriter(places, size)
            index = unravelled(writer, Affine.of("i"), node.shape, node.kind == "reduce")
            value = node.write(writer, index) if size else ""
            if node in whole:
                buffers[node] = len(buffers) + SCRATCH + 1
            else:
                taken[node] = _room(taken, -(-size * node.dtype.itemsize // 16) * 16)
                scratch = max(scratch, taken[node][1])
            places[node] = Place(
                buffers.get(node, SCRATCH), taken.get(node, (0,))[0], dense_strides(node.shape)
            )
            text = writer.finished(f"{writer.element(node, index)} = {value};" if size else "")
            fresh = node if node in whole else None
            steps.append(Loop(*text, size, writer.trips, fresh, writer.buffers))
            for source in reads[node]:
                if last_read[source] is node:
                    taken.pop(source, None)
    return Steps(steps, buffers, [buffers[each] for each in outputs], scratch)
