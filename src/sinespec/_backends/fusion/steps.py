"""From a graph to steps: loops over the elements of the arrays that must be stored.

Arrays of one shape that need each other only in place share a loop. A step writes only its own
arrays, each element once, and reads others only where earlier steps wrote them. With a barrier
after each, threads cannot race.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import count, takewhile
from typing import NamedTuple

from sinespec._backends.fusion.graph import Node, Op, dense_strides, mapped

ABSOLUTE, SCRATCH = 0, 1  # the first two buffers: the address space, and the row's work area
_LOAD, _DEAR = 3, 12  # costs, in additions
_DEAR_OPS = {Op.LOG, Op.EXP, Op.POW, Op.SIN, Op.COS, Op.FLOORDIV, Op.MOD, Op.ABS}
_FREE_OPS = {Op.REAL, Op.IMAG, Op.CONJ}
_INDEXING = ("view", "gather", "join")


class Target(NamedTuple):
    bytes_of: Callable[[Node], int]  # one element
    alignment: int
    most_in_loop: int  # arrays; more need more registers
    cheap: int  # what costs no more is worked out anew wherever it is needed, which saves a step
    has_lanes: bool = False  # then an index that differs between rows can only address memory
    # Nodes recorded further apart share no loop, so that a loop's text does not vary with the
    # length.
    farthest: float = math.inf


class Place(NamedTuple):
    """Where a node's row is: bytes into a buffer. Strides count elements."""

    buffer: int
    offset: int
    strides: tuple[int, ...]


class Step(NamedTuple):
    """A call, a kernel, or one loop."""

    members: list[Node]  # in the order in which they are computed
    reads: dict[Node, Place]
    writes: dict[Node, Place]  # a member that only this loop needs is not written


class Steps(NamedTuple):
    """Buffers are numbered from 2: the inputs in order, then all others."""

    steps: list[Step]
    outputs: list[tuple[int, Node]]
    scratch: int  # bytes for each row


def in_order(outputs: Sequence[Node], after: int = -1) -> list[Node]:
    """The nodes that are needed and came ``after`` that serial, each following its inputs."""
    done: dict[Node, None] = {}
    stack, waiting = list(reversed(outputs)), set()
    while stack:
        node = stack[-1]
        if node in waiting:
            done[stack.pop()] = None
        elif node.serial <= after:
            stack.pop()
        else:
            waiting.add(node)
            stack += reversed(node.arguments)
            if node.condition:
                stack.append(node.condition)
    return list(done)


def _stored(order: list[Node], forced: set[Node], cheap: int) -> set[Node]:
    """Those, and every dear node that would otherwise be computed more than once."""
    stored, in_loop = set(forced), set[Node]()
    uses: dict[Node, set[object]] = defaultdict(set)  # the ways by which stored nodes reach each
    repeated: set[Node] = set()
    for node in reversed(order):
        ways, kind, repeats = uses.pop(node, set()), node.kind, node in repeated
        if kind == "map":
            is_kept = (repeats or len(ways) > 1) and node.data not in _FREE_OPS
        else:
            is_kept = kind in ("reduce", "kernel") or (kind in ("join", "gather") and len(ways) > 2)
        if is_kept:
            stored.add(node)
        if is_kept or node in forced or kind in ("buffer", "call"):
            ways, repeats = {node}, False
        if kind in _INDEXING:
            ways, repeats = {(way, node) for way in ways}, repeats or node.repeats
        for each in node.arguments:
            if each.kind != "scalar":
                uses[each] |= ways
        if repeats:
            repeated.update(node.arguments)
        if kind == "reduce" or (node in in_loop and node not in stored):
            in_loop.update(node.arguments)
    costs: dict[Node, int] = {}
    for node in order if cheap else ():
        costs[node] = sum([costs[each] for each in node.arguments])
        if node.kind == "map":
            costs[node] += _DEAR if node.data in _DEAR_OPS else 1
            if costs[node] <= cheap and node not in forced and node not in in_loop:
                stored.discard(node)
        elif len(node.arguments) > 1:
            costs[node] += _DEAR
        if node in stored or node.kind == "buffer":
            costs[node] = _LOAD
    return {node for node in stored if node.kind != "buffer"}


def _sources(node: Node, stored: set[Node]) -> dict[Node, bool]:
    """Each array in memory that a node reads, and whether only at its own index."""
    found: dict[Node, bool] = {node.condition: False} if node.condition else {}
    seen, stack = set(), [(each, node.kind == "map") for each in node.arguments]
    while stack:
        each, in_place = pair = stack.pop()
        if each in stored or each.kind == "buffer":
            found[each] = found.get(each, True) and in_place
        elif each.arguments and pair not in seen:
            seen.add(pair)
            in_place = in_place and each.kind == "map"
            stack += [(argument, in_place) for argument in each.arguments]
    return found


