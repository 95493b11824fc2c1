"""Distributed fibre sensing. DASCore is always told the format, and never one that holds pickles.

Left to guess, it tries a pickle; and it reads its own format, DASDAE, and plain HDF5 through
PyTables, which unpickles attributes.
"""

import contextlib
import pickletools
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from sinespec._adapters.objects import patch_contents
from sinespec._extras import require
from sinespec._files.readers.clock import SECONDS
from sinespec._files.readers.items import text_of
from sinespec._files.readers.stream import Request, Stream, quietly, stretch_places

# The makers' formats, all of which DASCore reads through h5py.
_MAKERS = (
    "APSENSING DASHDF5 DASVADER FEBUS FEBUS_BSL_H5 FEBUS_MTX_H5 FEBUS_T1 GDR_DAS NEUBREXDAS "
    "NEUBREXRFS OPTODAS PRODML SILIXA_H5 TERRA15 UPTECH_H5"
)
_PURPOSE = "Reading distributed fibre sensing"


def read_hdf5(request: Request) -> list[Stream] | None:
    """``None`` if the file is in none of the field's formats."""
    with require("h5py", "io", _PURPOSE).File(request.path, "r") as file:
        if text_of(file.attrs.get("__format__", "")) == "DASDAE":
            patches = [_dasdae_patch(each, request) for each in file["waveforms"].values()]
            return _streams(patches, "DASDAE", request)
    return read_fibre(request, _MAKERS.split())


def read_fibre(request: Request, formats: Sequence[str]) -> list[Stream] | None:
    """``None`` if the file is in none of DASCore's ``formats``."""
    with quietly(request):
        dascore = require("dascore", "das", _PURPOSE)
        for name in formats:
            with contextlib.suppress(dascore.exceptions.UnknownFiberFormatError):
                kind, version = dascore.get_format(request.path, name)
                spool = dascore.spool(request.path, file_format=kind, file_version=version)
                return _streams(spool, kind, request)
    return None


def _dasdae_patch(group: Any, request: Request) -> Any:
    def coordinate(node: Any) -> Any:
        for kind in "datetime64", "timedelta64":
            if node.attrs.get(f"is_{kind}", False):
                return node[()].view(f"{kind}[ns]")
        return node[()]

    dims = tuple(text_of(group.attrs["_dims"]).split(","))
    unit = text_of(group.attrs.get("_attrs_data_units", ""))
    if unit.endswith("."):  # as every pickle does
        if unit != "N.":  # None
            request.notes.append("Its unit is stored as a pickle, which is not loaded.")
        unit = ""
    with quietly(request):
        patch = require("dascore", "das", _PURPOSE).Patch(
            data=group["data"][()],
            coords={each: coordinate(group[f"_coord_{each}"]) for each in dims},
            dims=dims,
            attrs={"data_units": unit or None},
        )
        if "time" in dims and patch.get_coord("time").dtype.kind not in "mM":
            patch = patch.set_units(time=_time_unit(group.attrs.get("_attrs_coords", b"N."), dims))
    return patch


def _time_unit(described: bytes, dims: Sequence[str]) -> str | None:
    """From the words in a pickle of the coordinates, which is listed and never loaded."""
    words = [each for _, each, _ in pickletools.genops(bytes(described)) if isinstance(each, str)]
    later = words[words.index("time") + 1 :] if "time" in words else []
    own = list(takewhile(lambda word: word not in dims, later))
    return own[-1] if own and own[-1] in SECONDS else None


def _streams(patches: Sequence[Any], kind: str, request: Request) -> list[Stream] | None:
    """Patches of the same channels and rate follow each other in time."""
    if not len(patches) or any("time" not in each.dims or len(each.dims) != 2 for each in patches):
        return None
    groups: dict[object, list[Any]] = {}
    for each in sorted(map(patch_contents, patches), key=lambda each: each.start):  # type: ignore[arg-type, return-value]
        groups.setdefault((each.channels, each.units, each.fs), []).append(each)
    request.notes.append(f"It is read as {kind} by DASCore, with a channel for each place.")
    streams = []
    for first, *later in groups.values():
        parts = [np.moveaxis(each.data, each.time_axis, -1) for each in (first, *later)]
        starts = [(each.start - first.start) / np.timedelta64(1, "s") for each in (first, *later)]
        places = (
            stretch_places(starts, [each.shape[1] for each in parts], first.fs) if later else None
        )
        data = np.concatenate(parts, axis=1) if later else parts[0]
        streams.append(Stream(data, first.fs, first.channels, first.units, places))
    return streams
