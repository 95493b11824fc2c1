"""Delimited text: which columns tell the time, and which are channels."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from sinespec._estimator.common.plans import Floats
from sinespec._files.readers.bulk import read_in_bulk
from sinespec._files.readers.cells import decimal_mark, decode, split_rows, to_numbers
from sinespec._files.readers.clock import agreed_rate, regular_grid
from sinespec._files.readers.layout import Column, Table, find_table
from sinespec._files.readers.limits import ReadError
from sinespec._files.readers.stream import TAKEN, Request, Stored, Stream, flag, numbered
from sinespec._files.readers.time_columns import Clock, find_clocks, label_of

_WIDE = 15  # columns; a row of no more cannot be a channel


def _read_cell_by_cell(request: Request, faults: dict[int, str]) -> tuple[Table, dict[int, Floats]]:
    """A column with a word among its numbers is noted in ``faults``, and stops no other."""
    text = decode(request, request.path.read_bytes())
    text = re.sub(r"(?<=[ED][+-]\d\d)-(?=\d*\.)", " -", text)  # Fortran's numbers touch at a minus
    rows, delimiter = split_rows(text, request)
    table = find_table(rows, text, delimiter, request)
    numeric = [each for each in table.columns if each.kind == "number" and any(each.cells)]
    mark, values = decimal_mark([column.cells for column in numeric], delimiter, request), {}
    for each in numeric:
        numbers, odd = to_numbers(each.cells, mark)
        if len(odd) <= np.isfinite(numbers).sum():  # else it holds flags
            values[each.number] = numbers
        if odd and each.number in values:
            cell = each.cells[odd[0]]
            remedy = f"correct it, leave it empty, or give it as {flag('missing')}"
            if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", cell):
                remedy = "if it is negative, as in accounts, export it with a leading minus"
            where = f"line {table.lines[odd[0]]} has {cell!r} in {label_of(each)!r}"
            faults[each.number] = f"{where}, which is not a number; {remedy}."
    return table, values


def _fill_notes(columns: list[Column], data: Floats) -> Iterator[str]:
    """A run of nines far outside a channel's other values is how many loggers write a gap."""
    for column, row in zip(columns, data, strict=True):
        for extreme in {float(np.fmax.reduce(row)), float(np.fmin.reduce(row))}:
            if re.fullmatch(r"-?99+(\.9*|\.0|\.25)|-?3276[78]\.0", repr(extreme)):
                rest = row[(row != extreme) & np.isfinite(row)]
                if rest.size and abs(rest - extreme).min() > np.ptp(rest):
                    yield (
                        f"{label_of(column)!r} has {extreme:g} far from its other values. If that "
                        f"means no data, give {flag('missing')} as {extreme:g}."
                    )


