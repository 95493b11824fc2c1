"""`sinespec.read`: choosing a reader, then channels and a time range, then grouping by rate."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from itertools import count
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sinespec._adapters.source import Labels, Source
from sinespec._api.call import SpectralCall
from sinespec._api.spectrum import Spectrum
from sinespec._engine.checks import number, one_of, positive
from sinespec._engine.options import Options
from sinespec._files.readers import containers, instruments
from sinespec._files.readers.stream import ReadError, Request, Stream, flag
from sinespec._files.readers.table import read_table

_READERS: dict[str, Callable[[Request], list[Stream]]] = {
    suffix: reader
    for suffixes, reader in (
        (".edf .bdf .rec", instruments.read_edf),
        (".wav .wave .flac", instruments.read_sound),
        (".mseed .miniseed .mseed2 .mseed3 .ms .msd", instruments.read_miniseed),
        (".h5 .hdf5 .hdf .he5", containers.read_hdf5),
        (".mat", containers.read_mat),
        (".npy .npz", containers.read_numpy),
    )
    for suffix in suffixes.split()
}
_SPARSEST = 20  # grid points to a sample, beyond which gaps are not even laid out


@dataclass(frozen=True, eq=False)
class Recording:
    """The channels of a file that share one sample rate and length.

    Attributes
    ----------
    data
        (channels, samples), with NaN in the gaps.
    fs
        The sample rate in Hz.
    channels, units
        A name and a unit for each channel; a unit that the file does not give is "".
    notes
        What the reader assumed, skipped or filled.
    """

    data: NDArray[Any]
    fs: float
    channels: tuple[str, ...]
    units: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def estimate(self, **options: Any) -> Spectrum:
        """`sinespec.estimate` with names and units, and ``nan_policy="omit"`` by default."""
        if unknown := set(options) - {each.name for each in fields(Options)}:
            raise TypeError(f"{sorted(unknown)} is not an option here; see sinespec.estimate.")
        checked = Options(**{"nan_policy": "omit", **options})
        source = Source("x", self.data, Labels(self.channels, self.units, "Hz"))
        call = SpectralCall.of("estimate", source, self.fs, -1, None, checked)
        return call.spectrum()


def read(
    path: str | os.PathLike[str],
    *,
    fs: float | None = None,
    channels: str | int | Sequence[str | int] | None = None,
    dataset: str | Sequence[str] = (),
    start: float | None = None,
    stop: float | None = None,
    axis: int | None = None,
    missing: str | float | Sequence[str | float] = (),
    time_column: str | int | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> list[Recording]:
    """Read EDF, BDF, WAV, FLAC, HDF5, MAT, miniSEED, NPY, NPZ or delimited text.

    The result has one `Recording` for each sample rate in the file, usually just one. A file that
    is damaged or ambiguous raises a ValueError that names the cause.

    Parameters
    ----------
    fs
        The sample rate in Hz, where the file has none; it overrides the file's.
    channels
        Names, or numbers counted from 1. In text the numbers are those of the columns.
    dataset
        The arrays to read from HDF5, MAT or NPZ; by default the longest.
    start, stop
        The time range, in seconds from the first sample.
    axis
        The time axis of those arrays, or of NPY; by default their longest.
    missing
        Values that mean no data, such as -999; or "channel=value" to drop the samples at which a
        channel of flags has that value.
    time_column, date_order, delimiter, decimal, encoding
        For text that leaves them in doubt. ``time_column="none"`` makes every column a channel.
    """
    request = Request(
        Path(path),
        None if fs is None else positive("fs", fs, "the sample rate"),
        tuple(map(str, _several(dataset))),
        axis,
        None if time_column is None else str(time_column),
        None if date_order is None else one_of("date_order", date_order, ("dmy", "mdy")),
        delimiter,
        None if decimal is None else one_of("decimal", decimal, (".", ",")),
        encoding,
    )
    window = _window(start, stop)
    try:
        streams = _number(_streams(request))
        for rule in _several(missing):
            streams = _mark_missing(streams, str(rule))
        if channels is not None:
            streams = _choose(streams, _several(channels))
        return _group([_on_grid(stream, request, *window) for stream in streams], request)
    except ReadError as error:
        raise ReadError(f"{request.path}: {error}") from None


def _several(value: Any) -> list[Any]:
    return [value] if isinstance(value, str) or not np.iterable(value) else list(value)


def _window(start: Any, stop: Any) -> tuple[float, float]:
    first = 0.0 if start is None else number(start)
    last = math.inf if stop is None else number(stop)
    if first is None or last is None or not 0 <= first < last:
        raise ValueError(
            f"start={start!r}, stop={stop!r} is no time range; give seconds, 0 <= start < stop."
        )
    return first, last


def _streams(request: Request) -> list[Stream]:
    with request.path.open("rb") as file:
        head = file.read(8)
    if not head:
        raise ReadError("the file is empty.")
    reader = _READERS.get(request.path.suffix.lower())
    if reader is None:  # archives of seismic data name their files by date
        reader = instruments.read_miniseed if instruments.is_miniseed(head) else read_table
    if request.dataset and reader.__module__ != containers.__name__:
        raise ReadError(f"this format has no data sets; choose with {flag('channels')}.")
    try:
        streams = reader(request)
    except (ReadError, ImportError, MemoryError):
        raise
    except Exception as error:  # each parser has its own ways of failing on a damaged file
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise ReadError(
            f"it is damaged, cut short, or not what its name says ({cause})."
        ) from error
    if not any(stream.data.size for stream in streams):
        raise ReadError("it holds no samples.")
    return streams


def _number(streams: list[Stream]) -> list[Stream]:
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


def _choose(streams: list[Stream], wanted: list[str | int]) -> list[Stream]:
    if not wanted:
        raise ValueError("channels=[] chooses nothing; give names or numbers, or None for all.")
    chosen = []
    for i, row in (found for each in wanted for found in _find(streams, each)):
        stream, one = streams[i], slice(row, row + 1)
        chosen.append(
            replace(stream, data=stream.data[one], names=stream.names[one], units=stream.units[one])
        )
    return chosen


def _mark_missing(streams: list[Stream], rule: str) -> list[Stream]:
    channel, _, text = rule.rpartition("=")
    try:
        value = float(text)
    except ValueError:
        raise ValueError(
            f"missing={rule!r} is not known; give a number, or 'channel=number'."
        ) from None
    flags = None
    if channel:
        i, row = _find(streams, channel)[0]
        flags = streams[i].data[row] == value
    marked = []
    for stream in streams:
        bad = stream.data == value if flags is None else flags
        fits = bad.shape[-1] == stream.data.shape[1] and bad.any()
        marked.append(replace(stream, data=np.where(bad, np.nan, stream.data)) if fits else stream)
    return marked


def _on_grid(stream: Stream, request: Request, start: float, stop: float) -> Stream:
    """The samples within the time range, on a regular grid with NaN in its gaps."""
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
    data = stream.data[:, first:last]
    if places is not None and (size := int(places[last - 1] - places[first]) + 1) > last - first:
        places = places[first:last]
        widest = int(np.argmax(np.diff(places)))
        where = f"from {(places[widest] + 1) / fs:.9g} s to {places[widest + 1] / fs:.9g} s"
        if size > _SPARSEST * len(places):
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
    return replace(stream, data=data, fs=fs)


def _group(streams: list[Stream], request: Request) -> list[Recording]:
    groups: dict[tuple[float, int, bool], list[Stream]] = {}
    for stream in streams:
        groups.setdefault(
            (stream.fs or 0.0, stream.data.shape[1], np.iscomplexobj(stream.data)), []
        ).append(stream)
    return [
        Recording(
            np.concatenate([each.data for each in group]) if len(group) > 1 else group[0].data,
            fs,
            tuple(name for each in group for name in each.names),
            tuple(unit for each in group for unit in each.units),
            tuple(dict.fromkeys(request.notes)),
        )
        for (fs, *_), group in groups.items()
    ]
