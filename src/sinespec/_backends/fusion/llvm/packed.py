"""Arrays as compiled stages hold them: (vectors, elements, lanes), with a row in each lane."""

import ctypes
import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sinespec._backends.fusion.llvm.compiler import address_of_code
from sinespec._backends.fusion.llvm.ir import Function

_ALIGNMENT = 64


def aligned(size: int) -> tuple[NDArray[np.uint8], int]:
    """So many bytes, and their address."""
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    start = -(address := raw.__array_interface__["data"][0]) % _ALIGNMENT
    return raw[start : start + size], address + start


@cache
def _transposition(itemsize: int, lanes: int, is_packing: bool) -> Any:
    """Of whole squares of lanes × lanes elements, by rounds of interleaving."""
    f, size, element = Function(lanes), itemsize * lanes, f"i{8 * itemsize}"
    arguments = plain, packed, vectors, width, squares = f.arguments("ptr", "ptr", *["i64"] * 3)
    masks = [
        ", ".join(f"i32 {start + i // 2 + i % 2 * lanes}" for i in range(lanes))
        for start in (0, lanes // 2)
    ]
    with f.loop(vectors) as vector, f.loop(squares) as square:
        rows = [
            plain.at((vector * lanes + j) * width + square * lanes, itemsize) for j in range(lanes)
        ]
        columns = [packed.at(vector * width + square * lanes + j, size) for j in range(lanes)]
        values = [f.load(at, element, True) for at in (rows if is_packing else columns)]
        for _ in range(lanes.bit_length() - 1):
            values = [
                f.let(element, f"shufflevector {a}, {b}, <{lanes} x i32> <{mask}>", True)
                for a, b in zip(values, values[lanes // 2 :], strict=False)
                for mask in masks
            ]
        for at, value in zip(columns if is_packing else rows, values, strict=True):
            f.store(at, value)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 5)(address_of_code(f.text(*arguments)))


class Packed(np.lib.mixins.NDArrayOperatorsMixin):
    """Outside a compiled stage it acts as a NumPy array, at the cost of a copy."""

    strides = ()

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any], lanes: int) -> None:
        self.shape, self.ndim, self.size, self.dtype = shape, len(shape), math.prod(shape), dtype
        self.lanes, self.vectors = lanes, -(-shape[0] // lanes)
        self.step = lanes * math.prod(shape[1:]) * (4 if dtype.kind == "b" else dtype.itemsize)
        self._memory, self.address = aligned(self.vectors * self.step)

    @property
    def elements(self) -> NDArray[Any]:
        """(vectors, real elements, lanes). A true mask is −1."""
        part = np.dtype("i4" if self.dtype.kind == "b" else self.dtype.char.lower())
        return self._memory.view(part).reshape(
            self.vectors, self.step // (part.itemsize * self.lanes), self.lanes
        )

    def _copy(self, rows: NDArray[Any], is_packing: bool) -> None:
        """From or to (vectors × lanes, real elements)."""
        own, done = self.elements, 0
        if own.itemsize >= 4 and (squares := own.shape[1] // self.lanes):
            transpose = _transposition(own.itemsize, self.lanes, is_packing)
            transpose(
                rows.__array_interface__["data"][0],
                self.address,
                self.vectors,
                own.shape[1],
                squares,
            )
            done = squares * self.lanes
        if done < own.shape[1]:
            rest = rows.reshape(self.vectors, self.lanes, -1)[:, :, done:].swapaxes(1, 2)
            np.copyto(*((own[:, done:], rest) if is_packing else (rest, own[:, done:])))

    @classmethod
    def of(cls, array: Any, lanes: int) -> "Packed":
        """Spare lanes repeat the last row."""
        if isinstance(array, Packed):
            return array
        result = cls(array.shape, array.dtype, lanes)
        if spare := -len(array) % lanes:
            array = np.concatenate([array, array[-1:].repeat(spare, axis=0)])
        array = -array.astype("i4") if array.dtype.kind == "b" else array
        if array.size:
            result._copy(
                np.ascontiguousarray(array).reshape(len(array), -1).view(result.elements.dtype),
                True,
            )
        return result

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        own = self.elements
        self._copy(rows := np.empty((self.vectors * self.lanes, own.shape[1]), own.dtype), False)
        return np.asarray(self._as_values(rows[: len(self)]), dtype)

    def _as_values(self, rows: NDArray[Any]) -> NDArray[Any]:
        values = rows != 0 if self.dtype.kind == "b" else rows.view(self.dtype)
        return np.asarray(values.reshape(len(rows), *self.shape[1:]))

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        options.pop("out", None)  # `+=` then rebinds its name
        return getattr(ufunc, method)(
            *(np.asarray(each) if isinstance(each, Packed) else each for each in inputs), **options
        )

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        if not (isinstance(key, np.ndarray) and key.shape == self.shape[:1] and key.dtype == bool):
            return np.asarray(self)[key]
        vector, lane = np.divmod(np.flatnonzero(key), self.lanes)
        return self._as_values(np.ascontiguousarray(self.elements[vector, :, lane]))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)
