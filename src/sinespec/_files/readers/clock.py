"""What a clock is, in any format: how it is known, its rate, and its places on a regular grid."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sinespec._estimator.common.plans import Floats
from sinespec._files.readers.limits import ReadError
from sinespec._files.readers.stream import Request, flag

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
_LATE = 0.01  # of the steps may stray further, as on a phone


TIME_WORDS = {
    "t", "time", "times", "timestamp", "timestamps", "elapsed", "epoch", "zeit", "temps", "tiempo",
    "tempo", "date", "datetime", "datenum",
}  # fmt: skip


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def rises_evenly(values: Any) -> bool:
    """Whether they count or keep time, whatever they are called. Rows may be absent."""
    head = np.asarray(values[:4096]).real.astype(float)
    if len(head) < 8 or not (np.diff(head) >= 0).all() or not np.isfinite(head).all():
        return False
    steps = np.diff(head)
    usual = np.median(steps)
    loosely = len(head) >= 64 and np.mean(abs(steps - usual) < _JITTER * usual) > 0.9
    return isinstance(_fit_grid(head), tuple) or bool(loosely or _fit_coarsely(head))


def agreed_rate(
    stated: float | None, source: str, clock: float | None, label: str, sure: bool, request: Request
) -> float | None:
    """An even clock wins if it is ``sure`` of its unit; the two never differ in silence."""
    if not stated or not clock or abs(clock / stated - 1) < 1e-4:
        return stated or clock
    sure = sure or abs(clock / stated - 1) < 0.01  # then the stated step was rounded
    other_unit = any(abs(clock / each / stated - 1) < 0.01 for each in SECONDS.values())
    if request.fs is None and (sure or not other_unit):
        request.notes.append(
            f"{source} gives {stated:g} Hz, and the times in {label} give {clock:g} Hz. The "
            f"{'second' if sure else 'first'} is used; if it is wrong, give {flag('fs')}."
        )
    return clock if sure else stated


def hertz(unit: str) -> float | None:
    """The size of a unit of rate, such as kHz or MS/s; ``None`` for anything else."""
    if not re.fullmatch(RATE_UNIT, unit, re.IGNORECASE):
        return None
    return 1e-3 if unit == "mHz" else {"k": 1e3, "m": 1e6, "g": 1e9}.get(unit[0].lower(), 1.0)


def unix_unit(time: float) -> str:
    """The unit in which ``time`` would be a date of our age; else seconds."""
    units = (unit for unit in ("ms", "us", "ns") if 5e8 < time * SECONDS[unit] < 4e9)
    return next(units, "seconds")


def regular_grid(
    times: Floats,
    label: str,
    request: Request,
    where: Callable[[int], str] = lambda row: f"entry {row + 1}",
    stated: bool = False,
    seconds: float | None = None,
) -> tuple[float | None, NDArray[np.intp] | None]:
    """The rate of rising ``times``, and each one's place on the grid. Absent points are gaps.

    Times that fit no grid are an error, unless the caller gives a rate or the file has
    ``stated`` one, beside which they are taken for the times at which packets arrived. If their
    unit is so many ``seconds``, those outside the time that is wanted are not judged.
    """
    found = _fit_grid(times)
    if isinstance(found, tuple):
        return found
    since = (times - times[0]) * (seconds or np.nan)
    wanted = np.flatnonzero((since >= request.window[0]) & (since < request.window[1]))
    if 8 < len(wanted) < len(times) and np.ptp(wanted) < len(wanted):
        rate, own = regular_grid(
            times[wanted], label, request, lambda row: where(wanted[row]), stated
        )
        fs = request.fs or (rate or 0) / (seconds or 1)
        if fs:
            start = math.ceil(since[wanted[0]] * fs - 1e-6)
            own = start + (np.arange(len(wanted)) if own is None else own)
            outside = wanted[0], len(times) - 1 - wanted[-1]
            return rate, np.pad(own, outside, constant_values=(-1, 2**52))
    if loose := _fit_loosely(times):
        remedy = "the stated rate is used" if stated else "their mean gives the rate"
        request.notes.append(f"The steps of {label} vary a little, so {remedy}.")
        return None if stated else loose[0], loose[1]
    if coarse := _fit_coarsely(times):
        request.notes.append(
            f"The times in {label} repeat, being rounded; their mean step is used."
        )
        return None if stated else coarse, None
    step = times[found] - times[found - 1]
    faults = {-1.0: "runs backwards", 0.0: "repeats", 1.0: "is uneven"}
    fault = faults.get(float(np.sign(step)), "is missing")
    problem = f"the time in {label} {fault} at {where(found)}"
    if step > 0:
        problem += f": a step of {step:g} where {np.median(np.diff(times)):g} is usual"
    steps = np.diff(times)
    if (forward := steps[steps > 0]).size and (longest := forward.max()) > 10 * np.median(forward):
        at = int(np.argmax(steps == longest)) + 1
        problem += f"; there is also a pause of {longest:g} at {where(at)}, "
        problem += f"which {flag('start')} or {flag('stop')} can leave out"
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
    usual = np.median(steps[:: len(steps) // 5000 + 1])
    times = times - times[0] if abs(times[0]) < 1e9 * usual else np.r_[0, np.cumsum(steps)]
    rounding = _rounding(times[:5000], float(steps.min()))
    # Rounded times may step by 2 or 3 for a true 2.5, so the mean is tried first.
    for guess in (steps.mean(), usual, steps.min()):
        single = abs(steps - guess) < guess / 2
        if single.mean() < 0.45:
            continue
        places = np.arange(float(len(times)))
        if not single.all():
            places[1:] = np.cumsum(np.maximum(np.round(steps / steps[single].mean()), 1))
        step, origin = _line(places, times)
        misses = abs(times - origin - step * places)
        if misses.max() <= min(max(0.05 * step, 0.6 * rounding), 0.31 * step):
            slack = max(2 * misses.max() / times[-1], 1e-12)
            return simplest_rate(float(step), slack), places.astype(np.intp)
    multiples = steps / usual
    return int(np.argmax(abs(multiples - np.maximum(np.round(multiples), 1)))) + 1


def _fit_coarsely(times: Floats) -> float | None:
    """The rate of times that tick more slowly than the samples, by where they tick."""
    steps = np.diff(times)
    ticks = np.flatnonzero(steps) + 1
    if not (steps >= 0).all() or not 3 < len(ticks) < 0.92 * len(steps) - 4:
        return None
    step, origin = _line(ticks, times[ticks] - times[0])
    tick = float(np.median(steps[ticks - 1]))
    misses = times - times[0] - origin - step * np.arange(len(times))
    if np.ptp(misses) > 1.1 * tick + step:
        return None
    return simplest_rate(step, 1 / float(ticks[-1] - ticks[0]))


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
    count = min(max(len(steps) // 200, 2), 8)
    parts = [each.mean() for each in np.array_split(steps[~pauses], count)]
    late = np.mean(abs(steps[~pauses] / step - 1) > _JITTER)
    if pauses.mean() > 0.05 or late > _LATE or np.ptp(parts) > _DRIFT * step:
        return None
    places = np.r_[0, np.cumsum(np.where(pauses, np.round(steps / step), 1))]
    return 1 / float(step), places.astype(np.intp)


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
