"""`sinespec.spectrogram`: the adaptive estimate of each stretch."""

from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from sinespec._adapters.source import LAST_AXIS, NewAxis, Stretching
from sinespec._adapters.unwrap import unwrap
from sinespec._api.call import UNIT_RATE, for_running, rate_of
from sinespec._api.spectrum import fourier_frequencies
from sinespec._api.welch import refuse_windows, regridded, wanted_grid
from sinespec._engine.checks import whole_number
from sinespec._engine.choices import spectral_settings, stretches_for
from sinespec._engine.inputs import is_complex, move_axis
from sinespec._engine.options import SHORTEST, Device, Options
from sinespec._engine.trials import Cut, each_stretch
from sinespec._estimator.pooling.plan import Pooling
from sinespec._estimator.prepare.plan import Detrend
from sinespec._estimator.settings import NanPolicy
from sinespec._estimator.tasks import Column, spectrogram_task

_NPERSEG = 256  # SciPy's default


class Spectrogram(NamedTuple):
    """As from SciPy: in ``psd``, frequency has the place of the samples, and time comes last."""

    frequencies: Any
    times: Any
    psd: Any

    def plot(self, *, channels: Any = None, names: Any = None, axis: int = -2) -> Any:
        """Draw up to eight channels, or the chosen ones, in decibels; return the Figure.

        ``names`` label all channels. ``axis`` is that of frequency, if time was not the last.
        """
        from sinespec._files.plot_spectrogram import plot_spectrogram

        return plot_spectrogram(self, channels, names, axis)


def spectrogram(
    x: Any,
    fs: float = UNIT_RATE,
    *,
    axis: int = LAST_AXIS,
    dim: str | None = None,
    nperseg: int | None = None,
    noverlap: int | None = None,
    tapers: int = 1,
    detrend: Detrend = "constant",
    nan_policy: NanPolicy = "propagate",
    nfft: int | None = None,
    return_onesided: bool = True,
    scaling: Literal["density"] = "density",
    window: None = None,
    device: Device = None,
    workers: int | None = None,
    max_memory: int | str | None = None,
    progress: bool = False,
) -> Spectrogram:
    """The density of each stretch of ``nperseg`` samples, smoothed adaptively along frequency.

    It stands in for ``scipy.signal.spectrogram``, whose layout, times and defaults it has: 256
    samples, overlapping by an eighth. No stretch borrows from another, so a click stays where it
    is. More ``tapers`` give less noise and wider ridges. A stretch with a missing sample is NaN,
    without a warning under ``nan_policy="omit"``. Other arguments are as for `psd`.

    Examples
    --------
    >>> import numpy as np
    >>> f, t, density = spectrogram(np.random.default_rng(0).normal(size=(3, 1000)), fs=100)
    >>> density.shape, t
    ((3, 129, 4), array([1.28, 3.52, 5.76, 8.  ]))
    """
    refuse_windows(window, scaling)
    source = unwrap("x", x)
    axis = source.time_axis(dim, axis)
    fs, samples = rate_of(source, fs, axis), move_axis(source.samples, axis, -1)
    length = max(min(_NPERSEG, samples.shape[-1]), SHORTEST) if nperseg is None else nperseg
    length = whole_number("nperseg", length, SHORTEST)
    options = Options(
        nperseg=length, noverlap=length // 8 if noverlap is None else noverlap,
        tapers=tapers, detrend=detrend, nan_policy=nan_policy, lines=False,
        device=device, workers=workers, max_memory=max_memory, progress=progress,
    )  # fmt: skip
    length, hop = stretches_for(options, samples.shape[-1], pooled=False)
    grid, alone = (length, is_complex(samples)), Pooling(1, 1, length, "mean")
    settings = spectral_settings("psd", *grid, fs, options, pooling=alone)
    wanted = wanted_grid(grid, nfft, return_onesided)

    cut = Cut(0, length, hop)
    job = partial(each_stretch, spectrogram_task(settings), cut, source.labels(axis).channels)
    how = Stretching(cut, Column(settings.layout.output.size), None)
    values = source.over_stretches(job, [samples], how, for_running(options))
    values = regridded(values, grid, wanted)
    frequency = NewAxis("frequency", fourier_frequencies(wanted[0], float(fs), wanted[1]))
    time = NewAxis("time", (length / 2 + hop * np.arange(values.shape[-2])) / float(fs))
    axes = [*(frequency if i == axis else i for i in range(samples.ndim)), time]
    density = source.wrap(move_axis(values, -1, axis), axes)
    return Spectrogram(source.coordinate(frequency), source.coordinate(time), density)
