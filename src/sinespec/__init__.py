"""Adaptive power spectra of many-channel recordings, on NumPy or CuPy.

``sinespec.psd(x, fs)`` stands in for ``scipy.signal.welch(x, fs)``, with nothing to tune.
"""

import typing as _typing

from sinespec import kernels
from sinespec._api import help as _help
from sinespec._api.accumulator import Accumulator
from sinespec._api.coherogram import coherogram
from sinespec._api.cross_spectrum import CrossSpectrum
from sinespec._api.csd_matrix import csd_matrix
from sinespec._api.matrix import coherence_matrix
from sinespec._api.pairs import coherence, cross, csd
from sinespec._api.spectra import estimate, log_derivative, multitaper, psd, release, smooth
from sinespec._api.spectrogram import spectrogram
from sinespec._api.spectrum import Spectrum
from sinespec._api.tuples import CoherenceMatrix, Coherogram, CsdMatrix, Spectrogram
from sinespec._files.storage import load

for _function in (
    coherence, coherence_matrix, cross, csd, csd_matrix, estimate, log_derivative, multitaper, psd,
    smooth, spectrogram, coherogram,
):  # fmt: skip
    _help.simplify(_function)

if _typing.TYPE_CHECKING:
    from sinespec._files.recording import Recording, read
else:

    def __getattr__(name: str) -> object:
        """The readers load on first use, since they are a quarter of the time to import."""
        if name not in ("Recording", "read"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from sinespec._files import recording

        return getattr(recording, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__version__ = "0.1.0"

__all__ = [
    "Accumulator",
    "CoherenceMatrix",
    "Coherogram",
    "CrossSpectrum",
    "CsdMatrix",
    "Recording",
    "Spectrogram",
    "Spectrum",
    "coherence",
    "coherence_matrix",
    "coherogram",
    "cross",
    "csd",
    "csd_matrix",
    "estimate",
    "kernels",
    "load",
    "log_derivative",
    "multitaper",
    "psd",
    "read",
    "release",
    "smooth",
    "spectrogram",
]
