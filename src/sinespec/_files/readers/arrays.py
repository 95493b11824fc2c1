"""General containers: which array is the signal, which axis is time, and what gives the rate.

Each choice is noted, and where two are plausible the file is refused.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sinespec._engine.inputs import check_axis
from sinespec._engine.options import SHORTEST
from sinespec._files.readers.attributes import (
    nearest,
    stated_rate,
    unapplied_gain,
    unit_of,
    unpacked,
)
from sinespec._files.readers.clock import (
    SECONDS,
    TIME_WORDS,
    agreed_rate,
    regular_grid,
    rises_evenly,
    unix_unit,
    words_of,
)
from sinespec._files.readers.items import Item, held, text_of
from sinespec._files.readers.limits import ReadError
from sinespec._files.readers.stream import TAKEN, Request, Stored, Stream, flag, numbered

# Names of attributes and of neighbouring variables, in lower case and letters alone.
_UNIT = re.compile(r"y?units?")
_NAMES = re.compile(r"(ch|chan|channel)(s|names|labels)|labels?")
_TIME = re.compile(
    r"t|.*time(s|stamps?)?|(t|times?|timestamps?)([mun]?s|sec|vec|vector|axis|array)|datenum"
)
_PLACE = re.compile(
    r"([xyz]|dist(ance)?|pos(ition)?|depth|offset|range|height|loc(us|i|ation))s?(k?m|axis|coords?)?"
)
_SAMPLE_COUNT = re.compile(r"(n|num|numberof)(t|s|times?|pts|samp(le)?s?|timesamples)")
_CHANNEL_COUNT = re.compile(r"(n|num|numberof)(x|ch|chan(nel)?s?|traces|loci)")
_DIMS = re.compile("dim(ension)?s$")
_FLAGS = {"flag_values", "flag_masks", "flag_meanings"}
_BOUNDS = re.compile(".*(bnds|bounds)")
_TRIALS = re.compile("trial")  # FieldTrip's, beside which all else is geometry
_LONGEST_CLOCK = 2**24  # that is checked for gaps, where the rate is stated as well
_NOTED = 4  # arrays of which a note says how each was read
_NARROW = 256  # channels in a matrix that is searched for a column of times
_FEW_ROWS = 8  # that are read one by one, and not as the block around them


def streams_in(items: list[Item], request: Request) -> list[Stream]:
    arrays = [each for each in items if "" not in each.attributes]
    long = [each for each in arrays if each.length > 1]
    request.contents += [f"{each.name or 'the array'}: {each.shape}" for each in long]
    bounds = {text_of(each.attributes.get("bounds", "")) or None for each in arrays}
    series = [each for each in long if not is_axis(each) and each.path[-1] not in bounds]
    series = series or [each for each in long if not each.is_a(_TIME)]
    if not series:
        raise ReadError("it holds no array of numbers.")
    chosen = []
    for name in request.dataset:
        wanted = name.strip("/")
        names = ((each, (each.name, ".".join(each.path), each.path[-1])) for each in arrays)
        found = [each for each, own in names if each.length and wanted in own]
        found = found or [each for each in series if each.name == f"{wanted}/data"]
        if not found:
            listing = ", ".join(each.name for each in series[:40])
            raise ReadError(f"it has no data set {name!r}; choose from {listing}.")
        chosen += found
    chosen = chosen or _likeliest(series, request)
    streams = [stream_of(each, items, request) for each in chosen]
    shorten_notes(request)
    return streams if len(streams) == 1 else [replace(each, numbers=None) for each in streams]


def shorten_notes(request: Request) -> None:
    if len(surplus := [each for each in request.notes if each.startswith(TAKEN)][_NOTED:]) > 1:
        request.notes[:] = [each for each in request.notes if each not in surplus]
        request.notes.append(f"{TAKEN} {len(surplus)} more arrays, in the same way.")


def _is_named_time(item: Item) -> bool:
    unit = words_of(text_of(item.attributes.get("units", item.attributes.get("unit", ""))))
    timed = bool(unit) and unit[0] in SECONDS and unit[1:2] in ([], ["since"])
    return timed or item.is_a(_TIME) or bool(TIME_WORDS & set(words_of(item.path[-1])[:1]))


def is_axis(item: Item) -> bool:
    """Whether it holds times, a count, coordinates or flags, and so no signal.

    Any vector that rises evenly does; one that is called a time need only rise.
    """
    if item.dims == item.path[-1:] or _FLAGS & set(item.attributes):
        return True
    if text_of(item.attributes.get("CLASS", "")) == "DIMENSION_SCALE" or not item.length:
        return True
    if item.size != item.length and not _TIME.match(item.letters[:4]):
        return False
    head = item.head
    if (item.is_a(_TIME) or item.is_a(_BOUNDS)) and (head[1:] >= head[:-1]).mean() > 0.98:
        return True
    steps = np.diff(head[:8].astype(float))
    few = len(head) < 8 and item.is_a(_PLACE) and steps[0] and np.ptp(steps) < 0.01 * abs(steps[0])
    return item.size == item.length and bool(few or rises_evenly(head) or rises_evenly(-1.0 * head))


def _likeliest(series: list[Item], request: Request) -> list[Item]:
    """The longest arrays, unless the bulk of the file is elsewhere."""
    series = [each for each in series if _time_named(each) is not None] or series
    series = [each for each in series if any(map(_TRIALS.fullmatch, each.path))] or series
    longest = max(each.length for each in series)
    chosen = [each for each in series if each.length == longest]
    size = sum(each.size for each in chosen)
    for group in dict.fromkeys(each.member_of for each in series if each.member_of):
        members = [each for each in series if each.member_of == group and each.length >= SHORTEST]
        is_trials = _TRIALS.fullmatch(group.rpartition("/")[2])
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
    stated = [each for key, each in item.attributes.items() if _DIMS.search(key.lower())]
    names = item.dims or re.findall(r"\w+", " ".join(map(text_of, np.ravel(stated[:1]))))
    found = [i for i, name in enumerate(names) if re.fullmatch(r"t|.*times?.*", name.lower())]
    return found[0] if len(found) == 1 and len(names) == len(item.shape) else None


def _axes_by_size(item: Item, items: list[Item]) -> Iterator[tuple[int, str]]:
    """The time axis of a matrix, as a stated count or the channels' places or names show it."""
    for each in nearest(item, items, _SAMPLE_COUNT, _CHANNEL_COUNT, _PLACE, _NAMES):
        counts = each.is_a(_SAMPLE_COUNT) or each.is_a(_CHANNEL_COUNT)
        if counts and (each.size != 1 or each.kind not in "iuf"):
            continue
        size = each.load().item() if counts else each.size
        if item.shape.count(size) == 1 and (counts or each.is_a(_NAMES) or is_axis(each)):
            axis = item.shape.index(size)
            yield axis if each.is_a(_SAMPLE_COUNT) else 1 - axis, f"going by {each.name!r}"


