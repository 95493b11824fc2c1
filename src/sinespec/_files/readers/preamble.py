"""What the lines above a table, and the settings beside it, say of its rate, names and units."""

import contextlib
import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from sinespec._files.readers.cells import Row, kind_of
from sinespec._files.readers.clock import RATE_UNIT, SECONDS, hertz

_NUMBER = r"(\d*[.,]?\d+(?:e[-+]?\d+)?)"
RATE = re.compile(
    rf"(?:\b(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|fs)\b|^\W*rate\b(?=.*{RATE_UNIT}))"
    rf"[^\w.]*({RATE_UNIT})?[^\w.]*{_NUMBER}\.?\W*({RATE_UNIT})?\W*$",
    re.IGNORECASE,
)
_STEP_NAME = (
    r"(?:delta[ _]?[xt]|sampl(?:e|ing)[ _]?(?:interval|period)|(?:x|time)?[ _]?increment"
    r"|time[ _]?step|dt)"
)
_STEP = re.compile(
    rf"\b{_STEP_NAME}\b[^\w.]*([muµnp]?s\b)?[^\w.]*{_NUMBER}\s*([a-zµ]+)?", re.IGNORECASE
)
# Vaguer words, which count only with a unit of time.
_INTERVAL = re.compile(
    rf"\W*(?:interval\W+{_NUMBER} ?([a-zµ]+)|{_NUMBER} ?([a-zµ]+)/sample)", re.IGNORECASE
)
_AT = re.compile(rf"\bat {_NUMBER} ?({RATE_UNIT})\b", re.IGNORECASE)
_NO_RATE = (
    r"(?i)filter|notch|cut|pass|calib|tone|excit|sine|driv|mains|peak|sensitiv|noise"
    r"|^(?!.*(data|sampl|record|logg))"
)
_COUNT_AND_STEP = re.compile(rf"(\d+)\s+{_NUMBER}\s+NPTS\W+DT", re.IGNORECASE)
_UNITS = re.compile(r"(?:y[ _]unit[ _]label|vertical units?|.*in units of)\W+(.*)", re.IGNORECASE)
_TIME_UNIT = re.compile(
    r"(?:(?:horizontal|time|x)[ _]units?(?:[ _]label)?|^\W*time(?=:))\W+([^\W\d]+)"
    r"|xaxis\s+label\W+time\s*[(\[](\w+)",
    re.IGNORECASE,
)


class Preamble(NamedTuple):
    fs: float | None = None
    points: int | None = None  # in all, if a series is wrapped over several columns
    names: tuple[str, ...] = ()  # of the last columns
    units: tuple[str, ...] = ()  # likewise
    time_unit: str = ""
    rivals: tuple[float, ...] = ()  # stated rates that disagree
    time_leads: bool = False  # whether the first column is the time, whatever stands above it


def take_settings(rows: list[Row], later: list[Row], width: int) -> list[Row]:
    """Cut out what stands in columns that the data leaves empty; return it as rows of its own."""
    used = [i for i in range(width) if any(any(row.cells[i : i + 1]) for row in later)]
    first, last, settings = min(used, default=0), max(used, default=width), []
    for above, row in zip([None, *rows[:200]], rows[:200], strict=False):
        beside = row.cells[first : last + 1]
        is_data = {kind_of(each) for each in beside} == {"number"}
        if first > 1 and any(row.cells[:first]) and is_data:
            settings.append(row._replace(cells=row.cells[:first]))
            row.cells[:first] = [""] * first
        names, values = (each.cells[last + 1 :] if each else [] for each in (above, row))
        pairs = [pair for pair in zip(names, values, strict=False) if any(pair)]
        has_step = any(re.fullmatch(_STEP_NAME, name, re.IGNORECASE) for name, _ in pairs)
        if above and has_step and kind_of(row.cells[0]) == "text":
            settings += [row._replace(cells=list(pair)) for pair in pairs]
            for each in above, row:
                each.cells[last + 1 :] = [""] * (width - last - 1)
    return settings


def _entries(value: Any) -> Iterator[tuple[str, Any]]:
    for key, each in value.items() if isinstance(value, dict) else ():
        yield key, each
        yield from _entries(each)


def read_preamble(rows: list[Row], lines: list[str]) -> Preamble:
    """``lines`` are the same rows as written, since JSON does not survive being cut into cells."""
    found: dict[str, Any] = {}
    texts, legends = [" ".join(filter(None, row.cells)) for row in rows], []
    rates: list[float] = []
    for line in (each for each in lines if "{" in each):
        with contextlib.suppress(ValueError):
            for key, value in _entries(json.loads(line[line.index("{") :])):
                texts.append(f"{key}: {value}")
                if re.fullmatch("columns?", key) and isinstance(value, list):
                    found["names"] = tuple(map(str, value))
    for text in texts:
        for key, value in _settings_in(text):
            found.setdefault(key, value)
            rates += [value] if key == "fs" and value else []
        legends += re.findall(r"^(?:@ s\d+ legend|Source) (.+)", text)
    if legends and Counter(legends).most_common(1)[0][1] == 1:
        found.setdefault("names", tuple(legends))
    if rates and max(rates) > 1.01 * min(rates):
        found |= {"fs": None, "rivals": (min(rates), max(rates))}
    return Preamble(**found)


def _settings_in(text: str) -> Iterator[tuple[str, Any]]:
    def number(cell: str) -> float:
        return float(cell.replace(",", "."))

    if stated := RATE.search(text):
        unit, unclear = hertz(stated[1] or stated[3] or "Hz"), re.fullmatch(r"\d+,\d{3}", stated[2])
        yield "fs", None if unclear or not unit else number(stated[2]) * unit or None
    elif both := _COUNT_AND_STEP.search(text):
        yield from (("points", int(both[1])), ("fs", 1 / number(both[2])))
    elif step := _STEP.search(text):
        seconds = number(step[2]) * SECONDS.get((step[1] or step[3] or "s").lower(), 0.0)
        yield from [("fs", float(f"{1 / seconds:.12g}"))] if seconds else ()
    elif step := _INTERVAL.fullmatch(text):
        seconds = number(step[1] or step[3]) * SECONDS.get((step[2] or step[4]).lower(), 0.0)
        yield from [("fs", float(f"{1 / seconds:.12g}"))] if seconds else ()
    elif (at := _AT.search(text)) and not re.search(_NO_RATE, text[: at.start()]):
        yield "fs", number(at[1]) * (hertz(at[2]) or 0.0) or None
    if points := re.search(r"\bNPTS\s*=\s*(\d+)", text, re.IGNORECASE):
        yield "points", int(points[1])
    if units := _UNITS.fullmatch(text):
        yield "units", tuple(units[1].split())
    if re.fullmatch(r"\W*time", text, re.IGNORECASE):  # on a line of its own, under the other names
        yield "time_leads", True
    if time := _TIME_UNIT.search(text):
        yield "time_unit", time[1] or time[2]
