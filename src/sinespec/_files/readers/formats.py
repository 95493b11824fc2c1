"""Which reader a file needs: by its first bytes, and then by its ending."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from sinespec._files.readers import fibre, fields, instruments, items
from sinespec._files.readers.arrays import streams_in
from sinespec._files.readers.stream import ReadError, Request, Stream, flag
from sinespec._files.readers.table import read_table

Reader = Callable[[Request], list[Stream]]
_FIBRE = re.compile(
    r"gauge.?length|fib(re|er).?length|spatial.?res|loc(us|i)|dasmetadata", re.IGNORECASE
)
_PICKLE = rb"\x80[\x02\x03][c(\]}]|\x80[\x04\x05]\x95"  # only to name the cause
_HEAD = 2056  # bytes; HDF5's signature may follow a block of the user's


class Format(NamedTuple):
    name: str
    signature: bytes | None  # a pattern for the first bytes
    endings: str
    read: Reader
    has_arrays: bool = False


def _container(lister: Callable[[Request], list[items.Item]]) -> Reader:
    return lambda request: streams_in(lister(request), request)


def _read_hdf5(request: Request) -> list[Stream]:
    """Fibre sensing has conventions of its own, unless the caller says what to read."""
    found = items.hdf5_items(request)
    if (
        request.dataset
        or request.axis is not None
        or not any(_FIBRE.search(each.name) for each in found)
    ):
        return streams_in(found, request)
    try:
        return fibre.read_hdf5(request) or streams_in(found, request)
    except ImportError as error:
        raise ImportError(f"{error} Or give {flag('dataset')} and {flag('axis')}.") from None


def _read_mat(request: Request) -> list[Stream]:
    """An EEGLAB set is a MAT file."""
    if request.path.suffix.lower() == ".set" and not request.dataset:
        return fields.read_mne(request)
    with request.path.open("rb") as file:
        is_hdf5 = file.read(516)[512:] == b"\x89HDF"
    return streams_in((items.hdf5_items if is_hdf5 else items.mat_items)(request), request)


def _read_by_ending(request: Request) -> list[Stream]:
    """BrainVision's samples and markers are read by way of its header."""
    header = request.path.with_suffix(".vhdr")
    if request.path.suffix.lower() in (".eeg", ".vmrk") and header.exists():
        request.path = header
    return fields.read_mne(request)


def _refusing(what: str) -> Reader:
    def refuse(_: Request) -> list[Stream]:
        raise ReadError(f"it is {what}.")

    return refuse


FORMATS = (
    Format("MAT", rb"MATLAB \d", ".mat", _read_mat, True),
    Format(
        "HDF5",
        rb"(|.{512}|.{1024}|.{2048})\x89HDF\r\n",
        ".h5 .hdf5 .hdf .he5 .nwb",
        _read_hdf5,
        True,
    ),
    Format("netCDF", rb"CDF[\x01\x02]", ".nc .cdf", _container(items.netcdf_items), True),
    Format("NumPy", rb"\x93NUMPY|PK\x03\x04", ".npy .npz", _container(items.numpy_items), True),
    Format("EDF", rb"0 {7}.{160}\d\d\D\d\d\D|\xffBIOSEMI", ".edf .bdf .rec", instruments.read_edf),
    Format(
        "sound",
        rb"(RIF[FX]|RF64).{4}WAVE|fLaC|OggS|FORM.{4}AIF|riff\x2e\x91|\.snd\0|caff\0",
        ".wav .wave .flac",
        instruments.read_sound,
    ),
    Format("full SEED", rb"\d{6}V ", ".seed", partial(fields.read_obspy, kind="full SEED")),
    Format(
        "miniSEED",
        rb"MS\x03|\d{6}[DRQM][ \0]",
        ".mseed .miniseed .mseed2 .mseed3 .ms .msd",
        instruments.read_miniseed,
    ),
    Format("TDMS", rb"TDSm", ".tdms", fields.read_tdms),
    Format("SEG-Y", None, ".sgy .segy", partial(fields.read_obspy, kind="SEG-Y")),
    Format(
        "SAC",
        rb".{304}(\x06\0\0\0|\0\0\0\x06).{132}[ -~]{8}",
        ".sac",
        partial(fields.read_obspy, kind="SAC"),
    ),
    Format(
        "seismic",
        rb"TIMESERIES \S+, \d+ samples, .{9,200}SLIST",
        ".gse .gse2 .gcf .seg2 .sg2 .su",
        fields.read_obspy,
    ),
    Format("SigMF", None, ".sigmf .sigmf-meta .sigmf-data", fields.read_sigmf),
    Format(
        "EEG or MEG",
        rb"GDF \d|NEURAL(CD|SG)|(\xef\xbb\xbf)?Brain ?Vision|\0\0\0\x64\0\0\0\x1f",
        ".fif .fif.gz .set .gdf .vhdr .vmrk .ahdr .eeg .cnt .nxe .sqd .con .cdt .nedf .lay .ns2 "
        ".ns3 .ns4 .ns5 .ns6 .ds .mff",
        _read_by_ending,
    ),
    Format(
        "compressed", rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ", "", _refusing("compressed; unpack it first")
    ),
    Format(
        "Excel", rb"\xd0\xcf\x11\xe0", "", _refusing("an Excel workbook; save the sheet as CSV")
    ),
    Format(
        "Parquet",
        rb"PAR1\x15",
        "",
        _refusing("Parquet; read it with pandas, and give psd the frame"),
    ),
)
_TEXT = Format("text", None, "", read_table)
_BY_MNE = (".snirf", ".fif.gz")  # which are HDF5 and gzip inside


def format_of(request: Request) -> Format:
    name = request.path.name.lower()
    by_ending = next(
        (each for each in FORMATS if name.endswith(tuple(each.endings.split()))), _TEXT
    )
    if request.path.is_dir() and by_ending.read is _read_by_ending:
        return by_ending
    with request.path.open("rb") as file:
        head = file.read(_HEAD)
    if not head:
        raise ReadError("the file is empty.")
    if name.endswith(_BY_MNE) and not request.dataset:
        return Format("EEG or MEG", None, "", fields.read_mne)
    if by_ending.name == "SigMF":  # whose samples have no header
        return by_ending
    signed = (
        each for each in FORMATS if each.signature and re.match(each.signature, head, re.DOTALL)
    )
    found = next(signed, by_ending)
    if re.match(_PICKLE, head):
        raise ReadError(
            "it is a Python pickle, and opening one can run code. If you trust it, load it "
            "yourself, and give psd the array."
        )
    # Some of those endings are in use for plain tables too.
    is_text = not re.search(rb"[\0-\x08]", head)
    return (
        _TEXT
        if is_text
        and name.endswith((".eeg", ".cnt", ".con", ".su"))
        and not request.path.with_suffix(".vhdr").exists()
        else found
    )
