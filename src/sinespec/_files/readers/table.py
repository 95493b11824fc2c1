"""Delimited text: which columns tell the time, and which are channels."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sinespec._estimator.plans import Floats
from sinespec._files.readers.bulk import read_in_bulk
from sinespec._files.readers.cells import decimal_mark, decode, split_rows, to_numbers
from sinespec._files.readers.clock import CLOCK, SECONDS, date_seconds, regular_grid, unix_unit
from sinespec._files.readers.layout import Column, Table, find_table
from sinespec._files.readers.stream import ReadError, Request, Stream, flag

_TIME_WORDS = {
    "t",
    "time",
    "times",
    "timestamp",
    "elapsed",
    "epoch",
    "zeit",
    "temps",
    "tiempo",
    "tempo",
    "date",
    "datetime",
}
_COUNTER_WORDS = {
    "index",
    "idx",
    "sample",
    "samples",
    "n",
    "i",
    "no",
    "id",
    "row",
    "frame",
    "unnamed",
    "record",
    "recno",
    "seq",
    "sequence",
    "iteration",
    "counter",
}


class _Time(NamedTuple):
    """``values`` are in units of ``seconds``, which is ``None`` for a mere count of samples."""

    columns: list[Column]
    values: Floats
    seconds: float | None
    assumed: str = ""  # the unit, if the file does not state it


def _read_cell_by_cell(request: Request) -> tuple[Table, dict[int, Floats]]:
    text = decode(request, request.path.read_bytes())
    rows, delimiter = split_rows(text, request)
    table = find_table(rows, text, delimiter, request)
    numeric = [each for each in table.columns if each.kind == "number" and any(each.cells)]
    mark = decimal_mark([column.cells for column in numeric], delimiter, request)
    return table, {
        each.number: to_numbers(each.cells, table.lines, mark, _label(each)) for each in numeric
    }


def _fill_notes(columns: list[Column], data: Floats) -> Iterator[str]:
    """A run of nines far outside a channel's other values is how many loggers write a gap."""
    for column, row in zip(columns, data, strict=True):
        for extreme in {float(np.fmax.reduce(row)), float(np.fmin.reduce(row))}:
            if re.fullmatch(r"-?99+(\.9*|\.0|\.25)|-?3276[78]\.0", repr(extreme)):
                rest = row[(row != extreme) & np.isfinite(row)]
                if rest.size and abs(rest - extreme).min() > np.ptp(rest):
                    yield (
                        f"{_label(column)!r} has {extreme:g} far from its other values. If that "
                        f"means no data, give {flag('missing')} as {extreme:g}."
                    )


def read_table(request: Request) -> list[Stream]:
    table, values = read_in_bulk(request) or _read_cell_by_cell(request)
    numeric = [each for each in table.columns if each.number in values]
    clocks = _clocks(table, values, request)

    taken = {column.number for clock in clocks for column in clock.columns}
    channels = [column for column in numeric if column.number not in taken]
    if not channels:
        raise ReadError(
            "it has no column of samples beside its times; if these are samples, give "
            f"{flag('time_column')} as none."
        )
    used, rate_hint = taken | set(values), ""
    if skipped := [
        each for each in table.columns if each.number not in used and (each.name or any(each.cells))
    ]:
        names = ", ".join(repr(_label(each)) for each in skipped)
        request.notes.append(f"Columns with no numbers are left out: {names}.")
        if not clocks:
            rate_hint = (
                f"Or, if one of {names} is the time, write it as plain numbers or ISO dates; "
                f"line {table.lines[0]} has {skipped[0].cells[0]!r}."
            )
    data = np.array([values[column.number] for column in channels])

    request.notes += _fill_notes(channels, data)
    fs, places, lines = table.preamble.fs, None, table.lines
    if clocks:
        columns, times, seconds, assumed = clocks[0]
        label = ", ".join(repr(_label(column)) for column in columns)
        if not (timed := np.isfinite(times)).all():
            times, data, lines = times[timed], data[:, timed], np.array(lines)[timed].tolist()
            request.notes.append(f"{np.sum(~timed)} rows have no time, and are left out.")
        if (np.diff(times) < 0).all():
            times, data, lines = times[::-1], data[:, ::-1], lines[::-1]
            request.notes.append("The rows run from last to first, and are reversed.")
        rate, places = regular_grid(
            times, label, request, lambda row: f"line {lines[row]}", bool(fs and seconds)
        )
        if rate and seconds:
            fs = rate / seconds
        request.notes.append(
            f"{'The time is' if seconds else 'The samples are counted'} in {label}."
        )
        if assumed and request.fs is None:
            request.notes.append(
                f"Its unit is taken as {assumed}; if it is not, give {flag('fs')}."
            )
    elif (empty := lines[-1] - lines[0] + 1 - len(lines)) > 0:
        request.notes.append(
            f"{empty} empty or comment rows are skipped; a missing sample should be written NA."
        )
    labels, units, numbers = zip(
        *((_label(each), each.unit, each.number) for each in channels), strict=True
    )
    return [Stream(data, fs, labels, units, places, numbers, rate_hint)]


def _label(column: Column) -> str:
    return column.name or f"column {column.number}"


def _words(column: Column) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name).lower())


