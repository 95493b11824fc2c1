"""Stockham's FFT on vectors of rows. A library's would need the rows unpacked and packed again."""

import cmath
import math
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from sinespec._backends.fusion.graph import Node
from sinespec._backends.fusion.llvm.ir import Cell, Complex, Function, where
from sinespec._backends.fusion.llvm.writer import StepFunction

_RADICES = (8, 4, 2, 5, 3, 7, 11, 13, 17, 19, 23, 29, 31)  # a larger prime takes a chirp transform


def radices(length: int) -> list[int] | None:
    found = []
    for radix in _RADICES:
        while length % radix == 0:
            found.append(radix)
            length //= radix
    return found[::-1] if length == 1 else None


def turns(numerator: Any, denominator: int) -> Any:
    return np.exp(-2j * np.pi / denominator * (numerator % denominator))


@lru_cache(64)
def twiddles(radix: int, count: int) -> NDArray[Any]:
    return np.asarray(turns(np.outer(np.arange(count), np.arange(radix)), radix * count))


@lru_cache(8)
def chirps(inputs: int, length: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Bluestein's factors, and the transform of his kernel."""
    chirp = turns(np.arange(length, dtype=np.int64) ** 2, 2 * length)
    kernel = np.zeros(scipy.fft.next_fast_len(inputs + length - 1, real=True), complex)
    kernel[:length], kernel[:-inputs:-1] = chirp.conj(), chirp[1:inputs].conj()
    return chirp, scipy.fft.fft(kernel) / len(kernel)


@lru_cache(16)
def unmixing(length: int, margin: int) -> tuple[NDArray[Any], ...]:
    """For each bin of a real transform, and a ``margin`` beyond both ends: two places in the
    complex transform of its pairs of samples, and the factors on the first and on the second's
    conjugate.
    """
    bins = np.arange(-margin, length // 2 + 1 + margin)
    turned = 0.5j * turns(bins, length)
    return bins % (length // 2), -bins % (length // 2), 0.5 - turned, 0.5 + turned


def _dft(z: list[Complex]) -> list[Complex]:
    n, half = len(z), len(z) // 2
    if n == 1:
        return z
    if n % 2 == 0:
        even, odd = _dft(z[::2]), _dft(z[1::2])
        for k, each in list(enumerate(odd))[1:]:
            root = cmath.exp(-2j * math.pi * k / n)
            odd[k] = (
                Complex(each.im, -each.re) if 4 * k == n else each * Complex(root.real, root.imag)
            )
        return [a + b for a, b in zip(even, odd, strict=True)] + [
            a - b for a, b in zip(even, odd, strict=True)
        ]
    sums = [z[j] + z[n - j] for j in range(1, half + 1)]
    steps = [z[j] - z[n - j] for j in range(1, half + 1)]
    result = [sum(sums, z[0])] * n
    for k in range(1, half + 1):
        angles = [2 * math.pi * j * k / n for j in range(1, half + 1)]
        a = sum((each * math.cos(t) for each, t in zip(sums, angles, strict=True)), z[0])
        b, *others = (each * math.sin(t) for each, t in zip(steps, angles, strict=True))
        b = sum(others, b)
        result[k] = Complex(a.re + b.im, a.im - b.re)
        result[n - k] = Complex(a.re - b.im, a.im + b.re)
    return result


@cache
def pass_text(
    real: str, itemsize: int, lanes: int, radix: int, is_last: bool, is_padded: bool
) -> str:
    """One pass over one row. The first may have only so many inputs, and zeros beyond them."""
    f, half = Function(lanes), itemsize * lanes
    arguments = source, target, factors, count, stride, inputs = f.arguments(
        *["ptr"] * 3, *["i64"] * 3
    )
    with f.loop(count) as p, f.loop(stride) as q:
        z, y = [], target.at(p * radix * stride + q, 2 * half)
        for at in ((p + count * j) * stride + q for j in range(radix)):
            x = source.at(f.call("smin", at, inputs - 1) if is_padded else at, 2 * half)
            parts = (f.load(x.at(i, half), real, True) for i in (0, 1))
            z.append(
                Complex(*(where(at < inputs, each, 0.0) if is_padded else each for each in parts))
            )
        for k, each in enumerate(_dft(z)):
            if k and not is_last:
                factor = factors.at(p * radix + k, 2 * itemsize)
                each = each * Complex(
                    *(f.load(factor.at(i, itemsize), real).spread() for i in (0, 1))
                )
            for i, part in enumerate(each.parts):
                f.store(y.at(stride * k, 2 * half).at(i, half), part)
    return f.text(*arguments)


class FourierStep(NamedTuple):
    """Its result has room for one more row, through which the passes go to and fro."""

    passes: tuple[int, ...]  # for each: its code, its twiddles, their count, and its stride
    length: int

    def written(self, source: Node, node: Node, lanes: int) -> tuple[str, tuple[int, ...]]:
        sizes = source.shape[0], source.shape[1], self.length, len(self.passes) // 4
        return _text(node.dtype.itemsize * lanes, lanes), (*sizes, *self.passes)


@cache
def _text(size: int, lanes: int) -> str:
    """All passes over one row, while it is in the cache, and then the next row."""
    f = StepFunction(lanes)
    source, target = f.pointer(0), f.pointer(2)
    rows, inputs, length, count = map(f.number, range(4, 8))
    with f.loop(rows) as row:
        x = Cell(f, "ptr", False, source.at(row * inputs, size))
        with f.loop(count) as k:
            own = f.let("ptr", f"getelementptr i64, ptr %numbers, {k * 4 + 8}")
            code, factors, *sizes = (
                f.load(own.at(i, 8), each) for i, each in enumerate(["ptr", "ptr", "i64", "i64"])
            )
            y = target.at(where(((count - k) & 1) == 1, row, rows) * length, size)
            given = ", ".join(map(str, [x.get(), y, factors, *sizes, inputs]))
            f.lines.append(f"call void {code.name}({given})")
            x.set(y)
    return f.finished()
