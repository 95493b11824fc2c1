"""General containers: which array is the signal, which axis is time, and what gives the rate.

Each choice is noted, and where two are plausible the file is refused.
"""

import re
from functools import partial
from typing import Any

import numpy as np

from sinespec._engine.inputs import check_axis
from sinespec._engine.options import SHORTEST
from sinespec._files.readers.clock import SECONDS, regular_grid, unix_unit
from sinespec._files.readers.items import Item, text_of
from sinespec._files.readers.stream import TAKEN, ReadError, Request, Stored, Stream, flag, numbered

# Names of attributes and of neighbouring variables, in lower case and letters alone.
_RATE = re.compile(
    r"(fs|fsample|sfreq|srate|sr|outputdatarate|sampl(e|ing)(rate|freq(uency)?))(k?hz)?"
)
_VAGUE_RATE = re.compile("rate")  # which may as well be a shaft's
_STEP = re.compile(r"(dt|deltat|xspacing|sampl(e|ing)(interval|period))([mun]?s)?")
_UNIT = re.compile(r"y?units?")
_NAMES = re.compile(r"(ch|chan|channel)(s|names|labels)|labels?")
_TIME = re.compile(r"t|times?|timestamps?")
_MAYBE_TIME = re.compile(
    r".*time(s|stamps?)?|(t|times?|timestamps?)([mun]?s|sec|vec|vector|axis|array)|datenum"
)
_NO_SIGNAL = re.compile("trial")  # FieldTrip's, beside which all else is geometry
_LONGEST_CLOCK = 2**24  # that is checked for gaps, where the rate is stated as well
_FEW_ROWS = 8  # that are read one by one, and not as the block around them


def streams_in(items: list[Item], request: Request) -> list[Stream]:
    arrays = [each for each in items if "" not in each.attributes]
    request.contents += [
        f"{each.name or 'the array'}: {each.shape}" for each in arrays if each.length > 1
    ]
    series = [each for each in arrays if each.length > 1 and not _is_axis(each)]
    if not series:
        raise ReadError("it holds no array of numbers.")
    chosen = []
    for name in request.dataset:
        wanted = name.strip("/")
        found = [
            each
            for each in arrays
            if each.length and wanted in (each.name, ".".join(each.path), each.path[-1])
        ]
        found = found or [each for each in series if each.name == f"{wanted}/data"]
        if not found:
            listing = ", ".join(each.name for each in series[:40])
            raise ReadError(f"it has no data set {name!r}; choose from {listing}.")
        chosen += found
    return [_stream(each, items, request) for each in chosen or _likeliest(series, request)]


def _is_axis(item: Item) -> bool:
    if item.is_a(_TIME) or item.is_a(_NAMES) or item.dims == item.path[-1:]:
        return True
    if text_of(item.attributes.get("CLASS", "")) == "DIMENSION_SCALE":
        return True
    if not item.is_a(_MAYBE_TIME) or item.size != item.length:
        return False
    start = item.fetch((slice(1000),) * len(item.shape)).ravel()
    return bool((start[1:] >= start[:-1]).all())


def _likeliest(series: list[Item], request: Request) -> list[Item]:
    """The longest arrays, unless the bulk of the file is elsewhere."""
    series = [each for each in series if _time_named(each) is not None] or series
    longest = max(each.length for each in series)
    chosen = [each for each in series if each.length == longest]
    size = sum(each.size for each in chosen)
    for group in dict.fromkeys(each.member_of for each in series if each.member_of):
        members = [each for each in series if each.member_of == group and each.length >= SHORTEST]
        is_trials = _NO_SIGNAL.fullmatch(group.rpartition("/")[2])
        if len(members) > 1 and (
            is_trials or (set(members) != set(chosen) and sum(each.size for each in members) > size)
        ):
            raise ReadError(
                f"{group!r} holds {len(members)} arrays, such as trials; choose with "
                f"{flag('dataset')}, as in {members[0].name}."
            )
    others = [each for each in series if SHORTEST <= each.length < longest]
    for other in others:
        if other.size > 4 * size:
            raise ReadError(
                f"{chosen[0].name!r} is the longest array, and {other.name!r} the largest; choose "
                f"with {flag('dataset')}."
            )
    if others:
        request.notes.append(
            f"Shorter arrays are left out: {', '.join(each.name for each in others[:8])}. Choose "
            f"them with {flag('dataset')}."
        )
    return chosen