def _grouped(reads: dict[Node, dict[Node, bool]], target: Target) -> list[list[Node]]:
    """A node joins the last loop of its shape that comes late enough and has its arguments."""
    groups: list[list[Node]] = []
    touched: list[set[Node]] = []
    group_of: dict[Node, int] = {}
    alike: dict[object, list[int]] = defaultdict(list)
    for node, sources in reads.items():
        made = (
            (each.arguments[0] if each.kind == "buffer" and each.arguments else each, own)
            for each, own in sources.items()
        )
        earliest = max(
            (
                group_of[each] + (not (own and each.kind not in ("call", "kernel")))
                for each, own in made
                if each in group_of
            ),
            default=0,
        )
        # Nor must the text vary with the rounds that a long reduction takes.
        alone = node.kind in ("call", "kernel") or (
            node.kind == "reduce" and target.farthest < math.inf
        )
        others = [] if alone else alike[node.shape, node.condition]
        late = takewhile(earliest.__le__, reversed(others))
        near = (i for i in late if abs(node.serial - groups[i][0].serial) <= target.farthest)
        fitting = (
            i
            for i in near
            if len(groups[i]) < target.most_in_loop and not touched[i].isdisjoint(sources)
        )
        group_of[node] = at = next(fitting, len(groups))
        if at == len(groups):
            groups.append([])
            touched.append(set())
            others.append(at)
        groups[at].append(node)
        touched[at].update([node, *sources])
    return groups


def _room(taken: dict[Node, tuple[int, int]], size: int) -> tuple[int, int]:
    start = 0
    for first, last in sorted(taken.values()):
        if first - start >= size:
            break
        start = last
    return start, start + size


def _dense(node: Node, is_input: bool) -> Node:
    """The node, or a copy, that can have a dense array to itself for each row."""
    is_strided = is_input and node.data[1:] != dense_strides(node.shape)[1:]
    if not (node.uniform or is_strided):
        return node
    copy = mapped(Op.COPY, node.dtype, node)
    copy.uniform, copy.condition = False, node.condition
    return copy


def steps_for(inputs: Sequence[Node], outputs: Sequence[Node], target: Target) -> Steps:
    """A constant's ``data`` is its address."""
    places = {node: Place(i, 0, node.data) for i, node in enumerate(inputs, SCRATCH + 1)}
    outputs = [each if each in places else _dense(each, False) for each in outputs]
    whole, forced = set(outputs), set[Node]()
    for node in in_order(outputs):
        if node.kind in ("call", "kernel"):
            node.arguments = [_dense(each, each in places) for each in node.arguments]
            (whole if node.kind == "call" else forced).update(node.arguments)
        elif node.kind == "gather" and target.has_lanes and not node.arguments[1].uniform:
            source = node.arguments[0]
            while source.kind == "view":
                source = source.arguments[0]
            forced.add(source)
        if node.condition:
            forced.add(node.condition)
    order = in_order(outputs)
    stored = _stored(order, whole | forced, target.cheap)
    reads = {
        node: _sources(node, stored) for node in order if node in stored or node.kind == "call"
    }
    groups = _grouped(reads, target)
    last = {each: i for i, group in enumerate(groups) for node in group for each in reads[node]}
    numbers, results = count(SCRATCH + 1 + len(inputs)), defaultdict(list)
    for node in (each for each in order if each.kind == "buffer" and each not in places):
        if node.arguments:
            results[node.arguments[0]].append(node)
        else:
            places[node] = Place(ABSOLUTE, node.data, dense_strides(node.shape))

    taken: dict[Node, tuple[int, int]] = {}
    steps, scratch = [], 0
    for i, group in enumerate(groups):
        read = {each: places[each] for node in group for each in reads[node] if each in places}
        written = {}
        for node in results[group[0]] if group[0].kind == "call" else group:
            if node in whole or node.kind == "buffer":
                written[node] = Place(next(numbers), 0, dense_strides(node.shape))
            elif last[node] > i:
                size = math.prod(node.shape) * target.bytes_of(node)
                taken[node] = start, end = _room(
                    taken, -(-size // target.alignment) * target.alignment
                )
                scratch = max(scratch, end)
                written[node] = Place(SCRATCH, start, dense_strides(node.shape))
        steps.append(Step(group, read, written))
        places |= written
        for each in read:
            if last[each] == i:
                taken.pop(each, None)
    return Steps(steps, [(places[each].buffer, each) for each in outputs], scratch)
