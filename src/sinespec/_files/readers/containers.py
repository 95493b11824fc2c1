"""Formats that hold named arrays: HDF5, MAT, NPY and NPZ."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sinespec._engine.inputs import check_axis
from sinespec._engine.options import SHORTEST
from sinespec._extras import require
from sinespec._files.readers.clock import regular_grid
from sinespec._files.readers.stream import ReadError, Request, Stream, flag, numbered

# Names of attributes and of neighbouring variables, in lower case and letters alone.
_RATE = re.compile(r"fs|fsample|sfreq|srate|sr|rate|sampl(e|ing)(rate|freq(uency)?)(hz)?")
_STEP = re.compile(r"dt|deltat|xspacing|sampl(e|ing)(interval|period)")
_UNIT = re.compile(r"y?units?")
_NAMES = re.compile(r"(ch|chan|channel)(s|names|labels)|labels?")
_TIME = re.compile(r"t|times?|timestamps?")


@dataclass(frozen=True)
class _Item:
    """A variable or an attribute, as a path; ``values`` may be read only when asked for."""

    path: tuple[str, ...]
    values: Any
    transposed: bool = False

    @property
    def name(self) -> str:
        return "/".join(self.path)

    @property
    def length(self) -> int:
        numeric = self.values.dtype.kind in "iufc" or self.values.dtype.names == ("real", "imag")
        return int(max(self.values.shape or (), default=0)) if numeric else 0

    def is_a(self, kind: re.Pattern[str]) -> bool:
        return kind.fullmatch(re.sub("[^a-z0-9]", "", self.path[-1].lower())) is not None

    def load(self) -> Any:
        values = self.values if isinstance(self.values, np.ndarray) else np.asarray(self.values[()])
        if values.dtype.names == ("real", "imag"):
            values = values["real"] + 1j * values["imag"]
        return values.T if self.transposed else values


def read_numpy(request: Request) -> list[Stream]:
    with request.path.open("rb") as file:
        magic = file.read(6)
        if magic == b"\x93NUMPY":
            return _streams([_Item(("",), np.load(request.path, mmap_mode="r"))], [], request)
        if not magic.startswith(b"PK"):
            raise ReadError("it is neither NPY nor NPZ, whatever its name says.")
        file.seek(0)
        with np.load(file) as archive:
            items = []
            for name in archive:
                try:
                    items.append(_Item((name,), archive[name]))
                except ValueError as error:
                    if "pickle" not in str(error):
                        raise
                    request.notes.append(f"{name!r} holds pickled objects, which are not loaded.")
    return _streams(items, [], request)


def read_mat(request: Request) -> list[Stream]:
    from scipy.io import loadmat, matlab

    path = str(request.path)
    if matlab.matfile_version(path)[0] == 2:
        return read_hdf5(request)
    return _streams(list(_flatten(loadmat(path, simplify_cells=True), ())), [], request)


def _flatten(struct: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[_Item]:
    for name, value in struct.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, (*path, name))
        elif not name.startswith("__") and not isinstance(value, list):
            yield _Item((*path, name), np.asarray(value))


def read_hdf5(request: Request) -> list[Stream]:
    h5py = require("h5py", "io", "Reading HDF5 and MAT v7.3")
    items: list[_Item] = []
    attributes: list[_Item] = []

    def visit(name: str, node: Any) -> None:
        path = tuple(filter(None, name.split("/")))
        if name.startswith("#"):  # MATLAB's own bookkeeping
            return
        for key in node.attrs:
            if any(_Item((key,), None).is_a(kind) for kind in (_RATE, _STEP, _UNIT, _NAMES)):
                attributes.append(_Item((*path, key), np.asarray(node.attrs[key])))
        if isinstance(node, h5py.Dataset):
            kind = node.attrs.get("MATLAB_class")
            if kind in (b"char", "char"):
                rows = np.atleast_2d(node[()].T)
                items.append(_Item(path, np.array(["".join(map(chr, row)) for row in rows])))
            else:
                items.append(_Item(path, node, transposed=kind is not None))

    with h5py.File(request.path, "r") as file:
        visit("", file)
        file.visititems(visit)
        return _streams(items, attributes, request)


def _streams(items: list[_Item], attributes: list[_Item], request: Request) -> list[Stream]:
    series = [
        item for item in items if item.length > 1 and not item.is_a(_TIME) and not item.is_a(_NAMES)
    ]
    listing = ", ".join(item.name for item in series[:40])
    if not series:
        raise ReadError("it holds no array of numbers.")
    chosen = []
    for name in request.dataset:
        found = [
            item
            for item in items
            if item.length and name.strip("/") in (item.name, ".".join(item.path), item.path[-1])
        ]
        if not found:
            raise ReadError(f"it has no data set {name!r}; choose from {listing or 'none'}.")
        chosen += found
    if not chosen:
        longest = max(item.length for item in series)
        chosen = [item for item in series if item.length == longest]
        if others := [item.name for item in series if SHORTEST <= item.length < longest]:
            request.notes.append(
                f"Shorter arrays are left out: {', '.join(others[:8])}. Choose them with "
                f"{flag('dataset')}."
            )
    return [_stream(item, attributes + items, request) for item in chosen]


def _stream(item: _Item, everything: list[_Item], request: Request) -> Stream:
    def nearest(*kinds: re.Pattern[str]) -> list[_Item]:
        """Such attributes of the array, then such neighbours in each group above it."""
        above = (each for each in everything if each.path[:-1] == item.path[: len(each.path) - 1])
        return sorted(
            (each for each in above if any(map(each.is_a, kinds))), key=lambda each: -len(each.path)
        )

    values = item.load()
    axis = request.axis
    if axis is None:
        axis = max(range(values.ndim), key=lambda i: (values.shape[i], i))
        if sum(size >= SHORTEST for size in values.shape) > 1:
            request.notes.append(
                f"Time is taken to run along axis {axis} of {values.shape}; if not, give "
                f"{flag('axis')}."
            )
    try:
        values = np.moveaxis(values, check_axis(axis, values.ndim), -1)
    except ValueError as error:
        raise ReadError(str(error)) from None
    data = values.reshape(-1, values.shape[-1])

    fs = places = None
    for each in nearest(_RATE, _STEP):
        if each.values.size == 1 and (value := _positive(each)):
            fs = value if each.is_a(_RATE) else 1 / value
            break
    clocks = [
        each
        for each in nearest(_TIME)
        if each is not item and each.length == each.values.size == data.shape[1]
    ]
    if clocks:
        rate, places = regular_grid(
            clocks[0].load().ravel().astype(float), repr(clocks[0].name), request
        )
        fs = fs or rate

    def texts(kind: re.Pattern[str], counts: tuple[int, ...]) -> tuple[str, ...]:
        for each in nearest(kind):
            if each.values.dtype.kind in "SUO" and each.values.size in counts:
                found = [
                    _text(value) for value in each.load().ravel() if isinstance(value, bytes | str)
                ]
                if len(found) == each.values.size:
                    return tuple(found) * (len(data) // len(found))
        return ()

    # One unit beside many arrays may be theirs, but one name cannot be.
    names = texts(_NAMES, (len(data),)) if len(data) > 1 else ()
    units = texts(_UNIT, (1, len(data))) or ("",) * len(data)
    return Stream(data, fs, names or numbered(len(data), item.name), units, places)


def _text(value: bytes | str) -> str:
    return str(value.decode(errors="replace") if isinstance(value, bytes) else value).strip()


def _positive(item: _Item) -> float | None:
    try:
        value = float(item.load().item())
    except (TypeError, ValueError):
        return None
    return value if 0 < value < np.inf else None
