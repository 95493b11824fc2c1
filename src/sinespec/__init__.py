"""Adaptive power spectra of many-channel recordings, on NumPy or CuPy.

``sinespec.psd(x, fs)`` stands in for ``scipy.signal.welch(x, fs)``, with nothing to tune.
"""

from sinespec import kernels
from sinespec._api import estimate, log_derivative, multitaper, psd, smooth
from sinespec._frontends.readers.recording import Recording, read
from sinespec._frontends.storage import load
from sinespec._spectrum import Spectrum

__version__ = "0.1.0"

__all__ = [
    "Recording",
    "Spectrum",
    "estimate",
    "kernels",
    "load",
    "log_derivative",
    "multitaper",
    "psd",
    "read",
    "smooth",
]