def _clocks(table: Table, values: dict[int, Floats], request: Request) -> list[_Time]:
    """Every set of columns that tells the time, the most telling first."""
    if (request.time_column or "").lower() == "none":
        return []
    found, unreadable = [], None
    if request.time_column:
        asked = [each for each in table.columns if each.name == request.time_column]
        asked = asked or [each for each in table.columns if str(each.number) == request.time_column]
        if not asked or asked[0].kind == "text":
            raise ReadError(
                f"it has no time column {request.time_column!r}; choose from "
                f"{[_label(each) for each in table.columns if each.kind != 'text']}."
            )
        if asked[0].kind == "number":
            found.append(_timed(asked[0], values[asked[0].number]))

    dates = [each for each in table.columns if each.kind == "date"]
    if dates:
        dates.sort(
            key=lambda each: (
                request.time_column not in (each.name, str(each.number)),
                bool(CLOCK.fullmatch(each.cells[0])),
            )
        )
        day, hour = dates[0], dates[-1]
        joined = ":" not in day.cells[0] and CLOCK.fullmatch(hour.cells[0])
        cells = (
            list(map(" ".join, zip(day.cells, hour.cells, strict=True))) if joined else day.cells
        )
        if not found:
            if "" in day.cells:
                raise ReadError(
                    f"line {table.lines[day.cells.index('')]} has no date; fill it in or delete "
                    "the row."
                )
            try:
                found.append(
                    _Time([day, hour] if joined else [day], date_seconds(cells, request), 1.0)
                )
            except ReadError as error:
                unreadable = error

    found += _calendar(table, values)
    claimed = {column.number for clock in found for column in clock.columns}
    for column in table.columns:
        if column.number in values and column.number not in claimed:
            first = column.number == min([*values, *(each.number for each in dates)])
            first = first and len(values) + len(dates) > 1
            leads = not any(any(each.cells) for each in table.columns[: column.number - 1])
            found += _numeric_clock(column, values[column.number], first and leads)
    if unreadable:
        if not (request.fs or table.preamble.fs or any(each.seconds for each in found)):
            raise unreadable
        request.notes.append(f"The dates are not used: {unreadable}")
    # A clock whose times repeat, such as dates beside a count of seconds, gives way to a finer one.
    return (
        found
        if request.time_column
        else sorted(
            found, key=lambda clock: (clock.seconds is None, not np.diff(clock.values).all())
        )
    )


def _numeric_clock(column: Column, times: Floats, first: bool) -> list[_Time]:
    words, steps = _words(column), np.diff(times[np.isfinite(times)])
    if not steps.any():
        return []
    rising, falling = (steps > 0).mean(), (steps < 0).mean()
    even = np.ptp(steps) <= 0.01 * abs(steps[0])
    ordered = min(rising, falling) < 0.02 and len(steps) > len(times) / 2
    if (
        set(words) & _COUNTER_WORDS
        and 0.8 < (steps == 1).mean() < 1
        and (steps[steps != 1] < 0).all()
    ):
        restarts = times[np.isfinite(times)][1:][steps != 1]
        if np.ptp(restarts) == 0 and restarts[0] in (0, 1):  # a counter that goes round
            return [_Time([column], np.arange(float(len(times))), None)]
    # "T" may be a temperature, and "s" or "h" anything; so a short name counts only in order.
    if (set(words) & (_TIME_WORDS - {"t", "epoch"}) and (first or ordered)) or (
        ordered and (words[:1] == ["t"] or (first and words and words[-1] in SECONDS))
    ):
        return [_timed(column, times)]
    if (
        ordered
        and max(rising, falling) > 0.98
        and (set(words) & _COUNTER_WORDS or (first and (even or not words)))
    ):
        whole_steps = bool((steps == steps.round()).all() and np.median(abs(steps)) == 1)
        timed = column.unit.lower() in SECONDS or not (words or whole_steps)
        timed = timed or (words == ["x"] and not column.unit and (steps != steps.round()).any())
        return [_timed(column, times) if timed else _Time([column], times, None)]
    return []


def _timed(column: Column, times: Floats) -> _Time:
    """The unit is as stated; else that which makes a Unix time of the first value; else seconds."""
    for word in [column.unit.lower(), *_words(column)[::-1]]:
        if word in SECONDS:
            return _Time([column], times, SECONDS[word])
    dated = set(_words(column)) & {"date", "datetime", "timestamp"}
    if dated and not column.unit and 2e4 < times[0] < 8e4:  # as spreadsheets keep dates
        return _Time([column], times, SECONDS["days"], "days")
    if column.unit or dated == {"date"}:
        return _Time([column], times, None)
    unit = unix_unit(times[0])
    return _Time([column], times, SECONDS[unit], unit)


def _calendar(table: Table, values: dict[int, Floats]) -> list[_Time]:
    """Neighbouring columns of year, month and day, and as many of hour, minute and second as tell
    the rows apart.
    """

    def within(number: int, low: float, high: float, whole: bool = True) -> bool:
        column = values.get(number)
        return column is not None and bool(
            ((column >= low) & (column <= high) & ((column == column.round()) | (not whole))).all()
        )

    for first in values:
        if not (
            within(first, 1700, 2200) and within(first + 1, 1, 12) and within(first + 2, 1, 31)
        ):
            continue
        months = ((values[first] - 1970) * 12 + values[first + 1] - 1).astype("datetime64[M]")
        times = 86400 * (months.astype("datetime64[D]").astype(float) + values[first + 2])
        if (np.diff(times) < 0).mean() > 0.02:
            continue
        used = 3
        for seconds, limit, names in (
            (3600, 24, "h hh hr hour"),
            (60, 60, "mm min minute"),
            (1, 61, "ss sec second"),
        ):
            number = first + used
            named = number in values and table.columns[number - 1].name.lower() in names.split()
            if not within(number, 0, limit, whole=False) or (np.diff(times).all() and not named):
                break
            times, used = times + seconds * values[number], used + 1
        return [_Time(table.columns[first - 1 : first - 1 + used], times - times[0], 1.0)]
    return []