def _time_axis(
    item: Item, items: list[Item], clocks: list[Item], request: Request
) -> tuple[int, str]:
    shape, long = item.shape, [i for i, size in enumerate(item.shape) if size > 1]
    given = request.axis is not None and -len(shape) <= request.axis < len(shape)
    if len(long) == 1 and (not given or shape[request.axis or 0] == 1):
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
    if {"conversion", "resolution"} <= set(item.attributes):
        return 0, "as NWB has it"
    if len(shape) == 2 and len(sized := dict(_axes_by_size(item, items))) == 1:
        return sized.popitem()
    axis = max(range(len(shape)), key=lambda i: (shape[i], i))
    rival = max((size for i, size in enumerate(shape) if i != axis), default=0)
    if (rival >= SHORTEST and 2 * rival > shape[axis]) or (len(long) > 2 and axis != long[-1]):
        raise ReadError(
            f"{item.name or 'its array'} has the shape {shape}, in which time could run along more "
            f"than one axis; give {flag('axis')}."
        )
    return axis, "the longest" + f"; if not, give {flag('axis')}" * (rival >= SHORTEST)


def _clock_rate(
    clock: Item, unit: str, request: Request, stated: tuple[float, str] | None
) -> tuple[float | None, Any]:
    """The rate that it and any ``stated`` one agree on, and the places."""
    long = stated is not None and clock.size > _LONGEST_CLOCK
    times, assumed = clock.head if long else clock.load().ravel(), ""
    words = words_of(unit)[:1] or words_of(clock.path[-1])[1:][-1:]
    if times.dtype.kind in "mM":
        times, seconds = (times - times[0]) / np.timedelta64(1, "s"), 1.0
    elif words and words[0] in SECONDS:
        seconds = SECONDS[words[0]]
    elif unit:
        return stated and stated[0], None
    else:
        datenum = 6.9e5 < times[0] < 8e5 and request.path.suffix.lower() == ".mat"
        seconds = SECONDS[assumed := "days" if datenum else unix_unit(float(times[0]))]
        if not stated and request.fs is None:
            request.notes.append(
                f"The unit of {clock.name!r} is taken as {assumed}; if it is not, give "
                f"{flag('fs')}."
            )
    times = times - times.min() if times.dtype.kind in "iu" else times  # before digits are lost
    label, (given, source) = repr(clock.name), stated or (None, "")
    times = times.astype(float)
    rate, places = regular_grid(times, label, request, stated=bool(stated), seconds=seconds)
    rate = agreed_rate(given, repr(source), rate and rate / seconds, label, not assumed, request)
    return rate, None if long else places


