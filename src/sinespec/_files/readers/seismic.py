"""Seismic formats through ObsPy, which is told the format: one of its guesses is a pickle."""

import glob
from importlib.metadata import entry_points
from typing import Any

from sinespec._adapters.seismic import pieces_of
from sinespec._extras import require
from sinespec._files.readers.clock import simplest_rate
from sinespec._files.readers.limits import ReadError
from sinespec._files.readers.stream import Request, Stream, joined_traces, quietly

_FORMATS = (
    "MSEED SAC GSE2 SEISAN SACXY GSE1 Q SH_ASC SLIST TSPAIR Y SEGY SU SEG2 WIN CSS NNSA_KB_CORE AH "
    "PDAS KINEMETRICS_EVT GCF DMX KNET REFTEK130 RG16 CYBERSHAKE ALSEP_PSE ALSEP_WTN ALSEP_WTH"
)


def read_obspy(request: Request, name: str | None = None) -> list[Stream]:
    with quietly(request):
        obspy = require("obspy", "seismic", f"Reading {name or 'this seismic format'}")
        if not (name := name or seismic_format(request)):
            raise ReadError("it is in none of the seismic formats that ObsPy reads safely.")
        if name == "SAC":
            sac = require("obspy.io.sac", "seismic", "Reading SAC")
            header = sac.SACTrace.read(str(request.path), headonly=True)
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
    return joined_traces(pieces_of(traces, request.notes)[0], request.notes)
