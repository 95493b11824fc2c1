"""Bands of frequency, as weights on the bins of a density."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sinespec._backends.arrays import like, to_host
from sinespec._backends.protocols import Array, Namespace
from sinespec._engine.inputs import precision_of


class Band(NamedTuple):
    """From ``low`` up to ``high``. A bin's weight is the width of it that is inside."""

    low: float
    high: float
    bins: NDArray[np.intp]
    weights: NDArray[np.float64]


def bands_of(low: Any, high: Any, length: int, fs: float, two_sided: bool) -> list[Band]:
    """A band for each pair of limits, which are numbers or flat lists."""
    first, last, spacing = (-fs / 2 if two_sided else 0.0), fs / 2, fs / length
    try:
        starts, stops = np.broadcast_arrays(*(np.atleast_1d(to_host(each)) for each in (low, high)))
        numeric = starts.dtype.kind in "iuf" and stops.dtype.kind in "iuf"
        inside = numeric and (first <= starts) & (starts < stops) & (stops <= last * (1 + 1e-12))
        valid = starts.ndim == 1 and starts.size and np.all(inside)
    except ValueError:
        valid = False
    if not valid:
        raise ValueError(
            f"low={low!r}, high={high!r} is no band; give low < high between {first:g} and "
            f"{last:g}, as numbers or as lists of one length."
        )
    bands = []
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        bins = np.arange(math.floor(start / spacing + 0.5), math.ceil(stop / spacing - 0.5) + 1)
        inner = np.minimum((bins + 0.5) * spacing, stop) - np.maximum((bins - 0.5) * spacing, start)
        if not two_sided:  # half of the bin at 0 or Nyquist lies in the mirror
            inner = inner * np.where((bins == 0) | (2 * bins == length), 2, 1)
            bins = np.minimum(bins, length // 2)
        bands.append(Band(start, stop, bins % length, np.maximum(inner, 0.0)))
    return bands


def integrals(bands: list[Band], xp: Namespace, density: Array) -> Array:
    """Of ``density`` over each band, along its last axis. A running sum would lose faint bands."""

    def integral(band: Band) -> Array:
        weights = like(band.weights.astype(precision_of(density)), density)
        return xp.sum(xp.take(density, like(band.bins, density), axis=-1) * weights, axis=-1)

    return xp.stack([integral(band) for band in bands], axis=-1)


def band_means(bands: list[Band], xp: Namespace, density: Array) -> Array:
    means = [band._replace(weights=band.weights / (band.high - band.low)) for band in bands]
    return integrals(means, xp, density)


def octave_edges(count: int, lowest: float, highest: float) -> NDArray[np.float64]:
    """Of IEC 61260's bands of 1 / ``count`` octave that lie between these frequencies."""
    step, shift = 0.3 / count, count % 2 / 2  # 1000 Hz is a centre if the count is odd, or an edge
    first, last = (math.log10(each / 1000) / step - shift for each in (lowest, highest))
    places = np.arange(math.ceil(first), math.floor(last + 1e-9) + 1) + shift
    return np.asarray(1000 * 10 ** (step * places))
