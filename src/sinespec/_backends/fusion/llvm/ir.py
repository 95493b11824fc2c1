"""LLVM's text by Python's operators. A value is a number, or a vector with a lane for each row."""

import contextlib
import struct
from collections.abc import Callable, Iterator
from typing import Any

_SUFFIXES = {"float": "f32", "double": "f64"}


class Function:
    """One function's text. What does not change in its loops goes in the ``head``."""

    def __init__(self, lanes: int) -> None:
        self.lanes, self._count = lanes, 0
        self.head: list[str] = []
        self.lines: list[str] = []
        self.declared: set[str] = set()

    def type(self, element: str, is_vector: bool) -> str:
        return f"<{self.lanes} x {element}>" if is_vector else element

    def _name(self) -> str:
        self._count += 1
        return f"%v{self._count}"

    def let(self, element: str, text: str, is_vector: bool = False, in_head: bool = False) -> Any:
        self._count += 1
        name = f"%v{self._count}"
        (self.head if in_head else self.lines).append(f"{name} = {text}")
        return Value(self, element, name, is_vector)

    def arguments(self, *elements: str) -> list[Any]:
        return [Value(self, each, f"%a{i}", False) for i, each in enumerate(elements)]

    def literal(self, number: Any, element: str) -> Any:
        if element not in _SUFFIXES:
            return Value(self, element, str(int(number)), False)
        if element == "float":
            (number,) = struct.unpack("f", struct.pack("f", number))
        return Value(self, element, "0x" + struct.pack(">d", number).hex().upper(), False)

    def call(self, intrinsic: str, *values: Any) -> Any:
        first, *_ = given = alike(*values)
        suffix = f"v{self.lanes}" * first.is_vector + _SUFFIXES.get(first.element, first.element)
        name = f"{first.type} @llvm.{intrinsic}.{suffix}"
        self.declared.add(f"declare {name}({', '.join(each.type for each in given)})")
        return self.let(
            first.element, f"call {name}({', '.join(map(str, given))})", first.is_vector
        )

    def gather(self, pointers: "Value", element: str) -> Any:
        vector, mask = self.type(element, True), self.type("i1", True)
        kind = f"v{self.lanes}{_SUFFIXES.get(element, element)}.v{self.lanes}p0"
        name = f"{vector} @llvm.masked.gather.{kind}"
        self.declared.add(f"declare {name}({pointers.type}, i32, {mask}, {vector})")
        return self.let(
            element, f"call {name}({pointers}, i32 1, {mask} splat (i1 1), {vector} poison)", True
        )

    def load(
        self, pointer: Any, element: str, is_vector: bool = False, in_head: bool = False
    ) -> Any:
        text = f"load {self.type(element, is_vector)}, ptr {pointer.name}, align 1"
        return self.let(element, text, is_vector, in_head)

    def store(self, pointer: Any, value: Any) -> None:
        self.lines.append(f"store {value}, {pointer}, align 1")

    @contextlib.contextmanager
    def when(self, condition: Any) -> Iterator[None]:
        inside, after = self._name(), self._name()
        self.lines += [f"br {condition}, label {inside}, label {after}", f"{inside[1:]}:"]
        yield
        self.lines += [f"br label {after}", f"{after[1:]}:"]

    @contextlib.contextmanager
    def loop(self, stop: Any, start: Any = 0) -> Iterator[Any]:
        """It runs at least once."""
        counter, top, after = Cell(self, "i64", False, start), self._name(), self._name()
        self.lines += [f"br label {top}", f"{top[1:]}:"]
        yield (i := counter.get())
        counter.set(following := i + 1)
        self.lines += [f"br {following < stop}, label {top}, label {after}", f"{after[1:]}:"]

    def text(self, *arguments: Any) -> str:
        """A whole module, in which the function is named ``@step``."""
        start = f"define void @step({', '.join(map(str, arguments))}) nounwind {{"
        return "\n".join([*sorted(self.declared), start, *self.head, *self.lines, "ret void", "}"])


class Cell:
    """A variable that changes."""

    def __init__(
        self, function: Function, element: str, is_vector: bool, first: Any = None
    ) -> None:
        self._function, self._kind = function, (element, is_vector)
        self._pointer = function.let("ptr", f"alloca {function.type(*self._kind)}", in_head=True)
        if first is not None:
            self.set(first)

    def get(self) -> Any:
        return self._function.load(self._pointer, *self._kind)

    def set(self, value: Any) -> None:
        value = value if isinstance(value, Value) else self._function.literal(value, self._kind[0])
        self._function.store(self._pointer, value.spread() if self._kind[1] else value)


def alike(*values: Any) -> list[Any]:
    """As values of one type, and all vectors if any is."""
    model = next(each for each in values if isinstance(each, Value))
    given = [
        each if isinstance(each, Value) else model.function.literal(each, model.element)
        for each in values
    ]
    return [each.spread() for each in given] if any(each.is_vector for each in given) else given


