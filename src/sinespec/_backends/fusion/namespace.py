"""The part of the array API that the stages use, on symbols that record a `graph`."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial, partialmethod
from typing import Any

import numpy as np

from sinespec._backends.fusion import graph
from sinespec._backends.fusion.graph import Node, Op

_SHORT_SORT = 16


class Symbol:
    """An array of which only the shape and the type are known. Its first axis is one row."""

    __array_ufunc__ = None  # so that NumPy's scalars leave arithmetic to this class
    # A target's own way to multiply by this constant, which may leave a case to the general one.
    product: Callable[["Symbol"], "Symbol | None"] | None = None

    def __init__(self, node: Node) -> None:
        self.node = node

    @property
    def shape(self) -> tuple[int, ...]:
        return self.node.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.node.dtype

    def __bool__(self) -> bool:
        raise TypeError("a fused stage cannot look at values")

    def __getitem__(self, key: Any) -> "Symbol":
        keys = list(key) if isinstance(key, tuple) else [key]
        if Ellipsis not in keys:
            keys.append(Ellipsis)
        at, named = keys.index(Ellipsis), sum(each is not None for each in keys) - 1
        keys[at : at + 1] = [slice(None)] * (self.ndim - named)
        node, axis, shape = self.node, 0, []
        for each in keys:
            if each is None:
                shape.append(1)
                continue
            part = range(node.shape[axis])[each]
            node = graph.sliced(
                node, axis, part if isinstance(part, range) else range(part, part + 1)
            )
            shape += [len(part)] if isinstance(part, range) else []
            axis += 1
        return Symbol(graph.reshaped(node, tuple(shape)))

    def __setitem__(self, key: Any, values: Any) -> None:
        """Only ``[:, column]`` and ``[:, start:stop]``."""
        part = range(self.shape[1])[key[1]]
        if not isinstance(part, range):
            part, values = range(part, part + 1), values[:, None]
        middle = graph.broadcast(_as(values, self.dtype), (self.shape[0], len(part)))
        before, after = self[:, : part.start].node, self[:, part.start + len(part) :].node
        self.node = graph.joined([before, middle, after], 1)

    def __neg__(self) -> "Symbol":
        return _apply(Op.NEG, self)

    def __invert__(self) -> "Symbol":
        return _apply(Op.NOT, self)

    def __pow__(self, power: Any) -> "Symbol":
        if isinstance(power, Symbol) or not (power in (0.5, -0.5) or power in range(1, 9)):
            return _apply(Op.POW, self, power)
        if power < 1:
            return _apply(Op.SQRT, self) if power > 0 else _apply(Op.TRUEDIV, 1.0, self**0.5)
        if power == 1:
            return self
        half = self ** (power // 2)
        square = _apply(Op.MUL, half, half)
        return _apply(Op.MUL, square, self) if power % 2 else square

    def __matmul__(self, other: "Symbol") -> "Symbol":
        if other.product is not None and (found := other.product(self)) is not None:
            return found
        if other.ndim == 1:
            return _sum(_apply(Op.MUL, self, other), -1)
        return _sum(_apply(Op.MUL, self[..., :, None, :], _transposed(other)[..., None, :, :]), -1)


class Components:
    """Real and imaginary parts, as `Backend.components` gives them. Kept apart, their arithmetic
    stays in one loop.
    """

    def __init__(self, *parts: Any) -> None:
        self.parts = parts

    def __getitem__(self, key: Any) -> Any:
        return self.parts[key[0]]

    def _each(self, op: Op, other: Any) -> "Components":
        others = other.parts if isinstance(other, Components) else (other, other)
        return Components(*(_apply(op, *pair) for pair in zip(self.parts, others, strict=True)))

    __add__, __sub__ = partialmethod(_each, Op.ADD), partialmethod(_each, Op.SUB)
    __mul__ = __rmul__ = partialmethod(_each, Op.MUL)


def _as(values: Any, dtype: Any) -> Node:
    if not isinstance(values, Symbol):
        return graph.scalar(values, dtype)
    if values.dtype == dtype:
        return values.node
    return graph.mapped(Op.CAST, dtype, values.node)


@cache
def _promoted(kinds: tuple[Any, ...]) -> np.dtype[Any]:
    return np.result_type(*(each(1) if isinstance(each, type) else each for each in kinds))


def _common(operands: Sequence[Any]) -> np.dtype[Any]:
    """Numbers are weak, NumPy's too."""
    weak: Any = (each.item() if isinstance(each, np.generic) else each for each in operands)
    kinds: Any = (each.dtype.char if isinstance(each, Symbol) else type(each) for each in weak)
    return _promoted(tuple(kinds))


_TESTS = (Op.LT, Op.LE, Op.GT, Op.GE, Op.EQ, Op.NE, Op.ISFINITE)


def _apply(op: Op, *operands: Any) -> Symbol:
    dtype = result = _common(operands)
    if op in _TESTS:
        result = np.dtype(bool)
    elif op in (Op.ABS, Op.REAL, Op.IMAG) and dtype.kind == "c":
        result = np.dtype(dtype.char.lower())
    return Symbol(graph.mapped(op, result, *[_as(each, dtype) for each in operands]))


