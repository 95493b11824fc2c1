"""`sinespec.csd_matrix`: the cross-spectral matrix of the channels of one array."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import array_api_compat as compat
import numpy as np

from sinespec._adapters.clocks import UNIT_RATE
from sinespec._adapters.source import LAST_AXIS, NewAxis, Stretching
from sinespec._api.all_pairs import (
    channels_first,
    check_fits,
    hermitian,
    in_blocks,
    joined,
    rows,
)
from sinespec._api.call import SpectralCall, for_running, summed
from sinespec._api.pair_call import paired
from sinespec._api.tuples import CsdMatrix
from sinespec._backends.arrays import beside, namespace, to_host
from sinespec._backends.cpu import serial_blas
from sinespec._engine.alerts import warn
from sinespec._engine.inputs import permuted
from sinespec._engine.options import Axes, DetrendChoice, Device, Options, WindowChoice
from sinespec._engine.trials import Cut, each_stretch
from sinespec._estimator.pairs.matrix import FAMILIES, Sensor
from sinespec._estimator.pairs.tasks import MatrixTasks
from sinespec._estimator.settings import NanPolicy
from sinespec._estimator.tasks import Task

_SLAB = 2**22  # samples of stretches whose coefficients are held at once


def csd_matrix(
    x: Any,
    fs: float = UNIT_RATE,
    *,
    axis: int = LAST_AXIS,
    dim: str | None = None,
    pool: Axes = None,
    window: WindowChoice = None,
    nperseg: int | None = None,
    noverlap: int | None = None,
    detrend: DetrendChoice = "constant",
    nan_policy: NanPolicy = "propagate",
    lines: bool = True,
    device: Device = None,
    workers: int | None = None,
    max_memory: int | str | None = None,
    progress: bool = False,
) -> CsdMatrix:
    """The cross-spectral matrix, (channels, channels, frequencies), for beamforming or modes.

    It is Hermitian and positive semidefinite at every frequency, since all entries are smoothed
    with the same weights. Entry (i, j) has the sign of ``csd(x[i], x[j])``, and the diagonal is
    `psd`. ``nan_policy="omit"`` needs ``pool`` or ``nperseg``, and leaves out each stretch in which
    any channel has a gap. Other arguments are as for `cross`.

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
        device=device, workers=workers, max_memory=max_memory, progress=progress,
    )  # fmt: skip
    call = paired(SpectralCall.of("psd", x, fs, axis, dim, options), ("csd",))
    samples = channels_first(call)
    if nan_policy == "omit" and not call.settings.pooling:
        raise ValueError(
            "nan_policy='omit' needs stretches that all channels share; give nperseg= too. For "
            "gaps bridged pair by pair, use coherence_matrix."
        )
    check_fits(call, samples.shape[0] ** 2, "fewer channels")
    with beside(samples), serial_blas(), np.errstate(all="ignore"):
        values = _Matrix(call, samples).values()
    labels = np.array(call.labels.channels or range(samples.shape[0]))
    values = call.source.wrap(values, [NewAxis("x", labels), NewAxis("y", labels), call.frequency])
    return CsdMatrix(call.source.coordinate(call.frequency), values).described(
        **call.labels._asdict()
    )


