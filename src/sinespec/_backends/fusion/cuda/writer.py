"""The C text of one step. Every size, stride and scalar goes into a table of numbers, and names
are given in order of use, so that steps which do the same have the same text.
"""

import math
import struct
from collections.abc import Callable, Mapping
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from sinespec._backends.fusion.graph import Node, Op, computed, unravelled
from sinespec._backends.fusion.index import Affine, Index, division_by, flattened
from sinespec._backends.fusion.steps import Place, Step

C_TYPES = {"?": "bool", "b": "signed char", "l": "whole", "q": "whole", "f": "float", "d": "double"}
C_TYPES |= {"F": "Complex<float>", "D": "Complex<double>"}
_SIGNS = {Op.ADD: "+", Op.SUB: "-", Op.MUL: "*", Op.TRUEDIV: "/", Op.AND: "&", Op.OR: "|"}
_SIGNS |= {Op.LT: "<", Op.LE: "<=", Op.GT: ">", Op.GE: ">=", Op.EQ: "==", Op.NE: "!="}
_TEXT = {op: f"{{}} {sign} {{}}" for op, sign in _SIGNS.items()} | {
    Op.COPY: "{}",
    Op.CAST: "({type})({})",
    Op.FLOORDIV: "whole_floordiv({}, {})",
    Op.MOD: "whole_mod({}, {})",
    Op.POW: "pow({}, {})",
    Op.NEG: "-{}",
    Op.NOT: "!{}",
    Op.WHERE: "{} ? {} : {}",
    Op.MINIMUM: "lesser({}, {})",
    Op.MAXIMUM: "greater({}, {})",
    Op.COPYSIGN: "copysign({}, {})",
    Op.ABS: "size_of({})",
    Op.SQRT: "sqrt({})",
    Op.EXP: "exp({})",
    Op.LOG: "log({})",
    Op.SIN: "sin_of({})",
    Op.COS: "cos_of({})",
    Op.FLOOR: "floor({})",
    Op.CEIL: "ceil({})",
    Op.ROUND: "rint({})",
    Op.ISFINITE: "is_finite({})",
    Op.REAL: "real_of({})",
    Op.IMAG: "imag_of({})",
    Op.CONJ: "conj({})",
    Op.COMPLEX: "{type}({}, {})",
}
_WHOLE = struct.Struct("<q").pack
# Every filter is this one step; see `Stencil`.
_FILTER = """real* const v0 = (real*)address(buffers, numbers[0], numbers[1]);
real* const v1 = (real*)address(buffers, numbers[2], numbers[3]);
whole* const v2 = (whole*)numbers[4];
real* const v3 = (real*)numbers[5];
const int inputs = numbers[6], outputs = numbers[7], taps = numbers[8], distinct = numbers[9];
const int middle = numbers[10], repeats = numbers[11], phases = numbers[12], hop = numbers[13];
EACH {
const int row = i * numbers[14] >> numbers[15], column = i - row * outputs;
const int shift = within((column * numbers[16] >> numbers[17]) - middle, repeats + 1);
const int output = column - shift * phases;
int at = v2[output] + shift * hop;
real total = 0;
for (int k = 0; k < taps; ++k, ++at) {
at -= (at >= inputs) * inputs;
total += v0[row * inputs + at] * v3[k * distinct + output];
}
v1[i] = total;
}"""


class Loop(NamedTuple):
    body: str
    numbers: bytes  # eight for each, or sixteen
    size: int  # elements
    trips: int  # of the loop for each


def loop_for(step: Step) -> Loop:
    first, size = step.members[0], math.prod(step.members[0].shape)
    if first.kind == "kernel":
        (stencil, *addresses), (source,) = first.data, first.arguments
        numbers = [*step.reads[source][:2], *step.writes[first][:2], *addresses]
        numbers += [
            source.shape[-1],
            stencil.size,
            *stencil.weights.shape,
            stencil.middle,
            stencil.repeats,
        ]
        numbers += [
            stencil.phases,
            stencil.step,
            *division_by(stencil.size),
            *division_by(stencil.phases),
        ]
        body = _FILTER.replace("real", C_TYPES[first.dtype.char])
        return Loop(body, b"".join(map(_WHOLE, numbers)), size, len(stencil.weights))
    writer = StepWriter(step.reads | step.writes, size)
    has_parts = any(node.kind == "reduce" for node in step.members)
    index = unravelled(writer, Affine.of("i"), first.shape, has_parts)
    for node in step.members if size else ():
        writer.compute(node, index, node in step.writes)
    return Loop(writer.text(), bytes(writer.numbers), size, writer.trips)


