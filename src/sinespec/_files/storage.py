"""Writing a result as a table or an archive, and reading the archive back."""

import json
import os
import zipfile
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from sinespec._adapters.unwrap import bare
from sinespec._api.cross_spectrum import CrossSpectrum
from sinespec._api.spectrum import Spectrum
from sinespec._api.tuples import CoherenceMatrix, Coherogram, CsdMatrix, Spectrogram
from sinespec._backends.arrays import to_host
from sinespec._files import tables
from sinespec._files.atomic import atomic

# Each kind of result has its own line of versions, under its own key.
FORMAT_VERSION = 1
_KEYS = {
    Spectrum: "format_version",
    CrossSpectrum: "cross_format_version",
    Spectrogram: "spectrogram_format_version",
    CoherenceMatrix: "coherence_format_version",
    Coherogram: "coherogram_format_version",
    CsdMatrix: "csd_format_version",
}
_LABELS = (
    "channels",
    "units",
    "frequency_unit",
    "axis",
    "bands",
    "start",
    "measure",
)  # of the tuples
SUFFIXES = (".csv", ".npz")


def save(result: Any, path: str | os.PathLike[str]) -> None:
    target = Path(path)
    if target.suffix.lower() not in SUFFIXES:
        raise ValueError(f"path={str(target)!r} has no known format; end it in .csv or .npz.")
    if target.suffix.lower() == ".npz":
        with atomic(target) as draft:
            _write_archive(result, draft)
    elif isinstance(result, Spectrum):
        tables.write_density(target, result, result.frequencies, result.psd)
    elif isinstance(result, CrossSpectrum):
        tables.write_cross(target, result)
    else:
        write = (
            tables.write_spectrogram
            if isinstance(result, Spectrogram | Coherogram)
            else tables.write_matrix
        )
        write(target, result)


def _arrays(kind: Any) -> dict[str, str]:
    """Each array's name in the result, and in the archive."""
    return {name: kind._stored_name(name) for name in (*kind._coordinates.values(), *kind._dims)}


def _labels(kind: Any) -> dict[str, str]:
    """Likewise for all else, which is stored as one JSON text."""
    names = [each.name for each in fields(kind)] if is_dataclass(kind) else _LABELS
    return {name: kind._stored_name(name) for name in names if name not in _arrays(kind)}


def _write_archive(result: Any, path: Path) -> None:
    kind = next(each for each in _KEYS if isinstance(result, each))
    arrays = {key: getattr(result, name) for name, key in _arrays(kind).items()}
    description = {
        key: vars(result)[name] for name, key in _labels(kind).items() if name in vars(result)
    }
    if isinstance(result, tuple):  # which the commands once wrote with no description
        arrays |= {name: getattr(result, name) or None for name in ("channels", "units")}
    arrays = {key: to_host(bare(each)) for key, each in arrays.items() if each is not None}
    arrays[_KEYS[kind]] = FORMAT_VERSION
    with path.open("wb") as file:
        np.savez(file, description=json.dumps(description), **arrays)


def load(path: str | os.PathLike[str]) -> Any:
    """Read the result in an ``.npz`` file from its ``save`` or from a command.

    Its arrays are NumPy's, whatever they were when it was saved.

    Examples
    --------
    >>> import tempfile, numpy as np, sinespec
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sinespec.estimate(np.random.default_rng(0).normal(size=256)).save(f"{folder}/a.npz")
    ...     load(f"{folder}/a.npz")
    Spectrum(shape=(129,), fs=1, tapers=6)
    """
    try:
        with Path(path).open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            kind = next((kind for kind, key in _KEYS.items() if key in archive), None)
            if kind is None:
                return _unversioned(archive)
            if (version := int(archive[_KEYS[kind]])) == FORMAT_VERSION:
                return _from_archive(kind, archive)
    except (KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise ValueError(
            f"{path} is damaged, or is not a spectrum that sinespec saved ({error}). To read "
            "samples use sinespec.read."
        ) from None
    raise ValueError(
        f"{path} has format version {version}, and this release reads up to "
        f"{FORMAT_VERSION}; upgrade sinespec."
    )


def _unversioned(archive: Any) -> Any:
    """The commands once wrote spectrograms and matrices as bare arrays."""
    kind: Any = Spectrogram if "times" in archive else CoherenceMatrix
    labels = {
        name: tuple(archive[name].tolist()) for name in ("channels", "units") if name in archive
    }
    return _rebuilt(kind, archive, labels | {"frequency_unit": "Hz"})


def _from_archive(kind: Any, archive: Any) -> Any:
    def with_tuples(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: with_tuples(each) for key, each in value.items()}
        return tuple(map(with_tuples, value)) if isinstance(value, list) else value

    return _rebuilt(kind, archive, with_tuples(json.loads(archive["description"].item())))


def _rebuilt(kind: Any, archive: Any, description: dict[str, Any]) -> Any:
    found = {name: archive[key] for name, key in _arrays(kind).items() if key in archive}
    found |= {name: description[key] for name, key in _labels(kind).items() if key in description}
    if is_dataclass(kind):
        return cast(Any, kind)(**found)
    return kind(*(found.pop(name) for name in kind._fields)).described(**found)
