"""The named arrays and attributes in HDF5, MAT, netCDF, NPY and NPZ, none of them read yet."""

import itertools
import math
import re
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sinespec._extras import require
from sinespec._files.readers.limits import ReadError, check_beside
from sinespec._files.readers.stream import Request

Index = tuple[int | slice, ...]
_NO_DATA = "#refs#", "#subsystem#", "specifications"  # groups of MATLAB's and NWB's own
_NO_ARRAY = {"MATLAB_sparse", "MATLAB_object_decode", "MATLAB_empty"}


@dataclass(frozen=True, eq=False)
class Item:
    """A variable or an attribute. ``fetch`` reads a part of it."""

    path: tuple[str, ...]
    shape: tuple[int, ...]
    kind: str  # as of a NumPy dtype
    fetch: Callable[[Index], Any]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dims: tuple[str, ...] = ()  # the names of its axes, if the file has them
    member_of: str = ""  # the cell or struct array that it is one of several in

    @property
    def name(self) -> str:
        return "/".join(self.path)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def length(self) -> int:
        return max(self.shape, default=0) if self.kind in "iufc" else 0

    @cached_property
    def home(self) -> tuple[str, ...]:
        """The group or the array that it speaks for. NWB hangs the rate on a neighbour."""
        return tuple(part for part in self.path[:-1] if part != "starting_time")

    @cached_property
    def letters(self) -> str:
        """Its own name in lower case, without punctuation."""
        return re.sub("[^a-z0-9]", "", self.path[-1].lower())

    @cached_property
    def head(self) -> Any:
        """Its first values along its longest axis."""
        longest = self.shape.index(max(self.shape))
        index = tuple(slice(4096 if i == longest else 1) for i in range(len(self.shape)))
        return np.ravel(self.fetch(index))

    def is_a(self, pattern: re.Pattern[str]) -> bool:
        return pattern.fullmatch(self.letters) is not None

    def load(self) -> Any:
        return np.asarray(self.fetch((slice(None),) * len(self.shape)))


def held(path: tuple[str, ...], values: Any, **more: Any) -> Item:
    """An item that is in memory, or mapped."""
    values = np.asanyarray(values)
    return Item(path, values.shape, values.dtype.kind, values.__getitem__, **more)


def spans_of(shape: tuple[int, ...], index: Index) -> list[range]:
    pairs = zip(index, shape, strict=True)
    return [range(n)[at] if isinstance(at, slice) else range(at, at + 1) for at, n in pairs]


def unpacked_size(shape: tuple[int, ...], chunks: Any, index: Index, dtype: Any) -> int:
    """In bytes: the part at ``index``, or one chunk, which is unpacked whole."""
    count = max(math.prod(map(len, spans_of(shape, index))), math.prod(chunks or ()))
    return count * max(np.dtype(dtype).itemsize, 1)


def text_of(value: Any) -> str:
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return str(value.decode(errors="replace") if isinstance(value, bytes) else value).strip()


def _fields(path: tuple[str, ...], values: Any) -> list[Item]:
    names = values.dtype.names
    return [held((*path, name), values[name]) for name in names] if names else [held(path, values)]


def numpy_items(request: Request) -> list[Item]:
    with request.path.open("rb") as file:
        magic = file.read(6)
        if magic == b"\x93NUMPY":
            values = np.load(request.path, mmap_mode="r")
            return _fields(() if values.dtype.names else ("",), values)
        if not magic.startswith(b"PK"):
            raise ReadError("it is neither NPY nor NPZ, whatever its name says.")
        file.seek(0)
        items = []
        with np.load(file) as archive:
            for name in archive:
                try:
                    if isinstance(values := archive[name], np.ndarray):
                        items += _fields((name,), values)
                except ValueError as error:
                    if "pickle" not in str(error):
                        raise
                    request.notes.append(f"{name!r} holds pickled objects, which are not loaded.")
    if not items:
        raise ReadError("it holds no array of numbers.")
    return items


def mat_items(request: Request) -> list[Item]:
    """Shapes are MATLAB's own, as in version 7.3."""
    from scipy.io import loadmat, whosmat

    path = str(request.path)
    _spend_on_mat(request)
    logical = {name for name, _, kind in whosmat(path, appendmat=False) if kind == "logical"}
    variables = loadmat(path, appendmat=False)
    wanted = (name for name in variables if not name.startswith("__") and name not in logical)
    return [item for name in wanted for item in _matlab((name,), variables[name], "")]


def _spend_on_mat(request: Request) -> None:
    """Version 7 deflates each variable, as an element of type 15, and SciPy loads all of them."""
    with request.path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            (kind, size), inflate = struct.unpack(order + "II", tag), zlib.decompressobj()
            end = file.tell() + size
            while kind == 15 and (block := file.read(min(2**14, end - file.tell()))):
                request.budget.spend(len(inflate.decompress(block)))
            file.seek(end)


