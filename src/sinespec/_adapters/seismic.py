"""ObsPy's traces, and the pieces of a channel put on one clock."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sinespec._adapters.recorded import Contents

_SAC_UNITS = {6: "nm", 7: "nm/s", 8: "nm/s^2", 50: "V"}  # by the header's idep
LEAST_SHARED = 0.4  # of the longer of two channels, for both to be in one recording
SPARSEST = 20  # grid points to a sample, beyond which gaps are not laid out


class Trace(NamedTuple):
    name: str
    aliases: tuple[str, ...]
    fs: float
    start: float  # in seconds
    data: NDArray[Any]
    unit: str = ""


def pieces_of(traces: Any, notes: list[str]) -> tuple[list[Trace], Any]:
    """Without masked samples; and the time from which their starts count.

    Traces that have no names, as in a shot gather, are channels in their own right.
    """
    series = [
        each for each in traces if each.stats.sampling_rate > 0 and each.data.dtype.kind in "iufc"
    ]
    if logs := {each.id for each in traces} - {each.id for each in series}:
        notes.append(f"These hold text, and are left out: {', '.join(sorted(logs))}.")
    found, origin = [], min((each.stats.starttime for each in series), default=0)
    for number, trace in enumerate(series, 1):
        name, stats = trace.id if trace.id.strip(".") else f"trace {number}", trace.stats
        unit = _SAC_UNITS.get(stats.get("sac", {}).get("idep"), "")
        if stats.calib not in (0, 1):
            notes.append(f"The calib of {name}, {stats.calib:g}, is not applied; it is in counts.")
            unit = "counts"
        fs, data = float(stats.sampling_rate), np.ma.asarray(trace.data)
        for part in np.ma.clump_unmasked(data):  # type: ignore[no-untyped-call]
            start = stats.starttime - origin + part.start / fs
            found.append(Trace(name, (stats.channel,), fs, start, data.data[part], unit))
    return found, origin


def joined(traces: list[Trace], notes: list[str]) -> Iterator[tuple[Trace, NDArray[np.intp]]]:
    """A trace for each name and rate, with each sample's place on a clock that starts with the
    first. Samples that overlap and differ become a gap.
    """
    origin, offsets = min((trace.start for trace in traces), default=0.0), dict[float, float]()
    for name, aliases, fs in dict.fromkeys(trace[:3] for trace in traces):
        own = sorted(
            (each for each in traces if each[:3] == (name, aliases, fs)),
            key=lambda each: each.start,
        )
        places = np.concatenate(
            [round((each.start - origin) * fs) + np.arange(len(each.data)) for each in own]
        )
        data = np.concatenate([each.data for each in own])
        late = (own[0].start - origin) * fs - places[0]
        if abs(off := late - offsets.setdefault(fs, late)) > 0.01:
            notes.append(
                f"The samples of {name} are taken {off / fs:.3g} s after the others', which adds "
                "to any delay."
            )
        unit = own[0].unit or "counts" * (data.dtype.kind == "i")
        if (np.diff(places) < 1).any():
            places, first, which = np.unique(places, return_index=True, return_inverse=True)
            kept = np.ones(len(places), bool)
            kept[which[data != data[first][which]]] = False
            notes.append(
                f"Stretches of {name} overlap by {len(data) - len(places)} samples and are merged; "
                f"{np.sum(~kept)} of those differ, and are left as gaps."
            )
            places, data = places[kept], data[first][kept]
        yield own[0]._replace(data=data, unit=unit), places


def obspy_contents(name: str, values: Any) -> Contents:
    """Several channels are cut, or given gaps, to match the longest."""
    notes: list[str] = []
    pieces, origin = pieces_of(getattr(values, "traces", [values]), notes)
    if not (found := [each for each in joined(pieces, notes) if len(each[1])]):
        raise ValueError(f"{name} holds no samples.")
    lead, grid = max(found, key=lambda each: np.ptp(each[1]))
    size = int(np.ptp(grid)) + 1
    inside = [(each >= grid[0]) & (each <= grid[-1]) for _, each in found]
    shared = (min(each[-1], grid[-1]) - max(each[0], grid[0]) + 1 for _, each in found)
    if (
        any(each.fs != lead.fs for each, _ in found)
        or min(shared) < LEAST_SHARED * size
        or size > SPARSEST * len(grid)
    ):
        groups = "; ".join(f"{each.name} at {each.fs:g} Hz" for each, _ in found[:6])
        raise ValueError(
            f"{name} has channels of different rates or times, or is mostly gaps ({groups}). "
            "Select some, or give each of the recordings of sinespec.read in turn."
        )
    if all(len(each) == size and own.all() for (_, each), own in zip(found, inside, strict=True)):
        data = np.array([each.data for each, _ in found])
    else:
        data = np.full(
            (len(found), size), np.nan, np.result_type(*(each.data for each, _ in found), 0.0)
        )
        for row, (each, places), own in zip(data, found, inside, strict=True):
            row[places[own] - grid[0]] = each.data[own]
        if not all(map(np.all, inside)):
            notes.append("The channels start or end apart, and are cut to match the longest.")
    start = np.datetime64((origin + lead.start).ns, "ns")
    names, units = zip(*((each.name, each.unit) for each, _ in found), strict=True)
    return Contents(
        data if hasattr(values, "traces") else data[0],
        lead.fs,
        names,
        units,
        start,
        notes=tuple(notes),
    )