class _Matrix:
    """Tasks treat each channel or pair on its own. What joins them is done here, between tasks."""

    def __init__(self, call: SpectralCall, samples: Any) -> None:
        self.call, self.samples, self.xp = call, samples, namespace(samples)
        self.count, self.size = samples.shape[0], call.settings.layout.output.size
        self.tasks = MatrixTasks(call.settings, max(math.comb(self.count, 2), 1))

    def run(self, task: Task, *inputs: Any) -> list[Any]:
        quiet = replace(for_running(self.call.options), progress=False)
        return self.call.source.compute(task, inputs, quiet, None)

    def values(self) -> Any:
        xp, count, (sensor, raw, noise) = self.xp, self.count, self.products()
        upper = np.transpose(np.triu_indices(count))
        own = np.flatnonzero(upper[:, 0] == upper[:, 1])
        powers = joined([xp.real(rows(raw, own)), noise], axis=1)

        def inputs(places: Any, raw: Any = raw, powers: Any = powers) -> list[Any]:
            return [rows(raw, places), *(rows(powers, upper[places, side]) for side in (0, 1))]

        energy = opened = 0.0
        others = np.delete(np.arange(len(upper)), own) if count > 1 else own
        rough = _cast(raw, xp.complex64), _cast(powers, xp.float32)  # enough for a vote
        for block in in_blocks(others, 4 * self.size):
            energies, checks = self.run(self.tasks.tests, *inputs(block, *rough))
            energy = energy + xp.sum(energies, axis=0, keepdims=True, dtype=powers.dtype)
            opened = xp.maximum(xp.max(checks, axis=0, keepdims=True), opened)
        alive = xp.sum(xp.sign(sensor.gain[:, :1]), axis=0, keepdims=True)
        energy = energy / xp.maximum(alive * (alive - 1) / 2, 1.0)
        del rough
        (weights,) = self.run(self.tasks.weights, energy, _cast(opened, alive.dtype))

        smooth = xp.real(self.run(self.tasks.entries, *inputs(own), weights)[0])
        scales = sensor.root / xp.sqrt(xp.where(sensor.gain > 0, smooth, 1.0))

        def entries(block: Any) -> Any:
            (part,) = self.run(self.tasks.entries, *inputs(block), weights)
            return part * (rows(scales, upper[block, 0]) * rows(scales, upper[block, 1]))

        return hermitian(map(entries, in_blocks(np.arange(len(upper)), 4 * self.size)), count)

    def products(self) -> tuple[Sensor, Any, Any]:
        """The upper triangle's whitened products, unsmoothed; and each channel's noise factors."""
        xp, call, inputs = self.xp, self.call, self.samples
        settings, options = call.settings, call.options
        if settings.pooling:
            inputs = summed(call.source, self.tasks.summing, [inputs], len(call.pool), options)
        found = call.source.compute(
            self.tasks.sensors, [inputs], for_running(options), call.labels.channels
        )
        sensor = Sensor(*found[: len(Sensor._fields)])
        leaks, tapered = (
            xp.max(each, axis=0) > 0.25 for each in (sensor.leaks, sensor.needs_taper)
        )
        tapered = tapered & (options.window is None)
        if not compat.is_dask_array(tapered):
            _say_tapered_hit(sensor, tapered)
        total, kept = 0.0, 0.0
        for every in self.trials() if settings.pooling else found[-1:]:
            trials = math.prod(every.shape[1:-1])
            every = xp.reshape(every, (self.count, trials, FAMILIES, -1, self.size))
            sines, guards, plain = (every[:, :, i, :, :] for i in range(FAMILIES))
            chosen = xp.where(tapered, xp.where(leaks, guards, sines), plain)
            chosen = xp.reshape(chosen, (self.count, -1, self.size))
            gain = sensor.gain[:, None, :]
            usable = xp.all(xp.isfinite(chosen[:, :, :1]) | (gain[:, :, :1] == 0), axis=0)
            white = xp.where(usable & (gain > 0), chosen * gain, 0.0)
            if not settings.pooling:  # with so few tapers, matrix products would be slower
                parts = [
                    xp.sum(xp.conj(white[i : i + 1, ...]) * white[i:, ...], axis=1)
                    for i in range(self.count)
                ]
                return sensor, joined(parts), sensor.noise
            white = permuted(white, (2, 0, 1))
            total = total + xp.conj(white) @ permuted(white, (0, 2, 1))
            kept = kept + xp.sum(xp.where(usable, xp.ones_like(gain[0, :, :1]), 0.0))
        assert settings.pooling is not None
        if options.nan_policy == "omit" and not compat.is_dask_array(kept):
            _say_left_out(float(to_host(kept)), settings.pooling.trials)
        noise = sensor.noise * (settings.pooling.trials / kept)
        total = xp.reshape(permuted(total / kept, (1, 2, 0)), (self.count**2, self.size))
        return sensor, rows(total, np.flatnonzero(np.tri(self.count).T)), noise

    def trials(self) -> Iterator[Any]:
        """(channels, trials…, stretches, coefficients), a slab of stretches at a time."""
        call, samples, pooling = self.call, self.samples, self.call.settings.pooling
        assert pooling is not None
        cut = Cut(0, call.settings.length, pooling.hop, True, call.options.own_detrend)
        job = partial(each_stretch, self.tasks.trials, cut)
        how = Stretching(cut, self.tasks.trials.columns[0], None)
        most = min(_SLAB, (call.options.budget() or math.inf) // 128)
        step = max(int(most) // (cut.length * math.prod(samples.shape[:-1])), 1)
        quiet = replace(for_running(call.options), progress=False)
        for first in range(0, pooling.stretches, step):
            time = cut.span(first, min(step, pooling.stretches - first), samples.shape[-1])
            yield call.source.over_stretches(job, [samples[..., time]], how, quiet)


def _cast(values: Any, dtype: Any) -> Any:
    if compat.is_dask_array(values):
        return values.astype(dtype)
    return namespace(values).astype(values, dtype, copy=False)


def _say_tapered_hit(sensor: Sensor, tapered: Any) -> None:
    xp = namespace(tapered)
    mostly = xp.count_nonzero(tapered) > tapered.shape[0] // 2
    if bool(to_host(mostly & xp.any(sensor.hit > 0))):
        warn(
            [
                "x has a hit or a burst in some channels, and others do not end quietly, so the "
                "tapers spoil the gains between them. Give window='boxcar', with pool= or with "
                "nperseg= the whole length; or use cross."
            ]
        )


def _say_left_out(kept: float, trials: int) -> None:
    problem = (
        f"{trials - kept:.0f} of the {trials} trials or stretches of x have a gap in some channel"
    )
    remedy = "Use a shorter nperseg=, or leave out the channels with most gaps."
    if not kept:
        raise ValueError(f"{problem}. {remedy}")
    warn([f"{problem}, and are left out. {remedy}"] * (kept < trials / 2))
