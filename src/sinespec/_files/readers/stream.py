"""What every format's reader takes and gives."""

import contextlib
import io
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sinespec._adapters.seismic import Trace, joined
from sinespec._files.readers.limits import Budget, ReadError

TAKEN = "Taken:"  # starts the note that says which array, axis and rate were read


def flag(name: str) -> str:
    """An option as the command line and Python spell it."""
    return f"--{name.replace('_', '-')} ({name}= in Python)"


@dataclass
class Request:
    """The caller's options, as `sinespec.read` describes them, and the reader's ``notes``."""

    path: Path
    fs: float | None = None
    dataset: tuple[str, ...] = ()
    axis: int | None = None
    time_column: str | None = None
    date_order: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    blanks: tuple[str, ...] = ()  # words that mean no data
    chooses: bool = False  # whether only some channels are wanted
    window: tuple[float, float] = (0.0, np.inf)  # the seconds that are wanted
    notes: list[str] = field(default_factory=list)
    contents: list[str] = field(default_factory=list)  # the arrays of a container, for `info`
    held: ExitStack = field(default_factory=ExitStack)  # keeps files open until samples are loaded

    def __post_init__(self) -> None:
        self.budget = Budget(self.path)  # of the outermost file: ``path`` moves to what it holds


class Stored(NamedTuple):
    """(channels, samples) that are still in the file. ``load(rows, first, last)`` reads some."""

    shape: tuple[int, int]
    load: Callable[[list[int], int, int], NDArray[Any]]


@dataclass(frozen=True)
class Stream:
    """Channels that share their sample times; ``data`` is (channels, samples).

    ``places`` gives each sample's rising index on the regular grid, if any are left out.
    ``numbers`` are what the channels are chosen by, if not their positions in the file from 1.
    ``rate_hint`` is another remedy to offer if there turns out to be no sample rate.
    """

    data: Any  # an array, or `Stored`
    fs: float | None
    names: tuple[str, ...]
    units: tuple[str, ...]
    places: NDArray[np.intp] | None = None
    numbers: tuple[int, ...] | None = None
    rate_hint: str = ""
    aliases: tuple[tuple[str, ...], ...] = ()  # for each channel, other names to choose it by
    clocked: bool = False  # whether ``places`` count from a time common to the file's streams

    def samples(self, rows: list[int], first: int, last: int) -> NDArray[Any]:
        if isinstance(self.data, Stored):
            return np.asanyarray(self.data.load(rows, first, last))
        everything = rows == list(range(len(self.names)))
        values: NDArray[Any] = self.data[slice(None) if everything else rows, first:last]
        return values


def numbered(count: int, stem: str = "") -> tuple[str, ...]:
    """Names for channels that have none."""
    if stem and count == 1:
        return (stem,)
    return tuple(f"{stem or 'channel'} {i}" for i in range(1, count + 1))


def stretch_places(starts: list[float], lengths: list[int], fs: float) -> NDArray[np.intp]:
    """The grid index of each sample of stretches that start at these times, in seconds."""
    pairs = zip(starts, lengths, strict=True)
    places = np.concatenate([round(start * fs) + np.arange(length) for start, length in pairs])
    if len(back := np.flatnonzero(np.diff(places) < 1)):
        raise ReadError(
            f"its stretches of data overlap at {places[back[0] + 1] / fs:g} s. Split the file "
            "there."
        )
    return places


def joined_traces(traces: list[Trace], notes: list[str]) -> list[Stream]:
    return [
        Stream(
            each.data[None],
            each.fs,
            (each.name,),
            (each.unit,),
            places,
            aliases=(each.aliases,),
            clocked=True,
        )
        for each, places in joined(traces, notes)
    ]


def with_gaps(data: Any, first: int, spans: Iterable[tuple[int, int, Any]]) -> Any:
    """``data`` from sample ``first`` on, with NaN in each span: a start, a stop and its rows."""
    for start, stop, rows in spans:
        data[rows, max(start - first, 0) : max(stop - first, 0)] = np.nan
    return data


def is_padding(path: Path, start: int) -> bool:
    """Whether the file has only zeros from this byte on, as one from a block device may."""
    with path.open("rb") as file:
        file.seek(start)
        return not any(block.strip(b"\0") for block in iter(lambda: file.read(2**20), b""))


@contextlib.contextmanager
def quietly(request: Request) -> Iterator[None]:
    """A library's own warnings become notes, and its chatter is dropped."""
    with warnings.catch_warnings(record=True) as said, contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("always")
        yield
    kinds = (UserWarning, RuntimeWarning)
    request.notes += [
        " ".join(str(each.message).split()) for each in said if issubclass(each.category, kinds)
    ]
