"""From a reader's streams to blocks of samples: only the channels and the times that are asked."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sinespec._adapters.seismic import LEAST_SHARED, SPARSEST
from sinespec._files.readers.limits import ReadError
from sinespec._files.readers.stream import Request, Stream, flag


class Block(NamedTuple):
    data: NDArray[Any]  # (channels, samples), with NaN in the gaps
    fs: float
    names: tuple[str, ...]
    units: tuple[str, ...]
    numbers: tuple[int, ...]
    start: int | None  # its first sample's place on the file's clock, if it has one


class Missing(NamedTuple):
    """A value that means no data: in any channel, or in a ``channel`` of flags."""

    channel: str
    value: float


def numbered_streams(streams: list[Stream]) -> list[Stream]:
    counter = count(1)
    return [
        replace(each, numbers=each.numbers or tuple(next(counter) for _ in each.names))
        for each in streams
    ]


def _find(streams: list[Stream], wanted: str | int) -> list[tuple[int, int]]:
    """The stream and row of each channel with this name or, failing that, this number."""
    by_name, by_number = [], []
    for i, stream in enumerate(streams):
        by_name += [(i, row) for row, name in enumerate(stream.names) if name == wanted]
        by_name += [
            (i, row)
            for row, names in enumerate(stream.aliases)
            if wanted in names and wanted != stream.names[row]
        ]
        by_number += [
            (i, row) for row, n in enumerate(stream.numbers or ()) if str(n) == str(wanted)
        ]
    if not (by_name or by_number):
        known = [
            f"{n}: {name}"
            for each in streams
            for n, name in zip(each.numbers or (), each.names, strict=True)
        ]
        raise ReadError(f"it has no channel {wanted!r}; choose from {', '.join(known[:80])}.")
    return by_name or by_number


def selected(
    streams: list[Stream],
    wanted: list[str | int] | None,
    window: tuple[float, float],
    missing: list[Missing],
    request: Request,
) -> list[Block]:
    """Channels of one rate, length and time are in one block."""
    if wanted is None:
        places = [(i, row) for i, each in enumerate(streams) for row in range(len(each.names))]
    else:
        places = [found for each in wanted for found in _find(streams, each)]
    blocks = [
        _block(streams, streams[i], [row for _, row in run], window, missing, request)
        for i, run in groupby(places, key=lambda place: place[0])
    ]
    return list(_grouped(blocks, request))


def _block(
    streams: list[Stream],
    stream: Stream,
    rows: list[int],
    window: tuple[float, float],
    missing: list[Missing],
    request: Request,
) -> Block:
    """The samples within the time range, on a regular grid with NaN in its gaps."""
    start, stop = window
    fs = request.fs or stream.fs
    if fs is None:
        raise ReadError(f"it gives no sample rate; give {flag('fs')}. {stream.rate_hint}".rstrip())
    if stream.fs and not math.isclose(fs, stream.fs, rel_tol=1e-6):
        request.notes.append(f"{fs:g} Hz is used as given; the file says {stream.fs:g} Hz.")
    places, total = stream.places, stream.data.shape[1]
    extent = total if places is None else int(places[-1]) + 1
    first, last = (math.ceil(min(time * fs, extent) - 1e-6) for time in (start, stop))
    if places is not None:
        first, last = map(int, np.searchsorted(places, [first, last]))
    if first >= last:
        raise ReadError(
            f"it has no samples from {start:g} s to {stop:g} s; it lasts {extent / fs:g} s."
        )
    data = stream.samples(rows, first, last)
    for channel, value in missing:
        i, row = _find(streams, channel)[0] if channel else (0, 0)
        if not channel or streams[i].data.shape[1] == total:
            bad = (streams[i].samples([row], first, last) if channel else data) == value
            data = np.where(bad, np.nan, data) if bad.any() else data
    origin = int(places[first]) if stream.clocked and places is not None else None
    if places is not None and (size := int(places[last - 1] - places[first]) + 1) > last - first:
        places = places[first:last]
        widest = int(np.argmax(np.diff(places)))
        where = f"from {(places[widest] + 1) / fs:.9g} s to {places[widest + 1] / fs:.9g} s"
        if size > SPARSEST * len(places):
            raise ReadError(
                f"it is mostly gaps, the longest {where}; choose a stretch with {flag('start')} "
                f"and {flag('stop')}."
            )
        request.notes.append(
            f"The recording is discontinuous: {size - len(places)} of {size} samples are absent "
            f"and kept as gaps, the longest {where}."
        )
        filled = np.full((len(data), size), np.nan, np.result_type(data, 0.0))
        filled[:, places - places[0]] = data
        data = filled
    names, units = (tuple(each[row] for row in rows) for each in (stream.names, stream.units))
    numbers = tuple((stream.numbers or ())[row] for row in rows)
    return Block(data, fs, names, units, numbers, origin)


def _belong(first: Block, second: Block) -> bool:
    if (first.fs, np.iscomplexobj(first.data)) != (second.fs, np.iscomplexobj(second.data)):
        return False
    lengths = first.data.shape[1], second.data.shape[1]
    if first.start is None or second.start is None:
        return bool(lengths[0] == lengths[1])
    shared = min(first.start + lengths[0], second.start + lengths[1]) - max(
        first.start, second.start
    )
    return bool(shared >= LEAST_SHARED * max(lengths))


def _grouped(blocks: list[Block], request: Request) -> Iterator[Block]:
    groups: list[list[Block]] = []
    for block in blocks:
        if group := next((each for each in groups if _belong(each[0], block)), None):
            group.append(block)
        else:
            groups.append([block])
    timed = [group[0].fs for group in groups if group[0].start is not None]
    if len(set(timed)) < len(timed):
        request.notes.append("Channels that cover different times are kept apart.")
    for group in groups:
        spans = [(each.start or 0, (each.start or 0) + each.data.shape[1]) for each in group]
        first, last = max(spans, key=lambda span: span[1] - span[0])
        parts = [each.data for each in group]
        if len(set(spans)) > 1:
            request.notes.append(
                "The channels start or end apart, and are cut or given gaps to match the longest. "
                f"For all of one, choose it alone with {flag('channels')}."
            )
            parts = [np.full((len(each.data), last - first), np.nan) for each in group]
            for part, each, (start, stop) in zip(parts, group, spans, strict=True):
                low, high = max(start, first), min(stop, last)
                part[:, low - first : high - first] = each.data[:, low - start : high - start]
        names = tuple(name for each in group for name in each.names)
        units = tuple(unit for each in group for unit in each.units)
        yield Block(
            np.concatenate(parts) if len(parts) > 1 else parts[0],
            group[0].fs,
            names,
            units,
            tuple(number for each in group for number in each.numbers),
            group[0].start,
        )
