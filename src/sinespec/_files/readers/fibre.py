"""Distributed fibre sensing. DASCore is always told the format, and never one that holds pickles.

Left to guess, it tries a pickle; and it reads its own format, DASDAE, and plain HDF5 through
PyTables, which unpickles attributes.
"""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from sinespec._extras import require
from sinespec._files.readers.items import text_of
from sinespec._files.readers.stream import ReadError, Request, Stream, quietly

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
        return require("dascore", "das", _PURPOSE).Patch(
            data=group["data"][()],
            coords={each: coordinate(group[f"_coord_{each}"]) for each in dims},
            dims=dims,
            attrs={"data_units": unit or None},
        )


def _streams(patches: Sequence[Any], kind: str, request: Request) -> list[Stream] | None:
    if len(patches) != 1 or "time" not in (patch := patches[0]).dims or len(patch.dims) != 2:
        return None
    time, across = patch.get_coord("time"), next(each for each in patch.dims if each != "time")
    if time.step is None:
        raise ReadError("its times are uneven; resample it with DASCore.")
    step = (
        time.step / np.timedelta64(1, "s") if isinstance(time.step, np.timedelta64) else time.step
    )
    data = np.asarray(patch.transpose(across, "time").data)
    unit = str(patch.attrs.data_units or "").removeprefix("1.0 ").removeprefix("1 ")
    request.notes.append(f"It is read as {kind} by DASCore, with a channel for each {across}.")
    names = tuple(f"{across} {each:g}" for each in patch.get_coord(across).values)
    return [Stream(data, 1 / float(step), names, (unit,) * len(data))]
