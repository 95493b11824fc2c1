"""Long text: the layout comes from its two ends, and pandas' compiled parser reads the rest.

Whatever that parser cannot take is left to the slow reader, which names the line.
"""

import contextlib
import importlib.util
import re
import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from sinespec._engine.run import progress_bar
from sinespec._extras import require
from sinespec._files.readers.cells import decimal_mark, decode, split_rows
from sinespec._files.readers.layout import Table, find_table
from sinespec._files.readers.limits import ReadError
from sinespec._files.readers.stream import Request

_END = 2**13  # bytes at each end from which the layout is taken, and some lines more
_LEAST, _SLOW = 2**18, 2**26  # bytes in a file that is read this way, and in one that gets a bar
_CELLS_AT_ONCE = 2**21
_BLANKS = ["", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "null", "NULL", "None", "#N/A", "MM", "-"]


def read_in_bulk(request: Request) -> tuple[Table, dict[int, Any]] | None:
    """The table, with only a sample of its numeric cells, and their values by column number."""
    if request.path.stat().st_size < _LEAST or not importlib.util.find_spec("pandas"):
        return None
    trial = replace(request, notes=[])
    with contextlib.suppress(ValueError, TypeError, Warning), warnings.catch_warnings():
        warnings.simplefilter("error")
        found = _attempt(trial)
        request.notes += trial.notes
        return found
    return None


def _attempt(request: Request) -> tuple[Table, dict[int, Any]]:
    with request.path.open("rb") as file:
        head = b"".join([*file.readlines(_END), *(file.readline() for _ in range(40))])
        blocks = (np.frombuffer(each, np.uint8) for each in iter(lambda: file.read(2**18), b""))
        count = head.count(b"\n") + sum(int(np.count_nonzero(each == ord("\n"))) for each in blocks)
        file.seek(max(file.tell() - len(head) // 2, len(head)))
        tail = file.read().partition(b"\n")[2]
    if b"\0" in head or not tail:
        raise ReadError("wide characters, or too few lines")
    text = decode(request, head + tail)
    rows, delimiter = split_rows(text, request)
    table = find_table(rows, text, delimiter, request)
    first, sampled = table.lines[0], (head + tail).count(b"\n")
    whole = list(table.lines) == list(range(first, table.lines[-1] + 1))
    if not whole or table.lines[-1] < head.count(b"\n"):
        raise ReadError("rows are skipped or wrapped")
    length = table.lines[-1] + count - sampled - first + 1
    for i, note in enumerate(request.notes):
        request.notes[i] = re.sub(r"(?<=^The text from line )\d+", str(first + length), note)

    numeric = [each for each in table.columns if each.kind == "number"]
    dated = [each for each in table.columns if each.kind == "date"]
    chunks = require("pandas", "io", "Reading long text").read_csv(
        request.path,
        sep={" ": r"\s+", "": "\x1f"}.get(delimiter, delimiter),
        header=None,
        names=range(len(table.columns)),
        index_col=False,
        skiprows=first - 1,
        nrows=length,
        dtype={
            each.number - 1: float if each.kind == "number" else object for each in table.columns
        },
        decimal=decimal_mark([each.cells for each in numeric], delimiter, request),
        na_values=[*_BLANKS, *request.blanks],
        keep_default_na=False,
        skip_blank_lines=False,
        skipinitialspace=b" " in tail,
        encoding="utf-8" if (head + tail).isascii() else "latin-1",  # the first needs no recoding
        compression=None,
        chunksize=max(_CELLS_AT_ONCE // len(table.columns), 1),
    )
    values, done = np.empty((len(numeric), length)), 0
    dates: dict[int, list[str]] = {each.number: [] for each in dated}
    is_slow = request.path.stat().st_size > _SLOW
    shown = is_slow and sys.stderr.isatty() and importlib.util.find_spec("tqdm")
    with chunks, progress_bar(length, bool(shown), "row") as advance:
        for chunk in chunks:
            block = values[:, done : done + len(chunk)]
            for row, column in zip(block, numeric, strict=True):
                row[:] = chunk[column.number - 1]
            absent = np.isnan(block)
            if absent.all(axis=0).any() or (delimiter == " " and absent[-1].any()):
                raise ReadError("a row may be empty or short")
            for number, cells in dates.items():
                cells += (cell.strip().strip("'") for cell in chunk[number - 1].tolist())
            done += len(chunk)
            advance(len(chunk))
    if done != length:
        raise ReadError("a cell spans lines")
    columns = [
        each._replace(cells=tuple(dates.get(each.number, each.cells))) for each in table.columns
    ]
    rows_of = zip(numeric, values, strict=True)
    by_number = {each.number: row for each, row in rows_of if not np.isnan(row).all()}
    return Table(columns, range(first, first + length), table.preamble), by_number
