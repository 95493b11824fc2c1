"""Formats that instruments write: EDF and BDF, sound, WFDB and miniSEED."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np

from sinespec._adapters.seismic import Trace
from sinespec._extras import require
from sinespec._files.readers.limits import ReadError, check_beside
from sinespec._files.readers.stream import (
    Request,
    Stored,
    Stream,
    is_padding,
    joined_traces,
    numbered,
    stretch_places,
    with_gaps,
)

_BLOCK = 2**16  # frames of sound read at a time
_UNKNOWN_LENGTH = 2**60  # libsndfile gives a stream of unknown length more frames than this
_STREAMED = (0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000)  # sizes that a writer gives when it cannot know


def read_edf(request: Request) -> list[Stream]:
    edfio = require("edfio", "io", "Reading EDF and BDF")
    with request.path.open("rb") as file:
        header = file.read(256)
    size = _promised_size(request)
    source: Any = request.path
    if size and request.path.stat().st_size > size and is_padding(request.path, size):
        source = request.path.read_bytes()[:size]
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        reader = edfio.read_bdf if header.startswith(b"\xff") else edfio.read_edf
        edf = reader(source, header_encoding="latin-1")
        # A recorder that was stopped leaves the count of records at -1, which is no damage.
        if complaints and header[236:244].strip() != b"-1":
            raise ReadError(
                f"it is cut short or damaged: {complaints[-1].message}".partition(". ")[0] + "."
            )
    request.notes.extend(str(each.message) for each in complaints)
    starts = None if edf.is_continuous else _record_starts(edf)
    streams = []
    bad = [each for each in edf.annotations if each.text[:3].lower() == "bad" and each.duration]
    if bad:
        request.notes.append(f"{len(bad)} stretches are annotated as bad, and are left as gaps.")
    for signal, scaling in zip(edf.signals, _scalings(request), strict=True):
        fs, unit = signal.sampling_frequency, signal.physical_dimension.strip("\0 ")
        name = signal.label.strip("\0 ")
        lengths = [signal.samples_per_data_record] * edf.num_data_records
        if scaling is None:
            request.notes.append(f"The header gives {name!r} no usable range, so it is in counts.")
            unit = "counts"
        places = None if starts is None else stretch_places(starts, lengths, fs)
        # MNE writes a channel's name after "@@" if a stretch is bad in that one alone.
        own = [each for each in bad if each.text.partition("@@")[2] in ("", name)]
        times = [(each.onset, each.onset + each.duration) for each in own]
        ends = np.rint(fs * np.reshape(times, (-1, 2)))
        ends = ends if places is None else np.searchsorted(places, ends)
        spans = [(int(a), int(b), 0) for a, b in ends]
        data = Stored((1, sum(lengths)), partial(_calibrated, signal, scaling or (1.0, 0.0), spans))
        streams.append(Stream(data, fs, (name,), (unit,), places))
    return streams


def _promised_size(request: Request) -> int | None:
    with request.path.open("rb") as file, contextlib.suppress(ValueError):
        header = file.read(256)
        count, records = int(header[252:]), int(header[236:244])
        counts = file.read(256 * count)[216 * count :]
        samples = sum(int(counts[8 * i :][:8]) for i in range(count)) * records
        return 256 * (count + 1) + samples * (2 + (header[0] == 255)) if records > 0 else None
    return None


def _scalings(request: Request) -> Iterator[tuple[float, float] | None]:
    """Each signal's gain and offset. Where edfio cannot parse a range, it returns bare counts."""
    with request.path.open("rb") as file:
        count = int(file.read(256)[252:].strip(b"\0 "))
        header = file.read(256 * count)
    for i in range(count):
        if header[16 * i : 16 * i + 16].strip() in (b"EDF Annotations", b"BDF Annotations"):
            continue
        fields = (header[at * count + 8 * i :][:8] for at in (104, 112, 120, 128))
        fields = (each.strip(b"\0 ").replace(b",", b".") for each in fields)
        try:
            low, high, least, most = map(float, fields)
            gain = (high - low) / (most - least)
            yield gain, high / gain - most
        except (ValueError, ZeroDivisionError):
            yield None


def _calibrated(
    signal: Any, scaling: tuple[float, float], bad: Any, _: list[int], first: int, last: int
) -> Any:
    fs, (gain, offset) = signal.sampling_frequency, scaling
    counts = signal.get_digital_slice(first / fs, last / fs)
    return with_gaps(((counts + offset) * gain)[None], first, bad)


def _record_starts(edf: Any) -> list[float]:
    """Each record's first annotation is its start. edfio has no public way to these."""
    records = edf._timekeeping_signal.digital.reshape(edf.num_data_records, -1)
    starts = [float(re.split(rb"[\x14\x15]", record.tobytes())[0]) for record in records]
    return [start - starts[0] for start in starts]


