"""Finding the table in delimited text: titles, header, units, data and footer."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from sinespec._files.readers.cells import UNIT, Row, kind_of, unit_in
from sinespec._files.readers.clock import SECONDS
from sinespec._files.readers.preamble import RATE, Preamble, read_preamble, take_settings
from sinespec._files.readers.stream import ReadError, Request

_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")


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
        kinds.append(
            max(
                ("number", "date", "text"),
                key=lambda kind: seen[kind] + 0.5 * (kind == "text" and not seen["blank"]),
            )
        )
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
    if preamble.points == sum(len(row.cells) for row in body) and delimiter == " " and width > 1:
        request.notes.append(f"It is one series of {preamble.points} samples, wrapped over rows.")
        pairs = [(cell, row.line) for row in body for cell in row.cells]
        series = Column(
            1, "", "".join(preamble.units[:1]), "number", tuple(cell for cell, _ in pairs)
        )
        return Table([series], [line for _, line in pairs], preamble)
    header, units = _header(above, width, delimiter)
    if header and len(preamble.names) > 1 and header.comment:
        header = units = None
    if (
        header
        and sum(fitting(header)) > max(len(fitting(header)) / 2, 1)
        and not _counts_columns(header, body[0])
        and any("." in cell for cell in header.cells)
    ):
        raise ReadError(f"line {header.line} is neither a header nor a row of numbers; correct it.")
    width = (
        max(width, *(len(row.cells) for row in body))
        if header and delimiter != " " and len(header.cells) > width
        else width
    )
    _check_widths(body, width, delimiter, complete=not rows[-1].cells)
    cells = zip(*((row.cells + [""] * width)[:width] for row in body), strict=True)
    columns = []
    for i, column in enumerate(cells):
        name, unit = (row.cells[i] if row and i < len(row.cells) else "" for row in (header, units))
        if (both := _BRACKETED.fullmatch(name)) and both[1] and not unit and _is_unit(both):
            name, unit = both[1], both[2]
        kind, unit = (kinds[i], cell_units[i] or unit) if i < len(kinds) else ("number", unit)
        columns.append(Column(i + 1, name, unit.strip("()[]-"), kind, column))
    numeric = [i for i, each in enumerate(columns) if each.kind == "number" and any(each.cells)]
    for field, values in ("name", preamble.names), ("unit", preamble.units):
        for i, value in zip(
            numeric[::-1], values[::-1] if len(values) <= len(numeric) else (), strict=False
        ):
            columns[i] = columns[i]._replace(**{field: getattr(columns[i], field) or value})  # type: ignore[arg-type]
    if numeric and (
        (preamble.time_unit and not columns[numeric[0]].name)
        or (preamble.time_leads and len(numeric) > 1 and (not header or header.comment))
    ):
        columns[numeric[0]] = columns[numeric[0]]._replace(name="time", unit=preamble.time_unit)
    if (
        numeric
        and preamble.time_unit.lower() in SECONDS
        and _is_time_name(columns[numeric[0]].name)
    ):
        first = columns[numeric[0]]
        columns[numeric[0]] = first._replace(unit=first.unit or preamble.time_unit)
    return Table(columns, [row.line for row in body], preamble)


def _is_unit(name: re.Match[str]) -> bool:
    """Brackets that touch a name may hold an index or, after V or I, a circuit's node."""
    touching = name.start(2) - name.end(1) == 1
    indexed = re.search(r"\d", name[2]) and not re.search(r"[/^*]", name[2])
    return not touching or bool(UNIT.fullmatch(name[2])) or not (indexed or name[1] in ("V", "I"))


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
    return [
        row
        for row in rows
        if first <= row.line <= last
        and not row.comment
        and (any(row.cells) or (width == 1 and row.quoted))
    ]


def _check_widths(body: list[Row], width: int, delimiter: str, complete: bool) -> None:
    """Spreadsheets drop trailing empty cells; with spaces, or in an open last line, it is loss."""
    for row in body:
        short = len(row.cells) < width and (
            delimiter == " " or (row is body[-1] and not complete and len(body[0].cells) >= width)
        )
        if short or any(row.cells[width:]):
            cause = (
                "the file is cut short, or is one series wrapped over rows"
                if short and row is body[-1]
                else "correct it"
            )
            raise ReadError(
                f"line {row.line} has {len(row.cells)} cells where the others have {width}; "
                f"{cause}."
            )


def _header(above: list[Row], width: int, delimiter: str) -> tuple[Row | None, Row | None]:
    """The rows of names and of units: the last rows above the data that are as wide as it."""

    def tidied(row: Row) -> Row:
        cells = list(row.cells)
        if row.comment:
            cells[0] = cells[0].lstrip("#%/! ")
            cells[0] = re.sub(r"(?i)^(labels|columns|names|fields)\s*[:=]+\s*", "", cells[0])
            cells = cells[1:] if delimiter == " " and not cells[0] else cells
        if delimiter == " " and len(cells) > width:  # "time (s)" is one name
            cells = re.findall(r"\S+(?: [(\[].*?[)\]])?", " ".join(cells))
        return row._replace(cells=cells)

    def wide(row: Row) -> bool:
        fits = (
            len(row.cells) == width
            if delimiter == " " or row.comment
            else len(row.cells) >= width - 1
        )
        return fits and not RATE.search(" ".join(row.cells)) and any(row.cells[min(width - 1, 1) :])

    candidates = [row for row in map(tidied, above) if wide(row)]
    candidates = [row for row in candidates if not row.comment] or candidates
    # A logger may write how each column was processed under the units.
    while (
        len(candidates) > 2
        and not candidates[-1].cells[0]
        and _unit_count(candidates[-2]) > _unit_count(candidates[-1])
    ):
        candidates.pop()
    if len(candidates) > 1:
        names, last = candidates[-2:]
        given = [cell for cell in last.cells if cell]
        named = sum(map(bool, names.cells)) >= max(len(given), width - 1)
        like_units = _unit_count(last)
        if named and (
            2 * like_units > len(given)
            or (
                width > 1
                and like_units
                and last.line == names.line + 1
                and not _is_time_name(given[0])
            )
        ):
            return names, last
    return (candidates[-1] if candidates else None), None


def _unit_count(row: Row) -> int:
    return sum(
        bool(UNIT.fullmatch(cell) or cell.lower().startswith("unit")) or cell == "TS"
        for cell in row.cells
    )


def _is_time_name(cell: str) -> bool:
    return re.match("t$|time|date", cell, re.IGNORECASE) is not None
