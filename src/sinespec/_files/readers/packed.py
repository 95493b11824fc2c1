"""Files that hold another: compressed ones, and workbooks, whose sheet is written out as text."""

import bz2
import copy
import csv
import datetime
import gzip
import lzma
import shutil
import tempfile
import zipfile
from itertools import islice
from pathlib import Path
from typing import Any

from sinespec._extras import require
from sinespec._files.readers.limits import ReadError
from sinespec._files.readers.stream import Request, flag

_MOST_ROWS = 2**20  # that a sheet can have
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}


def members(request: Request) -> list[str]:
    """Of a ZIP archive. After this none can yield more than the budget has allowed."""
    with zipfile.ZipFile(request.path) as archive:
        listed = archive.infolist()
        request.budget.spend(sum(each.file_size for each in listed))
        for each in listed:
            if each.compress_type in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
                _check_declared_size(archive, each)
    names = (each.filename for each in listed if not each.is_dir())
    return [each for each in names if not each.startswith("__MACOSX")]


def _check_declared_size(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """`zipfile` bounds only deflate. Others it unpacks whole, and then cuts to their size."""
    probe, left = copy.copy(member), member.file_size
    del probe.CRC
    probe.file_size = left + 1
    if is_bzip2 := member.compress_type == zipfile.ZIP_BZIP2:
        probe.compress_type, probe.file_size = zipfile.ZIP_STORED, member.compress_size
    with archive.open(probe) as raw:
        source: Any = bz2.BZ2File(raw) if is_bzip2 else raw
        while left >= 0 and (block := source.read(4096)):
            left -= len(block)
    if left < 0:
        raise ReadError(f"its {member.filename!r} is larger than it declares; it is damaged.")


def _scratch(request: Request, name: str) -> Path:
    folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    ending = "".join(Path(name).suffixes[-1:])[:16]
    return Path(request.held.enter_context(folder), f"unpacked{ending}")


def unpacked(request: Request, names: list[str] | None = None) -> Path:
    """The one file inside, which lasts as long as the request. ``names`` are a ZIP's `members`."""
    if names is None:
        with _opened(request) as source, _scratch(request, request.path.stem).open("wb") as target:
            request.budget.drain(source, target)
        return Path(target.name)
    if len(chosen := [each for each in names if each in request.dataset] or names) != 1:
        raise ReadError(
            f"it holds {len(names)} files; choose one of {', '.join(names[:20])} with "
            f"{flag('dataset')}."
        )
    request.dataset = tuple(each for each in request.dataset if each not in names)
    path = _scratch(request, chosen[0])
    with zipfile.ZipFile(request.path) as archive, path.open("wb") as target:
        shutil.copyfileobj(archive.open(chosen[0]), target)
    return Path(target.name)


def _opened(request: Request) -> Any:
    with request.path.open("rb") as file:
        return _OPENERS.get(file.read(2), gzip.open)(request.path)


def _rows(sheet: Any, request: Request) -> list[tuple[Any, ...]]:
    """Without the empty cells at the end of each, or the empty rows at the end of all."""
    sheet.reset_dimensions()  # which some writers state wrongly
    rows = []
    for row in islice(sheet.iter_rows(values_only=True), _MOST_ROWS):
        request.budget.spend(8 * len(row))
        used = next((i for i in range(len(row), 0, -1) if row[i - 1] is not None), 0)
        rows.append(tuple(row[:used]))
    while rows and not rows[-1]:
        rows.pop()
    return rows


def sheet_as_text(request: Request) -> Path:
    """The sheet asked for, or the only one with a table. A formula counts as its last value."""
    openpyxl, file = require("openpyxl", "excel", "Reading .xlsx"), request.path.open("rb")
    book = openpyxl.load_workbook(request.held.enter_context(file), read_only=True, data_only=True)
    request.held.callback(book.close)
    wanted = (
        each for each in book.worksheets if each.title in (request.dataset or book.sheetnames)
    )
    sheets = {each.title: _rows(each, request) for each in wanted}
    longest = max(map(len, sheets.values()), default=0)
    if len(tables := [name for name, rows in sheets.items() if 4 * len(rows) > longest]) != 1:
        raise ReadError(
            f"choose one of its sheets, {', '.join(book.sheetnames)}, with {flag('dataset')}."
        )
    request.notes += [
        f"The sheet {tables[0]!r} is read; choose another with {flag('dataset')}."
    ] * (len(sheets) > 1)
    width = max(map(len, rows := sheets[tables[0]]))
    request.budget.spend(8 * width * len(rows))
    with (path := _scratch(request, "sheet.csv")).open("w", encoding="utf-8", newline="") as text:
        csv.writer(text, delimiter="\t").writerows(
            [*map(_cell, row), *[""] * (width - len(row))] for row in rows
        )
    request.dataset, request.delimiter, request.encoding = (), "\t", "utf-8"
    return path


def _cell(value: Any) -> Any:
    return value.total_seconds() if isinstance(value, datetime.timedelta) else value
