"""What a container says beside an array: its rate, the units of that, and how it is packed."""

import re
from typing import Any

import numpy as np

from sinespec._files.readers.clock import SECONDS, hertz
from sinespec._files.readers.items import Item, held, text_of
from sinespec._files.readers.limits import ReadError
from sinespec._files.readers.stream import flag

# Names of attributes and of neighbouring variables, in lower case and letters alone.
_RATE = re.compile(
    r"(?:fs|fsample|sfreq|srate|sr|outputdatarate|sampl(?:e|ing)(?:rate|freq(?:uency)?))([kmg]?hz)?"
)
_STEP = re.compile(
    r"(?:dt|deltat|xspacing|xinc(?:rement)?|(?:t|time)interval|sampl(?:e|ing)(?:interval|period))"
    r"([munp]?s)?"
)
# These may as well be a shaft's rate, or a number of iterations.
_VAGUE = re.compile("rate|interval|isi")
_SHAFT = re.compile(".*(rpm|speed)")
_NOT_PER_SECOND = re.compile("rpm|min|hour|day|year|rad")
_TIME_UNIT = re.compile("(t|time|x)units?")
_GAIN = re.compile(
    r"(y|adc|data|vertical)?(gain|scale|scaling|lsb|sensitivity|calib(ration)?|multiplier)"
    r"(factor)?|yinc(rement)?|bitvolts|.*per(count|bit)|countsper.*"
)
_FILLS = "_FillValue", "missing_value"
_UNWRITTEN = 9.969209968386869e36  # netCDF's fill value, where none is declared


def nearest(item: Item, items: list[Item], *patterns: re.Pattern[str]) -> list[Item]:
    """Such attributes of the array, then such neighbours in each group above it; or all of both."""
    homes = {item.path[:depth] for depth in range(len(item.path) + 1)}
    above = (each for each in items if each.home in homes and each is not item)
    named = (each for each in above if not patterns or any(map(each.is_a, patterns)))
    return sorted(named, key=lambda each: -len(each.home))


def unit_of(value: Item, item: Item, items: list[Item], of_time: bool) -> str:
    """The unit of a rate, a step or a clock of ``item``: in its own attribute, or one beside it."""
    own = [value.attributes[key] for key in ("units", "unit", "Uom") if key in value.attributes]
    beside = nearest(item, items, re.compile(f"{value.letters}units?"))
    beside += nearest(item, items, _TIME_UNIT) if of_time else []
    own += [each.load() for each in beside if each.size == 1 and each.kind in "SUO"]
    return text_of(own[0]) if own else ""


def _in_hertz(each: Item, item: Item, items: list[Item]) -> float | None:
    """The rate that a rate or a step gives, unless its unit or its neighbours speak against it."""
    if not (value := _positive(each)):
        return None
    if (step := _STEP.fullmatch(each.letters)) or each.letters in ("interval", "isi"):
        unit = unit_of(each, item, items, True).lower()
        unit = (step and step[1]) or ("" if " since " in unit else unit)
        is_step = step or unit or (value < 1 and each.letters != "isi")
        seconds = SECONDS.get(unit or "s") if is_step else None
        return seconds and 1 / (value * seconds)
    for speed in map(_positive, nearest(item, items, _SHAFT) if each.letters == "rate" else ()):
        if speed and np.isclose([value, 60 * value], speed, 0.01).any():
            return None
    rate = _RATE.fullmatch(each.letters)
    unit = unit_of(each, item, items, False) or (rate and rate[1]) or "Hz"
    return None if _NOT_PER_SECOND.search(unit.lower()) else value * (hertz(unit) or 1.0)


def stated_rate(item: Item, items: list[Item]) -> tuple[float, str] | None:
    """The nearest rate or step, and where it is."""
    named = nearest(item, items, _RATE, _VAGUE, _STEP)
    found = [(each, rate) for each in named if (rate := _in_hertz(each, item, items))]
    own = item.attributes
    if not found and {"dx", "x0"} <= set(own) and len(item.shape) == 1:  # as GWpy writes a series
        seconds = SECONDS.get(text_of(own.get("xunit", "s")))
        step = _positive(held(("dx",), own["dx"]))
        return (1 / (step * seconds), f"{item.name}/dx") if seconds and step else None
    rivals = [pair for pair in found if len(pair[0].path) == len(found[0][0].path)]
    rivals = [pair for pair in rivals if not pair[0].is_a(_VAGUE)] or rivals
    for other, rate in rivals[1:]:
        if abs(rate / rivals[0][1] - 1) > 1e-3:
            raise ReadError(
                f"{rivals[0][0].name!r} gives a sample rate of {rivals[0][1]:g} Hz and "
                f"{other.name!r} one of {rate:g} Hz; give {flag('fs')}."
            )
    return (rivals[0][1], rivals[0][0].name) if rivals else None


def unapplied_gain(item: Item, items: list[Item]) -> Item | None:
    """A factor beside whole numbers that no convention says to multiply or to divide by."""
    if item.kind not in "iu" or {"scale_factor", "conversion"} & set(item.attributes):
        return None
    gains = (each for each in nearest(item, items, _GAIN) if each.kind in "iuf")
    gains = (each for each in gains if each.size < item.size)
    return next((each for each in gains if (each.load() != 1).any()), None)


def unpacked(data: Any, attributes: Any) -> Any:
    """By the conventions of netCDF and of NWB."""
    if text_of(attributes.get("_Unsigned", "")) == "true" and data.dtype.kind == "i":
        data = data.astype(data.dtype.str.replace("i", "u"))
    fills = [np.ravel(attributes[key]) for key in _FILLS if key in attributes]
    fills = [each.astype(data.dtype) for each in fills if each.dtype.kind in "iuf"]
    fills += [np.array([_UNWRITTEN], data.dtype)] if data.dtype in (np.float32, np.float64) else []
    absent = np.isin(data, np.concatenate(fills)) if fills else np.False_
    ends = attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf)
    limits = np.ravel(attributes.get("valid_range", [np.ravel(each)[0] for each in ends]))
    if _limits_apply(limits, data, attributes):
        absent = absent | (data < limits[0]) | (data > limits[1])
    if absent.any():
        data = np.where(absent, np.nan, data)
    for scale, shift in ("scale_factor", "add_offset"), ("conversion", "offset"):
        if scale in attributes or (shift in attributes and shift != "offset"):
            gain = float(np.ravel(attributes.get(scale, 1))[0])
            offset = float(np.ravel(attributes.get(shift, 0))[0])
            data = data if (gain, offset) == (1, 0) else data * gain + offset
    return data


def _limits_apply(limits: Any, data: Any, attributes: Any) -> bool:
    """They should be in packed units, and are passed over where their type says otherwise."""
    if limits.dtype.kind not in "iuf" or limits.size != 2 or not np.isfinite(limits).any():
        return False
    stated = [np.asarray(value) for key, value in attributes.items() if key.startswith("valid_")]
    packed = {"scale_factor", "add_offset", "_Unsigned"} & set(attributes)
    alike = not packed or all(each.dtype == data.dtype for each in stated)
    return data.dtype.kind != "c" and alike


def _positive(item: Item) -> float | None:
    try:
        value = float(item.load().item()) if item.size == 1 else 0.0
    except (TypeError, ValueError):
        return None
    return value if 0 < value < np.inf else None
