"""`sinespec.coherence_matrix`: every pair of the channels of one array."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, get_args

import array_api_compat as compat
import numpy as np

from sinespec._adapters.clocks import UNIT_RATE
from sinespec._adapters.source import LAST_AXIS, NewAxis, Segmenting
from sinespec._api.all_pairs import (
    bins_of,
    channels_first,
    check_fits,
    hermitian,
    in_blocks,
    listed_bands,
    rows,
    slabs,
)
from sinespec._api.bands import Band
from sinespec._api.call import SpectralCall, for_running, summed
from sinespec._api.cross_spectrum import squared_coherency
from sinespec._api.pair_call import paired
from sinespec._api.result import place_of
from sinespec._api.spans import in_one_piece, joined, reshaped
from sinespec._api.tuples import CoherenceMatrix
from sinespec._backends.arrays import beside, namespace, to_host, where_they_are
from sinespec._backends.cpu import serial_blas
from sinespec._engine.alerts import warn
from sinespec._engine.checks import one_of
from sinespec._engine.options import Axes, DetrendChoice, Device, Jit, Options, WindowChoice
from sinespec._engine.trials import each_segment
from sinespec._estimator.common.settings import NanPolicy
from sinespec._estimator.pairs.bands import band_matrices
from sinespec._estimator.pairs.phases import Measure, measured, phase_sums
from sinespec._estimator.pairs.plan import TAPERS
from sinespec._estimator.tasks.pairs import band_task, channel_task, pair_summing, pair_task
from sinespec._estimator.tasks.spectra import summing_for, task_for

_FEWEST_PRODUCTS = 6  # in a band; with fewer, unrelated channels look coherent


def coherence_matrix(
    x: Any,
    fs: float = UNIT_RATE,
    *,
    bands: Sequence[tuple[float, float]] | None = None,
    pairs: Sequence[tuple[int | str, int | str]] | None = None,
    coherency: bool = False,
    measure: Measure = "coherence",
    axis: int = LAST_AXIS,
    dim: str | None = None,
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
) -> CoherenceMatrix:
    """The coherence of every channel with every other, each transformed once.

    Parameters
    ----------
    bands
        Limits such as ``[(8, 13), (13, 30)]``. The products are summed over each band, tones
        included, so a phase that turns within one lowers its coherence. The frequencies returned
        are their middles. Without bands, each pair is as from `cross`, which takes far longer.
    pairs
        Only these, by index or name; the result has a row for each.
    coherency
        Return the complex γ in place of ``|γ|²``. Entry (i, j) is that of ``cross(x[i], x[j])``.
    measure
        "plv", "ppc" and "wpli" are the phase-locking value, the pairwise phase consistency and the
        weighted phase-lag index, over trials or segments. They are not smoothed, and a band has
        the mean of its bins.

    Other arguments are as for `psd`. One axis of ``x`` must be left for the channels.

    Examples
    --------
    >>> import numpy as np
    >>> source, *noises = np.random.default_rng(0).normal(size=(4, 8192))
    >>> coherence_matrix(2 * source + noises, fs=100, bands=[(5, 45)]).values[0, :, 0].round(1)
    array([1. , 0.6, 0.6])
    """
    options = Options(
        pool=pool, nperseg=nperseg, noverlap=noverlap, window=window,
        detrend=detrend, nan_policy=nan_policy, lines=lines,
        jit=jit, device=device, workers=workers, max_memory=max_memory, progress=progress,
    )  # fmt: skip
    call = paired(SpectralCall.of("psd", x, fs, axis, dim, options), ("coherency",))
    samples, is_complex = channels_first(call), one_of("coherency", coherency, (False, True))
    count = samples.shape[0]
    names = call.labels.channels or tuple(map(str, range(count)))
    chosen = None if pairs is None else _chosen(pairs, names)
    found, frequency, limits = (
        ([], call.frequency, None) if bands is None else listed_bands(call, bands)
    )
    if one_of("measure", measure, get_args(Measure)) != "coherence":
        values = _phase_locking(call, samples, found, measure, is_complex)
    else:
        values = _by_bands(call, samples, found) if found else _by_frequency(call, samples, chosen)
        values = values if is_complex else where_they_are(squared_coherency, values)
    if chosen is not None and values.ndim == 3:
        values = rows(_flat(values), chosen[:, 0] * count + chosen[:, 1])
    labels = np.array(call.labels.channels or range(count))
    axes = [NewAxis("x", labels), NewAxis("y", labels)]
    described = call.labels
    if chosen is not None:
        titles = tuple(f"{names[i]}-{names[j]}" for i, j in chosen)
        axes = [NewAxis("pair", np.array(titles))]
        described = described._replace(channels=titles, units=None)
    result = CoherenceMatrix(
        call.source.coordinate(frequency), call.source.wrap(values, [*axes, frequency])
    )
    return result.described(**described._asdict(), bands=limits, measure=measure)


def _chosen(pairs: Any, names: Sequence[str]) -> Any:
    try:
        return np.array([[place_of(each, names, len(names)) for each in (i, j)] for i, j in pairs])[
            :, :2
        ]
    except (ValueError, TypeError, LookupError):
        raise ValueError(
            f"pairs={pairs!r} is impossible; give a list such as [(0, 1)], of indices below "
            f"{len(names)} or of names such as {names[0]!r}."
        ) from None


def _flat(values: Any) -> Any:
    return namespace(values).reshape(values, (-1, values.shape[-1]))


def _by_frequency(call: SpectralCall, samples: Any, chosen: Any) -> Any:
    source = call.source
    settings = call.settings
    options = for_running(call.options)
    count = samples.shape[0]
    check_fits(call, count**2 if chosen is None else len(chosen), "bands=, or pairs=")
    wanted = np.transpose(np.triu_indices(count)) if chosen is None else chosen
    names = call.labels.channels or tuple(map(str, range(count)))
    task = pair_task(settings, (True, True), ("coherency",))
    quiet = replace(options, progress=False)
    if settings.pooled:  # each channel's faults are named once, and not in each of its pairs
        task = replace(task, subjects=("x" * compat.is_dask_array(samples), ""))
        own = summed(source, summing_for(settings), [samples], quiet)
        source.compute(task_for(settings), [own], quiet, call.labels.channels)
    else:
        members = channel_task(settings, "x")
        (samples,) = source.compute(members, [samples], options, call.labels.channels)
    parts = []
    for block in in_blocks(wanted, math.prod(samples.shape[1:])):
        inputs = [rows(samples, block[:, side]) for side in (0, 1)]
        if settings.pooled:
            inputs = [summed(source, pair_summing(settings), inputs, quiet)]
        parts += source.compute(
            task, inputs, quiet, [f"{names[i]} with {names[j]}" for i, j in block]
        )
    return hermitian(parts, count) if chosen is None else joined(parts)


def _by_bands(call: SpectralCall, samples: Any, bands: list[Band]) -> Any:
    source, settings, options = call.source, call.settings, for_running(call.options)
    bins = bins_of(call, bands)
    each, trials = (1, call.trials) if settings.pooled else (TAPERS, 1)
    for band, own in zip(bands, bins, strict=True):
        if (len(own) + each - 1) * trials < _FEWEST_PRODUCTS:
            raise ValueError(
                f"bands holds {band.low:g} to {band.high:g}, which is {len(own)} bins: too few "
                "to tell coherence from chance. Widen it, or use a longer record."
            )
    task = band_task(settings, tuple(np.concatenate(bins).tolist()))
    if settings.pooled:
        how = Segmenting(settings.segments.apart(), task.columns[0], None)
        values = source.over_segments(partial(each_segment, task), [samples], how, options)
    else:
        (values,) = source.compute(task, [samples], options, call.labels.channels)
    count, sizes = samples.shape[0], [each * len(own) for own in bins]
    values = namespace(values).reshape(values, (count, -1, values.shape[-1]))
    formula = partial(band_matrices, sizes, options.nan_policy == "omit")
    serial = options.threads() == 1
    job = partial(_checked_matrices, formula, serial, call if settings.pooled else None)
    if compat.is_dask_array(values):
        return values.rechunk(-1).map_blocks(
            job, chunks=(count, count, len(bands)), meta=values._meta
        )
    return job(values)


def _phase_locking(
    call: SpectralCall, samples: Any, bands: list[Band], measure: Measure, is_complex: bool
) -> Any:
    settings, count = call.settings, samples.shape[0]
    if call.trials < 2 or is_complex:
        raise ValueError(
            f"measure={measure!r} compares the phases of many trials or segments, and is real; of "
            "one, any phase is locked. Give pool= or nperseg=, and leave out coherency=."
        )
    groups = bins_of(call, bands) or [np.arange(settings.layout.output.size)]
    if not all(map(len, groups)):
        raise ValueError(
            "bands holds one with no bin above zero; widen it, or use longer segments."
        )
    if not bands:
        check_fits(call, 2 * count**2, "bands=")
    task, total = band_task(settings, tuple(np.concatenate(groups).tolist())), None
    sums_of = partial(phase_sums, measure, call.options.nan_policy == "omit")
    for slab in slabs(call, samples, task):
        slab = reshaped(slab, (count, -1, slab.shape[-1]))
        part = in_one_piece(sums_of, (2, slab.shape[-1], count, count), slab)
        with beside(part):
            total = part if total is None else total + part

    def formula(xp: Any, sums: Any) -> Any:
        values, ends = measured(measure, xp, sums), np.cumsum([0, *map(len, groups)]).tolist()
        return (
            xp.stack([xp.mean(values[..., a:b], axis=-1) for a, b in pairwise(ends)], axis=-1)
            if bands
            else values
        )

    shape = (count, count, len(bands or groups[0]))
    return in_one_piece(
        lambda _, sums: _checked_matrices(formula, False, call, sums), shape, total, real=True
    )


def _checked_matrices(formula: Any, serial: bool, call: SpectralCall | None, values: Any) -> Any:
    """Trials are transformed apart, so only now is it known which channel has none to use."""
    with serial_blas() if serial else contextlib.nullcontext():
        matrices = where_they_are(formula, values)
    if call is not None:
        lost = np.flatnonzero(np.isnan(to_host(matrices)[..., 0].diagonal()))
        if lost.size:
            names = ", ".join(
                repr(call.labels.channels[i]) if call.labels.channels else str(i) for i in lost
            )
            problem = f"x is constant, or has NaN, infinite or masked samples, in channel {names}"
            if call.options.nan_policy == "raise":
                raise ValueError(f"{problem}, and nan_policy='raise'.")
            warn(
                [f"{problem}, so its pairs are NaN. nan_policy='omit' leaves out trials with gaps."]
            )
    return matrices
