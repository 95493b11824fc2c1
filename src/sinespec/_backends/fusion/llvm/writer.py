"""The LLVM text of one step: ``step(numbers, buffers)``. An array lies as (elements, lanes), and a
complex element has its real lanes first. Sizes and scalars are among the numbers.
"""

import contextlib
import math
import struct
from collections.abc import Callable, Iterator, Mapping
from typing import Any, cast

import numpy as np

from sinespec._backends.fusion.graph import Node, Op, computed
from sinespec._backends.fusion.index import ZERO, Affine, Index, division_by, flattened
from sinespec._backends.fusion.llvm.ir import Cell, Complex, Function, Value
from sinespec._backends.fusion.llvm.operations import OPERATIONS, cast_to
from sinespec._backends.fusion.steps import Place, Step

ELEMENTS = {
    "?": "i1",
    "b": "i8",
    "l": "i64",
    "q": "i64",
    "f": "float",
    "d": "double",
    "F": "float",
    "D": "double",
}
_FORMATS = {"i8": "<q", "i64": "<q", "float": "<f4x", "double": "<d"}
_ARGUMENTS = "ptr noalias readonly %numbers", "ptr noalias readonly %buffers"
_NEAR = 64  # elements within which accesses share one pointer


def element_bytes(lanes: int, node: Node) -> int:
    """A mask has four for each lane, as the processor's comparisons do."""
    return (4 if node.dtype.kind == "b" else node.dtype.itemsize) * (1 if node.uniform else lanes)


class StepFunction(Function):
    def number(self, position: int, element: str = "i64") -> Any:
        at = self.let("ptr", f"getelementptr i64, ptr %numbers, i64 {position}", in_head=True)
        return self.load(at, element, in_head=True)

    def pointer(self, position: int) -> Any:
        """From the two numbers of a `Place`."""
        at = self.let(
            "ptr", f"getelementptr ptr, ptr %buffers, {self.number(position)}", in_head=True
        )
        start, offset = self.load(at, "ptr", in_head=True), self.number(position + 1)
        return self.let("ptr", f"getelementptr i8, {start}, {offset}", in_head=True)

    def finished(self) -> str:
        return self.text(*_ARGUMENTS)


def loop_for(step: Step, lanes: int) -> tuple[str, bytes]:
    """The text, and its numbers."""
    first, writer = step.members[0], StepWriter(step.reads | step.writes, lanes)
    with contextlib.ExitStack() as loops:
        index = tuple(
            writer.variable(loops.enter_context(writer.f.loop(writer.number(size))))
            if size > 1
            else ZERO
            for size in first.shape
        )
        for node in step.members:
            writer.known[node, index] = value = computed(writer, node, index)
            if node in step.writes:
                writer.store(node, index, value)
    return writer.f.finished(), b"".join(writer.numbers)


