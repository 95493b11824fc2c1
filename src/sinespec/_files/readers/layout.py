"""Finding the table in delimited text: titles, header, units, data and footer."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from sinespec._files.readers.cells import Row, kind_of, unit_in
from sinespec._files.readers.clock import SECONDS
from sinespec._files.readers.header import header_of, is_time_name, name_and_unit
from sinespec._files.readers.limits import ReadError
from sinespec._files.readers.preamble import Preamble, read_preamble, take_settings
from sinespec._files.readers.stream import Request


class Column(NamedTuple):
    number: int  # counted from 1
    name: str  # empty if there is no header
    unit: str
    kind: str
    cells: tuple[str, ...]


class Table(NamedTuple):
    columns: list[Column]
    lines: Sequence[int]
    preamble: Preamble


def find_table(rows: list[Row], text: str, delimiter: str, request: Request) -> Table:
    """The kind of each column is what most of its cells in the later rows are."""
    filled = [row for row in rows if not row.comment and any(row.cells)]
    if not filled:
        raise ReadError("it holds no rows of data.")
    later = filled[len(filled) // 2 :]
    later = later[:: max(len(later) // 300, 1)]
    width = Counter(len(row.cells) for row in later).most_common(1)[0][0]
    settings = take_settings(filled, later, width)
    cell_units = [_take_unit(filled, later, i) for i in range(width)]
    kinds = []
    for i in range(width):
        seen = Counter(kind_of(row.cells[i]) for row in later if i < len(row.cells))
        seen["text"] //= 4  # numbers written oddly are to be refused, not passed over as labels
        order = ("number", "date", "text") if seen["blank"] else ("text", "number", "date")
        kinds.append(max(order, key=seen.__getitem__))
    if set(kinds) == {"text"}:
        raise ReadError(
            f"it has no column of numbers; line {later[0].line} reads "
            f"{' '.join(later[0].cells)[:60]!r}."
        )

    def fitting(row: Row) -> list[bool]:
        found = zip(map(kind_of, row.cells), kinds, strict=False)
        return [have == want for have, want in found if have != "blank" and want != "text"]

    def is_data(row: Row) -> bool:
        fits = fitting(row)
        # A row that lacks values is data; one that has a lone number among its words is a title.
        return (
            all(fits)
            and len(row.cells) >= width - (delimiter != " " and len(fits) > 1) * width
            and (bool(fits) or not any(cell in ("-", "--") for cell in row.cells))
        )

    start = next((i for i, row in enumerate(filled) if is_data(row)), len(filled))
    start = _after_preamble(filled, start, kinds)
    if leading_rate := _start_and_rate(filled[start : start + 9]):
        request.notes.append("The first two rows are taken as the start and the sample rate.")
        for row in filled[start : start + 2]:
            row.cells.clear()
        del filled[start : start + 2]
    if start + 1 < len(filled) and _counts_columns(filled[start], filled[start + 1]):
        start += 1
    # Rows of figures under a header are data, even if a cell in them is spoilt.
    top = start
    while top and len(filled[top - 1].cells) == width and _has_figures(filled[top - 1]):
        top -= 1
    if top and len(filled[top - 1].cells) == width and all(filled[top - 1].cells[1:]):
        start = top
    stop = len(filled)
    while (
        stop > start
        and not is_data(filled[stop - 1])
        and (not any(fitting(filled[stop - 1])) or _is_total(filled[stop - 1]))
    ):
        stop -= 1
    if stop <= start:
        raise ReadError("it holds no rows of data.")
    if stop < len(filled):
        request.notes.append(
            f"The text from line {filled[stop].line} on is not data, and is left out."
        )

    if start and stop - start > 50 and {*filled[start].cells} - {""} == {str(stop - start - 1)}:
        filled[start].cells.clear()  # each column's number of samples
        start += 1

    above = [row for row in rows if row.line < filled[start].line and any(row.cells)]
    body = _body(rows, filled[start].line, filled[stop - 1].line, width)
    written = re.split(r"\r*\n|\r", text[: 2**18])[: filled[start].line - 1]
    preamble = read_preamble([*above, *settings], written)
    preamble = preamble._replace(fs=preamble.fs or leading_rate)
    if preamble.points == sum(len(row.cells) for row in body) and delimiter == " " and width > 1:
        request.notes.append(f"It is one series of {preamble.points} samples, wrapped over rows.")
        pairs = [(cell, row.line) for row in body for cell in row.cells]
        cells_of = tuple(cell for cell, _ in pairs)
        series = Column(1, "", "".join(preamble.units[:1]), "number", cells_of)
        return Table([series], [line for _, line in pairs], preamble)
    header, units = header_of(above, width, delimiter)
    if header and len(preamble.names) > 1 and header.comment:
        header = units = None
    if (
        header
        and sum(fitting(header)) > max(len(fitting(header)) / 2, 1)
        and not _counts_columns(header, body[0])
        and any("." in cell for cell in header.cells)
    ):
        raise ReadError(f"line {header.line} is neither a header nor a row of numbers; correct it.")
    if header and delimiter != " " and len(header.cells) > width:
        width = max(width, *(len(row.cells) for row in body))
    _check_widths(body, width, delimiter, complete=not rows[-1].cells)
    cells = zip(*((row.cells + [""] * width)[:width] for row in body), strict=True)
    columns = []
    for i, column in enumerate(cells):
        name, unit = (row.cells[i] if row and i < len(row.cells) else "" for row in (header, units))
        name, unit = name_and_unit(name, unit)
        kind, unit = (kinds[i], cell_units[i] or unit) if i < len(kinds) else ("number", unit)
        columns.append(Column(i + 1, name, unit, kind, column))
    numeric = [i for i, each in enumerate(columns) if each.kind == "number" and any(each.cells)]
    for field, values in ("name", preamble.names), ("unit", preamble.units):
        fits = len(values) <= len(numeric)
        for i, value in zip(numeric[::-1], values[::-1] if fits else (), strict=False):
            columns[i] = columns[i]._replace(**{field: getattr(columns[i], field) or value})  # type: ignore[arg-type]
    if numeric and (
        (preamble.time_unit and not columns[numeric[0]].name)
        or (preamble.time_leads and len(numeric) > 1 and (not header or header.comment))
    ):
        columns[numeric[0]] = columns[numeric[0]]._replace(name="time", unit=preamble.time_unit)
    if numeric and preamble.time_unit.lower() in SECONDS and is_time_name(columns[numeric[0]].name):
        first = columns[numeric[0]]
        columns[numeric[0]] = first._replace(unit=first.unit or preamble.time_unit)
    return Table(columns, [row.line for row in body], preamble)


def _after_preamble(rows: list[Row], start: int, kinds: list[str]) -> int:
    """The table is the long regular block: stray numbers above a row of words are none of it."""
    full = 0
    for i, row in enumerate(rows[: min(len(rows) // 2, 200)][start:], start):
        pairs = zip(row.cells, kinds, strict=False)
        found = [kind_of(cell) for cell, want in pairs if want != "text"]
        if set(found) - {"blank"} == {"text"} and len(kinds) > 1:
            start, full = i + 1, 0
        elif (full := full + (len(found) > 1 and "blank" not in found) + (len(kinds) == 1)) > 2:
            break
    return start


def _start_and_rate(rows: list[Row]) -> float | None:
    """The rate, if the first row is a start in Unix time and the second a rate, in every column."""
    if len(rows) < 9 or any(len(set(row.cells)) > 1 for row in rows[:2]):
        return None
    with contextlib.suppress(ValueError):
        start, rate, *samples = (float(row.cells[0]) for row in rows[:9])
        if 5e8 < start < 4e9 and rate > 0 and max(map(abs, [rate, *samples])) < 1e7:
            return rate
    return None


def _take_unit(rows: list[Row], sample: list[Row], i: int) -> str:
    """The unit that most cells of column ``i`` carry, as in "0.5 mV". It is cut from them."""
    cells = (cell for row in sample for cell in row.cells[i : i + 1] if kind_of(cell) != "blank")
    seen = Counter(map(unit_in, cells))
    unit = seen.most_common(1)[0][0] if seen else ""
    if not unit:
        return ""
    for row in rows:
        if i < len(row.cells) and unit_in(row.cells[i]) == unit:
            row.cells[i] = row.cells[i].removesuffix(unit).rstrip()
    return unit


def _counts_columns(row: Row, following: Row) -> bool:
    """Whether ``row`` is 0, 1, 2… as a header, above cells that are not whole numbers."""
    cells = row.cells[1:] if not row.cells[0] else row.cells
    counting = any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))
    whole = all(re.fullmatch(r"-?\d*", cell) for cell in following.cells[-len(cells) :])
    return counting and len(cells) > 1 and not whole


def _has_figures(row: Row) -> bool:
    decimal = re.compile(r"(?<![\w.])\d+[.,]\d+\W*$")
    return any(kind_of(cell) == "date" or decimal.search(cell) for cell in row.cells) or (
        kind_of(row.cells[0]) == "number" and len(row.cells) > 1 and bool(row.cells[0].strip("01"))
    )


def _is_total(row: Row) -> bool:
    return re.match("(total|sum|mean|average|count|end)", row.cells[0], re.IGNORECASE) is not None


def _body(rows: list[Row], first: int, last: int, width: int) -> list[Row]:
    """Empty rows are not samples, except the quoted empty cell of a one-column table."""
    inside = (row for row in rows if first <= row.line <= last and not row.comment)
    return [row for row in inside if any(row.cells) or (width == 1 and row.quoted)]


def _check_widths(body: list[Row], width: int, delimiter: str, complete: bool) -> None:
    """Spreadsheets drop trailing empty cells; with spaces, or in an open last line, it is loss."""
    for row in body:
        short = len(row.cells) < width and (
            delimiter == " " or (row is body[-1] and not complete and len(body[0].cells) >= width)
        )
        if short or any(row.cells[width:]):
            cause = "correct it"
            if short and row is body[-1]:
                cause = "the file is cut short, or is one series wrapped over rows"
            if any(re.search(r"\.\d+-\d*\.", " ".join(each.cells)) for each in body[:50]):
                cause = "its numbers have a fixed width, and touch. Read it with pandas.read_fwf"
            raise ReadError(
                f"line {row.line} has {len(row.cells)} cells where the others have {width}; "
                f"{cause}."
            )
