"""Parquet and Zarr as containers of arrays, of which only what is asked is read."""

import base64
import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from sinespec._extras import require
from sinespec._files.readers.header import name_and_unit
from sinespec._files.readers.items import (
    Index,
    Item,
    held,
    spans_of,
    unpacked_size,
    with_attributes,
    with_unwritten,
)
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
            columns = map(group.column, range(group.num_columns))
            own = (each.total_uncompressed_size for each in columns if each.path_in_schema == name)
            request.budget.spend(max([8 * group.num_rows, *own]))
        values = file.read_row_groups(groups.tolist(), [name]).column(0)
        values = (values.cast("float64") if types.is_decimal(values.type) else values).to_numpy()
        return values[span.start - starts[groups[0]] :][: len(span)]

    kinds = {
        "f": lambda each: types.is_floating(each) or types.is_decimal(each),
        "i": types.is_integer,
        "M": lambda each: types.is_timestamp(each) or types.is_date(each),
        "m": types.is_duration,
    }
    items, stems = [], [name_and_unit(each, "")[0] for each in file.schema_arrow.names]
    for field in file.schema_arrow:
        kind = next((kind for kind, test in kinds.items() if test(field.type)), "O")
        is_time = field.name == "__index_level_0__" and kind != "i"
        name, unit = name_and_unit("time" if is_time else field.name, "")
        name = field.name if stems.count(name) > 1 else name
        attributes = {key.decode(): each.decode() for key, each in (field.metadata or {}).items()}
        attributes |= {"units": unit} if unit else {}
        item = Item((name,), (int(starts[-1]),), kind, partial(fetch, field.name), attributes)
        items += with_attributes(item)
    metadata = (file.schema_arrow.metadata or {}).items()
    stated = {key.decode(): each.decode("utf-8", "replace") for key, each in metadata}
    stated |= json.loads(stated.get("PANDAS_ATTRS", "{}"))
    return items + [held((key,), str(each)) for key, each in stated.items()]


def zarr_items(request: Request) -> list[Item]:
    zarr = require("zarr", "zarr", "Reading Zarr")

    def visit(path: tuple[str, ...], node: Any) -> Iterator[Item]:
        attributes = {key: each for key, each in node.attrs.items() if _is_plain(each)}
        if not hasattr(node, "shape"):
            yield from with_attributes(Item(path, (), "V", np.asarray, attributes))[1:]
            for name, child in sorted(node.members(), key=lambda member: member[0]):
                yield from visit((*path, name), child)
            return
        described = node.metadata.to_dict()
        codecs = [described.get(key) for key in ("filters", "compressor", "codecs")]
        if "pickle" in str(codecs).lower():
            raise ReadError(
                f"its array {'/'.join(path)!r} is stored as pickles, which can run code."
            )
        dims = node.attrs.get("_ARRAY_DIMENSIONS") or described.get("dimension_names") or ()
        kind = np.dtype(node.dtype).kind
        if kind in "iuf" and node.fill_value and described["zarr_format"] == 2:
            attributes["_FillValue"] = node.fill_value
        if kind == "f" and isinstance(fill := attributes.get("_FillValue"), str):  # xarray's way
            attributes["_FillValue"] = np.frombuffer(base64.b64decode(fill), "<f8")[0]
        kind = "O" if kind == "T" else kind
        fetch, dims = partial(_zarr_values, node, request), tuple(each or "" for each in dims)
        yield from with_attributes(Item(path or ("",), node.shape, kind, fetch, attributes, dims))

    store = zarr.storage.LocalStore(request.path, read_only=True)
    return list(visit((), zarr.open(store, mode="r")))


def _zarr_values(node: Any, request: Request, index: Index) -> Any:
    request.budget.spend(unpacked_size(node.shape, node.chunks, index, node.dtype))
    values, chunks = node[index], node.shards or node.chunks
    if node.dtype.kind not in "iufc" or np.less_equal(node.shape, chunks).all():
        return values

    def is_written(corner: tuple[int, ...]) -> bool:
        key = node.metadata.encode_chunk_key(tuple(np.floor_divide(corner, chunks).tolist()))
        return bool((request.path / node.path / key).exists())

    spans = spans_of(node.shape, index)
    return with_unwritten(values, spans, chunks, is_written, node.name, request)


def _is_plain(value: Any) -> bool:
    parts = value if isinstance(value, list) else [value]
    return bool(parts) and all(isinstance(each, str | int | float) for each in parts)
