"""The public functions of two inputs."""

from typing import Any, Literal

from sinespec._adapters.source import LAST_AXIS
from sinespec._api.call import UNIT_RATE
from sinespec._api.cross_spectrum import CrossSpectrum, squared_coherency
from sinespec._api.pair_call import PairCall
from sinespec._api.welch import on_grid, refuse_windows
from sinespec._backends.arrays import where_they_are
from sinespec._engine.choices import described
from sinespec._engine.options import Axes, Device, Options
from sinespec._estimator.pairs.relate import Relation
from sinespec._estimator.prepare.plan import Detrend
from sinespec._estimator.settings import NanPolicy


def cross(
    x: Any,
    y: Any,
    fs: float = UNIT_RATE,
    *,
    axis: int = LAST_AXIS,
    dim: str | None = None,
    pool: Axes = None,
    nperseg: int | None = None,
    noverlap: int | None = None,
    detrend: Detrend = "constant",
    nan_policy: NanPolicy = "propagate",
    lines: bool = True,
    device: Device = None,
    workers: int | None = None,
    max_memory: int | str | None = None,
    progress: bool = False,
) -> CrossSpectrum:
    """How y relates to x at each frequency, with no segment length to choose.

    The smoothing adapts to each pair and frequency, once their main delay is taken out. The
    channels of ``x`` and ``y`` broadcast, and one that is in many pairs is transformed once. Their
    lengths must be equal. Other arguments are as for `psd`.

    Examples
    --------
    >>> import numpy as np
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 8192))
    >>> c = cross(x, 2 * np.roll(x, 25) + 2 * noise, fs=100)
    >>> print(c.delay.round(2), c.coherence[999].round(1), abs(c.transfer[999]).round())
    0.25 0.5 2.0
    """
    options = Options(
        pool=pool, nperseg=nperseg, noverlap=noverlap,
        detrend=detrend, nan_policy=nan_policy, lines=lines,
        device=device, workers=workers, max_memory=max_memory, progress=progress,
    )  # fmt: skip
    pair = PairCall.of(x, y, fs, axis, dim, options, *Relation._fields)
    call, found = pair.call, Relation(*pair.compute())
    kept = [i for i in range(call.source.samples.ndim) if i not in (call.axis, *call.pool)]
    return CrossSpectrum(
        coherency=call.wrapped(found.coherency),
        csd=call.wrapped(found.csd),
        transfer=call.wrapped(found.transfer),
        halfwidth=call.wrapped(found.halfwidth),
        freedom=call.wrapped(found.freedom),
        blur=call.wrapped(found.blur),
        stderr=call.wrapped(found.stderr),
        delay=call.source.wrap(found.delay[..., 0], kept),
        frequencies=call.source.coordinate(call.frequency),
        fs=call.fs,
        axis=call.result_axis,
        options=described(options, call.settings, call.pool),
        channels=call.labels.channels,
        frequency_unit=call.labels.frequency_unit,
    )


def csd(
    x: Any,
    y: Any,
    fs: float = UNIT_RATE,
    *,
    axis: int = LAST_AXIS,
    dim: str | None = None,
    pool: Axes = None,
    nperseg: int | None = None,
    noverlap: int | None = None,
    detrend: Detrend = "constant",
    nan_policy: NanPolicy = "propagate",
    lines: bool = True,
    device: Device = None,
    workers: int | None = None,
    max_memory: int | str | None = None,
    progress: bool = False,
    nfft: int | None = None,
    return_onesided: bool = True,
    scaling: Literal["density"] = "density",
    window: None = None,
) -> tuple[Any, Any]:
    """The cross-spectral density of `cross`. It stands in for ``scipy.signal.csd(x, y, fs)``."""
    options = Options(
        pool=pool, nperseg=nperseg, noverlap=noverlap,
        detrend=detrend, nan_policy=nan_policy, lines=lines,
        device=device, workers=workers, max_memory=max_memory, progress=progress,
    )  # fmt: skip
    refuse_windows(window, scaling)
    pair = PairCall.of(x, y, fs, axis, dim, options, "csd")
    return on_grid(pair.call, pair.compute()[0], nfft, return_onesided)


def coherence(
    x: Any,
    y: Any,
    fs: float = UNIT_RATE,
    *,
    axis: int = LAST_AXIS,
    dim: str | None = None,
    pool: Axes = None,
    nperseg: int | None = None,
    noverlap: int | None = None,
    detrend: Detrend = "constant",
    nan_policy: NanPolicy = "propagate",
    lines: bool = True,
    device: Device = None,
    workers: int | None = None,
    max_memory: int | str | None = None,
    progress: bool = False,
    nfft: int | None = None,
    window: None = None,
) -> tuple[Any, Any]:
    """The coherence of `cross`. It stands in for ``scipy.signal.coherence(x, y, fs)``."""
    options = Options(
        pool=pool, nperseg=nperseg, noverlap=noverlap,
        detrend=detrend, nan_policy=nan_policy, lines=lines,
        device=device, workers=workers, max_memory=max_memory, progress=progress,
    )  # fmt: skip
    refuse_windows(window)
    pair = PairCall.of(x, y, fs, axis, dim, options, "coherency")
    values = where_they_are(squared_coherency, pair.compute()[0])
    return on_grid(pair.call, values, nfft, True, is_density=False)