class StepWriter:
    """A `graph.Writer`."""

    def __init__(self, places: Mapping[Node, Place], lanes: int) -> None:
        self.f, self._places = StepFunction(lanes), places
        self.numbers: list[bytes] = []
        self.known: dict[object, Any] = {}
        self._pointers: dict[Node, Any] = {}
        self._variables: dict[str, Any] = {}
        self._starts: dict[object, int] = {}

    def number(self, value: Any, element: str = "i64") -> Any:
        self.numbers.append(struct.pack(_FORMATS[element], value))
        return self.f.number(len(self.numbers) - 1, element)

    def _small(self, value: Any, element: str = "i64") -> Any:
        """Those that save the most as literals, and are the same at every size."""
        is_literal = element == "i1" or value in (0, 1, -1, 2)
        return self.f.literal(value, element) if is_literal else self.number(value, element)

    def scalar(self, value: Any, dtype: np.dtype[Any]) -> Any:
        element = ELEMENTS[dtype.char]
        if dtype.kind != "c":
            return self._small(np.array(value, dtype).item(), element)
        return Complex(
            self._small(value.real, element),
            self._small(value.imag, element) if value.imag else None,
        )

    def variable(self, value: Any) -> Affine:
        self._variables[value.name] = value
        return Affine.of(value.name)

    def _integer(self, at: Affine) -> Any:
        if (found := self.known.get(at)) is None:
            if not at.terms:
                found = self._small(at.start)
            elif at.start:
                found = self._integer(Affine(0, at.terms)) + self._small(at.start)
            else:
                terms = [
                    self._variables[name] * self._small(by) if by != 1 else self._variables[name]
                    for name, by in at.terms
                ]
                found = sum(terms[1:], terms[0])
            self.known[at] = found
        return found

    def position(self, at: Affine, dtype: np.dtype[Any]) -> Any:
        return self.apply(Op.CAST, dtype, self._integer(at))

    def within(self, value: Any, size: int) -> Affine:
        return self.variable(
            self.f.call("smax", self.f.call("smin", value.to("i64"), self.number(size - 1)), 0)
        )

    def quotient(self, at: Affine, divisor: int, limit: int) -> Affine:
        if (at, divisor) not in self.known:
            factor, shift = map(self.number, division_by(divisor))
            self.known[at, divisor] = self.variable(self._integer(at) * factor >> shift)
        return cast(Affine, self.known[at, divisor])

    def _addresses(self, node: Node, index: Index) -> list[Any]:
        """Of each part of an element."""
        f, place, size = self.f, self._places[node], element_bytes(self.f.lanes, node)
        if node not in self._pointers:
            self.numbers += [struct.pack("<q", place.buffer), struct.pack("<q", place.offset)]
            self._pointers[node] = f.pointer(len(self.numbers) - 2)
        at, parts = flattened(index, place.strides), 1 + (node.dtype.kind == "c")
        start = self._starts.setdefault((node, at.terms), at.start)
        start = start if abs(at.start - start) <= _NEAR else at.start
        if (found := self.known.get((node, at.terms, start))) is None:
            offset = self._integer(Affine(start, at.terms))
            if offset.is_vector and not node.uniform:  # each lane reads its own part of its element
                lanes = ", ".join(f"i64 {i * size // parts // f.lanes}" for i in range(f.lanes))
                found = self._pointers[node].at(
                    offset * size + Value(f, "i64", f"<{lanes}>", True), 1
                )
            else:
                found = self._pointers[node].at(offset, size)
            self.known[node, at.terms, start] = found
        steps = [(at.start - start) * parts + i for i in range(parts)]
        return [found.at(each, size // parts) if each else found for each in steps]

    def value(self, node: Node, index: Index) -> Any:
        if (found := self.known.get((node, index))) is None:
            found = self._load(node, index) if node in self._places else computed(self, node, index)
            self.known[node, index] = found
        return found

    def _load(self, node: Node, index: Index) -> Any:
        f, element = self.f, "i32" if node.dtype.kind == "b" else ELEMENTS[node.dtype.char]
        parts = [
            f.gather(at, element) if at.is_vector else f.load(at, element, not node.uniform)
            for at in self._addresses(node, index)
        ]
        return (
            Complex(*parts)
            if len(parts) > 1
            else parts[0] < 0
            if node.dtype.kind == "b"
            else parts[0]
        )

    def store(self, node: Node, index: Index, value: Any) -> None:
        parts = value.parts if isinstance(value, Complex) else [value]
        for at, part in zip(self._addresses(node, index), parts, strict=True):
            part = part if node.uniform else part.spread()
            self.f.store(at, part.converted("sext", "i32") if part.element == "i1" else part)

    def apply(self, op: Op, dtype: np.dtype[Any], *values: Any) -> Any:
        if op is Op.CAST:
            return cast_to(ELEMENTS[dtype.char], dtype.kind == "c", *values)
        return OPERATIONS[op](*values)

    @contextlib.contextmanager
    def _variable_of(self, node: Node) -> Iterator[tuple[Callable[[], Any], Callable[[Any], None]]]:
        """How to get and set one of the node's type. Values made within are then forgotten."""
        is_complex, outside = node.dtype.kind == "c", self.known
        cells = [
            Cell(self.f, ELEMENTS[node.dtype.char], not node.uniform) for _ in range(1 + is_complex)
        ]

        def get() -> Any:
            return Complex(cells[0].get(), cells[1].get()) if is_complex else cells[0].get()

        def put(value: Any) -> None:
            for cell, part in zip(cells, value.parts if is_complex else [value], strict=True):
                cell.set(part)
            self.known = dict(outside)

        self.known = dict(outside)
        yield get, put
        self.known = outside

    def either(self, node: Node, at: Affine, stops: list[int], part: Callable[[int], Any]) -> Any:
        along, limits = self._integer(at), [self.number(each) for each in stops[:-1]]
        with self._variable_of(node) as (get, put):
            for i in range(len(stops)):
                tests = [along >= each for each in limits[max(i - 1, 0) : i]]
                tests += [along < each for each in limits[i : i + 1]]
                with self.f.when(tests[0] & tests[-1]):
                    put(part(i))
            return get()

    def fold(self, node: Node, part: Affine, length: int, term: Callable[[Affine], Any]) -> Any:
        """A part is a run of neighbours."""
        (op, neutral), run = node.data, self.number(math.ceil(length / node.shape[-1]))
        first = self._integer(part) * run
        last = self.f.call("smin", first + run, self.number(length))
        with self._variable_of(node) as (get, put):
            put(self.scalar(neutral, node.dtype))
            with self.f.when(first < last), self.f.loop(last, first) as k:
                put(self.apply(op, node.dtype, get(), term(self.variable(k))))
            return get()