def _time_named(item: Item) -> int | None:
    """The axis that the file calls time."""
    stated = [
        value for key, value in item.attributes.items() if re.search("dim(ension)?s$", key.lower())
    ]
    names = item.dims or [
        word
        for each in stated[:1]
        for name in np.ravel(each)
        for word in re.findall(r"\w+", text_of(name))
    ]
    found = [i for i, name in enumerate(names) if re.fullmatch(r"t|.*times?.*", name.lower())]
    return found[0] if len(found) == 1 and len(names) == len(item.shape) else None


def _nearest(item: Item, items: list[Item], *patterns: re.Pattern[str]) -> list[Item]:
    """Such attributes of the array, then such neighbours in each group above it."""

    def home(each: Item) -> tuple[str, ...]:
        return tuple(part for part in each.path[:-1] if part != "starting_time")  # NWB's rate

    above = (
        each for each in items if each is not item and home(each) == item.path[: len(home(each))]
    )
    return sorted(
        (each for each in above if any(map(each.is_a, patterns))), key=lambda each: -len(home(each))
    )


def _time_axis(item: Item, clocks: list[Item], request: Request) -> tuple[int, str]:
    shape, long = item.shape, [i for i, size in enumerate(item.shape) if size > 1]
    if len(long) == 1 and (
        request.axis is None
        or not -len(shape) <= request.axis < len(shape)
        or shape[request.axis] == 1
    ):
        return long[0], ""
    if request.axis is not None:
        try:
            return check_axis(request.axis, len(shape)), "as given"
        except ValueError as error:
            raise ReadError(str(error)) from None
    if (named := _time_named(item)) is not None:
        return named, "as the file says"
    for clock in clocks:
        if shape.count(clock.size) == 1 and len(long) < 3:
            return shape.index(clock.size), f"as long as {clock.name!r}"
    axis = max(range(len(shape)), key=lambda i: (shape[i], i))
    rival = max((size for i, size in enumerate(shape) if i != axis), default=0)
    if (rival >= SHORTEST and 2 * rival > shape[axis]) or (len(long) > 2 and axis != long[-1]):
        raise ReadError(
            f"{item.name or 'its array'} has the shape {shape}, in which time could run along more "
            f"than one axis; give {flag('axis')}."
        )
    return axis, "the longest" + f"; if not, give {flag('axis')}" * (rival >= SHORTEST)


def _stated_rate(item: Item, items: list[Item]) -> tuple[float, str] | None:
    """The nearest rate or step, and where it is."""
    found = []
    for each in _nearest(item, items, _RATE, _VAGUE_RATE, _STEP):
        if each.size == 1 and (value := _positive(each.load())):
            unit = text_of(each.attributes.get("units", "")).lower()
            ending = re.sub("[^a-z]", "", each.path[-1].lower())
            if step := _STEP.fullmatch(ending):
                value = 1 / (value * SECONDS.get(unit or step[4], 1.0))
            found.append((each, value * (1000 if "khz" in (unit, ending[-3:]) else 1)))
    own = item.attributes
    if not found and {"dx", "x0"} <= set(own) and len(item.shape) == 1:  # as GWpy writes a series
        seconds, step_size = SECONDS.get(text_of(own.get("xunit", "s"))), _positive(own["dx"])
        return (1 / (step_size * seconds), f"{item.name}/dx") if seconds and step_size else None
    rivals = [pair for pair in found if len(pair[0].path) == len(found[0][0].path)]
    rivals = [pair for pair in rivals if not pair[0].is_a(_VAGUE_RATE)] or rivals
    for other, rate in rivals[1:]:
        if abs(rate / rivals[0][1] - 1) > 1e-3:
            raise ReadError(
                f"{rivals[0][0].name!r} gives a sample rate of {rivals[0][1]:g} Hz and "
                f"{other.name!r} "
                f"one of {rate:g} Hz; give {flag('fs')}."
            )
    return (rivals[0][1], rivals[0][0].name) if rivals else None


def _clock_rate(clock: Item, request: Request, stated: bool) -> tuple[float | None, Any]:
    times = clock.load().ravel()
    unit = next(
        (
            text_of(clock.attributes[key])
            for key in ("units", "unit", "Uom")
            if key in clock.attributes
        ),
        "",
    )
    words = (
        re.findall(r"[^\W_]+", unit.lower())[:1]
        or re.findall(r"[^\W_]+", clock.path[-1].lower())[1:][-1:]
    )
    if times.dtype.kind in "mM":
        times, seconds = (times - times[0]) / np.timedelta64(1, "s"), 1.0
    elif words and words[0] in SECONDS:
        seconds = SECONDS[words[0]]
    elif unit:
        return None, None
    else:
        datenum = 6.9e5 < times[0] < 8e5 and request.path.suffix.lower() == ".mat"
        assumed = "days" if datenum else unix_unit(float(times[0]))
        seconds = SECONDS[assumed]
        if not stated and request.fs is None:
            request.notes.append(
                f"The unit of {clock.name!r} is taken as {assumed}; if it is not, give "
                f"{flag('fs')}."
            )
    times = times - times.min() if times.dtype.kind in "iu" else times  # before digits are lost
    rate, places = regular_grid(times.astype(float), repr(clock.name), request, stated=stated)
    return rate and rate / seconds, places


