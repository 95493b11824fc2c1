"""`sinespec.read`: choosing a reader, then channels and a time range, then grouping by rate."""

import contextlib
import dataclasses
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sinespec._adapters.clocks import UNIT_RATE
from sinespec._adapters.source import LAST_AXIS
from sinespec._api.call import SpectralCall
from sinespec._api.result import brief
from sinespec._api.spectrum import Spectrum
from sinespec._engine.checks import number, one_of, positive
from sinespec._engine.options import Options
from sinespec._files.readers import eeg, seismic
from sinespec._files.readers.formats import read_file
from sinespec._files.readers.limits import ReadError
from sinespec._files.readers.stream import Request, Stream
from sinespec._files.selection import Missing, numbered_streams, selected


@dataclass(frozen=True, eq=False)
class Recording:
    """The channels of a file that share one sample rate and length.

    Attributes
    ----------
    data
        (channels, samples), with NaN in the gaps.
    fs
        The sample rate in Hz.
    channels, units
        A name and a unit for each channel; a unit that the file does not give is "".
    notes
        What the reader assumed, skipped or filled.
    numbers
        Each channel's number in the file, from 1. The rows of ``data`` and of results count from 0.

    Examples
    --------
    Every function takes one, with its rate, names and units:

    >>> import numpy as np, sinespec
    >>> data = np.random.default_rng(0).normal(size=(2, 500))
    >>> sinespec.estimate(Recording(data, 250.0, ("Fz", "Oz"), ("uV", "uV")))["Oz"].channels
    ('Oz',)
    """

    data: NDArray[Any]
    fs: float
    channels: tuple[str, ...]
    units: tuple[str, ...]
    notes: tuple[str, ...] = ()
    numbers: tuple[int, ...] = ()

    def __repr__(self) -> str:
        return (
            f"Recording(shape={self.data.shape}, fs={self.fs:g}, channels={brief(self.channels)})"
        )

    def estimate(self, **options: Any) -> Spectrum:
        """`sinespec.estimate` with names and units, and ``nan_policy="omit"`` by default."""
        if unknown := set(options) - {each.name for each in dataclasses.fields(Options)}:
            raise TypeError(f"{sorted(unknown)} is not an option here; see sinespec.estimate.")
        checked = Options(**{"nan_policy": "omit", **options})
        return SpectralCall.of("estimate", self, UNIT_RATE, LAST_AXIS, None, checked).spectrum()


def read(
    path: str | os.PathLike[str] | Any,
    *,
    fs: float | None = None,
    channels: str | int | Sequence[str | int] | None = None,
    dataset: str | Sequence[str] = (),
    start: float | None = None,
    stop: float | None = None,
    axis: int | None = None,
    missing: str | float | Sequence[str | float] = (),
    time_column: str | int | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> list[Recording]:
    """Read a recording from a file, an MNE ``Raw``, or an ObsPy ``Stream`` or ``Trace``.

    The result has one `Recording` for each sample rate in the file, usually just one. A file that
    is damaged or ambiguous raises a ValueError that names the cause.

    Parameters
    ----------
    fs
        The sample rate in Hz, where the file has none; it overrides the file's.
    channels
        Names, or numbers counted from 1; results count from 0. In text
        the numbers are those of the columns.
    dataset
        The arrays to read from a container, by default the longest; or a workbook's sheet.
    start, stop
        The time range, in seconds from the first sample.
    axis
        The time axis of those arrays, or of NPY; by default their longest. In text, 1 takes each
        row as a channel.
    missing
        Values that mean no data, such as -999 or, in text, a word; or "channel=value" to drop
        the samples at which a channel of flags has that value.
    time_column, date_order, delimiter, decimal, encoding
        For text that leaves them in doubt. ``time_column="none"`` makes every column a channel.

    Examples
    --------
    >>> import tempfile, pathlib
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "a.csv")
    ...     _ = path.write_text("time (s),left (g)\\n0,0.3\\n0.5,-0.1\\n1,0.2\\n")
    ...     read(path)
    [Recording(shape=(1, 3), fs=2, channels=['left'])]
    """
    rules, blanks = _missing(_several(missing))
    is_object = any(hasattr(path, each) for each in ("n_times", "traces", "stats"))
    request = Request(
        Path(f"The {type(path).__name__}" if is_object else path),
        None if fs is None else positive("fs", fs, "the sample rate"),
        tuple(map(str, _several(dataset))),
        axis,
        None if time_column is None else str(time_column),
        None if date_order is None else one_of("date_order", date_order, ("dmy", "mdy")),
        delimiter,
        None if decimal is None else one_of("decimal", decimal, (".", ",")),
        encoding,
        blanks,
        channels is not None,
        _window(start, stop),
    )
    window, wanted = request.window, None if channels is None else _several(channels)
    if wanted == []:
        raise ValueError("channels=[] chooses nothing; give names or numbers, or None for all.")
    with reading(request):
        blocks = selected(streams_of(path, request), wanted, window, rules, request)
    notes = tuple(dict.fromkeys(request.notes))
    return [
        Recording(each.data, each.fs, each.names, each.units, notes, each.numbers)
        for each in blocks
    ]


def _several(value: Any) -> list[Any]:
    return [value] if isinstance(value, str) or not np.iterable(value) else list(value)


def _window(start: Any, stop: Any) -> tuple[float, float]:
    first = 0.0 if start is None else number(start)
    last = math.inf if stop is None else number(stop)
    if first is None or last is None or not 0 <= first < last:
        raise ValueError(
            f"start={start!r}, stop={stop!r} is no time range; give seconds, 0 <= start < stop."
        )
    return first, last


def _missing(rules: list[Any]) -> tuple[list[Missing], tuple[str, ...]]:
    """The rules that are numbers, and the words."""
    numbers, words = [], []
    for rule in map(str, rules):
        channel, _, text = rule.rpartition("=")
        try:
            numbers.append(Missing(channel, float(text)))
        except ValueError:
            if channel:
                raise ValueError(
                    f"missing={rule!r} is not known; give a number, a word, or 'channel=number'."
                ) from None
            words.append(rule)
    return numbers, tuple(words)


@contextlib.contextmanager
def reading(request: Request) -> Iterator[None]:
    """Keeps the file open, and names it and the cause in any error."""
    path = request.path
    try:
        with request.held:
            yield
    except ReadError as error:
        raise ReadError(f"{path}: {error}") from None
    except (ImportError, MemoryError, FileNotFoundError, IsADirectoryError, PermissionError):
        raise
    except Exception as error:  # each parser has its own ways of failing on a damaged file
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise ReadError(
            f"{path}: its format's library could not read it ({cause}). It may be cut short, or "
            "not what its name says; if it opens in its own program, export it from there."
        ) from error


def streams_of(source: Any, request: Request) -> list[Stream]:
    if hasattr(source, "ch_names") and hasattr(source, "n_times"):
        streams = eeg.streams_of_raw(source, request)
    elif hasattr(source, "traces") or hasattr(source, "stats"):
        streams = seismic.streams_of_traces(getattr(source, "traces", [source]), request)
    else:
        streams = read_file(request)
    if not any(math.prod(stream.data.shape) for stream in streams):
        raise ReadError("it holds no samples.")
    return numbered_streams(streams)
