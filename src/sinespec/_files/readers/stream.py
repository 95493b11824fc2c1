"""What every format's reader takes and gives."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray


class ReadError(ValueError):
    """A file that cannot be read as it is; the message gives the cause and the remedy."""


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
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Stream:
    """Channels that share their sample times; ``data`` is (channels, samples).

    ``places`` gives each sample's rising index on the regular grid, if any are left out.
    ``numbers`` are what the channels are chosen by, if not their positions in the file from 1.
    ``rate_hint`` is another remedy to offer if there turns out to be no sample rate.
    """

    data: NDArray[Any]
    fs: float | None
    names: tuple[str, ...]
    units: tuple[str, ...]
    places: NDArray[np.intp] | None = None
    numbers: tuple[int, ...] | None = None
    rate_hint: str = ""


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
