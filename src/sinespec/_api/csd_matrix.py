"""`sinespec.csd_matrix`: the cross-spectral matrix of the channels of one array."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import array_api_compat as compat
import numpy as np

from sinespec._adapters.clocks import UNIT_RATE
from sinespec._adapters.source import LAST_AXIS, NewAxis
from sinespec._api.all_pairs import (
    channels_first,
    check_fits,
    hermitian,
    in_blocks,
    listed_bands,
    rows,
    slabs,
)
from sinespec._api.bands import Band, band_means, integrals
from sinespec._api.call import SpectralCall, for_running, quietly, summed
from sinespec._api.pair_call import paired
from sinespec._api.spans import joined
from sinespec._api.tuples import CsdMatrix
from sinespec._backends.arrays import beside, like, namespace, to_host, where_they_are
from sinespec._backends.cpu import serial_blas
from sinespec._engine.alerts import power_of_matrix, warn
from sinespec._engine.options import Axes, DetrendChoice, Device, Jit, Options, WindowChoice
from sinespec._estimator.common.schema import packed, unpacked
from sinespec._estimator.common.settings import Addition, NanPolicy
from sinespec._estimator.pairs import matrix
from sinespec._estimator.pairs.matrix_total import LEAST_FRACTION, MOST_BINS, held_to_variances
from sinespec._estimator.tasks.pairs import MatrixTasks
from sinespec._estimator.tasks.spectra import Task, summing_for


def csd_matrix(
    x: Any,
    fs: float = UNIT_RATE,
    *,
    bands: Sequence[tuple[float, float]] | None = None,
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
) -> CsdMatrix:
    """The cross-spectral matrix, (channels, channels, frequencies), for beamforming or modes.

    All entries are smoothed with the same weights. So it is Hermitian and positive semidefinite at
    every frequency, and keeps linear relations: channels that sum to zero give a singular matrix.
    Entry (i, j) has the sign of ``csd(x[i], x[j])``, and the diagonal agrees with `psd` within the
    errors of both. ``nan_policy="omit"`` needs ``pool`` or ``nperseg``, and leaves out each
    segment in which any channel has a gap. With ``bands``, such as ``[(8, 13)]``, it is the mean
    density in each. Other arguments are as for `cross`.

    Examples
    --------
    >>> import numpy as np
    >>> source, *noises = np.random.default_rng(0).normal(size=(4, 8192))
    >>> f, s = csd_matrix(source + noises, fs=2)
    >>> np.linalg.eigvalsh(s[:, :, 999]).round()
    array([1., 1., 4.])
    """
    options = Options(
        pool=pool, nperseg=nperseg, noverlap=noverlap, window=window,
        detrend=detrend, nan_policy=nan_policy, lines=lines,
        jit=jit, device=device, workers=workers, max_memory=max_memory, progress=progress,
    )  # fmt: skip
    call = paired(SpectralCall.of("psd", x, fs, axis, dim, options), ("csd",))
    if call.settings.detrend == "linear":  # a weighted slope is not linear in the samples
        additions = call.settings.additions & ~Addition.WEIGHTED_MEAN
        call = replace(call, settings=replace(call.settings, additions=additions))
    samples = channels_first(call)
    if nan_policy == "omit" and not call.settings.pooled:
        raise ValueError(
            "nan_policy='omit' needs segments that all channels share; give nperseg= too. For "
            "gaps bridged pair by pair, use coherence_matrix."
        )
    check_fits(call, samples.shape[0] ** 2, "fewer channels")
    with beside(samples), serial_blas(), np.errstate(all="ignore"):
        values, freedom, per_bin = _Matrix(call, samples).values()
    frequency, limits = call.frequency, None
    if bands is not None:
        chosen, frequency, limits = listed_bands(call, bands)
        values = where_they_are(partial(band_means, chosen), values)
        widths = [band._replace(weights=band.weights / call.settings.spacing) for band in chosen]
        freedom = where_they_are(partial(_band_freedom, chosen, widths), freedom, per_bin)
        per_bin = None
    labels, wrap = np.array(call.labels.channels or range(samples.shape[0])), call.source.wrap
    values = wrap(values, [NewAxis("x", labels), NewAxis("y", labels), frequency])
    return CsdMatrix(call.source.coordinate(frequency), values).described(
        **call.labels._asdict(), bands=limits, freedom=wrap(freedom, [frequency]), _per_bin=per_bin
    )


def _band_freedom(
    bands: list[Band], widths: list[Band], xp: Any, freedom: Any, per_bin: Any
) -> Any:
    return xp.maximum(1.0 / band_means(bands, xp, 1.0 / freedom), integrals(widths, xp, per_bin))


class _Matrix:
    """Runs the stages of the estimator's `matrix`, on a few channels or pairs at a time."""

    def __init__(self, call: SpectralCall, samples: Any) -> None:
        self.call, self.samples, self.xp = call, samples, namespace(samples)
        self.count, self.size = samples.shape[0], call.settings.layout.output.size
        self.tasks = MatrixTasks(call.settings, max(math.comb(self.count, 2), 1))
        self.quiet = quietly(call.options)
        self.upper = np.transpose(np.triu_indices(self.count))

    def run(self, task: Task, *inputs: Any) -> list[Any]:
        return self.call.source.compute(task, inputs, self.quiet, None)

    def of_pairs(self, block: Any, products: Any, table: Any) -> list[Any]:
        """These pairs' products, and the ``table``'s rows for their two channels."""
        return [rows(products, block), *(rows(table, self.upper[block, side]) for side in (0, 1))]

    def values(self) -> tuple[Any, Any, Any]:
        """With the last two results of `entry_factors`."""
        xp, (channels, products) = self.xp, self.products()
        common = matrix.common_to(xp, channels)[0]
        colour, relative = matrix.colours(xp, channels, common)
        needed = xp.max(
            self.run(self.tasks.channel_votes, colour, channels.noise)[0], axis=0, keepdims=True
        )
        (weights,) = self.run(self.tasks.weights, *self.votes(channels, products), needed)
        noise = xp.mean(channels.noise, axis=0, keepdims=True)
        factors, freedom, per_bin = self.run(self.tasks.factors, packed(xp, common), weights, noise)
        entries = (
            self.run(
                self.tasks.entries, *self.of_pairs(block, products, relative), weights, factors
            )[0]
            for block in in_blocks(np.arange(len(self.upper)), 4 * self.size)
        )
        full, inputs = hermitian(entries, self.count), (channels.fraction, channels.deviation)
        names = self.call.labels.channels
        if compat.is_dask_array(full):
            whole = (cast(Any, each).rechunk(-1) for each in inputs)
            full = full.rechunk(-1).map_blocks(
                lambda *each: _held(names, each[0].copy(), *each[1:]), *whole, meta=full._meta
            )
        else:
            full = _held(names, full, *inputs)
        return full, freedom[0, :], per_bin[0, :]

    def votes(self, channels: matrix.MatrixChannel, products: Any) -> tuple[Any, Any]:
        """Of all pairs. Single precision is enough for a vote."""
        xp, is_own, energy, opened = self.xp, self.upper[:, 0] == self.upper[:, 1], 0.0, 0.0
        powers = joined([xp.real(rows(products, np.flatnonzero(is_own))), channels.noise], axis=1)
        rough = _cast(products, xp.complex64), _cast(powers, xp.float32)
        for block in in_blocks(np.flatnonzero(~is_own | (self.count == 1)), 4 * self.size):
            energies, checks = self.run(self.tasks.pair_votes, *self.of_pairs(block, *rough))
            energy = energy + xp.sum(energies, axis=0, keepdims=True, dtype=powers.dtype)
            opened = xp.maximum(xp.max(checks, axis=0, keepdims=True), opened)
        return matrix.mean_energy(xp, channels, cast(Any, energy)), _cast(opened, powers.dtype)

    def products(self) -> tuple[matrix.MatrixChannel, Any]:
        """The channels, and the upper triangle's whitened products, unsmoothed."""
        call, inputs, settings = self.call, self.samples, self.call.settings
        if settings.pooled:
            inputs = summed(call.source, summing_for(settings), [inputs], call.options)
        table, *every = call.source.compute(
            self.tasks.channels, [inputs], for_running(call.options), call.labels.channels
        )
        channels = unpacked(matrix.matrix_schema(settings), table)
        if every:
            return channels, matrix.white_products(self.xp, settings, channels, every[0])[0]
        total: Any = 0.0
        kept: Any = 0.0
        for slab in slabs(call, self.samples, self.tasks.trials):
            products, count = matrix.white_products(self.xp, settings, channels, slab)
            total, kept = total + products, kept + count
        if call.options.nan_policy == "omit" and not compat.is_dask_array(kept):
            _say_left_out(float(to_host(kept)), call.trials)
        # If trials are left out, a channel's own psd is of other samples, and no measure.
        deviation = self.xp.where(kept > call.trials - 0.5, channels.deviation, 0.0)
        noise = channels.noise * (call.trials / kept)
        return channels._replace(noise=noise, deviation=deviation), total / kept


