"""Writing a spectrum as a table or an archive, and reading the archive back."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from sinespec._adapters.unwrap import bare
from sinespec._api.spectrum import DENSITIES, Spectrum, Tables
from sinespec._backends.arrays import to_host
from sinespec._files.atomic import atomic
from sinespec._files.tables import write_density

FORMAT_VERSION = 1
SUFFIXES = (".csv", ".npz")
_PLAIN = ("tapers", "fs", "axis", "options", "channels", "units", "frequency_unit")


def save(spectrum: Spectrum, path: str | os.PathLike[str]) -> None:
    target = Path(path)
    if target.suffix.lower() not in SUFFIXES:
        raise ValueError(f"path={str(target)!r} has no known format; end it in .csv or .npz.")
    if target.suffix.lower() == ".csv":
        write_density(target, spectrum, spectrum.frequencies, spectrum.psd)
    else:
        with atomic(target) as draft:
            _write_archive(spectrum, draft)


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
