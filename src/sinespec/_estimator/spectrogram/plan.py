"""A frame's tapers and their leakage, and the noise that each band of the picture holds."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import polygamma

from sinespec._estimator.coefficients.plan.tapers import (
    filtered_variance,
    guard_windows,
    halved_covariance,
    log_bias,
    log_covariance,
    sine_windows,
)
from sinespec._estimator.common.grid import Grid, frequency_grid
from sinespec._estimator.common.plans import Floats, planned
from sinespec._estimator.common.segments import Window
from sinespec._estimator.smoothing.plan.filters import (
    HALFBAND,
    Filter,
    LocalMean,
    biweight,
    coarsening,
    convolution,
    local_mean,
)
from sinespec._estimator.smoothing.plan.ladder import TRIANGLE, Level, level

_BANDS = 32  # more confine a rhythm more closely in frequency, and each sees it less clearly
OCTAVES = 4  # of time. More would steady a steady picture, and lengthen the reach
REACH = 80  # frames each side on which one can depend; a multiple of 2 ** OCTAVES
_ENERGY_HALFWIDTH = 3.6  # points of a band; wider is steadier, and less local
_DEEPEST = 0.4  # deviations that a cell may lie below its neighbours, both in time and in frequency
_MODEL = 128  # samples in the short frames from which the noise is worked out


@dataclass(frozen=True, eq=False)
class Noise:
    """Of the logs of white noise under some tapers."""

    bias: float
    lift: float  # the part of it that comes from raising the nulls
    variance: float
    bands: Floats  # (octaves of frequency + 1, octaves of time + 1): the variance of each detail
    rests: Floats  # the same, where that octave of time is the last and holds all that is left
    frames: float  # that make one independent power
    unraised: float  # the factor on the variances, if no null is raised


@dataclass(frozen=True, eq=False)
class FramePlan:
    tapers: Floats  # (K, n), scaled so that their summed power is the two-sided density
    guards: Floats | None  # likewise
    skirts: tuple[LocalMean, ...]  # each takes the last one's grid to the leakage from further off
    around: Filter  # a mean on the first of those grids
    levels: tuple[Level, ...]
    energies: tuple[Filter, ...]
    wide: LocalMean
    deepest: float
    noise: Noise
    guard_noise: Noise
    at_mirrors: Floats  # (bins,): the further bias of the log where the transform is real
    pace: float  # the hop, in half frames


def raised(xp: Any, logs: Any, deepest: float) -> Any:
    """Without lone nulls, all but the outermost of (…, frames, bins)."""
    own, in_time = logs[..., 1:-1, 1:-1], logs[..., 2:, 1:-1] + logs[..., :-2, 1:-1]
    around = xp.minimum(in_time, logs[..., 1:-1, 2:] + logs[..., 1:-1, :-2])
    return xp.maximum(own, 0.5 * around - deepest)


def _flat_taper(length: int, hop: int) -> Floats:
    """It fades where frames overlap, so that the squares of all add up to a constant."""
    inside = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    fade = max(min(length - hop, length / 2), 0.5)
    taper = np.sin(np.pi / 2 * np.minimum(inside / fade, 1))
    return np.asarray(taper[None, :] / np.linalg.norm(taper))


def _octaves(covariance: Floats, taps: Floats, count: int) -> tuple[Floats, Floats]:
    """The variances of a pyramid's details, and of its levels."""
    unit = np.eye(1, len(taps), len(taps) // 2)[0]
    between = np.convolve(taps, 2 * taps - unit)
    phases = unit - taps, np.pad(unit, len(taps) // 2) - between
    details, levels = [], []
    for _ in range(count + 1):
        details.append(np.mean([filtered_variance(covariance, each) for each in phases]))
        levels.append(covariance.max())
        covariance = halved_covariance(covariance, taps)
    return np.array(details), np.array(levels)


def _noise(tapers: Floats, hop: int, octaves: int, deepest: float) -> Noise:
    (count, length), size = tapers.shape, min(tapers.shape[1], _MODEL + 8 * len(tapers))
    short, step = tapers[:, np.arange(size) * length // size], max(round(hop * size / length), 1)
    short = short / np.linalg.norm(short, axis=1, keepdims=True)
    # What raising the nulls does has no closed form.
    white = np.random.default_rng(1995).standard_normal(200 * step + size)
    cut = np.lib.stride_tricks.sliding_window_view(white, size)[::step]
    logs = np.log(sum(abs(np.fft.rfft(cut * each)) ** 2 for each in short))[:, 1:-1]
    after, before = raised(np, logs, deepest), logs[1:-1, 1:-1]
    variance = float(polygamma(1, count) * after.var() / before.var())

    turns = np.exp(2j * np.pi * np.outer(np.arange(1, count + 6), np.arange(size)) / size)
    shifts = [round(lag * size / length) for lag in range(hop, min(length, 64 * hop), hop)]
    overlaps = (
        [short * each @ short.T for each in turns],
        [short[:, each:] @ short[:, : size - each].T for each in shifts],
    )
    sides = [np.array([log_covariance(count, each) for each in side]) for side in overlaps]
    in_frequency, in_time = (np.r_[side[::-1], 0, side] / polygamma(1, count) for side in sides)
    in_frequency[len(sides[0])] = in_time[len(sides[1])] = 1
    details, levels = _octaves(in_frequency, HALFBAND, octaves)
    by_frequency = variance * np.r_[details[:-1], levels[-1]]
    bands, rests = (np.outer(by_frequency, each) for each in _octaves(in_time, TRIANGLE, OCTAVES))
    frames = 1 + 2 * sum(np.sum(abs(each) ** 2) / count for each in overlaps[1])
    lift = float(np.mean(after - before))
    unraised = float(before.var() / after.var())
    return Noise(log_bias(count) + lift, lift, variance, bands, rests, float(frames), unraised)


def _skirts(grid: Grid, tapers: Floats) -> tuple[LocalMean, ...]:
    """The tapers' side lobes beyond their own width, on grids each eight times as coarse."""
    length, nearest = tapers.shape[1], 4 + len(tapers)
    lobes = np.mean(abs(np.fft.rfft(tapers, 2 * length)) ** 2, axis=0) / length
    beyond = np.r_[np.cumsum(lobes[::-1])[::-1] / 2, 0]  # the fraction past each half bin
    skirts: list[LocalMean] = []
    spacing = 1
    while not skirts or (nearest < length / 2 and grid.size >= 8):
        step = max(min(8 if skirts else 4, grid.size // 4), 1)
        mean, grid, spacing = local_mean(grid, step, step), grid.strided(step), spacing * step
        edges = np.maximum((np.arange(min(17, grid.size)) + 0.5) * spacing, nearest)
        side = -np.diff(np.interp(2 * edges, np.arange(len(beyond)), beyond))
        lobe = convolution(grid, np.r_[side[::-1], 0, side], degree=1)
        skirts.append(LocalMean(mean.coarsen, lobe, mean.refine))
        nearest = edges[-1]
    return tuple(skirts)


@planned(16)
def frame_plan(
    length: int, two_sided: bool, hop: int, count: int, window: Window | None
) -> FramePlan:
    if window is not None:
        tapers, guards = window.weights / math.sqrt(length), None
    else:
        tapers = _flat_taper(length, hop) if count == 1 else sine_windows(count, length)
        guards = guard_windows(count + 2, length) if count + 2 < length else None
    grids = [frequency_grid(length, two_sided)]
    while grids[-1].size > 6:
        grids.append(grids[-1].coarser())
    deepest = _DEEPEST * math.sqrt(polygamma(1, count))
    noise = _noise(tapers, hop, len(grids) - 1, deepest)
    real = (2 * np.arange(grids[0].size) % length == 0) & (not two_sided)
    half = float(polygamma(0, count / 2)) - math.log(count / 2)
    return FramePlan(
        tapers=tapers / math.sqrt(count),
        guards=None if guards is None else guards / math.sqrt(count),
        skirts=_skirts(grids[0], tapers),
        around=convolution(grids[0].strided(min(4, grids[0].size // 4)), TRIANGLE, degree=1),
        levels=tuple(level(each) for each in grids[:-1]),
        energies=tuple(convolution(each, biweight(_ENERGY_HALFWIDTH), degree=1) for each in grids),
        wide=local_mean(grids[0], 12.0, 4),
        deepest=deepest,
        noise=noise,
        guard_noise=noise if guards is None else _noise(guards, hop, len(grids) - 1, deepest),
        at_mirrors=real * (half - log_bias(count)) * 0.6,
        pace=2 * hop / length,
    )


def _band_step(grid: Grid) -> int:
    return max(2, 1 << ((grid.size - 1) // _BANDS).bit_length() - 1) if grid.size > _BANDS else 2


def band_count(grid: Grid) -> int:
    return grid.strided(_band_step(grid)).size


@planned(16)
def to_bands(grid: Grid) -> Filter:
    return coarsening(grid, _band_step(grid))


@planned(16)
def to_bins(grid: Grid) -> Floats:
    """(bands, bins): straight lines between the bands' centres."""
    centres, bins = _band_step(grid) * np.arange(band_count(grid)), np.arange(grid.size)
    period = grid.size if grid.wraps else None
    return np.array(
        [np.interp(bins, centres, each, period=period) for each in np.eye(len(centres))]
    )