class StepWriter:
    """A `graph.Writer` for a loop of ``size`` elements, whose variable is ``i``."""

    def __init__(self, places: Mapping[Node, Place], size: int) -> None:
        self._places, self._names = places, map("v{}".format, count())
        self._known: dict[object, str] = {}
        self._pointers: dict[Node, tuple[str, int]] = {}
        self._limits = {"i": size}
        self._head: list[str] = []
        self._lines: list[str] = []
        self.numbers = bytearray()
        self.trips = 1  # of its inner loop

    def text(self) -> str:
        return "\n".join([*self._head, "EACH {", *self._lines, "}"])

    def number(self, value: Any, dtype: Any = None) -> str:
        name = next(self._names)
        ctype = "int" if dtype is None else C_TYPES[np.dtype(dtype).char]
        raw = _WHOLE(value) if dtype is None else np.array(value, dtype).tobytes().ljust(8, b"\0")
        self._head.append(
            f"const {ctype} {name} = load<{ctype}>(numbers + {len(self.numbers) // 8});"
        )
        self.numbers += raw
        return name

    def let(self, ctype: str, expression: str, changes: bool = False) -> str:
        name = next(self._names)
        self._lines.append(f"{'const ' * (not changes)}{ctype} {name} = {expression};")
        return name

    def variable(self, expression: str, limit: int, changes: bool = False) -> Affine:
        name = self.let("int", expression, changes)
        self._limits[name] = limit
        return Affine.of(name)

    def _once(self, key: object, write: Callable[[], str]) -> str:
        if key not in self._known:
            self._known[key] = write()
        return self._known[key]

    def _sum(self, at: Affine, with_start: bool) -> str:
        reach = abs(at.start) + sum(abs(factor) * self._limits[name] for name, factor in at.terms)
        dtype = np.int64 if reach >= 2**31 else None
        terms = [f"{name} * {self.number(factor, dtype)}" for name, factor in at.terms]
        return " + ".join([*terms, self.number(at.start, dtype)] if with_start else terms) or "0"

    def integer(self, at: Affine) -> str:
        if at.terms and at == Affine.of(at.terms[0][0]):
            return at.terms[0][0]
        return self._once(at, lambda: self.let("int", self._sum(at, True)))

    def quotient(self, at: Affine, divisor: int, limit: int) -> Affine:
        def write() -> str:
            magic, shift = division_by(divisor)
            factor = self.number(magic, np.int64)
            text = f"{self.integer(at)} * {factor} >> {self.number(shift)}"
            return self.variable(text, limit).terms[0][0]

        return Affine.of(self._once((at, divisor), write))

    def block(self, head: str, body: Callable[[], str], trips: int = 1) -> None:
        outside, self.trips = dict(self._known), max(self.trips, trips)
        self._lines.append(head + " {")
        self._lines += [body(), "}"]
        self._known = outside

    def element(self, node: Node, index: Index) -> str:
        """The first access to a node has its constant part folded into the pointer."""
        place = self._places[node]
        at, is_first = flattened(index, place.strides), node not in self._pointers
        if is_first:
            offset = self.number(place.offset + at.start * node.dtype.itemsize, np.int64)
            address = f"address(buffers, {self.number(place.buffer)}, {offset})"
            self._pointers[node] = next(self._names), at.start
            ctype = C_TYPES[node.dtype.char]
            self._head.append(f"{ctype}* const {self._pointers[node][0]} = ({ctype}*){address};")
        pointer, start = self._pointers[node]
        return f"{pointer}[{self._sum(at - start, not is_first)}]"

    def compute(self, node: Node, index: Index, is_written: bool) -> None:
        self._known[node, index] = value = computed(self, node, index)
        if is_written:
            self._lines.append(f"{self.element(node, index)} = {value};")

    def value(self, node: Node, index: Index) -> str:
        if (name := self._known.get((node, index))) is None:
            if node in self._places:
                name = self.let(C_TYPES[node.dtype.char], self.element(node, index))
            else:
                name = computed(self, node, index)
            self._known[node, index] = name
        return name

    scalar = number

    def position(self, at: Affine, dtype: np.dtype[Any]) -> str:
        return self.let(C_TYPES[dtype.char], self.integer(at))

    def apply(self, op: Op, dtype: np.dtype[Any], *values: str) -> str:
        return self.let(C_TYPES[dtype.char], _TEXT[op].format(*values, type=C_TYPES[dtype.char]))

    def within(self, value: str, size: int) -> Affine:
        return self.variable(f"within({value}, {self.number(size)})", size)

    def either(self, node: Node, at: Affine, stops: list[int], part: Callable[[int], str]) -> str:
        result, along = self.let(C_TYPES[node.dtype.char], "{}", changes=True), self.integer(at)
        for i, stop in enumerate(stops):
            test = f"if ({along} < {self.number(stop)})" if i < len(stops) - 1 else ""
            self.block("else " * (i > 0) + test, partial(lambda i: f"{result} = {part(i)};", i))
        return result

    def fold(self, node: Node, part: Affine, length: int, term: Callable[[Affine], str]) -> str:
        """Neighbouring threads take neighbouring terms."""
        (op, neutral), parts = node.data, node.shape[-1]
        total = self.let(C_TYPES[node.dtype.char], self.number(neutral, node.dtype), changes=True)
        k = self.variable(self.integer(part), length, changes=True)
        name, stop, stride = self.integer(k), self.number(length), self.number(parts)
        head = f"for (; {name} < {stop}; {name} += {stride})"
        self.block(
            head, lambda: f"{total} = {_TEXT[op].format(total, term(k))};", -(-length // parts)
        )
        return total
