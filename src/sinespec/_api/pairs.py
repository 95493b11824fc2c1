"""The public functions of two inputs."""

from typing import Any, Literal

from sinespec._adapters.clocks import UNIT_RATE
from sinespec._adapters.ragged import even_trials
from sinespec._adapters.source import LAST_AXIS
from sinespec._api.cross_spectrum import CrossSpectrum, squared_coherency
from sinespec._api.pair_call import PairCall
from sinespec._api.welch import as_in_scipy, on_grid, scaled
from sinespec._backends.arrays import where_they_are
from sinespec._engine.checks import one_of
from sinespec._engine.options import (
    Axes,
    DetrendChoice,
    Device,
    Halfwidth,
    Jit,
    Options,
    Scaling,
    WindowChoice,
)
from sinespec._estimator.common.settings import NanPolicy
from sinespec._estimator.pairs.relate import PairEstimate


def cross(
    x: Any,
    y: Any,
    fs: float = UNIT_RATE,
    *,
    axis: int = LAST_AXIS,
    dim: str | None = None,
    halfwidth: Halfwidth = "local",
    pool: Axes = None,
    window: WindowChoice = None,
    nperseg: int | None = None,
    noverlap: int | None = None,
    detrend: DetrendChoice = "constant",
    nan_policy: NanPolicy = "propagate",
    lines: bool = True,
    jit: Jit = "auto",
    device: Device = None,
    workers: int | None = None,
    max_memory: int | str | None = None,
    progress: bool = False,
) -> CrossSpectrum:
    """How y relates to x at each frequency, with no segment length to choose.

    The smoothing adapts to each pair and frequency, once their main delay is taken out. The
    channels of ``x`` and ``y`` broadcast, and one that is in many pairs is transformed once. Their
    lengths must be equal. Records that start and end quietly, or hold whole periods, are not
    tapered; ``window="boxcar"`` insists on that. Other arguments are as for `psd`.

    Examples
    --------
    >>> import numpy as np
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 8192))
    >>> c = cross(x, 2 * np.roll(x, 25) + 2 * noise, fs=100)
    >>> print(c.delay.round(2), c.coherence[999].round(1), abs(c.transfer[999]).round())
    0.25 0.5 2.0
    """
    options = Options(
        pool=pool, nperseg=nperseg, noverlap=noverlap, window=window, halfwidth=halfwidth,
        detrend=detrend, nan_policy=nan_policy, lines=lines,
        jit=jit, device=device, workers=workers, max_memory=max_memory, progress=progress,
    )  # fmt: skip
    pair = PairCall.of(x, y, fs, axis, dim, options, *PairEstimate._fields)
    call, found = pair.call, dict(zip(PairEstimate._fields, pair.compute(), strict=True))
    delay = found.pop("delay")
    kept = [i for i in range(call.source.samples.ndim) if i not in (call.axis, *call.pool)]
    return CrossSpectrum(
        **{name: call.wrapped(values) for name, values in found.items()},
        delay=call.source.wrap(delay[..., 0], kept),
        frequencies=call.source.coordinate(call.frequency),
        fs=call.fs,
        axis=call.result_axis,
        options=call.described,
        channels=call.labels.channels,
        frequency_unit=call.labels.frequency_unit,
    )


def csd(
    x: Any,
    y: Any,
    fs: float = UNIT_RATE,
    window: WindowChoice = None,
    nperseg: int | None = None,
    noverlap: int | None = None,
    nfft: int | None = None,
    detrend: DetrendChoice = "constant",
    return_onesided: bool = True,
    scaling: Scaling = "density",
    axis: int = LAST_AXIS,
    average: Literal["mean"] = "mean",
    *,
    dim: str | None = None,
    halfwidth: Halfwidth = "local",
    pool: Axes = None,
    nan_policy: NanPolicy = "propagate",
    lines: bool = True,
    jit: Jit = "auto",
    device: Device = None,
    workers: int | None = None,
    max_memory: int | str | None = None,
    progress: bool = False,
) -> tuple[Any, Any]:
    """The cross-spectral density of `cross`. It stands in for ``scipy.signal.csd(x, y, fs)``.

    Arguments are as for `psd`.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.random.default_rng(0).normal(size=8192)
    >>> f, density = csd(x, -3 * x, fs=2)
    >>> print(density[999].real.round())
    -3.0
    """
    options = Options(
        pool=pool, nperseg=nperseg, noverlap=noverlap, window=window, halfwidth=halfwidth,
        detrend=detrend, nan_policy=nan_policy, lines=lines,
        jit=jit, device=device, workers=workers, max_memory=max_memory, progress=progress,
    )  # fmt: skip
    if one_of("average", average, ("mean", "median")) == "median":
        raise ValueError(
            "average='median' is for spectra: the medians of products make no coherence. Set the "
            "bursts to NaN, and give nperseg= with nan_policy='omit', which leaves them out."
        )
    pair = _as_in_scipy(x, y, fs, axis, dim, options, nfft, scaling, "csd")
    values = scaled(pair.compute()[0], pair.call.settings, scaling)
    return on_grid(pair.call, values, nfft, return_onesided, scaling=scaling)


def coherence(
    x: Any,
    y: Any,
    fs: float = UNIT_RATE,
    window: WindowChoice = None,
    nperseg: int | None = None,
    noverlap: int | None = None,
    nfft: int | None = None,
    detrend: DetrendChoice = "constant",
    axis: int = LAST_AXIS,
    *,
    dim: str | None = None,
    halfwidth: Halfwidth = "local",
    pool: Axes = None,
    nan_policy: NanPolicy = "propagate",
    lines: bool = True,
    jit: Jit = "auto",
    device: Device = None,
    workers: int | None = None,
    max_memory: int | str | None = None,
    progress: bool = False,
) -> tuple[Any, Any]:
    """The coherence of `cross`. It stands in for ``scipy.signal.coherence(x, y, fs)``.

    Arguments are as for `psd`.

    Examples
    --------
    >>> import numpy as np
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 8192))
    >>> print(coherence(x, x + noise)[1][999].round(1))
    0.5
    """
    options = Options(
        pool=pool, nperseg=nperseg, noverlap=noverlap, window=window, halfwidth=halfwidth,
        detrend=detrend, nan_policy=nan_policy, lines=lines,
        jit=jit, device=device, workers=workers, max_memory=max_memory, progress=progress,
    )  # fmt: skip
    pair = _as_in_scipy(x, y, fs, axis, dim, options, nfft, "density", "coherency")
    values = where_they_are(squared_coherency, pair.compute()[0])
    return on_grid(pair.call, values, nfft, True, is_density=False)


def _as_in_scipy(
    x: Any,
    y: Any,
    fs: Any,
    axis: Any,
    dim: Any,
    options: Options,
    nfft: Any,
    scaling: Any,
    wanted: str,
) -> PairCall:
    (source, y), options = even_trials({"x": x, "y": y}, axis, dim, options)
    options = as_in_scipy(source, source.time_axis(dim, axis), options, nfft, scaling)
    return PairCall.of(source, y, fs, axis, dim, options, wanted)
