"""`sinespec.spectrogram`: the adaptive estimate of each segment."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from sinespec._adapters.clocks import UNIT_RATE, rate_of
from sinespec._adapters.source import LAST_AXIS, NewAxis, Segmenting
from sinespec._adapters.unwrap import unwrap
from sinespec._api.call import for_running
from sinespec._api.spectrum import fourier_frequencies
from sinespec._api.tuples import Spectrogram
from sinespec._api.welch import regridded, scaled, wanted_grid
from sinespec._engine.checks import one_of, whole_number
from sinespec._engine.choices import SCIPY_NPERSEG, segments_for, spectral_settings
from sinespec._engine.inputs import is_complex, move_axis
from sinespec._engine.options import (
    SHORTEST,
    DetrendChoice,
    Device,
    Jit,
    Options,
    Scaling,
    WindowChoice,
)
from sinespec._engine.tiles import spectrogram_of
from sinespec._engine.windows import window_length
from sinespec._estimator.common.settings import NanPolicy
from sinespec._estimator.spectrogram.plan import REACH
from sinespec._estimator.tasks.spectra import Column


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
    samples, overlapping by an eighth. What is steady, brief or moving stays; speckle goes.

    Parameters
    ----------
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
    fs, samples = rate_of(source, fs, axis), move_axis(source.samples, axis, -1)
    length = window_length(window) or max(min(SCIPY_NPERSEG, samples.shape[-1]), SHORTEST)
    length = whole_number("nperseg", length if nperseg is None else nperseg, SHORTEST)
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
    wanted, labels = wanted_grid(grid, nfft, return_onesided), source.labels(axis)

    job = partial(spectrogram_of, settings, smooth, labels.channels)
    how = Segmenting(cut, Column(settings.layout.output.size), None, reach=REACH * smooth)
    values = source.over_segments(job, [samples], how, for_running(options))
    values = regridded(scaled(values, settings, scaling), grid, wanted)
    frequency = NewAxis("frequency", fourier_frequencies(wanted[0], float(fs), wanted[1]))
    time = NewAxis("time", (cut.length / 2 + cut.hop * np.arange(values.shape[-2])) / float(fs))
    axes = [*(frequency if i == axis else i for i in range(samples.ndim)), time]
    density = source.wrap(move_axis(values, -1, axis), axes)
    result = Spectrogram(source.coordinate(frequency), source.coordinate(time), density)
    return result.described(**labels._asdict(), axis=axis)
