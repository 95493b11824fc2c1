"""Formats that a field's own library reads: MNE, ObsPy, npTDMS and SigMF."""

from dataclasses import replace
from importlib.metadata import entry_points
from typing import Any

import numpy as np

from sinespec._extras import require
from sinespec._files.readers.arrays import is_axis, stream_of
from sinespec._files.readers.clock import SECONDS, simplest_rate
from sinespec._files.readers.fibre import read_fibre
from sinespec._files.readers.items import Item, held
from sinespec._files.readers.stream import (
    ReadError,
    Request,
    Stored,
    Stream,
    Trace,
    flag,
    joined_traces,
    numbered,
    quietly,
)

_MNE_UNITS = {107: "V", 112: "T", 201: "T/m", 6: "mol", 110: "S"}  # by their codes in FIF
# ObsPy is always told the format, since one of its guesses is a pickle.
_OBSPY_FORMATS = (
    "MSEED SAC GSE2 SEISAN SACXY GSE1 SH_ASC SLIST TSPAIR Y SEGY SU SEG2 WIN AH PDAS "
    "KINEMETRICS_EVT GCF DMX"
)


def read_mne(request: Request) -> list[Stream]:
    mne = require("mne", "eeg", f"Reading EEG and MEG formats such as {request.path.suffix}")
    with quietly(request):
        try:
            raw = mne.io.read_raw(request.path, verbose="error")
        except FileNotFoundError as error:
            raise ReadError(f"a file that belongs beside it is missing ({error}).") from None
        except (TypeError, ValueError) as error:
            if "trials" not in str(error) and "No raw data" not in str(error):
                raise
            raise ReadError(
                "it holds no continuous recording. Load any trials with MNE, and give the Epochs "
                "to psd."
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
    with quietly(request), request.path.open("rb") as file:  # a name would be taken as a pattern
        obspy = require("obspy", "seismic", f"Reading {kind or 'this seismic format'}")
        name = {"full SEED": "MSEED", "SEG-Y": "SEGY"}.get(kind or "", kind)
        if not (name := name or _seismic_format(request)):
            raise ReadError("it is in none of the seismic formats that ObsPy reads safely.")
        traces = obspy.read(
            file, name, **{"round_sampling_interval": False} if name == "SAC" else {}
        )
    for trace in traces if name == "SAC" else ():  # whose step is a float32
        trace.stats.sampling_rate = simplest_rate(float(trace.stats.sac.delta), 1.2e-7)
    return streams_of_traces(traces, request)


def _seismic_format(request: Request) -> str | None:
    for name in _OBSPY_FORMATS.split():
        for test in entry_points(group=f"obspy.plugin.waveform.{name}", name="isFormat"):
            if test.load()(str(request.path)):
                return name
    return None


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


def read_tdms(request: Request) -> list[Stream]:
    with request.path.open("rb") as file:
        is_fibre = b"SamplingFrequency[Hz]" in file.read(2**16)
    if is_fibre and (streams := read_fibre(request, ["TDMS"])):
        return streams
    nptdms = require("nptdms", "tdms", "Reading TDMS")
    file = request.held.enter_context(nptdms.TdmsFile.open(request.path))
    if file.file_status.incomplete_final_segment:
        raise ReadError("it is cut short in its last segment.")
    groups = file.groups()
    channels = [each for group in groups for each in group.channels()]
    arrays = list(map(_tdms_item, channels))
    owners = [((), file), *(((each.name,), each) for each in groups)]
    owners += [(item.path, each) for item, each in zip(arrays, channels, strict=True)]
    items = arrays + [
        held((*path, key), value) for path, each in owners for key, value in each.properties.items()
    ]
    return [
        _tdms_stream(item, each.properties, items, request)
        for item, each in zip(arrays, channels, strict=True)
        if item.length > 1 and not is_axis(item)
    ]


def _tdms_item(channel: Any) -> Item:
    path, unit = (channel.group_name, channel.name), channel.properties.get("unit_string", "")
    return Item(
        path, (len(channel),), channel.dtype.kind, lambda at: channel[at[0]], {"unit": unit}
    )


def _tdms_stream(item: Item, properties: Any, items: list[Item], request: Request) -> Stream:
    """A waveform has its own step. LabVIEW writes 1 for none, so that gives way to any other."""
    seconds = SECONDS.get(str(properties.get("wf_xunit_string") or "s").lower(), 0.0)
    step = properties.get("wf_increment", 0.0) * seconds
    if step in (0, 1):
        stream = stream_of(item, items, request)
    else:
        stream = stream_of(item, [], replace(request, notes=[]))
    fs, unit = stream.fs or (1 / step if step else None), str(item.attributes["unit"])
    return replace(stream, fs=fs, names=(item.name,), units=(unit,), aliases=(item.path[-1:],))


def read_sigmf(request: Request) -> list[Stream]:
    with quietly(request):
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
