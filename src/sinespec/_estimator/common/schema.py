"""Packing a record of arrays into one table, so that it leaves a card in one copy.

A schema is the record itself with a `Field` in the place of each array. ``None`` takes no columns.
"""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, reduce
from itertools import accumulate
from typing import Any

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array, Namespace


@dataclass(frozen=True)
class Field:
    """So many columns. A sum is in units of each of the table's scales to one of its ``powers``."""

    width: int = 1
    powers: tuple[int, ...] = ()
    is_scale: bool = False
    is_complex: bool = False  # then it takes as many columns again

    @property
    def columns(self) -> int:
        return self.width * (1 + self.is_complex)


def leaves(record: Any) -> list[Any]:
    if isinstance(record, tuple | list):
        return [leaf for each in record for leaf in leaves(each)]
    return [] if record is None else [record]


def mapped(record: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(record, tuple | list):
        parts = [mapped(each, change) for each in record]
        return type(record)(*parts) if hasattr(record, "_fields") else tuple(parts)
    return None if record is None else change(record)


def schema_of(kind: Any, default: Any, **others: Any) -> Any:
    """A ``kind`` of record whose fields are the ``default``, but for the ``others``."""
    return kind(**{name: others.get(name, default) for name in kind._fields})


def width_of(schema: Any) -> int:
    return sum(each.columns for each in leaves(schema))


def packed(xp: Namespace, record: Any) -> Array:
    parts = (
        (xp.real(each), xp.imag(each)) if "complex" in str(each.dtype) else each
        for each in leaves(record)
    )
    return xp.concat(leaves(list(parts)), axis=-1)


def unpacked(schema: Any, table: Array) -> Any:
    ends = accumulate(each.columns for each in leaves(schema))

    def columns(field: Field) -> Array:
        end = next(ends)
        last = table[..., end - field.width : end]
        return (
            table[..., end - field.columns : end - field.width] + 1j * last
            if field.is_complex
            else last
        )

    return mapped(schema, columns)


def merged(schema: Any, xp: Namespace, tables: Array) -> Array:
    """Add up (…, groups, columns) to (…, 1, columns), in units of the greatest scales."""
    pairs = list(zip(leaves(schema), leaves(unpacked(schema, tables)), strict=True))
    scales = [values for field, values in pairs if field.is_scale]
    greatest = [xp.max(each, axis=-2, keepdims=True) for each in scales]
    ratios = [a / xp.where(b > 0, b, 1.0) for a, b in zip(scales, greatest, strict=True)]

    @cache
    def factor(powers: tuple[int, ...]) -> Any:
        return reduce(operator.mul, (a**k for a, k in zip(ratios, powers, strict=False) if k))

    scaled = [each * factor(field.powers) if any(field.powers) else each for field, each in pairs]
    total, start = xp.sum(packed(xp, scaled), axis=-2, keepdims=True), 0
    for field, _ in pairs:
        if field.is_scale:
            total[..., start : start + 1] = greatest.pop(0)
        start += field.columns
    return total


@fused
def as_table(backend: Backend, record: Any) -> Array:
    return packed(backend.xp, record)


@fused
def as_record(backend: Backend, schema: Any, table: Array) -> Any:
    return unpacked(schema, table)


def columns_of(schema: Any, name: str, start: int = 0) -> Iterator[int]:
    """The first column of each field of this name."""
    for key, each in zip(getattr(schema, "_fields", ()), schema, strict=False):
        if key == name:
            yield start
        elif isinstance(each, tuple):
            yield from columns_of(each, name, start)
        start += width_of(each)