def _method(op: Op, order: int = 1) -> Callable[..., Symbol]:
    return lambda *operands: _apply(op, *operands[::order])


for _op in Op.ADD, Op.SUB, Op.MUL, Op.TRUEDIV, Op.AND, Op.OR:
    setattr(Symbol, f"__r{_op.name.lower()}__", _method(_op, -1))
for _op in Op.ADD, Op.SUB, Op.MUL, Op.TRUEDIV, Op.AND, Op.OR, Op.FLOORDIV, Op.MOD, *_TESTS[:-1]:
    setattr(Symbol, f"__{_op.name.lower()}__", _method(_op))


def _reduce(op: Op, values: Symbol, axis: int, keepdims: bool = False) -> Symbol:
    axis %= values.ndim
    others = [each for each in range(values.ndim) if each != axis]
    node = values.node if axis == len(others) else graph.permuted(values.node, [*others, axis])
    shape = (*values.shape[:axis], *[1] * keepdims, *values.shape[axis + 1 :])
    neutral = 0 if op is Op.ADD else _range_of(values.dtype)[op is Op.MINIMUM]
    return Symbol(graph.reshaped(graph.reduced(node, op, neutral), shape))


def _range_of(dtype: np.dtype[Any]) -> tuple[Any, Any]:
    if dtype.kind == "i":
        return np.iinfo(dtype).min, np.iinfo(dtype).max
    return (False, True) if dtype.kind == "b" else (-math.inf, math.inf)


_sum = partial(_reduce, Op.ADD)


def _transposed(values: Symbol) -> Symbol:
    last = values.ndim - 1
    return Symbol(graph.permuted(values.node, [*range(last - 1), last, last - 1]))


def called(
    function: Callable[..., Any], like: Sequence[tuple[tuple[int, ...], Any]], *arrays: Symbol
) -> list[Symbol]:
    """What ``function(backend, *arrays)`` gives on all rows, ``like`` these shapes and types."""
    call = Node("call", (), np.dtype(bool), [each.node for each in arrays], data=function)
    return [
        Symbol(Node("buffer", shape, np.dtype(dtype), (call,), data=i))
        for i, (shape, dtype) in enumerate(like)
    ]


