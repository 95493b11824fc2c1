"""The keywords that a call of ``scipy.signal.welch`` brings along when it is renamed."""

from dataclasses import replace
from typing import Any

import numpy as np

from sinespec._adapters.source import NewAxis
from sinespec._adapters.unwrap import unwrap
from sinespec._api.call import SpectralCall
from sinespec._api.spectrum import fourier_frequencies
from sinespec._backends.arrays import like, where_they_are
from sinespec._backends.protocols import Array, Namespace
from sinespec._engine.checks import one_of, whole_number
from sinespec._engine.inputs import precision_of
from sinespec._engine.options import SHORTEST, Options
from sinespec._estimator.tapers.plan import side_factors


def refuse_windows(window: Any, scaling: Any = "density") -> None:
    if window is not None:
        shown = repr(window) if isinstance(window, str | tuple) else "..."
        raise ValueError(
            f"window={shown} has no meaning here; leave it out. Sine tapers are used, with a guard "
            "against leakage; tapers= sets how many."
        )
    if isinstance(scaling, str) and scaling == "spectrum":
        raise ValueError(
            "scaling='spectrum' depends on a window's bandwidth, and there is none here. Use "
            "estimate(...).lines for the power of sinusoids, or its band_power for that of a band."
        )
    one_of("scaling", scaling, ("density",))


def as_welch(
    x: Any, fs: Any, axis: Any, dim: Any, options: Options, nfft: Any, return_onesided: Any
) -> tuple[Any, Any]:
    """The task "psd", on the grid that the last two ask for."""
    source, one_side = unwrap("x", x), one_of("return_onesided", return_onesided, (True, False))
    if nfft is not None:
        nfft = whole_number("nfft", nfft, options.nperseg or SHORTEST)
        if options.nperseg is None and nfft < source.samples.shape[source.time_axis(dim, axis)]:
            options = replace(options, nperseg=nfft)
    call = SpectralCall.of("psd", source, fs, axis, dim, options)
    length, two_sided = call.settings.length, call.settings.two_sided
    wanted = (nfft or length, two_sided or not one_side)
    if wanted == (length, two_sided):
        return call.pair()
    frequency = NewAxis("frequency", fourier_frequencies(wanted[0], call.fs, wanted[1]))
    values = regridded(call.compute()[0], (length, two_sided), wanted)
    return source.coordinate(frequency), call.wrapped(values, frequency)


def regridded(density: Array, grid: tuple[int, bool], wanted: tuple[int, bool]) -> Any:
    """From one FFT's grid, a length and whether it is two-sided, linearly to another's."""
    (length, two_sided), sides = grid, side_factors(*wanted)[0]
    below, upper = np.divmod(np.arange(len(sides)) * length / wanted[0], 1)

    def interpolate(xp: Namespace, values: Array) -> Array:
        terms = []
        for step, weight in enumerate((1 - upper, upper)):
            index = (below.astype(int) + step) % length
            index = index if two_sided else np.minimum(index, length - index)
            weight = (weight * sides / side_factors(*grid)[0, index]).astype(precision_of(values))
            terms.append(xp.take(values, like(index, values), axis=-1) * like(weight, values))
        return terms[0] + terms[1]

    return where_they_are(interpolate, density)