def read_table(request: Request) -> list[Stream]:
    faults: dict[int, str] = {}
    table, values = read_in_bulk(request) or _read_cell_by_cell(request, faults)
    numeric = [each for each in table.columns if each.number in values]
    _refuse(faults, () if request.chooses else faults)
    if request.axis in (1, -1) and not request.time_column and len(numeric) > _WIDE:
        _refuse(faults, values)
        return [_by_rows(table, values, request)]
    clocks = find_clocks(table, values, request)
    _refuse(faults, (each.number for clock in clocks[:1] for each in clock.columns))
    timeless = not clocks or len(table.lines) <= _WIDE
    if timeless and request.axis is None and len(numeric) > max(_WIDE, 2 * len(table.lines)):
        raise ReadError(
            f"it has {len(table.lines)} rows of {len(numeric)} numbers, and no times; give "
            f"{flag('axis')} as 1 if each row is a channel, or as 0 if each column is."
        )

    taken = {column.number for clock in clocks for column in clock.columns}
    channels = [column for column in numeric if column.number not in taken]
    if not channels:
        raise ReadError(
            "it has no column of samples beside its times; if these are samples, give "
            f"{flag('time_column')} as none."
        )
    if clocks and not request.time_column:
        _check_one_series(table, clocks, channels)
    used, rate_hint = taken | set(values), ""
    unused = (each for each in table.columns if each.number not in used)
    if skipped := [each for each in unused if each.name or any(each.cells)]:
        names = ", ".join(repr(label_of(each)) for each in skipped)
        request.notes.append(f"Columns with no numbers are left out: {names}.")
        if not clocks:
            rate_hint = (
                f"Or, if one of {names} is the time, write it as plain numbers or ISO dates; "
                f"line {table.lines[0]} has {skipped[0].cells[0]!r}."
            )
    data = np.array([values[column.number] for column in channels])

    if not clocks and request.axis is None and not channels[0].name and _is_wrapped(data):
        request.notes.append(
            "Each row carries on from the last, so it is one series, wrapped; if not, give "
            f"{flag('axis')} as 0."
        )
        data, channels = data.T.reshape(1, -1), channels[:1]
    request.notes += _fill_notes(channels, data)
    fs, places, lines = table.preamble.fs, None, table.lines
    if clocks:
        columns, times, seconds, assumed = clocks[0]
        label = ", ".join(repr(label_of(column)) for column in columns)
        if not (timed := np.isfinite(times)).all():
            times, data, lines = times[timed], data[:, timed], np.array(lines)[timed].tolist()
            request.notes.append(f"{np.sum(~timed)} rows have no time, and are left out.")
        if times[0] > times[-1] and (np.diff(times) < 0).all():
            times, data, lines = times[::-1], data[:, ::-1], lines[::-1]
            request.notes.append("The rows run from last to first, and are reversed.")
        rate, places = regular_grid(
            times, label, request, lambda row: f"line {lines[row]}", bool(fs and seconds), seconds
        )
        if rate and fs and not seconds and abs(rate / fs - 1) < 0.01:
            seconds = 1.0
        found = rate / seconds if rate and seconds else None
        fs = agreed_rate(fs, "The header", found, label, not assumed, request)
        request.notes.append(
            f"{'The time is' if seconds else 'The samples are counted'} in {label}."
        )
        if not seconds:
            rate_hint = f"Or, if {label} is in seconds, name it as {flag('time_column')}."
        if assumed and request.fs is None and not table.preamble.fs:
            request.notes.append(
                f"Its unit is taken as {assumed}; if it is not, give {flag('fs')}."
            )
        later = (each for clock in clocks[1:] for each in clock.columns)
        if others := [label_of(each) for each in later if each not in columns]:
            request.notes.append(
                f"These only count or tell the time too: {', '.join(map(repr, others))}."
            )
    elif (empty := lines[-1] - lines[0] + 1 - len(lines)) > 0:
        request.notes.append(
            f"{empty} empty or comment rows are skipped; a missing sample should be written NA."
        )
    if fs and fs == table.preamble.fs and not (clocks and clocks[0].seconds):
        request.notes.append(f"{TAKEN} the rate that the header states.")
    if not fs and (rivals := table.preamble.rivals):
        rate_hint = f"Its header states both {rivals[0]:g} Hz and {rivals[1]:g} Hz."
    described = ((label_of(each), each.unit, each.number) for each in channels)
    labels, units, numbers = zip(*described, strict=True)

    def load(rows: list[int], first: int, last: int) -> Floats:
        _refuse(faults, (numbers[row] for row in rows))
        return np.asarray(data[rows, first:last])

    stored = Stored((len(data), data.shape[1]), load) if faults else data
    return [Stream(stored, fs, labels, units, places, numbers, rate_hint)]


def _is_wrapped(data: Floats) -> bool:
    """Whether a row's first value follows the last of the row above better than the one over it."""
    if len(data) < 3 or data.shape[1] < 20:
        return False
    steps = data[0, 1:] - data[-1, :-1], np.diff(data[0]), np.diff(data, axis=0)
    seam, down, along = (np.median(abs(each)) for each in steps)
    return bool(seam < 0.6 * down and seam < 2 * along)


def _refuse(faults: dict[int, str], wanted: Iterable[int]) -> None:
    for number in set(wanted) & set(faults):
        raise ReadError(faults[number])


def _by_rows(table: Table, values: dict[int, Floats], request: Request) -> Stream:
    """Each row is a channel, named by a column of words if there is one."""
    data = np.array(list(values.values())).T
    words = (each.cells for each in table.columns if each.kind == "text" and all(each.cells))
    names = next((each for each in words if len(each) == len(data)), numbered(len(data)))
    request.notes.append("Each row is taken as a channel.")
    return Stream(data, table.preamble.fs, names, ("",) * len(data))


def _check_one_series(table: Table, clocks: list[Clock], channels: list[Column]) -> None:
    """Refuse channels that take turns in one column, or that have times of their own."""
    first, steps = clocks[0], np.diff(clocks[0].values[:200])
    for column in (each for each in table.columns if each.kind == "text"):
        cells = np.array(column.cells[: len(steps) + 1])
        few = 1 < len(set(cells)) <= len(cells) / 4
        if few and np.mean((steps[: len(cells) - 1] == 0) & (cells[1:] != cells[:-1])) > 0.4:
            raise ReadError(
                f"its rows take turns between the values of {label_of(column)!r}; give each of "
                "those a column of its own."
            )
    for other in clocks[1:]:
        low, high = sorted(each.columns[0].number for each in (first, other))
        sides = {each.number > high for each in channels if each.number > low}
        if len(sides) == 2 and first.seconds and other.seconds and other.values.size > 1:
            mine = first.seconds * np.nanmedian(np.diff(first.values))
            theirs = other.seconds * np.nanmedian(np.diff(other.values))
            if theirs and abs(mine / theirs - 1) > 0.01:
                raise ReadError(
                    f"{label_of(first.columns[0])!r} and {label_of(other.columns[0])!r} step by "
                    f"{mine:g} s and {theirs:g} s; read each with its own channels, by "
                    f"{flag('time_column')} and {flag('channels')}."
                )
