"""The keywords that a call of ``scipy.signal.welch`` brings along when it is renamed."""

from dataclasses import replace
from typing import Any

import numpy as np

from sinespec._adapters.ragged import even_trials
from sinespec._adapters.source import NewAxis, Source
from sinespec._api.call import SpectralCall
from sinespec._api.spectrum import fourier_frequencies
from sinespec._backends.arrays import like, where_they_are
from sinespec._backends.protocols import Array, Namespace
from sinespec._engine.checks import is_integer, one_of, whole_number
from sinespec._engine.choices import SCIPY_NPERSEG
from sinespec._engine.inputs import is_complex, precision_of
from sinespec._engine.options import SHORTEST, Options
from sinespec._engine.windows import window_length
from sinespec._estimator.coefficients.plan.tapers import side_factors
from sinespec._estimator.common.formulas import clip, ramp
from sinespec._estimator.common.segments import Window
from sinespec._estimator.common.settings import Settings

_SHARPEST = (3.0, 2.0)  # the second difference of the logs at a taper's own peak, and a margin


def as_in_scipy(source: Source, axis: int, options: Options, nfft: Any, scaling: Any) -> Options:
    """The options with the segments that SciPy would take, where the call is plainly one of its.

    A power depends on the window, so ``scaling="spectrum"`` takes SciPy's if none is given.
    """
    if one_of("scaling", scaling, ("density", "spectrum")) == "spectrum" and options.window is None:
        options = replace(options, window="hann")
    if options.nperseg is not None or window_length(options.window):
        return options
    samples = source.samples.shape[axis]
    pooled = options.pool is not None or source.trial_axes(None, axis)
    length = samples if nfft is None else whole_number("nfft", nfft, SHORTEST)
    if options.noverlap is not None or (not pooled and options.window is not None):
        length = min(length, SCIPY_NPERSEG)
    return replace(options, nperseg=length) if length < samples else options


def as_welch(
    x: Any, fs: Any, axis: Any, dim: Any, options: Options, grid: tuple[Any, Any], scaling: Any
) -> tuple[Any, Any]:
    """The task "psd". ``grid`` is ``nfft`` and ``return_onesided``."""
    (source,), options = even_trials({"x": x}, axis, dim, options)
    options = as_in_scipy(source, source.time_axis(dim, axis), options, grid[0], scaling)
    call = SpectralCall.of("psd", source, fs, axis, dim, options)
    wanted_grid((call.settings.length, call.settings.two_sided), *grid)
    return on_grid(call, scaled(call.compute()[0], call.settings, scaling), *grid, scaling=scaling)


def scaled(density: Array, settings: Settings, scaling: str) -> Array:
    """Under "spectrum", times the window's bandwidth, so that a tone's height is its power."""
    if scaling == "density":
        return density
    assert settings.window is not None
    bandwidth = settings.window.bandwidth * settings.spacing
    result: Array = where_they_are(lambda _, values: values * bandwidth, density)
    return result


def wanted_grid(grid: tuple[int, bool], nfft: Any, return_onesided: Any) -> tuple[int, bool]:
    """A length, and whether it is two-sided."""
    is_flag = is_integer(return_onesided) and return_onesided in (0, 1)
    one_side = (
        return_onesided if is_flag else one_of("return_onesided", return_onesided, (True, False))
    )
    return grid[0] if nfft is None else whole_number("nfft", nfft, grid[0]), grid[1] or not one_side


def on_grid(
    call: SpectralCall,
    values: Array,
    nfft: Any,
    return_onesided: Any,
    is_density: bool = True,
    scaling: str = "density",
) -> tuple[Any, Any]:
    """The frequencies and the wrapped ``values``, on the grid that the caller asked for."""
    grid = (call.settings.length, call.settings.two_sided)
    length, two_sided = wanted = wanted_grid(grid, nfft, return_onesided)
    frequency = NewAxis("frequency", fourier_frequencies(length, call.fs, two_sided))
    values = call.wrapped(
        regridded(
            values,
            grid,
            wanted,
            is_density,
            call.settings.window if scaling == "spectrum" else None,
        ),
        frequency,
    )
    return call.source.coordinate(frequency), values


def regridded(
    density: Array,
    grid: tuple[int, bool],
    wanted: tuple[int, bool],
    is_density: bool = True,
    tones: Window | None = None,
) -> Any:
    """From one FFT's grid, a length and whether it is two-sided, to another's.

    Sizes follow a cubic in their logs, which puts a peak between two bins where it belongs. Beside
    a line, which is drawn more sharply than any taper sees, they follow straight lines. If heights
    are to be the powers of ``tones`` under a window, a sharp peak gets that window's main lobe.
    """
    if wanted == grid:
        return density
    (length, two_sided), sides = grid, side_factors(*wanted)[0]
    below, t = np.divmod(np.arange(len(sides)) * length / wanted[0], 1)

    def interpolate(xp: Namespace, values: Array) -> Array:
        def on_device(weights: Any) -> Array:
            return like(weights.astype(precision_of(values)), values)

        def neighbour(step: int) -> Array:
            index = (below.astype(int) + step) % length
            mirrored = (not two_sided) & (2 * index > length)
            index = np.where(mirrored, length - index, index)
            taken = xp.take(values, like(index, values), axis=-1)
            if is_complex(values):
                taken = xp.where(like(mirrored, values), xp.conj(taken), taken)
            return taken * on_device(sides / side_factors(*grid)[0, index]) if is_density else taken

        first, second = neighbour(0), neighbour(1)
        lower, upper = on_device(1 - t), on_device(t)
        straight = first * lower + second * upper
        if length == wanted[0]:
            return straight
        tiny = float(np.finfo(precision_of(values)).tiny)
        sizes = [xp.abs(each) + tiny for each in (neighbour(-1), first, second, neighbour(2))]
        a, b, c, d = map(xp.log, sizes)
        left, right = a - 2 * b + c, b - 2 * c + d
        cubic = (
            b * lower + c * upper - lower * upper * ((1 + lower) * left + (1 + upper) * right) / 6
        )
        smooth = 1.0 - ramp(xp, xp.maximum(xp.abs(left), xp.abs(right)), *_SHARPEST)
        result = straight * xp.exp(smooth * (cubic - xp.log(sizes[1] * lower + sizes[2] * upper)))
        if tones is not None:
            lobe = _main_lobe(xp, tones, sizes, upper)
            result = result * xp.maximum(lobe / (xp.abs(result) + tiny), 1.0)
        return result if is_density else xp.minimum(result, 1.0)

    return where_they_are(interpolate, density)


def _main_lobe(xp: Namespace, window: Window, sizes: list[Array], t: Array) -> Array:
    """At ``t`` between the middle two of four bins, if one tone explains them; else zero."""
    weights = window.weights[0]
    half, whole = (
        abs(weights @ np.exp(2j * np.pi * at * np.arange(len(weights)) / len(weights)))
        / abs(weights.sum())
        for at in (0.5, 1.0)
    )
    a, b, c, d = sizes
    slope, fall = float((1 + whole) / max(1 - whole, 1e-3)), float(-8 * np.log(half))
    place = clip(xp, 0.5 + slope * (xp.sqrt(c) / (xp.sqrt(b) + xp.sqrt(c)) - 0.5), 0.0, 1.0)
    top = xp.maximum(b, c) * xp.exp(fall * (xp.minimum(place, 1.0 - place) ** 2 - (t - place) ** 2))
    return top * ramp(xp, (b + c) / (a + d), 3.0, 2.0)
