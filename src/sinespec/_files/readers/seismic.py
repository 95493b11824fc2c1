"""Seismic formats through ObsPy, which is told the format: one of its guesses is a pickle."""

import glob
from importlib.metadata import entry_points
from typing import Any

import numpy as np

from sinespec._extras import require
from sinespec._files.readers.clock import simplest_rate
from sinespec._files.readers.limits import ReadError
from sinespec._files.readers.stream import Request, Stream, Trace, joined_traces, quietly

_FORMATS = (
    "MSEED SAC GSE2 SEISAN SACXY GSE1 Q SH_ASC SLIST TSPAIR Y SEGY SU SEG2 WIN CSS NNSA_KB_CORE AH "
    "PDAS KINEMETRICS_EVT GCF DMX KNET REFTEK130 RG16 CYBERSHAKE ALSEP_PSE ALSEP_WTN ALSEP_WTH"
)
_SAC_UNITS = {6: "nm", 7: "nm/s", 8: "nm/s^2", 50: "V"}  # by the header's idep


def read_obspy(request: Request, name: str | None = None) -> list[Stream]:
    with quietly(request):
        obspy = require("obspy", "seismic", f"Reading {name or 'this seismic format'}")
        if not (name := name or seismic_format(request)):
            raise ReadError("it is in none of the seismic formats that ObsPy reads safely.")
        if name == "SAC":
            header = require("obspy.io.sac", "seismic", "Reading SAC").SACTrace.read(
                str(request.path), headonly=True
            )
            if header.iftype not in (None, "itime") or header.leven == 0:
                kind = "uneven samples" if header.iftype in (None, "itime", "ixy") else "a spectrum"
                raise ReadError(
                    f"it is SAC that holds {kind}; make an evenly sampled series of it."
                )
        options = {"round_sampling_interval": False} if name == "SAC" else {}
        pattern = glob.escape(str(request.path.resolve()))
        traces = obspy.read(pattern, name, check_compression=False, **options)
    for trace in traces if name.startswith("SAC") else ():  # whose step is a float32
        trace.stats.sampling_rate = simplest_rate(float(trace.stats.sac.delta), 1.2e-7)
    return streams_of_traces(traces, request)


def seismic_format(request: Request) -> str | None:
    for name in _FORMATS.split():
        for test in entry_points(group=f"obspy.plugin.waveform.{name}", name="isFormat"):
            if test.load()(str(request.path)):
                return name
    return None


def streams_of_traces(traces: Any, request: Request) -> list[Stream]:
    """Traces that have no names, as in a shot gather, are channels in their own right."""
    series = [
        each for each in traces if each.stats.sampling_rate > 0 and each.data.dtype.kind in "iufc"
    ]
    if logs := {each.id for each in traces} - {each.id for each in series}:
        request.notes.append(f"These hold text, and are left out: {', '.join(sorted(logs))}.")
    found, origin = [], min((each.stats.starttime for each in series), default=0)
    for number, trace in enumerate(series, 1):
        name, stats = trace.id if trace.id.strip(".") else f"trace {number}", trace.stats
        unit = _SAC_UNITS.get(stats.get("sac", {}).get("idep"), "")
        if stats.calib not in (0, 1):
            request.notes.append(
                f"The calib of {name}, {stats.calib:g}, is not applied; it is in counts."
            )
            unit = "counts"
        for part in trace.split() if np.ma.is_masked(trace.data) else [trace]:
            fs, start = float(stats.sampling_rate), part.stats.starttime - origin
            found.append(Trace(name, (stats.channel,), fs, start, np.asarray(part.data), unit))
    return joined_traces(found, request.notes)
