"""Results as CSV tables, in which names stay text."""

import contextlib
import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from sinespec._adapters.unwrap import bare
from sinespec._api.spectrum import Spectrum, squared
from sinespec._backends.arrays import to_host
from sinespec._files.atomic import atomic


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, but for an apostrophe."""
    return (
        f"'{cell}"
        if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
        else cell
    )


@contextlib.contextmanager
def _table(path: Path, texts: Iterable[str]) -> Iterator[tuple[TextIO, Any]]:
    """The file and its CSV writer, suited to the ``texts`` that will be in it."""
    joined = "".join(texts)
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    encoding = "utf-8" if joined.isascii() else "utf-8-sig"
    # Where the separator is a semicolon, one in a name would start a cell of its own.
    quoting: Any = csv.QUOTE_NONNUMERIC if set(";\t\r") & set(joined) else csv.QUOTE_MINIMAL
    with atomic(path) as draft, draft.open("w", encoding=encoding, newline="") as file:
        yield file, csv.writer(file, lineterminator="\n", quoting=quoting)


def titled(names: Sequence[str], units: Sequence[str]) -> list[str]:
    return [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]


def write_columns(path: Path, header: Sequence[str], keys: Any, values: Any) -> None:
    """``keys`` and ``values`` are (columns, rows); rows are written in the order of the keys."""
    digits = 9 if values.dtype == np.float32 else 17
    with _table(path, header) as (file, writer):
        writer.writerow(map(_as_text, header))
        for rows in np.array_split(np.lexsort(keys[::-1]), -(-values.size // 2**20)):
            formats = ["%.15g"] * len(keys) + [f"%.{digits}g"] * len(values)
            np.savetxt(file, np.c_[keys[:, rows].T, values[:, rows].T], formats, ",")


def write_rows(
    path: Path, header: Sequence[str], labels: Sequence[Sequence[str]], values: Any
) -> None:
    """Each row has its labels, then its values."""
    with _table(path, [*header, *(cell for row in labels for cell in row)]) as (_, writer):
        writer.writerow(map(_as_text, header))
        for row, numbers in zip(labels, values.tolist(), strict=True):
            writer.writerow([*map(_as_text, row), *numbers])


def write_density(path: Path, spectrum: Spectrum, frequencies: Any, psd: Any) -> None:
    names, units = (
        ["frequency", *spectrum._names()],
        [spectrum.frequency_unit, *spectrum._density_units()],
    )
    write_columns(path, titled(names, units), to_host(bare(frequencies))[None], spectrum._host(psd))


def write_bands(
    path: Path,
    names: Sequence[str],
    units: Sequence[str],
    bands: Sequence[tuple[float, float]],
    powers: Any,
) -> None:
    header = ["channel", "unit", *(f"{low:g}-{high:g} Hz" for low, high in bands)]
    write_rows(path, header, list(zip(names, map(squared, units), strict=True)), powers)


def write_spectrogram(result: Any, names: Sequence[str], units: Sequence[str], path: Path) -> None:
    """A row for each time and frequency; or, as NPZ, the three arrays with the names and units."""
    f, t, psd = result
    if path.suffix.lower() == ".npz":
        with atomic(path) as draft, draft.open("wb") as file:
            np.savez(file, frequencies=f, times=t, psd=psd, channels=names, units=units)
        return
    header = titled(
        ["time", "frequency", *names],
        ["s", "Hz", *(each and f"{squared(each)}/Hz" for each in units)],
    )
    write_columns(path, header, np.reshape(np.meshgrid(t, f), (2, -1)), psd.reshape(len(psd), -1))


def by_pair(result: Any, values: Any) -> Any:
    """One of a `CrossSpectrum`'s arrays as (pairs, frequencies) in NumPy."""
    host = np.moveaxis(to_host(bare(values)), result.axis, -1)
    return host.reshape(-1, host.shape[-1])


def write_cross(path: Path, result: Any) -> None:
    columns = {
        "coherence": by_pair(result, result.coherence),
        "threshold": by_pair(result, result.threshold()),
        "phase (rad)": by_pair(result, result.phase),
        "gain": abs(by_pair(result, result.transfer)),
    }
    names = result.channels or [f"pair {i}" for i in range(len(columns["gain"]))]
    header = [
        *titled(["frequency"], [result.frequency_unit]),
        *(f"{name} {each}" for name in names for each in columns),
    ]
    values = np.stack(list(columns.values()), axis=1)
    write_columns(
        path, header, to_host(bare(result.frequencies))[None], values.reshape(-1, values.shape[-1])
    )


def write_matrix(result: Any, names: Sequence[str], heads: Sequence[str], path: Path) -> None:
    """A row for each pair, with a column for each band or frequency; or, as NPZ, the arrays."""
    if path.suffix.lower() == ".npz":
        with atomic(path) as draft, draft.open("wb") as file:
            np.savez(file, frequencies=result.frequencies, coherence=result.values, channels=names)
        return
    first, second = np.triu_indices(len(names), 1)
    labels = [(names[i], names[j]) for i, j in zip(first.tolist(), second.tolist(), strict=True)]
    write_rows(path, ["x", "y", *heads], labels, result.values[first, second])
