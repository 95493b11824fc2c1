"""Writing a result as a table or an archive, and reading the archive back."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from sinespec._adapters.unwrap import bare
from sinespec._api.cross_spectrum import ARRAYS, CrossSpectrum
from sinespec._api.spectrum import DENSITIES, Spectrum, Tables
from sinespec._api.tuples import CoherenceMatrix, CsdMatrix, Spectrogram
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
    CsdMatrix: "csd_format_version",
}
_CROSS_PLAIN = ("fs", "axis", "options", "channels", "frequency_unit")
_PLAIN = ("tapers", "fs", "axis", "options", "channels", "units", "frequency_unit")
_LABELS = ("channels", "units", "frequency_unit", "axis", "bands")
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
        write = tables.write_spectrogram if isinstance(result, Spectrogram) else tables.write_matrix
        write(target, result)


def _entries(kind: Any) -> tuple[str, ...]:
    """The names under which a tuple's fields are stored."""
    return tuple(kind.quantity if each == "values" else each for each in kind._fields)


def _write_archive(result: Any, path: Path) -> None:
    def fields(names: tuple[str, ...]) -> dict[str, Any]:
        return {name: getattr(result, name) for name in names}

    if isinstance(result, CrossSpectrum):
        arrays, description = fields(ARRAYS), fields(_CROSS_PLAIN)
    elif isinstance(result, Spectrum):
        arrays = fields(("frequencies", *DENSITIES)) | result._tables._asdict()
        description = fields(_PLAIN) | {"length": result._length}
    else:
        arrays, description = dict(zip(_entries(result), result, strict=True)), vars(result)
        arrays |= {name: each for name, each in fields(("channels", "units")).items() if each}
    arrays = {name: to_host(bare(each)) for name, each in arrays.items()}
    arrays[next(key for kind, key in _KEYS.items() if isinstance(result, kind))] = FORMAT_VERSION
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
    return kind(*(archive[name] for name in _entries(kind))).described(
        **labels, frequency_unit="Hz"
    )


def _from_archive(kind: Any, archive: Any) -> Any:
    def with_tuples(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: with_tuples(each) for key, each in value.items()}
        return tuple(map(with_tuples, value)) if isinstance(value, list) else value

    description = with_tuples(json.loads(archive["description"].item()))
    if kind is CrossSpectrum:
        return CrossSpectrum(**{name: archive[name] for name in ARRAYS}, **description)
    if kind is not Spectrum:
        known = {name: description[name] for name in _LABELS if name in description}
        return kind(*(archive[name] for name in _entries(kind))).described(**known)
    return Spectrum(
        **{name: archive[name] for name in ("frequencies", *DENSITIES)},
        **{name: description[name] for name in _PLAIN},
        _length=description["length"],
        _tables=Tables(*(archive[name] for name in Tables._fields)),
    )
