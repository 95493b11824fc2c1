"""Files that hold another: compressed ones, and workbooks, whose sheet is written out as text."""

import bz2
import csv
import datetime
import gzip
import lzma
import tempfile
import zipfile
from pathlib import Path
from typing import IO, Any

from sinespec._extras import require
from sinespec._files.readers.stream import ReadError, Request, flag

# Unpacked bytes: always allowed; allowed for each packed byte; and never passed. Measurements pack
# by a factor of ten or so, and a bomb by a thousand.
_ALWAYS, _PER_BYTE, _MOST = 256 * 10**6, 200, 16 * 10**9
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}


def _check_size(size: int, request: Request) -> None:
    if size > (limit := min(max(_ALWAYS, _PER_BYTE * request.path.stat().st_size), _MOST)):
        raise ReadError(
            f"it unpacks to more than {limit / 1e6:.0f} MB, the limit for a file of its size. If "
            "you trust it, unpack it yourself, and read what it holds."
        )


def members(request: Request) -> list[str]:
    """Of a ZIP archive, which cannot yield more than the sizes that it declares."""
    with zipfile.ZipFile(request.path) as archive:
        listed = archive.infolist()
    _check_size(sum(each.file_size for each in listed), request)
    return [
        each.filename
        for each in listed
        if not each.is_dir() and not each.filename.startswith("__MACOSX")
    ]


def _scratch(request: Request, name: str) -> Path:
    folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    return Path(
        request.held.enter_context(folder), f"unpacked{''.join(Path(name).suffixes[-1:])[:16]}"
    )


def unpacked(request: Request) -> Path:
    """The one file inside, which lasts as long as the request."""
    with request.path.open("rb") as file:
        opener = _OPENERS.get(file.read(2))
    if opener:
        with opener(request.path) as source:
            return _copied(source, request.path.stem, request)
    names = members(request)
    if len(chosen := [each for each in names if each in request.dataset] or names) != 1:
        raise ReadError(
            f"it holds {len(names)} files; choose one of {', '.join(names[:20])} with "
            f"{flag('dataset')}."
        )
    request.dataset = tuple(each for each in request.dataset if each not in names)
    with zipfile.ZipFile(request.path) as archive, archive.open(chosen[0]) as source:
        return _copied(source, chosen[0], request)


def _copied(source: IO[bytes], name: str, request: Request) -> Path:
    with (path := _scratch(request, name)).open("wb") as target:
        while block := source.read(2**22):
            _check_size(target.tell() + len(block), request)
            target.write(block)
    return path


def sheet_as_text(request: Request) -> Path:
    """The sheet asked for, or the only one with a table. A formula counts as its last value."""
    openpyxl, file = require("openpyxl", "excel", "Reading .xlsx"), request.path.open("rb")
    book = openpyxl.load_workbook(request.held.enter_context(file), read_only=True, data_only=True)
    request.held.callback(book.close)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # which some writers state wrongly
    sheets = {
        each.title: list(each.iter_rows(values_only=True))
        for each in book.worksheets
        if each.title in (request.dataset or book.sheetnames)
    }
    longest = max(map(len, sheets.values()), default=0)
    if len(tables := [name for name, rows in sheets.items() if 4 * len(rows) > longest]) != 1:
        raise ReadError(
            f"choose one of its sheets, {', '.join(book.sheetnames)}, with {flag('dataset')}."
        )
    request.notes += [
        f"The sheet {tables[0]!r} is read; choose another with {flag('dataset')}."
    ] * (len(sheets) > 1)
    width = max(map(len, rows := sheets[tables[0]]))
    with (path := _scratch(request, "sheet.csv")).open("w", encoding="utf-8", newline="") as text:
        csv.writer(text, delimiter="\t").writerows(
            [*map(_cell, row), *[""] * (width - len(row))] for row in rows
        )
    request.dataset, request.delimiter, request.encoding = (), "\t", "utf-8"
    return path


def _cell(value: Any) -> Any:
    return value.total_seconds() if isinstance(value, datetime.timedelta) else value