def _held(names: Sequence[str] | None, full: Any, fraction: Any, deviation: Any) -> Any:
    """``full``, with its strongest bins changed in place by `held_to_variances`."""
    xp = compat.array_namespace(full)

    def diagonal() -> Any:
        return xp.real(xp.sum(xp.linalg.diagonal(xp.moveaxis(full, 2, 0)), axis=0))

    with beside(full), np.errstate(all="ignore"):
        greatest = to_host(xp.max(fraction, axis=0))
        bins = np.argsort(-greatest, kind="stable")[:MOST_BINS]
        if (bins := np.sort(bins[greatest[bins] > LEAST_FRACTION])).size:
            peaks = xp.moveaxis(xp.take(full, like(bins, full), axis=2), 2, 0)
            own = xp.sum(xp.take(fraction, like(bins, full), axis=1), axis=1)
            peaks = xp.moveaxis(
                held_to_variances(xp, peaks, own, diagonal(), deviation[:, 0]), 0, 2
            )
            for run in np.split(np.arange(len(bins)), np.flatnonzero(np.diff(bins) > 1) + 1):
                first, last = int(run[0]), int(run[-1])
                full[:, :, int(bins[first]) : int(bins[last]) + 1] = peaks[:, :, first : last + 1]
        power_of_matrix(to_host(diagonal() / deviation[:, 0] / deviation[:, 0]), names)
    return full


def _cast(values: Any, dtype: Any) -> Any:
    if compat.is_dask_array(values):
        return values.astype(dtype)
    return namespace(values).astype(values, dtype, copy=False)


def _say_left_out(kept: float, trials: int) -> None:
    problem = (
        f"{trials - kept:.0f} of the {trials} trials or segments of x have a gap in some channel"
    )
    remedy = "Use a shorter nperseg=, or leave out the channels with most gaps."
    if not kept:
        raise ValueError(f"{problem}. {remedy}")
    warn([f"{problem}, and are left out. {remedy}"] * (kept < trials / 2))
