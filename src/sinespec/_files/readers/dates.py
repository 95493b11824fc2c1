"""Dates and times of day, as people write them."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from sinespec._estimator.common.plans import Floats
from sinespec._extras import require
from sinespec._files.readers.limits import ReadError
from sinespec._files.readers.stream import Request, flag

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
CLOCK = re.compile(r"\d+:\d\d(:\d\d([.,]\d+)?|\.\d+)?( ?[ap]m)?(z|[+-]\d\d:?\d\d)?", re.IGNORECASE)
DATE = re.compile(
    rf"(?:[a-z]+,? )?(?:\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}|\d{{4}}-\d\d|\d{{8}}(?=T)"
    rf"|\d\d?\.?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})"
    r"(?:(?:T|,? +)\d[\d:.,]*(?: ?[ap]m)? ?(?:[a-z]{1,4}|[+-]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)
_DOTTED = re.compile(r"(?<=\d)([T ]\d\d)\.(\d\d)\.(?=\d\d)")
_YEAR_FIRST = re.compile(r"\d{4}-")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d),?(.*)")


def date_seconds(cells: Sequence[str], request: Request) -> Floats:
    """Seconds from the first of some dates, or times of day."""
    pandas = require("pandas", "io", "Reading dates")
    cells = [re.sub(r"(:\d\d),(\d)", r"\1.\2", cell) if "," in cell else cell for cell in cells]
    if _DOTTED.search(cells[0]):
        cells = [_DOTTED.sub(r"\1:\2:", cell) for cell in cells]
    if CLOCK.fullmatch(cells[0]):
        return _clock_seconds(cells)
    parts = [None if _YEAR_FIRST.match(cell) else _YEAR_LAST.fullmatch(cell) for cell in cells]
    if any(parts):
        day_first = _day_first([part for part in parts if part], request)
        pairs = zip(parts, cells, strict=True)
        cells = [_year_first(part, day_first) if part else cell for part, cell in pairs]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        times = pandas.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        if times.hasnans:
            times = pandas.to_datetime(cells, format="mixed", utc=True, errors="coerce")
    if times.hasnans:
        raise ReadError(f"{cells[int(np.argmax(times.isna()))]!r} is not a date; correct it.")
    return np.asarray((times - times[0]) / pandas.Timedelta(1, "s"), float)


def _clock_seconds(cells: Sequence[str]) -> Floats:
    seconds = []
    for cell in cells:
        hours = "0:" if re.fullmatch(r"\d+:\d\d\.\d+", cell) else ""  # a stopwatch leaves them out
        fields = re.match(r"(\d+):(\d+)(?::([\d.]+))? ?([ap]m)?", hours + cell.lower())
        if not fields:
            raise ReadError(f"{cell!r} is not a time of day; correct it.")
        hour = int(fields[1]) % 12 + 12 * (fields[4] == "pm") if fields[4] else int(fields[1])
        seconds.append(3600 * hour + 60 * int(fields[2]) + float(fields[3] or 0))
    return np.asarray(np.unwrap(np.array(seconds) - seconds[0], period=86400))


def _day_first(parts: list[re.Match[str]], request: Request) -> bool:
    if request.date_order:
        return request.date_order == "dmy"
    firsts, seconds = ({int(part[group]) for part in parts} for group in (1, 3))
    # Within a single day the order makes no difference.
    if max(firsts) > 12 or max(seconds) > 12 or len(firsts) == len(seconds) == 1:
        return max(seconds) <= 12
    raise ReadError(
        f"dates like {parts[-1][0]!r} could have the day or the month first; give "
        f"{flag('date_order')} as dmy or mdy."
    )


def _year_first(part: re.Match[str], day_first: bool) -> str:
    day, month = (part[1], part[3]) if day_first else (part[3], part[1])
    year = int(part[4])
    year += 0 if year > 99 else 1900 if year >= 50 else 2000
    if int(month) > 12:
        raise ReadError(
            f"{part[0]!r} has no month {month}; check {flag('date_order')} and the other dates."
        )
    return f"{year}-{int(month):02}-{int(day):02}{part[5]}"
