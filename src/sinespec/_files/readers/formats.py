"""Which reader a file needs: by its first bytes, and then by its ending."""

import contextlib
import importlib.util
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from sinespec._files.readers import (
    columnar,
    eeg,
    fibre,
    instruments,
    items,
    packed,
    radio,
    seismic,
    tdms,
)
from sinespec._files.readers.arrays import streams_in
from sinespec._files.readers.limits import ReadError
from sinespec._files.readers.stream import Request, Stream, flag
from sinespec._files.readers.table import read_table
from sinespec._files.readers.unread import why_unread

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
    is_chosen = request.dataset or request.axis is not None
    if is_chosen or not any(_FIBRE.search(each.name) for each in found):
        return streams_in(found, request)
    try:
        return fibre.read_hdf5(request) or streams_in(found, request)
    except ImportError as error:
        raise ImportError(f"{error} Or give {flag('dataset')} and {flag('axis')}.") from None


def _read_mat(request: Request) -> list[Stream]:
    """An EEGLAB set is a MAT file."""
    if request.path.suffix.lower() == ".set" and not request.dataset:
        return eeg.read_mne(request)
    with request.path.open("rb") as file:
        is_hdf5 = file.read(516)[512:] == b"\x89HDF"
    return streams_in((items.hdf5_items if is_hdf5 else items.mat_items)(request), request)


def _read_zip(request: Request, inner: bool = False) -> list[Stream]:
    """NPZ and XLSX are ZIP archives too, and only they may be the ``inner`` file of another."""
    names = packed.members(request)
    if "xl/workbook.xml" in names:
        request.path = packed.sheet_as_text(request)
        return read_table(request)
    has_arrays = len(names) > 1 and any(each.endswith(".npy") for each in names)
    if has_arrays or request.path.suffix == ".npz":
        return streams_in(items.numpy_items(request), request)
    return _read_packed(request, inner, names)


def _read_packed(
    request: Request, inner: bool = False, names: list[str] | None = None
) -> list[Stream]:
    if inner:
        raise ReadError("it is packed twice over; unpack it first.")
    request.path = packed.unpacked(request, names)
    reader: Any = format_of(request).read
    is_packed = reader in (_read_zip, _read_packed)
    return list(reader(request, True)) if is_packed else read_file(request)


