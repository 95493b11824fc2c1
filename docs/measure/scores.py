"""One line of scores for the estimator as it stands, for the ablation and the tuning."""

import importlib
import sys
from contextlib import contextmanager
from functools import cache

import numpy as np
from scipy import signal
from scipy.stats import gmean

import sinespec
from sinespec._cli.scenes import SPECTRAL, share_kept, spectral_scene
from sinespec._cli.signals import (
    SMOOTH,
    STEEP,
    UNSTEADY,
    bump,
    log_errors,
    resonances,
    simulate,
    tuned_welch,
    unsteady,
)
from sinespec._estimator.common.plans import forget_plans

BUMPS = ((2048, 80, 6, 10), (2048, 80, 6, 2), (8192, 320, 23, 2), (16384, 50, 5, 3))


def _with_tones(density, n, count, places, height, seed):
    """Tones that stand so high over the density. The error is taken away from them."""
    random, x = np.random.default_rng(seed), simulate(density, n, count, seed)
    for place in places:
        phase = 2 * np.pi * (place * np.arange(n) / n + random.random((count, 1)))
        x += 2 * np.sqrt(height * density(np.array(place / n)) / n) * np.cos(phase)
    return x, density, abs(np.arange(1, n // 2)[:, None] - places).min(axis=1) > 2.5


def _suites(seed):
    """Lists of the samples, the true density, and the bins that count."""
    everywhere, sizes = slice(None), ((1024, 24), (16384, 6))
    for name, suite in (("smooth", SMOOTH), ("steep", STEEP)):
        cases = [(each, n, count) for each in suite.values() for n, count in sizes]
        yield name, [(simulate(*case, seed), case[0], everywhere) for case in cases]
    yield (
        "unsteady",
        [
            (*unsteady(each, 4096, 24, seed), everywhere)
            for name, each in UNSTEADY.items()
            if name != "ringdown"
        ],
    )
    cases = []
    for n, centre, width, height in BUMPS:
        density, bins = bump(centre / n, width / n, height), np.arange(1, n // 2)
        cases.append((simulate(density, n, 40, seed), density, abs(bins - centre) < 2.15 * width))
    yield "peaks", cases
    sharp = resonances(*((1e4, centre, 0.5 / 4096) for centre in (0.07, 0.19, 0.33)))

    def modes(f):
        return 1 + sharp(f)

    yield "sharp", [(simulate(modes, 4096, 24, seed), modes, everywhere)]
    yield (
        "tones",
        [
            _with_tones(SMOOTH["eeg"], 4096, 12, places, height, seed)
            for places, height in ((410.3 * np.arange(1, 5), 1e5), (9.7 * np.arange(3, 90), 60))
        ],
    )
    yield (
        "trials",
        [
            (simulate(each, 256, 240, seed).reshape(4, 60, 256), each, everywhere)
            for each in (*SMOOTH.values(), *STEEP.values())
        ],
    )


@cache
def _cases(seed):
    return {
        name: [(x, truth, bins, tuned_welch(x, truth, bins)[0]) for x, truth, bins in suite]
        for name, suite in _suites(seed)
    }


@cache
def _scenes(kind, seed):
    return [spectral_scene(kind, 4096, 1, 100 * seed + each) for each in range(100)]


@cache
def _structures(seed):
    """Echoes of 15 deviations at random lags, as the lags and the drive; and struck modes."""
    random, n = np.random.default_rng(seed), 8192
    lags, drive = random.integers(30, n // 8, 24), random.normal(size=(24, n))
    echo = 15 / n**0.5 * np.array([np.roll(*each) for each in zip(drive, lags, strict=True)])
    places = 0.025 * np.cumprod(random.uniform(1.2, 1.55, (24, 6, 1)), axis=1)
    time = np.maximum(np.arange(n) - 900, 0)
    struck = np.sum(np.exp(-0.12 * places * time) * np.sin(2 * np.pi * places * time), axis=1)
    return lags, drive, echo, random.normal(size=(24, n)), struck, (places[..., 0] * n).astype(int)


def _structure_scores(seed):
    """The fractions of echoes and of second paths that keep half their size, and of modes."""
    lags, drive, echo, noise, struck, tops = _structures(seed)
    size, rows = echo.std(), np.arange(len(lags))
    ripple = np.fft.irfft(np.log(sinespec.psd(drive + echo)[1]))[rows, lags]
    path = np.fft.irfft(sinespec.cross(drive, 0.6 * drive + echo + 0.8 * noise).transfer)[
        rows, lags
    ]
    modes = sinespec.psd(struck + 1e-3 * noise)[1] / signal.periodogram(struck, detrend=False)[1]
    return {
        "echoes": np.mean(ripple > size / 2),
        "paths": np.mean(path > size / 2),
        "modes": np.mean(abs(np.log2(np.take_along_axis(modes, tops, 1))) < 1),
    }


def scores(seed=1):
    """Errors over tuned Welch's, and last the shares of features kept and of scenes invented in."""

    def ratio(x, truth, bins, welch):
        estimate = sinespec.psd(x, pool=1 if x.ndim == 3 else None)
        return np.mean(log_errors(*estimate, truth, x.shape[-1])[:, bins] ** 2) / welch

    def share(kind, least):
        return share_kept(lambda x: sinespec.psd(x)[1] / 2, _scenes(kind, seed), least)

    return {
        **{name: gmean([ratio(*case) for case in suite]) for name, suite in _cases(seed).items()},
        "kept": np.mean([share(kind, 0.5) for kind in SPECTRAL]),
        "invented": share("nothing", 1),
        **_structure_scores(seed),
    }


def constant(path):
    """The value of a name such as "_estimator.spectra.check._MARGIN"."""
    module, name = path.rsplit(".", 1)
    return getattr(importlib.import_module(f"sinespec.{module}"), name)


@contextmanager
def changed(path, value):
    """With another value for a `constant`, in each module that has imported it too."""
    old, name = constant(path), path.rsplit(".", 1)[1]
    ours = (each for key, each in list(sys.modules.items()) if key.startswith("sinespec."))
    holders = [each for each in ours if getattr(each, name, None) is old]

    def assign(value):
        for each in holders:
            setattr(each, name, value)
        forget_plans()

    assign(value)
    try:
        yield
    finally:
        assign(old)
