"""Which columns of a table tell the time, and in what unit."""

import re
from typing import NamedTuple

import numpy as np

from sinespec._estimator.common.plans import Floats
from sinespec._files.readers.clock import SECONDS, TIME_WORDS, rises_evenly, unix_unit, words_of
from sinespec._files.readers.dates import CLOCK, date_seconds
from sinespec._files.readers.layout import Column, Table
from sinespec._files.readers.limits import ReadError
from sinespec._files.readers.stream import Request

_COUNTER_WORDS = {
    "index", "idx", "sample", "samples", "n", "i", "no", "id", "row", "frame", "unnamed", "record",
    "recno", "seq", "sequence", "iteration", "counter",
}  # fmt: skip
_CALENDAR = "doy|dayofyear|year|month|day|week|weekday|hour|minute"
_HOUR = "h(ou)?r|hh?"
_DAY_WORDS = {"mjd", "jd", "bjd", "hjd", "julian"}
_LOGGERS_STEPS = (60, 120, 300, 600, 900, 1800, 3600)  # seconds


class Clock(NamedTuple):
    """``values`` are in units of ``seconds``, which is ``None`` for a mere count of samples."""

    columns: list[Column]
    values: Floats
    seconds: float | None
    assumed: str = ""  # the unit, if the file does not state it


def label_of(column: Column) -> str:
    return column.name or f"column {column.number}"


def find_clocks(table: Table, values: dict[int, Floats], request: Request) -> list[Clock]:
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
                f"{[label_of(each) for each in table.columns if each.kind != 'text']}."
            )
        if asked[0].kind == "number":
            found.append(_timed(asked[0], values[asked[0].number]))

    dates = [each for each in table.columns if each.kind == "date"]
    if dates:
        dates.sort(key=lambda each: bool(CLOCK.fullmatch(each.cells[0])))
        dates.sort(key=lambda each: request.time_column not in (each.name, str(each.number)))
        day, hour = dates[0], dates[-1]
        joined = ":" not in day.cells[0] and CLOCK.fullmatch(hour.cells[0])
        columns = [day, hour] if joined else [day]
        cells = list(map(" ".join, zip(*(each.cells for each in columns), strict=True)))
        if not found:
            if "" in day.cells:
                raise ReadError(
                    f"line {table.lines[day.cells.index('')]} has no date; fill it in or delete "
                    "the row."
                )
            try:
                found.append(Clock(columns, date_seconds(cells, request), 1.0))
            except ReadError as error:
                unreadable = error

    found += _calendar(table, values) or _days_of_year(table, values)
    claimed = {column.number for clock in found for column in clock.columns}
    for column in table.columns:
        if column.number in values and (packed := _packed(table, column, values)):
            asked_for = request.time_column in (column.name, str(column.number))
            found = [packed, *found[1:]] if asked_for else [*found, packed]
            claimed |= {each.number for each in packed.columns}
        if column.number in values and column.number not in claimed:
            first = column.number == min([*values, *(each.number for each in dates)])
            first = first and len(values) + len(dates) > 1
            leads = not any(any(each.cells) for each in table.columns[: column.number - 1])
            alone = len(values) - len(claimed & set(values)) < 2  # then it is the one channel
            own = _numeric_clock(column, values[column.number], first and leads, alone)
            found, claimed = found + own, claimed | {column.number for _ in own}
    if unreadable:
        if not (request.fs or table.preamble.fs or any(each.seconds for each in found)):
            raise unreadable
        request.notes.append(f"The dates are not used: {unreadable}")
    # A clock whose times repeat, such as dates beside a count of seconds, gives way to a finer one.
    if not request.time_column:
        found.sort(key=lambda clock: (clock.seconds is None, not np.diff(clock.values).all()))
    return found


def _is_index(column: Column, values: Floats) -> bool:
    """Whether it counts round and round, or is a part of the date."""
    words, head = words_of(column.name), values[:4096]
    if re.fullmatch(_CALENDAR, "".join(words)) and (head == head.round()).all():
        return True
    steps = np.diff(head)
    restarts = head[1:][steps != 1]
    counts = bool(set(words) & _COUNTER_WORDS) and 0 < len(restarts) <= len(steps) / 2
    return bool(counts and np.ptp(restarts) == 0 and restarts[0] in (0, 1))


def _numeric_clock(column: Column, times: Floats, first: bool, alone: bool) -> list[Clock]:
    if not alone and _is_index(column, times):
        return [Clock([column], np.arange(float(len(times))), None)]
    words, head = words_of(column.name), times[np.isfinite(times[: 2**15]).nonzero()]
    if not (steps := np.diff(head)).any():
        return []
    rising, falling = (steps > 0).mean(), (steps < 0).mean()
    even = np.ptp(steps) <= 0.01 * abs(steps[0])
    ordered = min(rising, falling) < 0.02 and len(steps) > min(len(times), 2**15) / 2
    # "T" may be a temperature, and "s" or "h" anything; so a short name counts only in order.
    if (set(words) & (TIME_WORDS - {"t", "epoch"}) and (first or ordered)) or (
        ordered
        and (
            words[:1] == ["t"]
            or bool(set(words) & _DAY_WORDS)
            or (first and words and words[-1] in SECONDS)
            or (column.unit.lower() in SECONDS and re.fullmatch(r"(t|time)\d+", "".join(words)))
        )
    ):
        return [_timed(column, times)]
    counts = set(words) & _COUNTER_WORDS or (first and (even or not words))
    if ordered and ((counts and max(rising, falling) > 0.98) or (not alone and rises_evenly(head))):
        whole_steps = bool((steps == steps.round()).all() and np.median(abs(steps)) == 1)
        timed = column.unit.lower() in SECONDS or (first and not (words or whole_steps))
        timed = timed or (words == ["x"] and not column.unit and (steps != steps.round()).any())
        return [_timed(column, times) if timed else Clock([column], times, None)]
    return []