def _matlab(path: tuple[str, ...], value: Any, member_of: str) -> Iterator[Item]:
    if type(value) is not np.ndarray:  # sparse, an object or a function
        return
    if not (value.dtype.names or value.dtype == object):
        # SciPy gives a nested logical as bytes.
        if value.dtype != np.uint8 or value.size == 1 or value.max(initial=0) > 1:
            yield held(path, value, member_of=member_of)
        return
    for name in value.dtype.names or ("",):
        members = list((value[name] if name else value).ravel("F"))
        last = (name,) * bool(name)
        if members and all(
            getattr(each, "dtype", np.dtype(int)).kind == "U" and each.size == 1 for each in members
        ):
            texts = [each.item() for each in members]
            yield held((*path[: -1 if name and len(texts) > 1 else None], *last), texts)
            continue
        several = len(members) > 1
        for number, member in enumerate(members, 1):
            own, owner = (*path, *[str(number)] * several, *last), "/".join(path)
            yield from _matlab(own, member, owner if several else member_of)


def netcdf_items(request: Request) -> list[Item]:
    """Of the classic format; netCDF-4 is HDF5. Values are left packed, as they are there."""
    xarray = require("xarray", "xarray", "Reading netCDF")
    dataset = xarray.open_dataset(request.path, decode_cf=False, engine="scipy")
    request.held.enter_context(dataset)
    items = [held((name,), value) for name, value in dataset.attrs.items()]
    for name, variable in dataset.variables.items():

        def fetch(index: Index, variable: Any = variable) -> Any:
            return np.array(variable[index].values)

        items += with_attributes(
            Item((name,), variable.shape, variable.dtype.kind, fetch, variable.attrs, variable.dims)
        )
    return items


def with_attributes(item: Item) -> list[Item]:
    """An attribute is marked as such by holding itself."""
    pairs = item.attributes.items()
    own = (held((*item.path, key), value, attributes={"": key}) for key, value in pairs)
    return [item, *own]


def hdf5_items(request: Request) -> list[Item]:
    h5py = require("h5py", "io", "Reading HDF5, netCDF-4, NWB and MAT v7.3")
    file = request.held.enter_context(h5py.File(request.path, "r"))
    seen: set[Any] = set()

    def visit(path: tuple[str, ...], node: Any, member_of: str) -> Iterator[Item]:
        shared = path[-1:] == ("timestamps",) and isinstance(node, h5py.Dataset)
        if (node.id in seen and not shared) or (path and path[0] in _NO_DATA):
            return
        seen.add(node.id)
        attributes = _attributes(node)
        kind = text_of(attributes.get("MATLAB_class", ""))
        if kind == "logical" or _NO_ARRAY & set(attributes):
            return
        if "pandas_type" in attributes:
            yield from _pandas_items(path, node, text_of(attributes["pandas_type"]))
        elif isinstance(node, h5py.Group):
            yield from with_attributes(Item(path, (), "V", np.asarray, attributes))[1:]
            # Links come last, so that an array keeps its own name.
            for name in sorted(
                node, key=lambda name: not isinstance(node.get(name, getlink=True), h5py.HardLink)
            ):
                check_beside(request.path, getattr(node.get(name, getlink=True), "filename", "."))
                if (child := node.get(name)) is None:
                    raise ReadError(
                        f"its link {'/'.join((*path, name))!r} leads to a file or an array that is "
                        "missing."
                    )
                yield from visit((*path, name), child, member_of)
        elif not isinstance(node, h5py.Dataset) or node.shape is None:
            return
        elif kind == "char":
            yield held(path, ["".join(map(chr, row)) for row in np.atleast_2d(node[()].T)])
        elif h5py.check_ref_dtype(node.dtype) and (kind or "MATLAB_class" in node.parent.attrs):
            several = node.size > 1
            owner, members = "/".join(path) if several else member_of, list[Item]()
            for number, each in enumerate(node[()].ravel(), 1):
                members += visit((*path, *[str(number)] * several), file[each], owner)
            names = several and {(each.kind, each.size) for each in members} == {("U", 1)}
            yield from [held(path, [each.load().item() for each in members])] if names else members
        elif not text_of(attributes.get("NAME", "")).startswith("This is a netCDF dimension"):
            yield from _dataset_items(path, node, attributes, bool(kind), member_of, request)

    return list(visit((), file, ""))