class Value:
    __slots__ = ("element", "function", "is_vector", "name", "type")

    def __init__(self, function: Function, element: str, name: str, is_vector: bool) -> None:
        self.function, self.element, self.name, self.is_vector = function, element, name, is_vector
        self.type = f"<{function.lanes} x {element}>" if is_vector else element

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    @property
    def is_real(self) -> bool:
        return self.element in _SUFFIXES

    def spread(self) -> Any:
        """In every lane."""
        f = self.function
        if self.is_vector or self.name[0] != "%":
            return self if self.is_vector else Value(f, self.element, f"splat ({self})", True)
        wide = f.type(self.element, True)
        first = f.let(self.element, f"insertelement {wide} poison, {self}, i32 0", True)
        mask = f"{f.type('i32', True)} zeroinitializer"
        return f.let(self.element, f"shufflevector {first}, {wide} poison, {mask}", True)

    def at(self, index: Any, size: int) -> Any:
        """The pointer to that one of elements of ``size`` bytes."""
        is_vector = self.is_vector or getattr(index, "is_vector", False)
        offset = index if isinstance(index, Value) else f"i64 {index}"
        return self.function.let("ptr", f"getelementptr [{size} x i8], {self}, {offset}", is_vector)

    def binary(self, other: Any, real: str, whole: str, is_swapped: bool = False) -> Any:
        if type(other) is Value and other.is_vector == self.is_vector:
            a, b = (other, self) if is_swapped else (self, other)
        elif isinstance(other, Complex):
            return NotImplemented
        else:
            a, b = alike(other, self) if is_swapped else alike(self, other)
        element = "i1" if whole.startswith("icmp") else a.element
        return self.function.let(
            element, f"{real if a.is_real else whole} {a.type} {a.name}, {b.name}", a.is_vector
        )

    def converted(self, how: str, element: str) -> Any:
        f = self.function
        return f.let(element, f"{how} {self} to {f.type(element, self.is_vector)}", self.is_vector)

    def to(self, element: str) -> Any:
        """As a cast in C; but what does not fit an integer gives some integer, and no poison."""
        if element == self.element:
            return self
        if element == "i1":
            return self.binary(0, "fcmp une", "icmp ne")
        if self.is_real and element not in _SUFFIXES:
            return self.function.let(
                element, f"freeze {self.converted('fptosi', element)}", self.is_vector
            )
        if self.is_real:
            return self.converted("fpext" if element == "double" else "fptrunc", element)
        if self.element == "i1":
            return where(self, self.function.literal(1, element), 0)
        if element in _SUFFIXES:
            return self.converted("sitofp", element)
        return self.converted(
            "sext" if int(element[1:]) > int(self.element[1:]) else "trunc", element
        )

    def __neg__(self) -> Any:
        if self.is_real:
            return self.function.let(self.element, f"fneg {self}", self.is_vector)
        return self.binary(0, "", "sub", True)


def _operator(real: str, whole: str, is_swapped: bool = False) -> Callable[[Value, Any], Any]:
    return lambda value, other: value.binary(other, real, whole, is_swapped)


_ARITHMETIC = {name: (f"f{name} contract", name) for name in ("add", "sub", "mul")}
_ARITHMETIC |= {name: ("", name) for name in ("and", "or", "xor")}
_ARITHMETIC |= {"truediv": ("fdiv", "sdiv"), "lshift": ("", "shl"), "rshift": ("", "ashr")}
for _name, _texts in _ARITHMETIC.items():
    setattr(Value, f"__{_name}__", _operator(*_texts))
    setattr(Value, f"__r{_name}__", _operator(*_texts, True))
_TESTS = {name: (f"fcmp o{name}", f"icmp s{name}") for name in ("lt", "le", "gt", "ge")}
for _name, _texts in (
    _TESTS | {"eq": ("fcmp oeq", "icmp eq"), "ne": ("fcmp une", "icmp ne")}
).items():
    setattr(Value, f"__{_name}__", _operator(*_texts))


def where(mask: Any, yes: Any, no: Any) -> Any:
    if isinstance(yes, Complex):
        return Complex(*(where(mask, *pair) for pair in zip(yes.parts, no.parts, strict=True)))
    mask, yes, no = alike(mask, *alike(yes, no))
    return yes.function.let(yes.element, f"select {mask}, {yes}, {no}", yes.is_vector)


class Complex:
    """An imaginary part of ``None`` is zero, and costs nothing."""

    def __init__(self, re: Any, im: Any = None) -> None:
        self.re, self.im = re, im

    @property
    def parts(self) -> tuple[Any, Any]:
        return self.re, self.im or self.re.function.literal(0, self.re.element)

    def __add__(self, other: "Complex") -> "Complex":
        both = self.im and other.im
        return Complex(self.re + other.re, self.im + other.im if both else self.im or other.im)

    def __sub__(self, other: "Complex") -> "Complex":
        both = self.im and other.im
        return Complex(
            self.re - other.re, self.im - other.im if both else self.im or (other.im and -other.im)
        )

    def __neg__(self) -> "Complex":
        return Complex(-self.re, self.im and -self.im)

    def __mul__(self, factor: Any) -> "Complex":
        a, b = self, factor if isinstance(factor, Complex) else Complex(factor)
        if a.im and b.im:
            return Complex(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re)
        return Complex(a.re * b.re, a.im * b.re if a.im else b.im and a.re * b.im)

    def __truediv__(self, other: "Complex") -> "Complex":
        if other.im is None:
            return Complex(self.re / other.re, self.im and self.im / other.re)
        return self * other.conj() / Complex(other.square())

    def conj(self) -> "Complex":
        return Complex(self.re, self.im and -self.im)

    def square(self) -> Any:
        return self.re * self.re + self.im * self.im if self.im else self.re * self.re
