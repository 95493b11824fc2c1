"""SigMF. Its library describes the file; the samples are mapped here, capture by capture."""

import json
from typing import Any

import numpy as np

from sinespec._extras import require
from sinespec._files.readers.limits import ReadError, check_beside
from sinespec._files.readers.stream import (
    Request,
    Stored,
    Stream,
    flag,
    numbered,
    quietly,
    stretch_places,
)


def read_sigmf(request: Request) -> list[Stream]:
    meta = request.path.with_suffix(".sigmf-meta")
    if request.path.suffix != ".sigmf" and meta.exists():
        check_beside(meta, json.loads(meta.read_bytes())["global"].get("core:dataset", "."))
    with quietly(request):
        library = require("sigmf", "sigmf", "Reading SigMF").sigmffile
        recording = library.fromfile(str(request.path), skip_checksum=True)
    field, captures = recording.get_global_field, recording.get_captures() or [{}]
    if len({each.get("core:frequency") for each in captures}) > 1:
        request.notes.append(
            f"Its captures are tuned differently; choose one with {flag('start')} and "
            f"{flag('stop')}."
        )
    count, total = int(field("core:num_channels", 1)), int(recording.sample_count)
    kind, raw = library.dtype_info(field("core:datatype")), _bytes_of(recording)
    part, size = kind["component_dtype"], kind["sample_size"] * count
    firsts = [0, *(each["core:sample_start"] - field("core:offset", 0) for each in captures[1:])]
    lengths = np.diff([*firsts, total]).tolist()
    skipped = np.cumsum([each.get("core:header_bytes", 0) for each in captures]).tolist()
    lost = [0]  # samples, before each capture
    for before, each, length in zip(captures, captures[1:], lengths, strict=False):
        ends = [one.get("core:global_index") for one in (before, each)]
        lost.append(lost[-1] + (0 if None in ends else max(ends[1] - ends[0] - length, 0)))

    def load(rows: list[int], first: int, last: int) -> Any:
        if last - first == total and field("core:sha512") and request.path.suffix != ".sigmf":
            recording.calculate_hash()  # which fails if it differs
        spans = (
            (max(first, start) * size + extra, min(last, start + length) * size + extra)
            for start, length, extra in zip(firsts, lengths, skipped, strict=True)
        )
        values = np.concatenate([raw[start:stop] for start, stop in spans]).view(part)
        values = values.astype(np.result_type(part, np.float32))
        if kind["is_fixedpoint"]:
            values = values * 2.0 ** (1 - 8 * part.itemsize) - bool(kind["is_unsigned"])
        values = values.view(np.result_type(values, 1j)) if kind["is_complex"] else values
        return values.reshape(-1, count).T[rows]

    places = stretch_places(np.add(firsts, lost).tolist(), lengths, 1) if lost[-1] else None
    fs = field("core:sample_rate")
    stored = Stored((count, total), load)
    return [Stream(stored, fs and float(fs), numbered(count), ("",) * count, places)]


def _bytes_of(recording: Any) -> Any:
    """From the first capture's header on. In an archive, other members come before that."""
    if recording.data_file is not None:
        raw: Any = np.memmap(recording.data_file, np.uint8, "r")
    elif getattr(recording, "data_buffer", None) is not None:
        raw = np.frombuffer(recording.data_buffer.getbuffer(), np.uint8)
    else:
        raise ReadError("its samples, the file that ends in .sigmf-data, are missing.")
    return raw[recording.data_offset :] if getattr(recording, "data_size_bytes", None) else raw