def _stream(item: Item, items: list[Item], request: Request) -> Stream:
    clocks = [
        each
        for each in _nearest(item, items, _TIME, _MAYBE_TIME)
        if each.size == max(each.shape, default=0) > 1
        and (each.kind in "mM" or (each.length and _is_axis(each)))
    ]
    axis, why = _time_axis(item, clocks, request)
    length, rows = item.shape[axis], item.size // item.shape[axis]
    try:
        stated = _stated_rate(item, items)
    except ReadError:
        if request.fs is None:
            raise
        stated = None
    (fs, source), places = stated or (None, ""), None
    clock = next((each for each in clocks if each.size == length), None)
    if clock and not (stated and length > _LONGEST_CLOCK):
        rate, places = _clock_rate(clock, request, bool(stated))
        fs, source = stated or (rate, clock.name)
    told = [f"time along axis {axis} of {item.shape} ({why})"] * bool(why) + [
        f"the rate from {source!r}"
    ] * bool(fs)
    if item.name or told:
        request.notes.append(f"{TAKEN} {', '.join([repr(item.name)] * bool(item.name) + told)}.")

    def texts(pattern: re.Pattern[str], counts: tuple[int, ...]) -> tuple[str, ...]:
        for each in _nearest(item, items, pattern):
            if each.kind in "SUO" and each.size in counts:
                found = [
                    text_of(value)
                    for value in each.load().ravel()
                    if isinstance(value, bytes | str)
                ]
                if len(found) == each.size:
                    return tuple(found) * (rows // len(found))
        return ()

    # One unit beside many arrays may be theirs, but one name cannot be.
    names = (texts(_NAMES, (rows,)) if rows > 1 else ()) or numbered(rows, item.name)
    gains = next(
        (
            each.load().ravel()
            for each in items
            if each.path == (*item.path[:-1], "channel_conversion")
        ),
        None,
    )
    data = Stored((rows, length), partial(_load, item, axis, gains))
    return Stream(data, fs, names, texts(_UNIT, (1, rows)) or ("",) * rows, places)


def _load(item: Item, axis: int, gains: Any, rows: list[int], first: int, last: int) -> Any:
    others = item.shape[:axis] + item.shape[axis + 1 :]
    places = np.unravel_index(rows, others) if others else ()

    def fetch(index: list[Any]) -> Any:
        values = item.fetch((*index[:axis], slice(first, last), *index[axis:]))
        return np.moveaxis(values, axis, -1)

    if rows == list(range(item.size // item.shape[axis])):
        data = fetch([slice(None)] * len(others)).reshape(len(rows), -1)
    elif len(rows) <= _FEW_ROWS:
        data = np.array(
            [
                fetch([slice(int(each[i]), int(each[i]) + 1) for each in places]).ravel()
                for i in range(len(rows))
            ]
        )
    else:
        block = fetch([slice(int(each.min()), int(each.max()) + 1) for each in places])
        data = block[tuple(each - each.min() for each in places)]
    data = _unpacked(data, item.attributes)
    return data if gains is None else data * gains[rows, None]


def _unpacked(data: Any, attributes: Any) -> Any:
    """By the conventions of netCDF and of NWB."""
    if text_of(attributes.get("_Unsigned", "")) == "true" and data.dtype.kind == "i":
        data = data.astype(data.dtype.str.replace("i", "u"))
    fills = [
        np.ravel(attributes[key]) for key in ("_FillValue", "missing_value") if key in attributes
    ]
    fills = [each.astype(data.dtype) for each in fills if each.dtype.kind in "iuf"]
    if fills and (absent := np.isin(data, np.concatenate(fills))).any():
        data = np.where(absent, np.nan, data)
    for scale, shift in ("scale_factor", "add_offset"), ("conversion", "offset"):
        if scale in attributes or (shift in attributes and shift != "offset"):
            gain, offset = (
                float(np.ravel(attributes.get(key, none))[0])
                for key, none in ((scale, 1), (shift, 0))
            )
            data = data if (gain, offset) == (1, 0) else data * gain + offset
    return data


def _positive(values: Any) -> float | None:
    try:
        value = float(values.item())
    except (TypeError, ValueError):
        return None
    return value if 0 < value < np.inf else None
