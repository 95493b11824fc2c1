"""The public functions."""

from collections.abc import Sequence
from typing import Any, Literal

from sinespec._adapters.clocks import UNIT_RATE
from sinespec._adapters.source import LAST_AXIS
from sinespec._adapters.unwrap import bare, unwrap
from sinespec._api.call import SpectralCall, compute
from sinespec._api.spectrum import Spectrum
from sinespec._api.welch import as_welch
from sinespec._backends.cuda import release_cards
from sinespec._engine.choices import smoothing_settings
from sinespec._engine.inputs import check_axis, is_complex, move_axis
from sinespec._engine.options import (
    Axes,
    BreakChoice,
    DetrendChoice,
    Device,
    Edges,
    Halfwidth,
    Jit,
    Method,
    Options,
    Scaling,
    TaperChoice,
    WindowChoice,
)
from sinespec._estimator.common.segments import Average
from sinespec._estimator.common.settings import NanPolicy


def psd(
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
    average: Average = "mean",
    *,
    dim: str | None = None,
    method: Method = "auto",
    halfwidth: Halfwidth = "local",
    tapers: TaperChoice = "auto",
    breaks: BreakChoice = (),
    edges: Edges = "reflect",
    nan_policy: NanPolicy = "propagate",
    lines: bool = True,
    pool: Axes = None,
    share: Axes = None,
    jit: Jit = "auto",
    device: Device = None,
    workers: int | None = None,
    max_memory: int | str | None = None,
    progress: bool = False,
) -> tuple[Any, Any]:
    """The power spectral density of every channel, with no segment length to choose.

    It stands in for ``scipy.signal.welch(x, fs)``. The logarithm of a sine multitaper estimate is
    smoothed by kernels whose halfwidth h(f) balances bias against variance at each frequency of
    each channel. Sinusoids are taken out first, and put back as narrow peaks.

    Parameters
    ----------
    x
        Real or complex samples, at least 16 along ``axis``: a NumPy, CuPy, PyTorch, xarray or Dask
        array, a DataFrame, a list, a `Recording`, or an object of MNE, ObsPy or DASCore. Every
        other axis counts channels.
    fs
        The sample rate. Left out, it is the one that ``x`` brings, or else 1.
    axis, dim
        The time axis, by position or, in a DataArray, by name.
    method
        "paper" is Sidorenko and Riedel's estimator with nothing added: n^(8/15) tapers and the
        plug-in halfwidth, unless ``tapers`` or ``halfwidth`` say otherwise.
    halfwidth
        "local" follows each feature; "plugin" is the paper's rule. A number, or an array over
        frequency, gives h in the units of ``fs``.
    tapers
        K. "auto" grows with the length from 3 to 24, and falls towards 1 where lines crowd;
        "asymptotic" is the paper's n^(8/15).
    breaks
        Frequencies where the spectrum jumps, or "auto" to find them. No smoothing crosses one.
    edges
        "reflect" mirrors the spectrum at 0 and fs/2; "boundary" treats them as breaks. The
        spectrum of complex samples wraps round instead.
    detrend
        Remove each channel's mean, its straight line, or nothing. Both are weighted fits, in
        which the record's ends count little. A function is applied to each segment.
    nan_policy
        For NaN, infinite or masked samples: "propagate" makes that channel NaN with a warning,
        "raise" is an error, and "omit" estimates across gaps of up to half the samples, or leaves
        out the trials or segments that have any.
    lines
        Whether to find sinusoids and keep their power.
    pool
        The axes that count trials, by position or name. Their power is averaged before it is
        smoothed, which keeps peaks that no single trial shows. MNE ``Epochs`` are pooled unasked.
        Trials of unequal length come as a list, or padded with NaN under "omit".
    share
        The axes whose rows get one smoothing, chosen from them all. Each keeps its own data.
    nperseg, noverlap
        Cut each series into segments, by default half overlapping, and pool those. The result is
        on Welch's grid, and the record's length no longer sets the memory.
    average
        "median" gives the background under bursts. Alone, it chooses its own ``nperseg``.
    nfft, return_onesided
        As in SciPy. ``nfft`` interpolates to a finer grid; below the length, and with no
        ``nperseg``, it serves as that.
    window
        A name, a tuple or an array, as in SciPy. It is used as the one taper, on segments of 256
        samples unless ``nperseg``, its own length or ``pool`` says otherwise.
    scaling
        "spectrum" makes a tone's height its power. It takes ``window="hann"`` if none is given.
    jit
        True compiles the work for the CPU's vector registers, which needs the extra ``fast``. It
        is about three times as quick, after a wait at each new length. "auto" does so where this
        one call repays the wait, and False never.
    device
        ``None`` computes where ``x`` is. Else "cpu", "cuda", "cuda:1", a list of GPUs, or "auto",
        which alone may fall back to the CPU. Results always return to where ``x`` is.
    workers
        CPU threads: all cores by default; -1 is all, -2 all but one, as in SciPy.
    max_memory
        A limit on working memory beyond the result, in bytes or as text like "256MB".
    progress
        Show a progress bar.

    Returns
    -------
    frequencies, psd : array
        With the frequencies, scaling and sides of ``scipy.signal.periodogram(x, fs)``.

    Examples
    --------
    Unit white noise sampled at 100 Hz spreads its variance over 50 Hz:

    >>> import numpy as np
    >>> f, density = psd(np.random.default_rng(0).normal(size=(2, 8192)), fs=100)
    >>> density[:, 1000].round(2)
    array([0.02, 0.02])
    """
    options = Options(
        method=method, halfwidth=halfwidth, tapers=tapers, breaks=breaks, edges=edges,
        detrend=detrend, nan_policy=nan_policy, lines=lines,
        pool=pool, share=share, nperseg=nperseg, noverlap=noverlap, average=average, window=window,
        jit=jit, device=device, workers=workers, max_memory=max_memory, progress=progress,
    )  # fmt: skip
    return as_welch(x, fs, axis, dim, options, (nfft, return_onesided), scaling)