def _timed(column: Column, times: Floats) -> Clock:
    """The unit is as stated; else that which makes a Unix time of the first value; else seconds."""
    for word in [column.unit.lower(), *words_of(column.name)[::-1]]:
        if word in SECONDS:
            return Clock([column], times, SECONDS[word])
    words, steps = set(words_of(column.name)), np.diff(times[np.isfinite(times)][:1000])
    if words & _DAY_WORDS:
        return Clock([column], times, SECONDS["days"])
    dated, step = words & {"date", "datetime", "timestamp"}, np.median(steps) if steps.size else 0.0
    by_the_clock = np.isclose(step * SECONDS["days"], _LOGGERS_STEPS, rtol=2e-3).any()
    if (dated or by_the_clock) and not column.unit and 2e4 < times[0] < 8e4:  # as in spreadsheets
        return Clock([column], times, SECONDS["days"], "days")
    unit, whole = unix_unit(times[0]), (steps == steps.round()).all()
    # Large ragged counts, from no known date, are some fraction of a second since a restart.
    ticks = step > 500 if 2 * np.sum(steps == step) < steps.size else step > 1e5 and step % 3600
    ticks = ticks and whole and unit == "seconds" and not 5e8 < times[0] < 4e9
    if column.unit or dated == {"date"} or ticks or (whole and "step" in words):
        return Clock([column], times, None)
    return Clock([column], times, SECONDS[unit], unit)


def _calendar(table: Table, values: dict[int, Floats]) -> list[Clock]:
    """Neighbouring columns of year, month and day, and as many of hour, minute and second as tell
    the rows apart.
    """

    def within(number: int, low: float, high: float, whole: bool = True) -> bool:
        column = values.get(number)
        return column is not None and bool(
            ((column >= low) & (column <= high) & ((column == column.round()) | (not whole))).all()
        )

    for first in values:
        if not all(map(within, (first, first + 1, first + 2), (1700, 1, 1), (2200, 12, 31))):
            continue
        times = _day_starts(values[first], values[first + 1], values[first + 2])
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
        return [Clock(table.columns[first - 1 : first - 1 + used], times - times[0], 1.0)]
    return []


def _days_of_year(table: Table, values: dict[int, Floats]) -> list[Clock]:
    """Columns that are named for the year and its day, and perhaps the hour, minute and second."""
    patterns = "y(ea)?r|yyyy", "doy|day.?of.?year", _HOUR, "min(ute)?|mn|mm", "sec(ond)?|ss"
    for start in range(len(table.columns)):
        columns = []
        for column, pattern in zip(table.columns[start:], patterns, strict=False):
            if column.number not in values or not re.fullmatch(pattern, column.name.lower()):
                break
            columns.append(column)
        if len(columns) > 1 and np.isfinite(years := values[columns[0].number]).all():
            times = _day_starts(years, 1, values[columns[1].number])
            for column, seconds in zip(columns[2:], (3600, 60, 1), strict=False):
                times = times + seconds * values[column.number]
            return [Clock(columns, times - times[0], 1.0)]
    return []


def _packed(table: Table, column: Column, values: dict[int, Floats]) -> Clock | None:
    """Digits run together: HHMMSS, or YYYYMMDD and perhaps HH, MM, SS or a column of hours."""
    numbers, words = values[column.number], set(words_of(column.name))
    named = words & TIME_WORDS or re.match("y{4}m|hhmm", column.name.lower())
    if not (named or column.number == 1) or column.unit.lower() in SECONDS or len(numbers) < 3:
        return None
    if not 0 <= numbers[0] < 1e14 or not np.isfinite(numbers).all():
        return None
    digits = len(str(int(numbers[0])))
    if digits <= 6 and named and (numbers[::97] % 100 < 60).all():
        hour, minute, second = numbers // 10**4, numbers // 100 % 100, numbers % 100
        times, turns = 3600 * hour + 60 * minute + second, np.diff(numbers // 100) > 0
        if 0 < turns.mean() < 0.2 and max(minute.max(), second.max()) < 60:
            steps = np.diff(times)
            seamless = np.median(steps[turns]) < 1.5 * np.median(steps)
            return Clock([column], times, 1.0) if seamless else None
    if digits not in (8, 10, 12, 14) or not 1800 <= numbers[0] // 10 ** (digits - 4) <= 2100:
        return None
    full = numbers * 10.0 ** (14 - digits)
    month, day, hour, minute, second = (full // 10**at % 100 for at in (8, 6, 4, 2, 0))
    limits = (month, 1, 12), (day, 1, 31), (hour, 0, 24), (minute, 0, 59), (second, 0, 60)
    outside = any(part.min() < low or part.max() > high for part, low, high in limits)
    if outside or (numbers % 1).any():
        return None
    columns, after = [column], table.columns[column.number : column.number + 1]
    if digits == 8 and after and re.fullmatch(_HOUR, after[0].name.lower()):
        columns, hour = columns + after, values.get(after[0].number, hour)
    times = _day_starts(full // 10**10, month, day) + 3600 * hour + 60 * minute + second
    return Clock(columns, times - times[0], 1.0)


def _day_starts(year: Floats, month: Floats | int, day: Floats) -> Floats:
    """In seconds."""
    months = ((year - 1970) * 12 + month - 1).astype(int).astype("datetime64[M]")
    return np.asarray(86400 * (months.astype("datetime64[D]").astype(float) + day))