def read_sound(request: Request) -> list[Stream]:
    soundfile = require("soundfile", "io", "Reading sound")
    _check_whole(request)
    file = request.held.enter_context(soundfile.SoundFile(request.path))

    def load(rows: list[int], first: int, last: int) -> Any:
        file.seek(first)
        data = np.empty((len(rows), last - first))
        for at in range(0, last - first, _BLOCK):
            wanted = min(_BLOCK, last - first - at)
            if len(block := file.read(wanted, always_2d=True)) < wanted:
                raise ReadError("it is cut short: its header promises more samples than are there.")
            data[:, at : at + wanted] = block.T[rows]
        return data

    data: Any = Stored((file.channels, file.frames), load)
    if not file.seekable() or file.format == "MP3" or file.frames > _UNKNOWN_LENGTH:
        file.seekable = bool  # false, or soundfile would seek after each read, and fail at the end
        blocks = [file.read(_BLOCK, always_2d=True)]
        while len(blocks[-1]) == _BLOCK:
            request.budget.spend(blocks[-1].size)  # as bytes, since sound packs well
            blocks.append(file.read(_BLOCK, always_2d=True))
        data = np.concatenate(blocks).T
        if data.shape[1] < 0.98 * file.frames < _UNKNOWN_LENGTH / 2:
            request.notes.append(f"It may be cut short: its header gives {file.frames} samples.")
    return [Stream(data, float(file.samplerate), numbered(file.channels), ("FS",) * file.channels)]


def _check_whole(request: Request) -> None:
    """libsndfile reads what there is of a short WAV file, and may not even log the shortfall."""
    with request.path.open("rb") as file:
        kind, wide = file.read(12)[:4], None
        while kind in (b"RIFF", b"RIFX", b"RF64") and len(head := file.read(8)) == 8:
            size = int.from_bytes(head[4:], "big" if kind == b"RIFX" else "little")
            start = file.tell()
            if head[:4] == b"ds64":
                wide = int.from_bytes(file.read(16)[8:], "little")
            elif head[:4] == b"data":
                promised, there = wide or size, request.path.stat().st_size - start
                if promised > there and promised not in _STREAMED:
                    raise ReadError(
                        f"it is cut short: its header promises {promised} bytes, and {there} are "
                        "there."
                    )
                return
            file.seek(start + size + size % 2)


def read_wfdb(request: Request) -> list[Stream]:
    wfdb = require("wfdb", "wfdb", "Reading WFDB")
    name = str(request.path.absolute().with_suffix(""))

    @lru_cache(1)
    def frames(first: int, last: int | None) -> Any:
        try:
            return wfdb.rdrecord(name, first, last, smooth_frames=False)
        except FileNotFoundError as error:
            raise ReadError(f"a file that belongs beside it is missing ({error}).") from None

    def load(row: int, each: int, _: list[int], first: int, last: int) -> Any:
        record = frames(*((first // each, -(-last // each)) if in_parts else (0, None)))
        start = first % each if in_parts else first
        return record.e_p_signal[row][None, start : start + last - first]

    header = wfdb.rdheader(name)
    for each in getattr(header, "file_name", None) or getattr(header, "seg_name", None) or ():
        check_beside(request.path, each)
    # Format 8 stores differences, and the segments of a record may differ in their signals.
    in_parts = bool(header.sig_len) and "8" not in getattr(header, "fmt", ["8"])
    record = header if in_parts else frames(0, None)
    signals = zip(record.samps_per_frame, record.sig_name, record.units, strict=True)
    return [
        Stream(
            Stored((1, record.sig_len * each), partial(load, row, each)),
            float(record.fs * each),
            (label or f"channel {row + 1}",),
            (unit or "",),
        )
        for row, (each, label, unit) in enumerate(signals)
    ]


def read_miniseed(request: Request) -> list[Stream]:
    pymseed = require("pymseed", "io", "Reading miniSEED")
    whole = 0
    with contextlib.suppress(pymseed.MiniSEEDError):
        for record in pymseed.MS3Record.from_file(str(request.path)):
            whole += record.reclen
    if not whole or not is_padding(request.path, whole):
        raise ReadError(f"it is cut short or damaged after byte {whole}.")
    pymseed.clear_error_messages()
    with pymseed.MS3TraceList(buffer=request.path.read_bytes()[:whole], unpack_data=True) as traces:
        segments = [
            (trace.sourceid, each.samprate, each.starttime, np.array(each.np_datasamples))
            for trace in traces
            for each in trace
            if each.samprate > 0 and each.sampletype != "t"
        ]
    for message in pymseed.get_error_messages():
        if re.search("integrity|crc", message, re.IGNORECASE):
            raise ReadError(f"it is damaged ({message.strip()}); fetch it again.")
    found: list[Trace] = []
    origin = min((each[2] for each in segments), default=0)
    for source, fs, start, data in segments:
        codes = pymseed.sourceid2nslc(source) if source.startswith("FDSN:") else (source,)
        aliases = ".".join(codes), codes[-1]
        found.append(Trace(source.removeprefix("FDSN:"), aliases, fs, (start - origin) / 1e9, data))
    return joined_traces(found, request.notes)
