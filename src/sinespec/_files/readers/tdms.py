"""TDMS through npTDMS. Channels are arrays like any container's, but may pause or change step."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from sinespec._extras import require
from sinespec._files.readers.arrays import is_axis, shorten_notes, stream_of
from sinespec._files.readers.clock import SECONDS
from sinespec._files.readers.fibre import read_fibre
from sinespec._files.readers.items import Item, held
from sinespec._files.readers.limits import ReadError
from sinespec._files.readers.stream import Request, Stored, Stream, flag, stretch_places

_STAMPED = 3e-6  # seconds; a segment's date is no more exact


class _Segment(NamedTuple):
    first: int  # sample
    step: float  # in seconds; 0 if it has none
    start: float | None  # in seconds, if it states a new one


def read_tdms(request: Request) -> list[Stream]:
    with request.path.open("rb") as file:
        is_fibre = b"SamplingFrequency[Hz]" in file.read(2**16)
    if is_fibre and (streams := read_fibre(request, ["TDMS"])):
        return streams
    nptdms = require("nptdms", "tdms", "Reading TDMS")
    file = request.held.enter_context(nptdms.TdmsFile.open(request.path))
    if file.file_status.incomplete_final_segment:
        raise ReadError("it is cut short in its last segment.")
    groups, history = file.groups(), _history(nptdms, request)
    channels = [each for group in groups for each in group.channels()]
    arrays = list(map(_item, channels))
    owners = [((), file), *(((each.name,), each) for each in groups)]
    owners += [(item.path, each) for item, each in zip(arrays, channels, strict=True)]
    items = arrays + [
        held((*path, key), value) for path, each in owners for key, value in each.properties.items()
    ]
    streams = []
    for item, channel in zip(arrays, channels, strict=True):
        if item.length > 1 and not is_axis(item):
            # LabVIEW writes a step of 1 for none, so that gives way to any other.
            step = _step(channel.properties)
            own = [held((*item.path, "dt"), step)] * (step not in (0, 1))
            stream = stream_of(item, own + items, request)
            if step == 1 and not stream.fs and not request.fs:
                request.notes.append(
                    f"A step of 1 is LabVIEW's default; if the rate is not 1 Hz, give {flag('fs')}."
                )
            stream = replace(
                stream,
                fs=stream.fs or (1 / step if step else None),
                names=(item.name,),
                units=(str(item.attributes["unit"]),),
                numbers=None,
                aliases=(item.path[-1:],),
            )
            streams += _by_segments(stream, history[channel.path], request)
    shorten_notes(request)
    return streams


def _item(channel: Any) -> Item:
    path, unit = (channel.group_name, channel.name), channel.properties.get("unit_string", "")
    attributes = {"unit": unit}
    return Item(path, (len(channel),), channel.dtype.kind, lambda at: channel[at[0]], attributes)


def _step(properties: Any) -> float:
    seconds = SECONDS.get(str(properties.get("wf_xunit_string") or "s").lower(), 0.0)
    return float(properties.get("wf_increment", 0.0) * seconds)


def _history(nptdms: Any, request: Request) -> dict[str, list[_Segment]]:
    """Each channel's timing wherever a segment restates it. npTDMS itself keeps only the last."""
    found: dict[str, list[_Segment]] = defaultdict(list)
    reader, counts = nptdms.reader.TdmsReader(str(request.path)), dict[str, int]()
    update = reader._update_object_properties

    def noting(properties: Any, *more: Any) -> None:
        update(properties, *more)
        for path, stated in (properties or {}).items():
            own = reader.object_metadata[path].properties
            if any(name.startswith("wf_") for name, _ in stated):
                date = own.get("wf_start_time")
                start = getattr(date, "seconds", 0) + getattr(date, "second_fractions", 0) / 2**64
                start += own.get("wf_start_offset", 0.0)
                found[path].append(_Segment(counts.get(path, 0), _step(own), start or None))
        counts.update({path: each.num_values for path, each in reader.object_metadata.items()})

    reader._update_object_properties = noting
    try:
        reader.read_metadata()
    finally:
        reader.close()
    return found


def _by_segments(stream: Stream, segments: list[_Segment], request: Request) -> Iterator[Stream]:
    """A stream for each run of one step, with its pauses as gaps."""
    segments = [each for each in {each.first: each for each in segments}.values() if each.step]
    if len(segments) < 2 or stream.places is not None:
        yield stream
        return
    ends = [each.first for each in segments[1:]] + [stream.data.shape[1]]
    by_step = groupby(zip(segments, ends, strict=True), lambda pair: pair[0].step)
    runs = [list(run) for _, run in by_step]
    if len(runs) > 1:
        request.notes.append(
            f"The step of {stream.names[0]!r} changes, so its parts are kept apart."
        )
    for run in runs:
        (first, step, origin), lengths = run[0][0], [end - each.first for each, end in run]
        starts = [0.0]
        for (each, _), before in zip(run[1:], lengths, strict=False):
            due, stated = starts[-1] + before * step, (each.start or 0.0) - (origin or 0.0)
            starts.append(stated if origin and stated > due + max(1.5 * step, _STAMPED) else due)

        def load(rows: list[int], start: int, stop: int, first: int = first) -> Any:
            return stream.samples(rows, first + start, first + stop)

        fs = stream.fs if len(runs) == 1 else 1 / step
        places = stretch_places(starts, lengths, 1 / step)
        yield replace(stream, data=Stored((1, int(np.sum(lengths))), load), fs=fs, places=places)
