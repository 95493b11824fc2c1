"""The C text of one step. Every size, stride and scalar goes into a table of numbers, and names
are given in order of use, so that steps which do the same have the same text.
"""

import re
from collections.abc import Callable, Mapping
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from sinespec._backends.fusion.graph import C_TYPES, Node
from sinespec._backends.fusion.index import Affine, Index, flattened

_NAME = re.compile(r"\bv\d+\b")
_DEFINITION = re.compile(r"(?:const .+|.+\* const) (v\d+) = ")


class Place(NamedTuple):
    """Where a node's row is: bytes into a buffer. Strides count elements."""

    buffer: int
    offset: int
    strides: tuple[int, ...]


class StepWriter:
    """A `graph.Writer` for a loop of ``size`` elements, whose variable is ``i``."""

    def __init__(self, places: Mapping[Node, Place], size: int) -> None:
        self._places, self._names = places, (f"v{each:04}" for each in count())
        self._known: dict[object, str] = {}
        self._pointers: dict[Node, tuple[str, int]] = {}
        self._limits = {"i": size}
        self._numbers: dict[str, bytes] = {}
        self._head: list[str] = []
        self._lines: list[str] = []
        self.buffers: set[int] = set()
        self.trips = 1  # of its inner loop

    def number(self, value: Any, dtype: Any = None) -> str:
        name = next(self._names)
        ctype = "int" if dtype is None else C_TYPES[np.dtype(dtype).name]
        self._head.append(f"const {ctype} {name} = load<{ctype}>(numbers + @);")
        raw = np.array(value, dtype or np.int32).tobytes()
        self._numbers[name] = raw + bytes(-len(raw) % 8)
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
        """By a product and a shift, which is exact below 2³¹ and far quicker than a division."""

        def write() -> str:
            shift = 31 + (divisor - 1).bit_length()
            factor = self.number(-(-(1 << shift) // divisor), np.int64)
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
            self._head.append(
                f"{node.ctype}* const {self._pointers[node][0]} = ({node.ctype}*){address};"
            )
            self.buffers.add(place.buffer)
        pointer, start = self._pointers[node]
        return f"{pointer}[{self._sum(at - start, not is_first)}]"

    def value(self, node: Node, index: Index) -> str:
        def write() -> str:
            text = self.element(node, index) if node in self._places else node.write(self, index)
            return text if _NAME.fullmatch(text) else self.let(node.ctype, text)

        return self._once((node, index), write)

    def finished(self, last: str) -> tuple[str, bytes]:
        """The text, ending in the line ``last`` and without what that does not need; and its
        numbers, eight bytes or sixteen for each.
        """
        kept: list[str] = []
        used: set[str] = set()
        for line in reversed([*self._head, "EACH {", *self._lines, last, "}"]):
            if not (defines := _DEFINITION.match(line)) or defines[1] in used:
                used.update(_NAME.findall(line))
                kept.insert(0, line)
        numbers = b""
        for i, line in enumerate(kept):
            if "@" in line:
                kept[i] = line.replace("@", str(len(numbers) // 8))
                numbers += self._numbers[_NAME.findall(line)[0]]
        names: dict[str, str] = {}
        text = _NAME.sub(lambda old: names.setdefault(old[0], f"v{len(names)}"), "\n".join(kept))
        return text, numbers