def _read_text(request: Request) -> list[Stream]:
    """What is no table may yet be a format that ObsPy or MNE reads."""
    try:
        return read_table(request)
    except ReadError as refusal:
        others: list[Reader] = [seismic.read_obspy] * bool(importlib.util.find_spec("obspy"))
        others += [eeg.read_mne] * request.path.name.lower().endswith(_MAYBE_MNE)
        may_be_other = len(others) > 1 or re.search("not text|no column", str(refusal))
        for reader in others if may_be_other else ():
            with contextlib.suppress(Exception):  # each has its own ways of declining
                streams = reader(trial := replace(request, notes=[]))
                request.notes[:] = trial.notes
                return streams
        raise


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
    Format("NumPy", rb"\x93NUMPY", ".npy", _container(items.numpy_items), True),
    Format("ZIP, NPZ or XLSX", rb"PK\x03\x04", ".npz .zip .xlsx .xlsm", _read_zip, True),
    Format("EDF", rb"0 {7}.{160}\d\d\D\d\d\D|\xffBIOSEMI", ".edf .bdf .rec", instruments.read_edf),
    Format(
        "sound",
        rb"(RIF[FX]|RF64).{4}WAVE|fLaC|OggS|FORM.{4}AIF|riff\x2e\x91|\.snd\0|caff\0"
        rb"|ID3[\x02-\x04]|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]",
        ".wav .wave .flac .mp3",
        instruments.read_sound,
    ),
    Format("full SEED", rb"\d{6}V ", ".seed", partial(seismic.read_obspy, name="MSEED")),
    Format(
        "miniSEED",
        rb"MS\x03|\d{6}[DRQM][ \0]",
        ".mseed .miniseed .mseed2 .mseed3 .ms .msd",
        instruments.read_miniseed,
    ),
    Format("TDMS", rb"TDSm", ".tdms", tdms.read_tdms),
    Format("SEG-Y", None, ".sgy .segy", partial(seismic.read_obspy, name="SEGY")),
    Format(
        "SAC",
        rb".{304}(\x06\0\0\0|\0\0\0\x06).{132}[ -~]{8}",
        ".sac",
        partial(seismic.read_obspy, name="SAC"),
    ),
    Format(
        "seismic",
        rb"TIMESERIES \S+, \d+ samples, |Origin Time {7}\d|DELTA: |BEGIN (GSE|IMS)|WID[12] "
        rb"|( +\S+){5}\r?\n( +\S+){0,4} +-12345\.0",
        ".gse .gse2 .gcf .seg2 .sg2 .su",
        seismic.read_obspy,
    ),
    Format("SigMF", None, ".sigmf .sigmf-meta .sigmf-data", radio.read_sigmf),
    Format(
        "EEG or MEG",
        rb"GDF \d|NEURAL(CD|SG)|(\xef\xbb\xbf)?Brain ?Vision|\0\0\0\x64\0\0\0\x1f",
        ".fif .fif.gz .set .gdf .vhdr .vmrk .ahdr .eeg .cnt .nxe .sqd .con .cdt .nedf .lay .ns1 "
        ".ns2 .ns3 .ns4 .ns5 .ns6 .ds .mff .dap .rs3 .cef",
        eeg.read_mne,
    ),
    Format("WFDB", None, ".hea", instruments.read_wfdb),
    Format("compressed", rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ", ".gz .bz2 .xz", _read_packed, True),
    Format("Parquet", rb"PAR1\x15", ".parquet", _container(columnar.parquet_items), True),
    _ZARR := Format("Zarr", None, ".zarr", _container(columnar.zarr_items), True),
)
_TEXT = Format("text", None, "", _read_text)
_BY_MNE = (".snirf", ".fif.gz")  # which are HDF5 and gzip inside
_MAYBE_MNE = (".dat", ".bin", ".data", ".hdr", ".asc")  # endings that many others use too


def read_file(request: Request) -> list[Stream]:
    kind = format_of(request)
    if request.dataset and not kind.has_arrays:
        raise ReadError(f"this format has no data sets; choose with {flag('channels')}.")
    return kind.read(request)


def format_of(request: Request) -> Format:
    name = request.path.name.lower()
    endings = (each for each in FORMATS if name.endswith(tuple(each.endings.split())))
    by_ending = next(endings, _TEXT)
    if any((request.path / each).is_file() for each in (".zgroup", ".zarray", "zarr.json")):
        return _ZARR
    if request.path.is_dir() and by_ending.read is eeg.read_mne:
        return by_ending
    if request.path.is_dir() and name.endswith(".parquet"):
        raise ReadError("it is a folder of parts; give one of them, or join them with pandas.")
    if name.endswith(".dat") and request.path.with_suffix(".hea").exists():
        return Format("WFDB", None, "", instruments.read_wfdb)
    with request.path.open("rb") as file:
        head = file.read(_HEAD)
    if not head:
        raise ReadError("the file is empty.")
    if name.endswith(_BY_MNE) and not request.dataset:
        return Format("EEG or MEG", None, "", eeg.read_mne)
    if by_ending.name == "SigMF":  # whose samples have no header
        return by_ending
    signed = (each for each in FORMATS if each.signature and re.match(each.signature, head, re.S))
    found = next(signed, by_ending)
    if re.match(_PICKLE, head):
        raise ReadError(
            "it is a Python pickle, and opening one can run code. If you trust it, load it "
            "yourself, and give psd the array."
        )
    in_doubt = found.name in ("text", "ZIP, NPZ or XLSX", "netCDF") or head[257:262] == b"ustar"
    if in_doubt and (why := why_unread(name, head)):
        raise ReadError(why)
    # Some of those endings are in use for plain tables too.
    is_text = not re.search(rb"[\0-\x08]", head)
    is_table = is_text and name.endswith((".eeg", ".cnt", ".con", ".su"))
    return _TEXT if is_table and not request.path.with_suffix(".vhdr").exists() else found