class Namespace:
    """``xp`` for symbols."""

    bool, int8, int64, inf = np.bool_, np.int8, np.int64, math.inf
    float32, float64, complex64, complex128 = np.float32, np.float64, np.complex64, np.complex128
    exp, log, sqrt, sin, cos = (
        staticmethod(_method(each)) for each in (Op.EXP, Op.LOG, Op.SQRT, Op.SIN, Op.COS)
    )
    floor, ceil, round, isfinite = (
        staticmethod(_method(each)) for each in (Op.FLOOR, Op.CEIL, Op.ROUND, Op.ISFINITE)
    )
    abs, real, imag, conj = (
        staticmethod(_method(each)) for each in (Op.ABS, Op.REAL, Op.IMAG, Op.CONJ)
    )
    minimum, maximum, copysign = (
        staticmethod(_method(each)) for each in (Op.MINIMUM, Op.MAXIMUM, Op.COPYSIGN)
    )
    sum, matrix_transpose = staticmethod(_sum), staticmethod(_transposed)
    min, all = (staticmethod(partial(_reduce, Op.MINIMUM)),) * 2
    max, any = (staticmethod(partial(_reduce, Op.MAXIMUM)),) * 2

    @property
    def linalg(self) -> "Namespace":
        return self

    def where(self, mask: Symbol, yes: Any, no: Any) -> Symbol:
        dtype = _common([yes, no])
        return Symbol(graph.mapped(Op.WHERE, dtype, mask.node, _as(yes, dtype), _as(no, dtype)))

    def astype(self, values: Symbol, dtype: Any, copy: Any = True) -> Symbol:
        return Symbol(_as(values, dtype))

    def full(self, shape: tuple[int, ...], value: Any, dtype: Any, device: Any = None) -> Symbol:
        return Symbol(graph.broadcast(graph.scalar(value, dtype), shape))

    def zeros(self, shape: tuple[int, ...], dtype: Any, device: Any = None) -> Symbol:
        return self.full(shape, 0, dtype)

    def ones(self, shape: tuple[int, ...], dtype: Any, device: Any = None) -> Symbol:
        return self.full(shape, 1, dtype)

    def full_like(self, model: Symbol, value: Any) -> Symbol:
        return self.full(model.shape, value, model.dtype)

    def zeros_like(self, model: Symbol) -> Symbol:
        return self.full_like(model, 0)

    def ones_like(self, model: Symbol) -> Symbol:
        return self.full_like(model, 1)

    def arange(self, count: int, dtype: Any, device: Any = None) -> Any:
        return Symbol(graph.counting(count, dtype))

    def eye(self, size: int, dtype: Any, device: Any = None) -> Symbol:
        index = self.arange(size, np.int64)
        return self.astype(index[:, None] == index, dtype)

    def reshape(self, values: Symbol, shape: tuple[int, ...]) -> Symbol:
        rest = math.prod(values.shape) // (abs(math.prod(shape)) or 1)
        return Symbol(
            graph.reshaped(values.node, tuple(rest if each < 0 else each for each in shape))
        )

    def broadcast_to(self, values: Symbol, shape: tuple[int, ...]) -> Symbol:
        return Symbol(graph.broadcast(values.node, shape))

    def permute_dims(self, values: Symbol, order: Sequence[int]) -> Symbol:
        return Symbol(graph.permuted(values.node, order))

    def concat(self, parts: Sequence[Symbol], axis: int) -> Symbol:
        dtype = _common(parts)
        return Symbol(graph.joined([_as(each, dtype) for each in parts], axis % parts[0].ndim))

    def stack(self, parts: Sequence[Symbol], axis: int = 0) -> Symbol:
        axis %= parts[0].ndim + 1
        return self.concat([each[(slice(None),) * axis + (None,)] for each in parts], axis)

    def unstack(self, values: Symbol, axis: int) -> list[Symbol]:
        axis %= values.ndim
        return [values[(slice(None),) * axis + (i,)] for i in range(values.shape[axis])]

    def flip(self, values: Symbol, axis: int) -> Symbol:
        return values[(slice(None),) * (axis % values.ndim) + (slice(None, None, -1),)]

    def roll(self, values: Symbol, shift: int, axis: int) -> Symbol:
        size, before = values.shape[axis], (slice(None),) * (axis % values.ndim)
        cut = size - shift % max(size, 1)
        return self.concat([values[*before, cut:], values[*before, :cut]], axis)

    def take(self, values: Symbol, places: Symbol, axis: int = 0) -> Symbol:
        axis %= values.ndim
        return self.take_along_axis(
            values, places[(None,) * axis + (...,) + (None,) * (values.ndim - axis - 1)], axis
        )

    def take_along_axis(self, values: Symbol, places: Symbol, axis: int) -> Symbol:
        axis %= values.ndim
        shape = (*values.shape[:axis], places.shape[axis], *values.shape[axis + 1 :])
        return Symbol(graph.gathered(values.node, graph.broadcast(places.node, shape), axis))

    def mean(self, values: Any, axis: int, keepdims: Any = False) -> Any:
        total: Any = _sum(values, axis, keepdims)
        return total / float(values.shape[axis])

    def count_nonzero(self, mask: Symbol, axis: int, keepdims: Any = False) -> Symbol:
        return _sum(self.astype(mask, np.int64), axis, keepdims)

    def vecdot(self, first: Symbol, second: Symbol) -> Symbol:
        return _sum(_apply(Op.MUL, _apply(Op.CONJ, first), second), -1)

    def argmax(self, values: Any, axis: int, keepdims: Any = False) -> Symbol:
        size, after = values.shape[axis], (None,) * (values.ndim - 1 - axis % values.ndim)
        greatest = (values == _reduce(Op.MAXIMUM, values, axis, True)) | (values != values)
        places = self.where(greatest, self.arange(size, np.int64)[(..., *after)], size - 1)
        return _reduce(Op.MINIMUM, places, axis, keepdims)

    def inv(self, matrices: Any) -> Any:
        """Gauss-Jordan without pivoting, which small positive definite matrices do not need."""
        size = matrices.shape[-1]
        identity = self.broadcast_to(self.eye(size, matrices.dtype), matrices.shape)
        work: Any = self.concat([matrices, identity], axis=-1)
        for k in range(size):
            row = work[..., k : k + 1, :] / work[..., k : k + 1, k : k + 1]
            work = self.where(
                self.arange(size, np.int64)[:, None] == k, row, work - work[..., k : k + 1] * row
            )
        return work[..., size:]

    def sort(self, values: Symbol, **options: Any) -> Symbol:
        if values.ndim == 2 and values.shape[1] <= _SHORT_SORT:
            return self.take_along_axis(values, self.argsort(values), 1)
        return called(
            lambda backend, x: [backend.xp.sort(x, **options)],
            [(values.shape, values.dtype)],
            values,
        )[0]

    def argsort(self, values: Any, axis: int = -1) -> Symbol:
        """Stable, with NaN last. Each rank is counted, which suits only a short, last axis."""
        if axis % values.ndim != values.ndim - 1:
            raise NotImplementedError("a fused argsort runs along the last axis")
        place = self.arange(values.shape[-1], np.float32)  # narrower than an index, and exact
        own, other = values[..., :, None], values[..., None, :]
        tied = (other == own) | ((other != other) & (own != own))
        ahead = self.where(tied, place < place[:, None], (other < own) | (own != own))
        rank: Any = _sum(self.astype(ahead, np.float32), -1)
        order = _sum(self.where(rank[..., None, :] == place[:, None], place, 0.0), -1)
        return self.astype(order, np.int64)
