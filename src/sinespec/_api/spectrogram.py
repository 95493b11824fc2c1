"""`sinespec.spectrogram`: the adaptive estimate of each segment."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from sinespec._adapters.clocks import UNIT_RATE, rate_of
from sinespec._adapters.source import LAST_AXIS, Labels, NewAxis, Segmenting, Source
from sinespec._adapters.unwrap import unwrap
from sinespec._api.call import for_running, quietly
from sinespec._api.spans import in_spans, reshaped, summed_over
from sinespec._api.spectrum import fourier_frequencies
from sinespec._api.tuples import Spectrogram
from sinespec._api.welch import regridded, scaled, wanted_grid
from sinespec._backends.arrays import where_they_are
from sinespec._backends.protocols import Array, Namespace
from sinespec._engine.checks import one_of
from sinespec._engine.choices import SCIPY_NPERSEG, segments_for, spectral_settings
from sinespec._engine.inputs import is_complex, move_axis
from sinespec._engine.options import (
    SHORTEST,
    Axes,
    DetrendChoice,
    Device,
    Jit,
    Options,
    Scaling,
    WindowChoice,
)
from sinespec._engine.tiles import spectrogram_of
from sinespec._engine.windows import window_length
from sinespec._estimator.common.segments import Segments
from sinespec._estimator.common.settings import NanPolicy
from sinespec._estimator.spectrogram.plan import REACH
from sinespec._estimator.tasks.spectra import Column, mean_picture_task


def spectrogram(
    x: Any,
    fs: float = UNIT_RATE,
    window: WindowChoice = None,
    nperseg: int | None = None,
    noverlap: int | None = None,
    nfft: int | None = None,
    detrend: DetrendChoice = "constant",
    return_onesided: bool = True,
    scaling: Scaling = "density",
    axis: int = LAST_AXIS,
    mode: Literal["psd"] = "psd",
    *,
    dim: str | None = None,
    pool: Axes = None,
    smooth: bool = True,
    tapers: int = 1,
    nan_policy: NanPolicy = "propagate",
    jit: Jit = "auto",
    device: Device = None,
    workers: int | None = None,
    max_memory: int | str | None = None,
    progress: bool = False,
) -> Spectrogram:
    """The density of each segment of ``nperseg`` samples, smoothed in time and in frequency.

    It stands in for ``scipy.signal.spectrogram``, whose layout, times and defaults it has: 256
    samples, overlapping by an eighth. What is steady, brief or rhythmic stays; speckle goes.

    Parameters
    ----------
    pool
        The axes that count trials. Their power is averaged, and then smoothed. Do not average
        smoothed spectrograms: each has already lost what only all together show.
    smooth
        False gives the frames as they are. Otherwise each draws on at most 80 to either side.
    tapers
        More give less noise in a frame, and wider ridges.
    nan_policy
        A segment with a missing sample is NaN: with a warning, without one ("omit"), or an error.
    mode
        Only "psd": a smoothed power has no phase.

    Other arguments are as for `psd`.

    Examples
    --------
    >>> import numpy as np
    >>> f, t, density = spectrogram(np.random.default_rng(0).normal(size=(3, 1000)), fs=100)
    >>> density.shape, t
    ((3, 129, 4), array([1.28, 3.52, 5.76, 8.  ]))
    """
    if not (isinstance(mode, str) and mode == "psd"):
        raise ValueError(
            f"mode={mode!r} is not offered, since a smoothed power has no phase. Take the root of "
            "mode='psd' for a magnitude, and use scipy.signal.ShortTimeFFT for complex values."
        )
    if one_of("scaling", scaling, ("density", "spectrum")) == "spectrum" and window is None:
        window = ("tukey", 0.25)
    source = unwrap("x", x)
    axis = source.time_axis(dim, axis)
    fs, pooled = rate_of(source, fs, axis), source.other_axes("pool", pool, axis)
    samples = move_axis(source.samples, axis, -1)
    length = window_length(window) or max(min(SCIPY_NPERSEG, samples.shape[-1]), SHORTEST)
    length = Options(nperseg=nperseg).nperseg or length
    options = Options(
        nperseg=length, noverlap=length // 8 if noverlap is None else noverlap, window=window,
        tapers=tapers, detrend=detrend, nan_policy=nan_policy, lines=False,
        jit=jit, device=device, workers=workers, max_memory=max_memory, progress=progress,
    )  # fmt: skip
    cut = replace(
        segments_for(options, samples.shape[-1]), pooled=True, per_series=1, trials=1, to_end=False
    )
    grid, smooth = (cut.length, is_complex(samples)), one_of("smooth", smooth, (True, False))
    settings = spectral_settings("psd", cut, grid[1], fs, options)
    wanted, labels = wanted_grid(grid, nfft, return_onesided), source.labels(axis, pooled)

    def pictures(smooth: bool, some: Array) -> Array:
        job = partial(spectrogram_of, settings, smooth, None if pooled else labels.channels)
        how = Segmenting(cut, Column(settings.layout.output.size), None, reach=REACH * smooth)
        return source.over_segments(job, [some], how, for_running(options))

    def of_trials(time: slice) -> list[Array]:
        axes = tuple(each - (each > axis) for each in pooled)
        sums = summed_over(
            axes,
            lambda some: where_they_are(_to_sum, pictures(False, some)),
            options.budget(),
            samples[..., time],
        )
        lead = tuple(size for i, size in enumerate(samples.shape[:-1]) if i not in axes)
        table, frames = where_they_are(_mean, sums), sums.shape[-2]
        if smooth:
            task = mean_picture_task(settings, frames)
            quiet = quietly(options)
            (table,) = source.compute(task, [reshaped(table, (*lead, -1))], quiet, None)
        return [reshaped(table, (*lead, frames, -1))[..., : settings.layout.output.size]]

    values = (
        in_spans(cut, samples.shape, REACH, options.budget(), of_trials)[0]
        if pooled
        else pictures(smooth, samples)
    )
    values = regridded(
        scaled(values, settings, scaling),
        grid,
        wanted,
        tones=settings.window if scaling == "spectrum" else None,
    )
    frequency = NewAxis("frequency", fourier_frequencies(wanted[0], float(fs), wanted[1]))
    frequencies, times, (density,), described = against_time(
        source, axis, pooled, labels, float(fs), cut, frequency, [values]
    )
    return Spectrogram(frequencies, times, density).described(**described)


def _to_sum(xp: Namespace, density: Array) -> Array:
    """Each frame with its size and a count of one; zeros if it has a gap."""
    size = xp.sqrt(xp.sum(density, axis=-1, keepdims=True))
    return xp.where(xp.isfinite(size), xp.concat([density, size, xp.ones_like(size)], axis=-1), 0.0)


def _mean(xp: Namespace, sums: Array) -> Array:
    """The mean density, and the trials that it is worth, which are fewer if some are louder."""
    total, size, count = sums[..., :-2], sums[..., -2:-1], sums[..., -1:]
    worth = (size / xp.sqrt(xp.sum(total, axis=-1, keepdims=True))) ** 4 / count
    return xp.concat([total / count, xp.where(size > 0, xp.maximum(worth, 1.0), 0.0)], axis=-1)


def against_time(
    source: Source,
    axis: int,
    pooled: tuple[int, ...],
    labels: Labels,
    fs: float,
    cut: Segments,
    frequency: NewAxis,
    arrays: Sequence[Array],
) -> tuple[Any, Any, list[Any], dict[str, Any]]:
    """The coordinates, the ``arrays`` (channels…, frames, bins) in SciPy's layout, and labels."""
    time = NewAxis("time", (cut.length / 2 + cut.hop * np.arange(arrays[0].shape[-2])) / fs)
    kept = [i for i in range(source.samples.ndim) if i not in pooled]
    axes, place = [*(frequency if i == axis else i for i in kept), time], kept.index(axis)
    wrapped = [source.wrap(move_axis(each, -1, place), axes) for each in arrays]
    described = {**labels._asdict(), "axis": place, "start": source.origin(axis)}
    return source.coordinate(frequency), source.coordinate(time), wrapped, described
