"""The bands and times at which the envelope is taken, and what steady noise gives there."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sinespec._estimator.common.grid import Grid, frequency_grid
from sinespec._estimator.common.plans import Floats, compact, planned
from sinespec._estimator.common.settings import Settings

SHORTEST = 128  # samples; a shorter series has too few bins in a band to show an envelope
# Bands are octaves, down to this frequency and this many bins. More bands confine a burst's noise
# to where it is, but each then knows its envelope and its level less well.
_LOWEST_EDGE, _LEAST_BINS = 1 / 1024, 48
_SOFTNESS = 0.3  # of an edge's frequency, over which one band fades into the next
# The envelope's grid in time. A finer one costs more; a burst shorter than a step is underrated.
_SAMPLES_IN_STEP, _LEAST_TIMES, _MOST_TIMES = 16, 32, 512
_EVENT_SPAN = 1 / 8  # of the record
_PROBES = 16  # points of a run at which leakage is looked for
_TEST_LAGS = (1, 4, 16, 64)  # the envelope is tested for lasting over this many times


@dataclass(frozen=True, eq=False)
class EnvelopePlan:
    """Each band's bins are dealt into runs of ``times``, and a run's inverse FFT is an envelope.

    The power spectrum of an envelope under the ``window`` goes
    through ``lag_sums`` and ``test_sums`` to sums of its autocorrelation. For level j of the
    pyramid, column 2j is over the lags of its detail and 2j + 1 over those that its kernel keeps.
    """

    times: int
    bins: NDArray[np.intp]  # (runs × times,), padded with bin 0
    points: NDArray[np.intp]  # the nearest of each, but for bin 0 one past the last
    membership: Floats  # (bands, runs)
    sizes: Floats  # (1, bands): bins in each
    window: Floats  # (times,): the tapers' weight
    moments: Floats  # (times, spans): one within each span that an event may fill
    lag_sums: Floats  # (times / 2 + 1, 2 × levels)
    steady_lags: Floats  # (bands, 2 × levels): the log of what steady noise gives
    test_sums: Floats  # (times / 2 + 1, tests)
    steady_tests: Floats  # (bands, tests)
    test_values: Floats  # (tests,): the most independent values that an envelope has for each
    whole_tests: Floats  # (bands, tests): the unevenness of steady noise in all of a band's bins
    probes: NDArray[np.intp]  # (runs × a few,): points spread evenly over each run
    run_sizes: Floats  # (runs,): bins in each
    run_owners: Floats  # (runs, bands)
    shares: tuple[Floats, ...]  # for each level, (bands, points): rows that add up to one


def band_edges(length: int, two_sided: bool) -> list[int]:
    least = max(_LOWEST_EDGE * length, _LEAST_BINS)
    inner = [
        length >> shift for shift in range(length.bit_length(), 1, -1) if length >> shift >= least
    ]
    if two_sided:
        return [1, *inner, length // 2, *(length - edge for edge in reversed(inner)), length]
    return [1, *inner, (length + 1) // 2]


def _shares(edges: list[int], places: Floats, length: int) -> Floats:
    widths = [_SOFTNESS * min(edge, length - edge) for edge in edges[1:-1]]
    steps = [
        np.clip((places - edge) / (2 * width) + 0.5, 0, 1)
        for edge, width in zip(edges[1:-1], widths, strict=True)
    ]
    return compact(-np.diff([np.ones_like(places), *steps, np.zeros_like(places)], axis=0))


def _lag_window(start: float, stop: float, times: int) -> Floats:
    """How much of each lag, in the order of an FFT, is in the range."""
    lag = abs(np.fft.fftfreq(times, 1 / times))
    stop = max(stop, 0.5)
    fraction = np.clip(np.minimum(lag + 0.5, stop) - np.maximum(lag - 0.5, start), 0, None)
    fraction[0] *= 2
    return np.asarray(fraction)


def _sums(lags: Floats, window: Floats, own: Floats) -> tuple[Floats, Floats]:
    """The matrix that sums an autocorrelation over ``lags``, and the log of a steady result."""
    times = len(window)
    overlap = np.fft.irfft(abs(np.fft.rfft(window / window.sum())) ** 2)
    matrix = np.fft.rfft(lags).real.T * (2 / times)
    matrix[[0, -1]] /= 2
    return matrix, np.log((overlap * (1 + own)) @ lags.T)


@planned(16)
def envelope_plan(length: int, two_sided: bool, count: int, stride: int) -> EnvelopePlan:
    """The plan for the estimate of ``count`` tapers at every ``stride``-th frequency."""
    edges = band_edges(length, two_sided)
    times = min(max(2 ** round(math.log2(length / _SAMPLES_IN_STEP)), _LEAST_TIMES), _MOST_TIMES)
    runs, owners, own = [], [], []
    for band, (start, stop) in enumerate(pairwise(edges)):
        parts = np.array_split(np.arange(start, stop), -(-(stop - start) // times))
        runs += [np.pad(part, (0, times - len(part))) for part in parts]
        owners += [band] * len(parts)
        # The power of steady noise is correlated too, over the inverse of its bandwidth.
        own.append(abs(np.fft.ifft(runs[-1] > 0) * times / len(parts[-1])) ** 2 / len(parts))
    sizes = np.diff(edges)[None, :] * 1.0

    time = (np.arange(times) + 1e-3) / times
    # Σ sin²(kπt) in closed form.
    tapered = count + 0.5 - np.sin((2 * count + 1) * np.pi * time) / (2 * np.sin(np.pi * time))

    grids: list[Grid] = [frequency_grid(length, two_sided).strided(stride)]
    while grids[-1].size > 2:
        grids.append(grids[-1].coarser())
    lags = []
    for level in range(len(grids)):
        longest = times / stride / 2 ** (level + 1)
        lags += [_lag_window(min(longest / 2, max(longest - 1, 0)), longest, times)]
        lags += [_lag_window(0, longest / 2, times)]
    tests = np.array(
        [_lag_window(0, each - 0.5, times) for each in _TEST_LAGS if each <= times / 8]
    )
    values, bins = times / tests.sum(axis=1), np.concatenate(runs)
    points = np.minimum((bins + stride // 2) // stride, grids[0].size - 1)
    membership = 1.0 * (np.arange(len(own))[:, None] == owners)
    run_sizes = np.count_nonzero(runs, axis=1)
    probes = np.outer(run_sizes, np.arange(0.5, _PROBES) / _PROBES).astype(np.intp)
    return EnvelopePlan(
        times,
        compact(bins),
        compact(np.where(bins > 0, points, grids[0].size)),
        membership,
        sizes,
        tapered / tapered.mean(),
        1.0 * ((time[:, None] - np.arange(_LEAST_TIMES) / _LEAST_TIMES) % 1 < _EVENT_SPAN),
        *_sums(np.array(lags), tapered, np.array(own)),
        *_sums(tests, tapered, np.array(own)),
        values,
        1 + np.minimum(1 / membership.sum(axis=1, keepdims=True), values / sizes.T),
        np.take_along_axis(points.reshape(-1, times), probes, axis=1).ravel(),
        1.0 * run_sizes,
        np.ascontiguousarray(membership.T),
        tuple(
            _shares(edges, np.arange(grid.size) * (stride * 2.0**level), length)
            for level, grid in enumerate(grids)
        ),
    )


def envelope_for(settings: Settings) -> EnvelopePlan:
    return envelope_plan(
        settings.length, settings.two_sided, settings.tapers, settings.layout.stride
    )