def estimate(
    x: Any,
    fs: float = UNIT_RATE,
    *,
    axis: int = LAST_AXIS,
    dim: str | None = None,
    method: Method = "auto",
    halfwidth: Halfwidth = "local",
    tapers: TaperChoice = "auto",
    breaks: BreakChoice = (),
    edges: Edges = "reflect",
    detrend: DetrendChoice = "constant",
    nan_policy: NanPolicy = "propagate",
    lines: bool = True,
    pool: Axes = None,
    share: Axes = None,
    window: WindowChoice = None,
    nperseg: int | None = None,
    noverlap: int | None = None,
    average: Average = "mean",
    jit: Jit = "auto",
    device: Device = None,
    workers: int | None = None,
    max_memory: int | str | None = None,
    progress: bool = False,
) -> Spectrum:
    """The estimate of `psd`, as a `Spectrum` with its error and lines.

    The arguments are the same, but for ``nfft``, ``return_onesided`` and ``scaling``. A ``window``
    alone covers the whole record.

    Examples
    --------
    >>> import numpy as np
    >>> t = np.arange(4096) / 200
    >>> x = np.random.default_rng(0).normal(size=4096) + 10 * np.sin(2 * np.pi * 50.2 * t)
    >>> lines = estimate(x, fs=200).lines
    >>> lines.frequency.round(2), lines.power.round(-1)
    (array([50.2]), array([50.]))
    """
    options = Options(
        method=method, halfwidth=halfwidth, tapers=tapers, breaks=breaks, edges=edges,
        detrend=detrend, nan_policy=nan_policy, lines=lines,
        pool=pool, share=share, nperseg=nperseg, noverlap=noverlap, average=average, window=window,
        jit=jit, device=device, workers=workers, max_memory=max_memory, progress=progress,
    )  # fmt: skip
    return SpectralCall.of("estimate", x, fs, axis, dim, options).spectrum()


def multitaper(
    x: Any,
    fs: float = UNIT_RATE,
    *,
    axis: int = LAST_AXIS,
    dim: str | None = None,
    tapers: TaperChoice = "auto",
    detrend: DetrendChoice = "constant",
    nan_policy: NanPolicy = "propagate",
    jit: Jit = "auto",
    device: Device = None,
    workers: int | None = None,
    max_memory: int | str | None = None,
    progress: bool = False,
) -> tuple[Any, Any]:
    """The sine multitaper estimate alone (eq. 2): unsmoothed, unguarded, with the lines left in.

    With y the Fourier transform of n samples and Δ = 1 / 2n, the two-sided density is::

        S(f) = Δ / K · Σ |y(f + kΔ) − y(f − kΔ)|²,  k = 1 … K

    Arguments and results are as for `psd`.

    Examples
    --------
    >>> import numpy as np
    >>> f, density = multitaper(np.random.default_rng(0).normal(size=4096), fs=2, tapers=8)
    >>> print(density.mean().round(1))
    1.0
    """
    options = Options(
        tapers=tapers, detrend=detrend, nan_policy=nan_policy, lines=False,
        jit=jit, device=device, workers=workers, max_memory=max_memory, progress=progress,
    )  # fmt: skip
    return SpectralCall.of("multitaper", x, fs, axis, dim, options).pair()


