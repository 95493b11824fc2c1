"""Parquet and Zarr as containers of arrays, of which only what is asked is read."""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from sinespec._extras import require
from sinespec._files.readers.header import name_and_unit
from sinespec._files.readers.items import Index, Item, held, unpacked_size, with_attributes
from sinespec._files.readers.limits import ReadError
from sinespec._files.readers.stream import Request


def parquet_items(request: Request) -> list[Item]:
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    types = require("pyarrow", "parquet", "Reading Parquet").types
    file = parquet.ParquetFile(request.held.enter_context(request.path.open("rb")))
    sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
    starts = np.cumsum([0, *sizes])

    def fetch(name: str, index: Index) -> Any:
        span = range(starts[-1])[index[0]]
        assert isinstance(span, range)
        groups = np.flatnonzero((starts[1:] > span.start) & (starts[:-1] < span.stop))
        for group in map(file.metadata.row_group, groups):
            own = (
                each
                for each in map(group.column, range(group.num_columns))
                if each.path_in_schema == name
            )
            request.budget.spend(
                max([8 * group.num_rows, *(each.total_uncompressed_size for each in own)])
            )
        values = file.read_row_groups(groups.tolist(), [name]).column(0).to_numpy()
        return values[span.start - starts[groups[0]] :][: len(span)]

    kinds = {
        "f": types.is_floating,
        "i": types.is_integer,
        "M": lambda each: types.is_timestamp(each) or types.is_date(each),
        "m": types.is_duration,
    }
    items = []
    for field in file.schema_arrow:
        kind = next((kind for kind, test in kinds.items() if test(field.type)), "O")
        name, unit = name_and_unit(
            "time" if field.name == "__index_level_0__" and kind != "i" else field.name, ""
        )
        attributes = {key.decode(): each.decode() for key, each in (field.metadata or {}).items()}
        attributes |= {"units": unit} if unit else {}
        items += with_attributes(
            Item((name,), (int(starts[-1]),), kind, partial(fetch, field.name), attributes)
        )
    stated = {
        key.decode(): each.decode("utf-8", "replace")
        for key, each in (file.schema_arrow.metadata or {}).items()
    }
    stated |= json.loads(stated.get("PANDAS_ATTRS", "{}"))
    return items + [held((key,), str(each)) for key, each in stated.items()]


def zarr_items(request: Request) -> list[Item]:
    zarr = require("zarr", "zarr", "Reading Zarr")

    def visit(path: tuple[str, ...], node: Any) -> Iterator[Item]:
        attributes = {
            key: each for key, each in node.attrs.items() if isinstance(each, str | int | float)
        }
        if not hasattr(node, "shape"):
            yield from with_attributes(Item(path, (), "V", np.asarray, attributes))[1:]
            for name, child in sorted(node.members(), key=lambda member: member[0]):
                yield from visit((*path, name), child)
            return
        described = node.metadata.to_dict()
        if (
            "pickle"
            in str([described.get(key) for key in ("filters", "compressor", "codecs")]).lower()
        ):
            raise ReadError(
                f"its array {'/'.join(path)!r} is stored as pickles, which can run code."
            )
        dims = node.attrs.get("_ARRAY_DIMENSIONS") or described.get("dimension_names") or ()
        kind = np.dtype(node.dtype).kind
        if kind in "iuf" and node.fill_value and described["zarr_format"] == 2:
            attributes["_FillValue"] = node.fill_value
        kind = "O" if kind == "T" else kind
        yield from with_attributes(
            Item(
                path or ("",),
                node.shape,
                kind,
                partial(_zarr_values, node, request),
                attributes,
                tuple(each or "" for each in dims),
            )
        )

    return list(
        visit((), zarr.open(zarr.storage.LocalStore(request.path, read_only=True), mode="r"))
    )


def _zarr_values(node: Any, request: Request, index: Index) -> Any:
    request.budget.spend(unpacked_size(node.shape, node.chunks, index, node.dtype))
    return node[index]