def _pandas_items(path: tuple[str, ...], group: Any, kind: str) -> Iterator[Item]:
    """Of a pandas store. Its other layouts keep the names of their columns in pickles."""
    if (index := group.get({"frame": "axis1", "series": "index"}.get(kind, "none"))) is None:
        raise ReadError(
            "it is a pandas store whose columns are named in pickles. If you trust it, load it "
            "with pandas.read_hdf, and give psd the frame."
        )
    dated = re.match(r"(datetime64|timedelta64)(\[\w+\])?", text_of(index.attrs["kind"]))
    times = index[()].view(dated[1] + (dated[2] or "[ns]")) if dated else index[()]
    yield held((*path, "time" if times.dtype.kind in "fmM" else "index"), times, dims=("index",))
    for name, node in group.items():
        if name.endswith("values") and node.dtype.kind in "iufc":
            dims = ("time", "column")[: node.ndim]
            yield Item((*path, name), node.shape, node.dtype.kind, node.__getitem__, dims=dims)
            if (labels := group.get(name.replace("values", "items"))) is not None:
                yield held((*path, name, "labels"), list(map(text_of, labels[()])))


def _attributes(node: Any) -> dict[str, Any]:
    found = {}
    for key in set(node.attrs) - {"DIMENSION_LIST", "REFERENCE_LIST"}:
        try:
            found[key] = np.asarray(node.attrs[key])
        except (OSError, TypeError, ValueError):  # of a type that NumPy lacks, and so none of ours
            continue
    return dict(sorted(found.items()))


def _dataset_items(
    path: tuple[str, ...],
    node: Any,
    attributes: dict[str, Any],
    matlab: bool,
    member_of: str,
    request: Request,
) -> Iterator[Item]:
    parts = node.dtype.names
    is_complex, order = parts == ("real", "imag"), slice(None, None, -1 if matlab else 1)
    dims = tuple(
        each.label or (each[0].name.rpartition("/")[2] if len(each) else "") for each in node.dims
    )
    for part in (None,) if is_complex or not parts else parts:

        def fetch(index: Index, part: str | None = part) -> Any:
            values = _written(node, part, index[order], request)
            values = values["real"] + 1j * values["imag"] if is_complex else values
            return values.T if matlab else values

        kind = "c" if is_complex else (node.dtype[part] if part else node.dtype).kind
        own = (*path, part) if part else path
        yield from with_attributes(
            Item(own, node.shape[order], kind, fetch, attributes, dims * any(dims), member_of)
        )


def _written(node: Any, part: str | None, index: Index, request: Request) -> Any:
    """HDF5 reads what was never written, or is in a missing file, as its fill value."""
    for name, *_ in node.external or ():
        check_beside(request.path, name)
    if not (node.is_virtual or node.external) and node.file.filename == str(request.path):
        request.budget.spend(unpacked_size(node.shape, node.chunks, index, node.dtype))
    for source in node.virtual_sources() if node.is_virtual else ():
        check_beside(request.path, source.file_name)
        beside = Path(node.file.filename).parent / source.file_name
        if source.file_name != "." and not (beside.exists() or Path(source.file_name).exists()):
            raise ReadError(
                f"its array {node.name!r} draws on {source.file_name}, which is missing."
            )
    plist = node.id.get_create_plist()
    for code in (plist.get_filter(i)[0] for i in range(plist.get_nfilters())):
        if not require("h5py", "io", "Reading HDF5").h5z.filter_avail(code):
            require("hdf5plugin", "hdf5plugin", f"The compression of {node.name!r}")
    values = np.asarray((node.fields(part) if part else node)[index])
    if node.is_virtual or node.external or values.dtype.kind not in "iufc" or not index:
        return values
    chunks = node.chunks or node.shape
    written = node.id.get_num_chunks() if node.chunks else min(node.id.get_storage_size(), 1)
    if not values.size or written == np.prod(-(-np.array(node.shape) // chunks)):
        return values

    def is_written(corner: tuple[int, ...]) -> bool:
        return bool(written) and node.id.get_chunk_info_by_coord(corner).byte_offset is not None

    spans = spans_of(node.shape, index)
    return with_unwritten(values, spans, chunks, is_written, node.name, request)


def with_unwritten(
    values: Any,
    spans: list[range],
    chunks: Any,
    is_written: Callable[..., bool],
    name: str,
    request: Request,
) -> Any:
    """With NaN in each chunk that was never written."""
    absent = np.zeros([len(span) for span in spans], bool)
    both = list(zip(spans, chunks, strict=True))
    firsts = (range(span.start // n * n, span.stop, n) for span, n in both)
    for corner in itertools.product(*firsts):
        starts = [(at - span.start, n) for at, (span, n) in zip(corner, both, strict=True)]
        absent[tuple(slice(max(at, 0), at + n) for at, n in starts)] = not is_written(corner)
    if not absent.any():
        return values
    request.notes.append(f"Parts of {name!r} were never written, and are left as gaps.")
    return np.where(absent.reshape(values.shape), np.nan, values)
