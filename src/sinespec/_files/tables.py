"""Results as CSV tables, in which names stay text."""

import contextlib
import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from sinespec._adapters.unwrap import bare
from sinespec._api.spectrum import Spectrum, density_units, squared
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
    names = ["frequency", *spectrum._names()]
    units = [spectrum.frequency_unit, *spectrum._density_units()]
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


def names_of(result: Any, count: int, stem: str = "channel") -> list[str]:
    return list(result.channels or (f"{stem} {i}" for i in range(count)))


def time_unit(result: Any) -> str:
    return "s" if result.frequency_unit == "Hz" else ""


def write_spectrogram(path: Path, result: Any) -> None:
    """A row for each time and frequency."""
    f, t, psd = (to_host(bare(each)) for each in result)
    psd = np.moveaxis(psd, result.axis, -2).reshape(-1, f.size * t.size)
    units = density_units(result.units or [""] * len(psd), result.frequency_unit)
    header = titled(
        ["time", "frequency", *names_of(result, len(psd))],
        [time_unit(result), result.frequency_unit, *units],
    )
    write_columns(path, header, np.reshape(np.meshgrid(t, f), (2, -1)), psd)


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
    names = names_of(result, len(columns["gain"]), "pair")
    header = [
        *titled(["frequency"], [result.frequency_unit]),
        *(f"{name} {each}" for name in names for each in columns),
    ]
    values = np.stack(list(columns.values()), axis=1)
    write_columns(
        path, header, to_host(bare(result.frequencies))[None], values.reshape(-1, values.shape[-1])
    )


def column_titles(result: Any, dash: str = "-") -> list[str]:
    """Of a matrix's bands or frequencies."""
    if result.bands:
        titles = [f"{low:g}{dash}{high:g}" for low, high in result.bands]
    else:
        titles = [f"{each:.9g}" for each in to_host(bare(result.frequencies))]
    return [f"{each} {result.frequency_unit}".strip() for each in titles]


def write_matrix(path: Path, result: Any) -> None:
    """A row for each pair, with a column for each band or frequency; two if it is complex."""
    values, heads = to_host(bare(result.values)), column_titles(result)
    names = names_of(result, len(values))
    sides = ["pair"]
    labels: list[tuple[str, ...]] = [(name,) for name in names]
    if values.ndim == 3:
        first, second = np.triu_indices(len(names), int(result.quantity == "coherence"))
        sides, values = ["x", "y"], values[first, second]
        labels = [
            (names[i], names[j]) for i, j in zip(first.tolist(), second.tolist(), strict=True)
        ]
    if np.iscomplexobj(values):
        heads = [f"{head} {part}" for head in heads for part in ("real", "imaginary")]
        values = np.stack([values.real, values.imag], axis=-1).reshape(len(values), -1)
    write_rows(path, [*sides, *heads], labels, values)
