"""Packing a record of arrays into one table, so that it leaves a card in one copy.

A schema is the record itself with a `Field` in the place of each array. ``None`` takes no columns.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate, groupby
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
    starts, parts = [0, *accumulate(each.columns for each in leaves(schema))], []
    fields = list(zip(leaves(schema), starts, starts[1:], strict=False))
    scales = [tables[..., start:stop] for field, start, stop in fields if field.is_scale]
    greatest = [xp.max(each, axis=-2, keepdims=True) for each in scales]
    ratios = [a / xp.where(b > 0, b, 1.0) for a, b in zip(scales, greatest, strict=True)]
    for (is_scale, powers), run in groupby(fields, lambda each: (each[0].is_scale, each[0].powers)):
        own = list(run)
        values = tables[..., own[0][1] : own[-1][2]]
        for ratio, power in zip(ratios, powers, strict=False):
            values = values * ratio**power if power else values
        parts.append(greatest.pop(0) if is_scale else xp.sum(values, axis=-2, keepdims=True))
    return packed(xp, parts)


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
