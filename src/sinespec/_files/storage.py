"""Writing a spectrum as a table or an archive, and reading the archive back."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from sinespec._adapters.unwrap import bare
from sinespec._api.cross_spectrum import ARRAYS, CrossSpectrum
from sinespec._api.spectrum import DENSITIES, Spectrum, Tables
from sinespec._backends.arrays import to_host
from sinespec._files.atomic import atomic
from sinespec._files.tables import write_cross, write_density

# Each kind of result has its own line of versions, under its own key.
FORMAT_VERSION = 1
_KEY, _CROSS_KEY = "format_version", "cross_format_version"
_CROSS_PLAIN = ("fs", "axis", "options", "channels", "frequency_unit")
SUFFIXES = (".csv", ".npz")
_PLAIN = ("tapers", "fs", "axis", "options", "channels", "units", "frequency_unit")


def save(spectrum: Spectrum | CrossSpectrum, path: str | os.PathLike[str]) -> None:
    target = Path(path)
    if target.suffix.lower() not in SUFFIXES:
        raise ValueError(f"path={str(target)!r} has no known format; end it in .csv or .npz.")
    if target.suffix.lower() == ".csv":
        if isinstance(spectrum, CrossSpectrum):
            write_cross(target, spectrum)
        else:
            write_density(target, spectrum, spectrum.frequencies, spectrum.psd)
    else:
        with atomic(target) as draft:
            _write_archive(spectrum, draft)


def _write_archive(result: Spectrum | CrossSpectrum, path: Path) -> None:
    def fields(names: tuple[str, ...]) -> dict[str, Any]:
        return {name: getattr(result, name) for name in names}

    if isinstance(result, CrossSpectrum):
        key, arrays, description = _CROSS_KEY, fields(ARRAYS), fields(_CROSS_PLAIN)
    else:
        key, arrays = (
            _KEY,
            fields(("frequencies", *DENSITIES)) | result._tables._asdict(),
        )
        description = fields(_PLAIN) | {"length": result._length}
    arrays = {name: to_host(bare(each)) for name, each in arrays.items()}
    arrays[key] = FORMAT_VERSION
    with path.open("wb") as file:
        np.savez(file, description=json.dumps(description), **arrays)


def load(path: str | os.PathLike[str]) -> Any:
    """Read the `Spectrum` or `CrossSpectrum` in an ``.npz`` file from its ``save`` or a command.

    Its arrays are NumPy's, whatever they were when it was saved.
    """
    try:
        with Path(path).open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            version = int(archive[_CROSS_KEY if _CROSS_KEY in archive else _KEY])
            if version == FORMAT_VERSION:
                return _from_archive(archive)
    except (KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise ValueError(
            f"{path} is damaged, or is not a spectrum that sinespec saved ({error}). To read "
            "samples use sinespec.read."
        ) from None
    raise ValueError(
        f"{path} has format version {version}, and this release reads up to "
        f"{FORMAT_VERSION}; upgrade sinespec."
    )


def _from_archive(archive: Any) -> Spectrum | CrossSpectrum:
    def with_tuples(values: dict[str, Any]) -> dict[str, Any]:
        return {
            key: tuple(each) if isinstance(each, list) else each for key, each in values.items()
        }

    description = json.loads(archive["description"].item(), object_hook=with_tuples)
    if _CROSS_KEY in archive:
        return CrossSpectrum(**{name: archive[name] for name in ARRAYS}, **description)
    return Spectrum(
        **{name: archive[name] for name in ("frequencies", *DENSITIES)},
        **{name: description[name] for name in _PLAIN},
        _length=description["length"],
        _tables=Tables(*(archive[name] for name in Tables._fields)),
    )
