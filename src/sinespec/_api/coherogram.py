"""`sinespec.coherogram`: coherence against time."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import array_api_compat as compat
import numpy as np

from sinespec._adapters.clocks import UNIT_RATE
from sinespec._adapters.source import LAST_AXIS, Segmenting
from sinespec._adapters.unwrap import unwrap
from sinespec._api.call import quietly
from sinespec._api.cross_spectrum import squared_coherency
from sinespec._api.pair_call import PairCall
from sinespec._api.spans import in_spans, reshaped, summed_over
from sinespec._api.spectrogram import against_time
from sinespec._api.tuples import Coherogram
from sinespec._backends.arrays import beside, namespace, to_host, where_they_are
from sinespec._backends.protocols import Array
from sinespec._engine.alerts import warn
from sinespec._engine.choices import SCIPY_NPERSEG
from sinespec._engine.options import Axes, DetrendChoice, Device, Jit, Options, WindowChoice
from sinespec._engine.trials import each_segment
from sinespec._engine.windows import window_length
from sinespec._estimator.common.settings import Addition, NanPolicy
from sinespec._estimator.pairs.frames import REACH
from sinespec._estimator.tasks.pairs import coherogram_task, frame_task

_GAPS = "{} has NaN, infinite or masked samples"


def coherogram(
    x: Any,
    y: Any,
    fs: float = UNIT_RATE,
    *,
    nperseg: int | None = None,
    noverlap: int | None = None,
    window: WindowChoice = None,
    pool: Axes = None,
    axis: int = LAST_AXIS,
    dim: str | None = None,
    detrend: DetrendChoice = "constant",
    nan_policy: NanPolicy = "propagate",
    jit: Jit = "auto",
    device: Device = None,
    workers: int | None = None,
    max_memory: int | str | None = None,
    progress: bool = False,
) -> Coherogram:
    """The coherence of x and y in each segment, smoothed adaptively in time and in frequency.

    Segments have 256 samples and overlap by half, unless told otherwise; each draws on at most 144
    to either side. A segment with a gap is NaN, or is left out of the trials that ``pool`` sums.
    Other arguments are as for `cross`.

    Examples
    --------
    >>> import numpy as np
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 40000))
    >>> f, t, c = coherogram(x, noise + 2 * x * (np.arange(40000) < 20000), fs=100)
    >>> c[60, [50, -50]].round(1)
    array([0.8, 0. ])
    """
    options = Options(
        nperseg=nperseg or window_length(window) or SCIPY_NPERSEG, noverlap=noverlap, window=window,
        pool=pool, detrend=detrend, nan_policy=nan_policy, lines=False, tapers=1,
        jit=jit, device=device, workers=workers, max_memory=max_memory, progress=progress,
    )  # fmt: skip
    call, *inputs = PairCall.of(
        unwrap("x", x), unwrap("y", y), fs, axis, dim, options, "coherency"
    )[:3]
    source = call.source
    quiet = quietly(options)
    size = call.settings.layout.output.size
    cut = replace(call.settings.segments, pooled=True, axes=0, per_series=1, trials=1, to_end=False)
    settings = replace(call.settings, segments=cut, additions=Addition(0), carrier=False)
    task, pooled = frame_task(settings), tuple(range(-1 - len(call.pool), -1))
    gapped: set[str] = set()
    shape = np.broadcast_shapes(*(each.shape for each in inputs))
    lead = shape[: -1 - len(pooled)]

    def moments(*some: Array) -> Array:
        return source.over_segments(
            partial(each_segment, task), some, Segmenting(cut, task.columns[0], None), quiet
        )

    def smoothed(time: slice) -> list[Array]:
        some = [_of_size_one((*pooled, -1), each[..., time]) for each in inputs]
        if nan_policy != "omit":
            gapped.update(name for name, each in zip("xy", some, strict=True) if _has_gaps(each))
        if gapped and nan_policy == "raise":
            raise ValueError(f"{_GAPS.format(min(gapped))}, and nan_policy='raise'.")
        table = (
            summed_over(
                tuple(len(shape) + each for each in pooled), moments, options.budget(), *some
            )
            if pooled
            else moments(*some)
        )
        frames = table.shape[-2]
        found = source.compute(
            coherogram_task(settings, frames), [reshaped(table, (*lead, -1))], quiet, None
        )
        coherency, freedom = (reshaped(each, (*lead, frames, size)) for each in found)
        phase = where_they_are(lambda xp, each: xp.atan2(xp.imag(each), xp.real(each)), coherency)
        return [where_they_are(squared_coherency, coherency), phase, freedom]

    arrays = in_spans(cut, (*lead, shape[-1]), REACH, options.budget(), smoothed)
    warn(
        [
            f"{_GAPS.format(name)}; those segments are left out. nan_policy='omit' does so in "
            "silence."
            for name in sorted(gapped)
        ]
    )
    frequencies, times, (coherence, phase, freedom), labels = against_time(
        source, call.axis, call.pool, call.labels, call.fs, cut, call.frequency, arrays
    )
    return Coherogram(frequencies, times, coherence).described(
        phase=phase, freedom=freedom, **labels | {"units": None}
    )


def _has_gaps(values: Any) -> bool:
    xp = namespace(values)
    with beside(values):
        return not compat.is_dask_array(values) and not to_host(xp.all(xp.isfinite(values)))


def _of_size_one(axes: tuple[int, ...], values: Any) -> Any:
    """Products of four samples would otherwise underflow."""
    xp = namespace(values)
    with beside(values):
        values = (
            np.ma.filled(values * 1.0, math.nan) if np.ma.isMaskedArray(values) else values * 1.0
        )
        size = xp.max(xp.where(xp.isfinite(values), xp.abs(values), 0.0), axis=axes, keepdims=True)
        return values / xp.where(size > 0, size, 1.0)
