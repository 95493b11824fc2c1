"""Indices as sums of loop variables, so that slices, flips and reshapes cost a kernel no code."""

from collections.abc import Iterable
from typing import NamedTuple


class Affine(NamedTuple):
    """``start + Σ factor · variable``, over names in the text. No factor is zero."""

    start: int = 0
    terms: tuple[tuple[str, int], ...] = ()

    @classmethod
    def of(cls, variable: str) -> "Affine":
        return cls(0, ((variable, 1),))

    def __add__(self, other: "Affine | int") -> "Affine":  # type: ignore[override]
        if not isinstance(other, Affine):
            return Affine(self.start + other, self.terms)
        if not (self.terms and other.terms):
            return Affine(self.start + other.start, self.terms or other.terms)
        factors = dict(self.terms)
        for variable, factor in other.terms:
            factors[variable] = factors.get(variable, 0) + factor
        terms = tuple(sorted(pair for pair in factors.items() if pair[1]))
        return Affine(self.start + other.start, terms)

    def __mul__(self, scale: int) -> "Affine":  # type: ignore[override]
        if scale == 1:
            return self
        terms = tuple((variable, factor * scale) for variable, factor in self.terms if scale)
        return Affine(self.start * scale, terms)

    def __sub__(self, other: "Affine | int") -> "Affine":
        return self + other * -1


Index = tuple[Affine, ...]  # one for each axis
ZERO = Affine()


def flattened(index: Iterable[Affine], strides: Iterable[int]) -> Affine:
    return sum(
        (each * stride for each, stride in zip(index, strides, strict=True) if each is not ZERO),
        ZERO,
    )


def replaced(index: Index, axis: int, at: Affine) -> Index:
    return (*index[:axis], at, *index[axis + 1 :])


def division_by(divisor: int) -> tuple[int, int]:
    """A factor and a shift, which are exact below 2³¹ and far quicker than a division."""
    shift = 31 + (divisor - 1).bit_length()
    return -(-(1 << shift) // divisor), shift