def log_derivative(
    x: Any,
    fs: float = UNIT_RATE,
    *,
    order: Literal[1, 2] = 1,
    axis: int = LAST_AXIS,
    dim: str | None = None,
    method: Method = "auto",
    halfwidth: Halfwidth = "local",
    tapers: TaperChoice = "auto",
    breaks: BreakChoice = (),
    edges: Edges = "reflect",
    detrend: DetrendChoice = "constant",
    nan_policy: NanPolicy = "propagate",
    lines: bool = True,
    jit: Jit = "auto",
    device: Device = None,
    workers: int | None = None,
    max_memory: int | str | None = None,
    progress: bool = False,
) -> tuple[Any, Any]:
    """The first or second derivative of ln S with respect to frequency, in units of ``fs``.

    It uses the kernel of order (1, 3) or (2, 4), with halfwidths scaled to suit a derivative
    unless given. With ``lines`` it is the continuum's. Other arguments are as for `psd`.

    Examples
    --------
    The density of differenced noise goes as sin²(πf), whose log rises by ln 2 from ¼ to ½:

    >>> import numpy as np
    >>> f, slope = log_derivative(np.diff(np.random.default_rng(0).normal(size=2**16 + 1)))
    >>> print((slope[f > 0.25].mean() / 4).round(1))
    0.7
    """
    options = Options(
        method=method, halfwidth=halfwidth, tapers=tapers, breaks=breaks, edges=edges,
        detrend=detrend, nan_policy=nan_policy, lines=lines,
        jit=jit, device=device, workers=workers, max_memory=max_memory, progress=progress,
    )  # fmt: skip
    return SpectralCall.of("log_derivative", x, fs, axis, dim, options, order).pair()


def smooth(
    values: Any,
    halfwidth: Any,
    *,
    axis: int = -1,
    order: tuple[int, int] = (0, 2),
    spacing: float = 1.0,
    breaks: Sequence[float] | float = (),
    edges: Literal["reflect", "boundary", "wrap"] = "reflect",
    jit: Jit = "auto",
    device: Device = None,
    workers: int | None = None,
    max_memory: int | str | None = None,
    progress: bool = False,
) -> Any:
    """Kernel smoothing of any evenly spaced real data, in time that does not grow with the width.

    Parameters
    ----------
    values
        Point i along ``axis`` lies at ``i * spacing``.
    halfwidth
        h in the units of ``spacing``: a number, an array along the axis, or an array that
        broadcasts to ``values``.
    order
        (q, p), one of (0, 2), (0, 4), (1, 3) and (2, 4): the result is the q-th derivative, and is
        exact for polynomials of degree below p.
    breaks
        Places that no smoothing crosses. A point on a break belongs to the side above it.
    edges
        Mirror the data about its end points, treat the ends as breaks, or wrap round.

    Other arguments are as for `psd`.

    Examples
    --------
    >>> smooth([0, 1, 4, 9, 16, 25], 3, order=(1, 3), edges="boundary").round(9) + 0
    array([ 0.,  2.,  4.,  6.,  8., 10.])
    """
    options = Options(
        halfwidth=bare(halfwidth), breaks=breaks,
        jit=jit, device=device, workers=workers, max_memory=max_memory, progress=progress,
    )  # fmt: skip
    source = unwrap("values", values)
    samples = source.samples
    axis = check_axis(axis, samples.ndim)
    length, two_sided = samples.shape[axis], is_complex(samples)
    settings = smoothing_settings(length, two_sided, options, spacing, order, edges)
    (result,) = compute(
        source, move_axis(samples, axis, -1), axis, settings, options, source.labels(axis)
    )
    return source.wrap(move_axis(result, -1, axis), range(samples.ndim))


def release() -> None:
    """Give back what sinespec keeps on GPUs between calls, and empty CuPy's cache of blocks.

    That is each card's two streams with their threads, FFT plans and pinned buffers, and the
    plans' matrices. The next call sets them up again. Without a GPU it does nothing.

    Examples
    --------
    >>> release()
    """
    release_cards()
