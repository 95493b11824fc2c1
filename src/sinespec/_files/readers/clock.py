"""From a column of times, in numbers or as dates, to a sample rate and places on a regular grid."""

import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sinespec._estimator.plans import Floats
from sinespec._extras import require
from sinespec._files.readers.stream import ReadError, Request, flag

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
CLOCK = re.compile(r"\d+:\d\d(:\d\d([.,]\d+)?|\.\d+)?( ?[ap]m)?(z|[+-]\d\d:?\d\d)?", re.IGNORECASE)
DATE = re.compile(
    rf"(?:[a-z]+,? )?(?:\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}|\d{{4}}-\d\d|\d{{8}}(?=T)"
    rf"|\d\d?\.?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})"
    r"(?:(?:T|,? +)\d[\d:.,]*(?: ?[ap]m)? ?(?:[a-z]{1,4}|[+-]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)
_DOTTED = re.compile(r"(?<=\d)([T ]\d\d)\.(\d\d)\.(?=\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d),?(.*)")
SECONDS = {
    name: seconds
    for names, seconds in (
        ("s sec secs second seconds", 1.0),
        ("ms msec millis millisecond milliseconds", 1e-3),
        ("us µs μs usec micros microsecond microseconds", 1e-6),
        ("ns nanosecond nanoseconds", 1e-9),
        ("ps picosecond picoseconds", 1e-12),
        ("fs femtosecond femtoseconds", 1e-15),
        ("min mins minute minutes", 60.0),
        ("h hr hrs hour hours", 3600.0),
        ("d day days", 86400.0),
        ("yr year years", 31557600.0),
    )
    for name in names.split()
}
RATE_UNIT = r"(?:[kmg]?(?:hz|sps|sa?/s(?:ec)?)|hertz|1/s|samples?(?:/| per )s(?:ec(?:ond)?)?)"
# A real clock's steps stray by up to this share, its rate drifts by up to this, and this many
# steps make a pause. More would take unevenly spaced samples for even ones.
_JITTER, _DRIFT, _PAUSE = 0.35, 0.02, 1.6


def hertz(unit: str) -> float | None:
    """The size of a unit of rate, such as kHz or MS/s; ``None`` for anything else."""
    if not re.fullmatch(RATE_UNIT, unit, re.IGNORECASE):
        return None
    return 1e-3 if unit == "mHz" else {"k": 1e3, "m": 1e6, "g": 1e9}.get(unit[0].lower(), 1.0)


def unix_unit(time: float) -> str:
    """The unit in which ``time`` would be a date of our age; else seconds."""
    return next(
        (unit for unit in ("ms", "us", "ns") if 5e8 < time * SECONDS[unit] < 4e9), "seconds"
    )


def date_seconds(cells: Sequence[str], request: Request) -> Floats:
    """Seconds from the first of some dates, or times of day."""
    pandas = require("pandas", "io", "Reading dates")
    cells = [re.sub(r"(:\d\d),(\d)", r"\1.\2", cell) if "," in cell else cell for cell in cells]
    if _DOTTED.search(cells[0]):
        cells = [_DOTTED.sub(r"\1:\2:", cell) for cell in cells]
    if CLOCK.fullmatch(cells[0]):
        return _clock_seconds(cells)
    parts = [
        None if cell[4:5] == "-" and cell[:4].isdigit() else _YEAR_LAST.fullmatch(cell)
        for cell in cells
    ]
    if any(parts):
        day_first = _day_first([part for part in parts if part], request)
        cells = [
            _year_first(part, day_first) if part else cell
            for part, cell in zip(parts, cells, strict=True)
        ]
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


def regular_grid(
    times: Floats,
    label: str,
    request: Request,
    where: Callable[[int], str] = lambda row: f"entry {row + 1}",
    stated: bool = False,
) -> tuple[float | None, NDArray[np.intp] | None]:
    """The rate of rising ``times``, and each one's place on the grid. Absent points are gaps.

    Times that fit no grid are an error, unless the caller gives a rate or the file has
    ``stated`` one, beside which they are taken for the times at which packets arrived.
    """
    found = _fit_grid(times)
    if isinstance(found, tuple):
        return found
    if loose := _fit_loosely(times):
        request.notes.append(
            f"The steps of {label} vary a little, so their mean gives the rate."
            if not stated
            else f"The steps of {label} vary a little, so the stated rate is used."
        )
        return None if stated else loose[0], loose[1]
    step = times[found] - times[found - 1]
    fault = (
        "is missing"
        if np.isnan(step)
        else "repeats"
        if step == 0
        else "runs backwards"
        if step < 0
        else "is uneven"
    )
    problem = f"the time in {label} {fault} at {where(found)}"
    if step > 0:
        problem += f": a step of {step:g} where {np.median(np.diff(times)):g} is usual"
    if stated and request.fs is None:
        request.notes.append(
            f"The stated rate is used, and the rows taken as even, though {problem}."
        )
        return None, None
    if request.fs is None:
        raise ReadError(
            f"{problem}. Correct or resample the data, or give {flag('fs')} to take the rows as "
            "evenly spaced."
        )
    request.notes.append(f"The rows are taken as evenly spaced, though {problem}.")
    return None, None


def _fit_grid(times: Floats) -> tuple[float, NDArray[np.intp]] | int:
    """The rate and the places, or else the first row that is off the grid."""
    steps = np.diff(times)
    if not len(steps):
        raise ReadError("it holds a single sample.")
    if not (steps > 0).all():
        return int(np.argmin(steps > 0)) + 1
    times = (
        times - times[0] if abs(times[0]) < 1e9 * np.median(steps) else np.r_[0, np.cumsum(steps)]
    )
    rounding = _rounding(times, float(steps.min()))
    worst = 1
    # Rounded times may step by 2 or 3 for a true 2.5, so the mean is tried first.
    for guess in (steps.mean(), np.median(steps), steps.min()):
        single = np.round(steps / guess) == 1
        if single.mean() < 0.45:
            continue
        multiples = np.maximum(np.round(steps / steps[single].mean()), 1)
        places = np.r_[0, np.cumsum(multiples)]
        step, origin = _line(places, times)
        misses = abs(times - origin - step * places)
        if misses.max() <= min(max(0.05 * step, 0.6 * rounding), 0.31 * step):
            slack = max(2 * misses.max() / times[-1], 1e-12)
            return simplest_rate(float(step), slack), places.astype(np.intp)
        worst = (
            int(
                np.argmax(
                    abs(
                        steps / np.median(steps) - np.maximum(np.round(steps / np.median(steps)), 1)
                    )
                )
            )
            + 1
        )
    return worst


def _fit_loosely(times: Floats) -> tuple[float, NDArray[np.intp]] | None:
    """The mean rate and the places, for a clock with jitter, slow drift or pauses."""
    steps = np.diff(times)
    if len(steps) < 8 or not (steps > 0).all():
        return None
    places = np.arange(len(times))
    step, origin = _line(places, times - times[0])
    misses, strays = abs(times - times[0] - origin - step * places), abs(steps - np.median(steps))
    if misses.max() < step / 2 and strays.max() < 8 * np.median(strays):  # each is stamped loosely
        return 1 / float(step), places
    pauses = steps > _PAUSE * np.median(steps)
    step = steps[~pauses].mean()
    parts = [
        each.mean() for each in np.array_split(steps[~pauses], min(max(len(steps) // 200, 2), 8))
    ]
    if (
        pauses.mean() > 0.05
        or abs(steps[~pauses] / step - 1).max() > _JITTER
        or np.ptp(parts) > _DRIFT * step
    ):
        return None
    return 1 / float(step), np.r_[0, np.cumsum(np.where(pauses, np.round(steps / step), 1))].astype(
        np.intp
    )


def _line(places: Any, times: Floats) -> tuple[float, float]:
    """The least-squares step and origin; a general solver takes longer than reading the file."""
    centred = places - places.mean()
    step = float(np.sum(centred * (times - times.mean())) / np.sum(centred * centred))
    return step, float(times.mean() - step * places.mean())


def _rounding(times: Floats, least_step: float) -> float:
    """The last decimal place that the times were written to, if it is finer than their steps."""
    unit = 10.0 ** np.floor(np.log10(least_step * 1.001))
    for _ in range(3):
        if abs(times / unit - np.round(times / unit)).max() < 0.01:
            return float(unit)
        unit /= 10
    return 0.0


def simplest_rate(step: float, slack: float) -> float:
    """The roundest rate, or step, that the times cannot rule out."""
    candidates = [float(f"{1 / step:.0e}"), 1 / float(f"{step:.0e}"), float(round(1 / step))]
    for digits in range(16):
        candidates += [float(f"{1 / step:.{digits}e}"), 1 / float(f"{step:.{digits}e}")]
    return next((rate for rate in candidates if abs(rate * step - 1) <= slack), 1 / step)
