"""Formats that instruments write: EDF and BDF, WAV and FLAC, miniSEED."""

import re
import warnings
from typing import Any

import numpy as np

from sinespec._extras import require
from sinespec._files.readers.stream import ReadError, Request, Stream, numbered, stretch_places


def read_edf(request: Request) -> list[Stream]:
    edfio = require("edfio", "io", "Reading EDF and BDF")
    with request.path.open("rb") as file:
        header = file.read(256)
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        reader = edfio.read_bdf if header.startswith(b"\xff") else edfio.read_edf
        edf = reader(request.path, header_encoding="latin-1")
        # A recorder that was stopped leaves the count of records at -1, which is no damage.
        if complaints and header[236:244].strip() != b"-1":
            raise ReadError(
                f"it is cut short or damaged: {complaints[-1].message}".partition(". ")[0] + "."
            )
        samples = [signal.data for signal in edf.signals]
    request.notes.extend(str(each.message) for each in complaints)
    starts = None if edf.is_continuous else _record_starts(edf)
    streams = []
    for signal, data in zip(edf.signals, samples, strict=True):
        fs, lengths = (
            signal.sampling_frequency,
            [signal.samples_per_data_record] * edf.num_data_records,
        )
        places = None if starts is None else stretch_places(starts, lengths, fs)
        streams.append(
            Stream(data[None, :], fs, (signal.label,), (signal.physical_dimension,), places)
        )
    return streams


def _record_starts(edf: Any) -> list[float]:
    """Each record's first annotation is its start. edfio has no public way to these."""
    records = edf._timekeeping_signal.digital.reshape(edf.num_data_records, -1)
    starts = [float(re.split(rb"[\x14\x15]", record.tobytes())[0]) for record in records]
    return [start - starts[0] for start in starts]


def read_sound(request: Request) -> list[Stream]:
    soundfile = require("soundfile", "io", "Reading WAV and FLAC")
    with soundfile.SoundFile(request.path) as file:
        data = file.read(always_2d=True).T
        # libsndfile reads what there is of a short WAV file, and only logs the shortfall.
        sizes = re.search(r"^data : (\d+) \(should be (\d+)\)", file.extra_info, re.MULTILINE)
        streamed = sizes is not None and int(sizes[1]) in (0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000)
        if data.shape[1] < file.frames or (
            sizes and not streamed and int(sizes[1]) > int(sizes[2])
        ):
            raise ReadError(
                f"it is cut short: its header promises more than the {data.shape[1]} samples there."
            )
        return [Stream(data, float(file.samplerate), numbered(len(data)), ("FS",) * len(data))]


def is_miniseed(head: bytes) -> bool:
    """Whether a file's first eight bytes are those of a record of version 2 or 3."""
    return re.match(rb"MS\x03|\d{6}[DRQM][ \0]", head) is not None


def read_miniseed(request: Request) -> list[Stream]:
    pymseed = require("pymseed", "io", "Reading miniSEED")
    whole = sum(record.reclen for record in pymseed.MS3Record.from_file(str(request.path)))
    if whole < request.path.stat().st_size:
        raise ReadError(f"it is cut short or damaged after byte {whole}.")
    series: dict[tuple[str, float], list[tuple[int, Any]]] = {}
    with pymseed.MS3TraceList(str(request.path), unpack_data=True) as traces:
        for trace in traces:
            for segment in trace:
                if segment.samprate > 0 and segment.sampletype != "t":
                    stretch = (segment.starttime, np.array(segment.np_datasamples))
                    series.setdefault(
                        (trace.sourceid.removeprefix("FDSN:"), segment.samprate), []
                    ).append(stretch)
    origin = min((start for stretches in series.values() for start, _ in stretches), default=0)
    streams = []
    for (name, fs), stretches in series.items():
        starts, parts = zip(*sorted(stretches, key=lambda stretch: stretch[0]), strict=True)
        places = stretch_places(
            [(start - origin) / 1e9 for start in starts], list(map(len, parts)), fs
        )
        data = np.concatenate(parts)[None, :]
        streams.append(
            Stream(data, fs, (name,), ("counts" if data.dtype.kind == "i" else "",), places)
        )
    return streams
