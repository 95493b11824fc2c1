"""How much memory a call needs. The figures are peaks traced on NumPy, rounded up."""

import math

import numpy as np

from sinespec._backends.fft import is_awkward
from sinespec._estimator.common.settings import Settings


def memory_needed(settings: Settings, precision: str, on_device: bool) -> tuple[int, int]:
    """Upper bounds on the bytes for the plans, and for each channel of a block in progress."""
    sample = np.dtype(precision).itemsize * (2 if settings.two_sided else 1)
    return _plan_bytes(settings, sample), int(
        _arrays_held(settings, on_device) * settings.length * sample
    )


def _arrays_held(settings: Settings, on_device: bool) -> float:
    """At the peak, in arrays the size of the series."""
    held = 14.0
    if settings.task in ("estimate", "smooth") or settings.layout.stride == 1:
        held += 5
    if settings.cuts or settings.layout.boundary:
        held += 40 if settings.task == "smooth" else 20 if settings.cuts == "auto" else 8
    if settings.nan_policy == "omit" and not settings.pooled:
        held += 16
    if settings.lines and not settings.pooled:
        held += 1500 * settings.length**-0.6
    # An FFT's work area, which is far larger for a length with a large prime factor.
    return held + (4 if on_device else 0) + (12 if is_awkward(settings.length) else 0)


def _plan_bytes(settings: Settings, sample: int) -> int:
    """Matrices for each level of each section's ladders, and a few rows as long as the series."""
    per_level = 0.25e6
    if settings.halfwidth == "plugin":
        per_level += 1.4e6
    elif settings.halfwidth == "array" or (settings.halfwidth == "local" and settings.order[0]):
        per_level += 0.7e6
    sections = 2 if settings.cuts == "auto" else len(settings.cuts) + 1
    matrices = per_level * sections * math.log2(settings.length) + 30e6 * (settings.cuts == "auto")
    rows = 4 + 2 * (settings.layout.stride == 1) + 2 * (settings.detrend == "linear")
    rows += 4 * (settings.nan_policy == "omit")
    return int(matrices + rows * settings.length * (8 * (1 + settings.two_sided) + sample))