def _clocks_of(item: Item, items: list[Item]) -> list[Item]:
    """The arrays of times that may be its own, the nearest first."""
    vectors = (each for each in nearest(item, items) if each.size == max(each.shape, default=0) > 1)
    named = (
        each for each in vectors if each.kind in "mM" or (each.length and _is_named_time(each))
    )
    return [each for each in named if is_axis(each)]


def _rows_that_count(item: Item, axis: int) -> list[int]:
    """Of a narrow matrix, those that rise evenly; but none if all do."""
    rows = item.size // item.shape[axis]
    if not 1 < rows <= _NARROW or len(item.shape) != 2:
        return []
    head = _load(item, axis, None, list(range(rows)), 0, 4096)
    found = [row for row in range(rows) if rises_evenly(head[row])]
    return found * (len(found) < rows)


def stream_of(item: Item, items: list[Item], request: Request) -> Stream:
    items = nearest(item, items)
    clocks = _clocks_of(item, items)
    axis, why = _time_axis(item, items, clocks, request)
    length, rows = item.shape[axis], item.size // item.shape[axis]
    try:
        stated = stated_rate(item, items)
    except ReadError:
        if request.fs is None:
            raise
        stated = None
    (fs, source), places, counting = stated or (None, ""), None, _rows_that_count(item, axis)
    for row in counting:
        title = f"{item.name} column {row + 1}".strip()
        times = _load(item, axis, None, [row], 0, length)[0]
        request.notes.append(
            f"{title!r} rises evenly, so it is the time or a count, and no channel."
        )
        clocks += [held((title,), times)] * bool((times % 1).any())
    if clock := next((each for each in clocks if each.size == length), None):
        fs, places = _clock_rate(clock, unit_of(clock, item, items, True), request, stated)
        source = source if stated and fs == stated[0] else clock.name
    told = [f"time along axis {axis} of {item.shape} ({why})"] * bool(why)
    told += [f"the rate from {source!r}"] * bool(fs)
    if item.name or told:
        request.notes.append(f"{TAKEN} {', '.join([repr(item.name)] * bool(item.name) + told)}.")

    def texts(pattern: re.Pattern[str], counts: tuple[int, ...]) -> tuple[str, ...]:
        for each in nearest(item, items, pattern):
            if each.kind in "SUO" and each.size in counts:
                found = [text_of(one) for one in each.load().flat if isinstance(one, bytes | str)]
                if len(found) == each.size:
                    return tuple(found) * (rows // len(found))
        return ()

    # One unit beside many arrays may be theirs, but one name cannot be.
    names = (texts(_NAMES, (rows,)) if rows > 1 else ()) or numbered(rows, item.name)
    beside = (*item.path[:-1], "channel_conversion")
    gains = next((each.load().ravel() for each in items if each.path == beside), None)
    units = texts(_UNIT, (1, rows)) or ("",) * rows
    if any(units) and (gain := unapplied_gain(item, items)):
        request.notes.append(f"{gain.name!r} is not applied, so {item.name!r} is in counts.")
        units = ("counts",) * rows
    kept = [row for row in range(rows) if row not in counting]

    def load(chosen: list[int], first: int, last: int) -> Any:
        return _load(item, axis, gains, [kept[each] for each in chosen], first, last)

    names, units = (tuple(each[row] for row in kept) for each in (names, units))
    stored, numbers = Stored((len(kept), length), load), tuple(row + 1 for row in kept)
    return Stream(stored, fs, names, units, places, numbers)


def _load(item: Item, axis: int, gains: Any, rows: list[int], first: int, last: int) -> Any:
    others = item.shape[:axis] + item.shape[axis + 1 :]
    places = np.unravel_index(rows, others) if others else ()
    corners = np.transpose(places).tolist()

    def fetch(index: list[Any]) -> Any:
        values = item.fetch((*index[:axis], slice(first, last), *index[axis:]))
        return np.moveaxis(values, axis, -1)

    if rows == list(range(item.size // item.shape[axis])):
        data = fetch([slice(None)] * len(others)).reshape(len(rows), -1)
    elif len(rows) <= _FEW_ROWS:
        data = np.array([fetch([slice(at, at + 1) for at in each]).ravel() for each in corners])
    else:
        block = fetch([slice(int(each.min()), int(each.max()) + 1) for each in places])
        data = block[tuple(each - each.min() for each in places)]
    data = unpacked(data, item.attributes)
    return data if gains is None else data * gains[rows, None]
