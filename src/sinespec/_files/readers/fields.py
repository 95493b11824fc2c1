"""Formats that a field's own library reads: MNE, ObsPy, DASCore, npTDMS and SigMF."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from sinespec._extras import require
from sinespec._files.readers.stream import (
    ReadError,
    Request,
    Stored,
    Stream,
    Trace,
    flag,
    joined_traces,
    numbered,
)

_MNE_UNITS = {107: "V", 112: "T", 201: "T/m", 6: "mol", 110: "S"}  # by their codes in FIF


@contextlib.contextmanager
def _quietly(request: Request) -> Iterator[None]:
    """A library's own warnings become notes, and its chatter is dropped."""
    with warnings.catch_warnings(record=True) as said, contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("always")
        yield
    kinds = (UserWarning, RuntimeWarning)
    request.notes += [
        " ".join(str(each.message).split()) for each in said if issubclass(each.category, kinds)
    ]


def read_mne(request: Request) -> list[Stream]:
    mne = require("mne", "eeg", f"Reading EEG and MEG formats such as {request.path.suffix}")
    with _quietly(request):
        try:
            raw = mne.io.read_raw(request.path, verbose="error")
        except FileNotFoundError as error:
            raise ReadError(f"a file that belongs beside it is missing ({error}).") from None
        except TypeError as error:
            if "trials" not in str(error):
                raise
            raise ReadError(
                "it holds trials; load them with MNE, and give the Epochs to psd."
            ) from None
    return streams_of_raw(raw, request)


def streams_of_raw(raw: Any, request: Request) -> list[Stream]:
    """Stretches annotated as bad become gaps."""
    bad = sum(each.lower().startswith("bad") for each in raw.annotations.description)
    if bad:
        request.notes.append(f"{bad} stretches are annotated as bad, and are left as gaps.")

    def load(rows: list[int], first: int, last: int) -> Any:
        unique, order = np.unique(rows, return_inverse=True)
        return raw.get_data(unique, first, last, reject_by_annotation="NaN", verbose="error")[order]

    kinds = zip(raw.info["chs"], raw.get_channel_types(), strict=True)
    units = tuple(
        "" if kind == "stim" else _MNE_UNITS.get(int(each["unit"]), "") for each, kind in kinds
    )
    data = Stored((len(raw.ch_names), int(raw.n_times)), load)
    return [Stream(data, float(raw.info["sfreq"]), tuple(raw.ch_names), units)]


def read_obspy(request: Request, kind: str | None = None) -> list[Stream]:
    with _quietly(request), request.path.open("rb") as file:  # a name would be taken as a pattern
        obspy = require("obspy", "seismic", f"Reading {kind or 'this seismic format'}")
        traces = obspy.read(file, {"full SEED": "MSEED", "SEG-Y": "SEGY"}.get(kind or "", kind))
    return streams_of_traces(traces, request)


def streams_of_traces(traces: Any, request: Request) -> list[Stream]:
    """Traces that have no names, as in a shot gather, are channels in their own right."""
    found: list[Trace] = []
    origin = min((each.stats.starttime for each in traces), default=0)
    for number, trace in enumerate(traces, 1):
        name = trace.id if trace.id.strip(".") else f"trace {number}"
        for part in trace.split() if np.ma.is_masked(trace.data) else [trace]:
            stats = part.stats
            found.append(
                (
                    name,
                    (stats.channel,),
                    float(stats.sampling_rate),
                    stats.starttime - origin,
                    np.asarray(part.data),
                )
            )
    return joined_traces(found, request.notes)


def read_das(request: Request) -> list[Stream] | None:
    """``None`` if DASCore does not know the format."""
    with _quietly(request):
        dascore = require("dascore", "das", "Reading distributed fibre sensing")
        try:
            kind = dascore.get_format(request.path)[0]
            spool = dascore.spool(request.path)
            scanned = dascore.scan(request.path)
        except Exception:  # it has no one error for a file that is another's
            return None
    if len(scanned) != 1 or set(scanned[0].coords) < {"time"} or len(scanned[0].dim_tuple) != 2:
        return None
    with _quietly(request):
        patch = spool[0]
    time, across = patch.get_coord("time"), next(each for each in patch.dims if each != "time")
    if time.step is None:
        raise ReadError("its times are uneven; resample it with DASCore.")
    step = (
        time.step / np.timedelta64(1, "s") if isinstance(time.step, np.timedelta64) else time.step
    )
    data, unit = np.asarray(patch.transpose(across, "time").data), patch.attrs.data_units
    request.notes.append(f"It is read as {kind} by DASCore, with a channel for each {across}.")
    names = tuple(f"{across} {each:g}" for each in patch.get_coord(across).values)
    return [
        Stream(
            data,
            1 / float(step),
            names,
            (str(unit or "").removeprefix("1.0 ").removeprefix("1 "),) * len(data),
        )
    ]


def read_tdms(request: Request) -> list[Stream]:
    with request.path.open("rb") as file:
        if b"SamplingFrequency[Hz]" in file.read(2**16) and (streams := read_das(request)):
            return streams
    nptdms = require("nptdms", "tdms", "Reading TDMS")
    file = request.held.enter_context(nptdms.TdmsFile.open(request.path))
    if file.file_status.incomplete_final_segment:
        raise ReadError("it is cut short in its last segment.")
    streams = []
    for channel in (each for group in file.groups() for each in group.channels()):
        if len(channel) > 1 and channel.dtype.kind in "iufc":
            step, name = (
                channel.properties.get("wf_increment"),
                f"{channel.group_name}/{channel.name}",
            )
            if channel.properties.get("wf_xunit_string", "s") not in ("s", ""):
                step = None

            def load(_: list[int], first: int, last: int, channel: Any = channel) -> Any:
                return channel[first:last][None]

            unit = str(channel.properties.get("unit_string", ""))
            data = Stored((1, len(channel)), load)
            streams.append(
                Stream(
                    data, 1 / step if step else None, (name,), (unit,), aliases=((channel.name,),)
                )
            )
    return streams


def read_sigmf(request: Request) -> list[Stream]:
    with _quietly(request):
        sigmf = require("sigmf", "sigmf", "Reading SigMF")
        recording = sigmf.sigmffile.fromfile(str(request.path))
    if len({each.get("core:frequency") for each in recording.get_captures()}) > 1:
        request.notes.append(
            f"Its captures are tuned differently; choose one with {flag('start')} and "
            f"{flag('stop')}."
        )
    count = int(recording.get_global_field("core:num_channels", 1))

    def load(rows: list[int], first: int, last: int) -> Any:
        return recording.read_samples(first, last - first).reshape(-1, count).T[rows]

    data, fs = (
        Stored((count, int(recording.sample_count)), load),
        recording.get_global_field("core:sample_rate"),
    )
    return [Stream(data, fs and float(fs), numbered(count), ("",) * count)]
