"""Writing a spectrum as a table or an archive, and reading the archive back."""

import contextlib
import csv
import json
import os
import secrets
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sinespec._adapters.unwrap import bare
from sinespec._api.spectrum import DENSITIES, Spectrum, Tables
from sinespec._backends.arrays import to_host

FORMAT_VERSION = 1
SUFFIXES = (".csv", ".npz")
_PLAIN = ("tapers", "fs", "axis", "options", "channels", "units", "frequency_unit")


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of ``path`` only once it is whole."""
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"{path} cannot be written: there is no folder {path.parent}. Make it first."
        )
    path = path.resolve()
    draft = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def save(spectrum: Spectrum, path: str | os.PathLike[str]) -> None:
    target = Path(path)
    if target.suffix.lower() not in SUFFIXES:
        raise ValueError(f"path={str(target)!r} has no known format; end it in .csv or .npz.")
    with atomic(target) as draft:
        (_write_table if target.suffix.lower() == ".csv" else _write_archive)(spectrum, draft)


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, but for an apostrophe."""
    return (
        f"'{cell}"
        if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
        else cell
    )


def _write_table(spectrum: Spectrum, path: Path) -> None:
    names = zip(
        ["frequency", *spectrum._names()],
        [spectrum.frequency_unit, *spectrum._density_units()],
        strict=True,
    )
    header = [_as_text(f"{name} ({unit})" if unit else name) for name, unit in names]
    frequencies, psd = to_host(bare(spectrum.frequencies)), spectrum._host(spectrum.psd)
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    with path.open(
        "w", encoding="utf-8" if "".join(header).isascii() else "utf-8-sig", newline=""
    ) as file:
        # Where the separator is a semicolon, one in a name would start a cell of its own.
        risky = any(mark in cell for cell in header for mark in ";\t\r")
        csv.writer(
            file, lineterminator="\n", quoting=csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL
        ).writerow(header)
        digits = 9 if psd.dtype == np.float32 else 17
        order = np.argsort(frequencies, kind="stable")
        for rows in np.array_split(order, -(-psd.size // 2**20)):
            np.savetxt(
                file,
                np.c_[frequencies[rows], psd[:, rows].T],
                ["%.15g"] + [f"%.{digits}g"] * len(psd),
                ",",
            )


def _write_archive(spectrum: Spectrum, path: Path) -> None:
    arrays: dict[str, Any] = {
        name: to_host(bare(getattr(spectrum, name))) for name in ("frequencies", *DENSITIES)
    }
    arrays |= {name: to_host(table) for name, table in spectrum._tables._asdict().items()}
    description = {name: getattr(spectrum, name) for name in _PLAIN} | {"length": spectrum._length}
    with path.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, description=json.dumps(description), **arrays)


def load(path: str | os.PathLike[str]) -> Spectrum:
    """Read the `Spectrum` in an ``.npz`` file from `Spectrum.save` or ``sinespec psd -o``.

    Its arrays are NumPy's, whatever they were when it was saved.
    """
    try:
        with Path(path).open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            version = int(archive["format_version"])
            if version == FORMAT_VERSION:
                return _from_archive(archive)
    except (KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise ValueError(
            f"{path} is damaged, or is not a spectrum that sinespec saved ({error}). To read "
            "samples use sinespec.read."
        ) from None
    raise ValueError(
        f"{path} has format version {version}, and this release reads {FORMAT_VERSION}; upgrade "
        "sinespec."
    )


def _from_archive(archive: Any) -> Spectrum:
    def with_tuples(values: dict[str, Any]) -> dict[str, Any]:
        return {
            key: tuple(each) if isinstance(each, list) else each for key, each in values.items()
        }

    description = json.loads(archive["description"].item(), object_hook=with_tuples)
    return Spectrum(
        **{name: archive[name] for name in ("frequencies", *DENSITIES)},
        **{name: description[name] for name in _PLAIN},
        _length=description["length"],
        _tables=Tables(*(archive[name] for name in Tables._fields)),
    )
