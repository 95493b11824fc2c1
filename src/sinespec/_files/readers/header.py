"""The rows above a table that name its columns and give their units."""

import re
from itertools import zip_longest

from sinespec._files.readers.cells import UNIT, Row
from sinespec._files.readers.preamble import RATE

_LABEL = re.compile(r"(?i)^\W*(labels|columns|names|fields|headers?)\s*([:=]+\s*|$)")
_SETTING = re.compile(r"[^:=(\[]*[^\W\d]\s*[:=](\s|$)")
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")


def name_and_unit(name: str, unit: str) -> tuple[str, str]:
    """Brackets that touch a name may hold an index or, after V or I, a circuit's node."""
    unit = unit.strip("()[]-")
    if not (both := _BRACKETED.fullmatch(name)) or not both[1] or unit not in ("", both[2]):
        return name, unit
    touching = both.start(2) - both.end(1) == 1
    indexed = re.search(r"\d", both[2]) and not re.search(r"[/^*]", both[2])
    is_unit = not touching or UNIT.fullmatch(both[2]) or not (indexed or both[1] in ("V", "I"))
    return (both[1], both[2]) if is_unit else (name, unit)


def header_of(above: list[Row], width: int, delimiter: str) -> tuple[Row | None, Row | None]:
    """The rows of names and of units: the last rows above the data that are as wide as it."""

    def tidied(row: Row) -> Row:
        cells = list(row.cells)
        cells = cells[:-1] if cells[-1] == "|" else cells
        if row.comment or (len(cells) > width and _LABEL.match(cells[0])):
            cells[0] = _LABEL.sub("", cells[0].lstrip("#%/!; "))
            cells = cells[not cells[0] and (delimiter == " " or len(cells) > width) :]
            if delimiter == " " and len(cells) > width and _LABEL.match(cells[0]):
                cells = cells[1:]
        if delimiter == " " and len(cells) > width:  # "time (s)" is one name
            cells = re.findall(r"\S+(?: [(\[].*?[)\]])?", " ".join(cells))
        return row._replace(cells=cells)

    def wide(row: Row) -> bool:
        is_strict = delimiter == " " or row.comment
        fits = len(row.cells) == width if is_strict else len(row.cells) >= width - 1
        text = " ".join(row.cells)
        is_setting = RATE.search(text) or _SETTING.match(text if delimiter == " " else row.cells[0])
        return fits and not is_setting and any(row.cells[min(width - 1, 1) :])

    candidates = [row for row in map(tidied, above) if row.cells and wide(row)]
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
        pairs = zip(names.cells[1:], last.cells[1:], strict=False)
        named = all(name for name, unit in pairs if unit)
        named &= sum(map(bool, names.cells)) >= max(len(given) - (not names.cells[0]), 1)
        like_units = _unit_count(last)
        follows = width > 1 and like_units and last.line == names.line + 1
        if named and (2 * like_units > len(given) or (follows and not is_time_name(given[0]))):
            are_bearings = any(re.fullmatch(r"[NS]\d+[EW]", cell) for cell in given)
            return names, None if are_bearings else last
        if not last.cells[0] and any(map(is_time_name, names.cells[:2])):  # a header of two rows
            cells = [a or b for a, b in zip_longest(last.cells, names.cells, fillvalue="")]
            return last._replace(cells=cells), None
    return (candidates[-1] if candidates else None), None


def _unit_count(row: Row) -> int:
    return sum(bool(UNIT.fullmatch(cell) or re.match("(?i:unit)|TS$", cell)) for cell in row.cells)


def is_time_name(cell: str) -> bool:
    return re.match("t$|time|date", cell, re.IGNORECASE) is not None
