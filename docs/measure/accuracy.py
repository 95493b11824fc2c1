"""Print the tables of accuracy.md: python docs/measure/accuracy.py [section ...]"""

import sys
import warnings
from functools import partial
from itertools import product

import numpy as np
from scipy import ndimage, signal
from scipy.stats import gmean

import sinespec
from sinespec._cli.scenes import PAIRED, SPECTRAL, pair_scene, share_kept, spectral_scene
from sinespec._cli.signals import (
    PAIRS,
    SMOOTH,
    STEEP,
    UNSTEADY,
    bump,
    coherency_error,
    log_errors,
    resonances,
    simulate,
    simulate_pairs,
    tuned_welch,
    tuned_welch_coherency,
    unsteady,
)

SIZES = (1024, 16384)


def table(head, rows):
    print()
    for row in [head, ["---"] * len(head), *rows]:
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)


def errors(x, density, **options):
    return log_errors(*sinespec.psd(x, **options), density, x.shape[-1])


def tone(length, place, decibels, random):
    """Sinusoids at ``place`` bins whose periodogram peaks this far above unit white noise."""
    power = 2 * 10 ** (decibels / 10) / length
    phase = (
        2 * np.pi * (place[:, None] * np.arange(length) / length + random.random((len(place), 1)))
    )
    return np.sqrt(2 * power) * np.cos(phase), power


def features():
    def cut(x, count):
        return x.reshape(*x.shape[:-1], count, -1)

    def coherence(x, **options):
        return sinespec.coherence(x[:, 0], x[:, 1], **options)[1]

    spectra = {
        "one record of 4096": (4096, 1, lambda x: sinespec.psd(x)[1] / 2),
        "30 trials of 256": (256, 30, lambda x: sinespec.psd(cut(x, 30), pool=1)[1] / 2),
        "the same as segments": (256, 30, lambda x: sinespec.psd(x, nperseg=256)[1] / 2),
        "their median": (256, 30, lambda x: sinespec.psd(x, nperseg=256, average="median")[1] / 2),
        "their spectrogram": (256, 30, lambda x: sinespec.spectrogram(x)[2].mean(axis=-1) / 2),
    }
    pairs = {
        "one pair of 4096": (4096, 1, coherence),
        "30 trials of 256": (256, 30, lambda x: coherence(cut(x, 30), pool=1)),
    }
    for scene, kinds, cases in ((spectral_scene, SPECTRAL, spectra), (pair_scene, PAIRED, pairs)):
        rows = []
        for name, (n, count, estimator) in cases.items():
            shares = [
                share_kept(estimator, [scene(kind, n, count, i) for i in range(200)], least)
                for kind, least in (*((kind, 0.5) for kind in kinds), ("nothing", 1))
            ]
            shares.insert(-1, np.mean(shares[:-1]))
            rows.append([name, *(f"{each:.2f}" for each in shares)])
        table(["", *kinds, "mean", "invented"], rows)


def ratios():
    paper = {"method": "paper"}
    cases = [(n, {}) for n in (1024, 1021, 16384, 16381)] + [(n, paper) for n in SIZES]
    for suite in (SMOOTH, STEEP):
        rows = []
        for n, options in cases:
            row = []
            for density in suite.values():
                x = simulate(density, n, 48 if n < 2000 else 16, seed=1)
                row.append(np.mean(errors(x, density, **options) ** 2) / tuned_welch(x, density)[0])
            rule = "paper" if options else "default"
            rows.append([rule, n, *(f"{each:.2f}" for each in [*row, gmean(row)])])
        table(["rule", "n", *suite, "mean"], rows)


def random_density(random):
    """A power law on a floor, times up to four peaks or notches, and in one of four a step."""
    corner, slope, floor = 10 ** random.uniform(-3, -1), random.uniform(0, 3), random.uniform(1, 6)
    modes = [
        (10 ** random.uniform(0, 2), random.uniform(0, 0.5), 10 ** random.uniform(-2.7, -1.3))
        for _ in range(random.integers(5))
    ]
    signs = random.choice([1, 1, -1], len(modes))
    edge = random.uniform(0.05, 0.45)
    step = 10 ** (random.uniform(-2, 2) * (random.random() < 0.25))

    def density(f):
        values = (1 + (f / corner) ** 2) ** (-slope / 2) + 10**-floor
        for mode, sign in zip(modes, signs, strict=True):
            values = values * (1 + resonances(mode)(f)) ** sign
        return values * np.where(f < edge, step, 1)

    return density


def random_spectra():
    random, rows = np.random.default_rng(8), []
    for low, high, count, channels in (
        (64, 256, 60, 32),
        (256, 4096, 60, 16),
        (4096, 32768, 40, 4),
        (32768, 2**19, 16, 2),
        (2**19, 2**20, 6, 1),
    ):
        scores, covered = [], []
        for seed in range(count):
            n, density = int(low * (high / low) ** random.random()), random_density(random)
            x = simulate(density, n, channels, seed)
            spectrum = sinespec.estimate(x)
            miss = log_errors(spectrum.frequencies, spectrum.psd, density, n)
            scores.append(np.mean(miss**2) / tuned_welch(x, density)[0])
            covered.append(np.mean(abs(miss) < 1.96 * spectrum.stderr[:, 1 : (n + 1) // 2]))
        figures = (gmean(scores), np.quantile(scores, 0.9), max(scores), np.mean(covered))
        rows.append([f"{low} to {high}", count, *(f"{each:.2f}" for each in figures)])
    table(["n", "spectra", "mean", "90th percentile", "worst", "coverage"], rows)


def envelopes():
    rows = []
    for n, count in ((2048, 48), (16384, 24)):
        rows += [[f"error, n = {n}"], ["coverage"]]
        for parts in UNSTEADY.values():
            x, density = unsteady(parts, n, count, seed=9)
            spectrum = sinespec.estimate(x)
            miss = log_errors(spectrum.frequencies, spectrum.psd, density, n)
            rows[-2].append(f"{np.mean(miss**2) / tuned_welch(x, density)[0]:.2f}")
            rows[-1].append(f"{np.mean(abs(miss) < 1.96 * spectrum.stderr[:, 1:-1]):.2f}")
    table(["", *UNSTEADY], rows)


def peaks():
    rows = []
    for n, centre, width, height in (
        (512, 20, 1.4, 10), (2048, 80, 6, 10), (2048, 80, 6, 2), (8192, 320, 23, 2),
        (16384, 50, 5, 3), (4096, 1200, 12, 2),
    ):  # fmt: skip
        density = bump(centre / n, width / n, height)
        x = simulate(density, n, 120, seed=10)
        near = abs(np.arange(1, n // 2) - centre) < 2.15 * width
        spectrum = sinespec.estimate(x)
        miss = log_errors(spectrum.frequencies, spectrum.psd, density, n)
        ratio = np.mean(miss[:, near] ** 2) / tuned_welch(x, density, near)[0]
        covered = np.mean(abs(miss[:, centre - 1]) < 1.96 * spectrum.stderr[:, centre])
        shared = np.mean(errors(x, density, share=0)[:, near] ** 2) / np.mean(miss[:, near] ** 2)
        cells = (f"{each:.2f}" for each in (ratio, covered, ratio * shared))
        rows.append([n, centre, f"{width:g}", height + 1, *cells])
    table(["n", "bin", "σ, bins", "top / slope", "error", "top covered", "error, shared"], rows)


def trials():
    names, rows = ("ar2", "ar4", "arma22", "eeg", "modes", "lowpass"), []
    for n, count in ((256, 100), (1024, 30)):
        rows += [[f"error, {count} × {n}"], ["coverage"]]
        for density in map(SMOOTH.get, names):
            x = simulate(density, n, 12 * count, seed=12).reshape(12, count, n)
            spectrum = sinespec.estimate(x, pool=1)
            miss = log_errors(spectrum.frequencies, spectrum.psd, density, n)
            rows[-2].append(f"{np.mean(miss**2) / tuned_welch(x, density)[0]:.2f}")
            rows[-1].append(f"{np.mean(abs(miss) < 1.96 * spectrum.stderr[:, 1:-1]):.2f}")
    table(["", *names], rows)


def pairs():
    rows = []
    for n, count in ((2048, 48), (16384, 16)):
        rows += [[f"error, n = {n}"], ["coverage"]]
        for case in PAIRS.values():
            x, y, truth = simulate_pairs(case, n, 8 * count, seed=13)
            result = sinespec.cross(x, y)
            wanted, (low, high) = truth(result.frequencies), result.interval()
            error = coherency_error(result.coherency[:count, 1:-1], wanted[1:-1])
            rows[-2].append(f"{error / tuned_welch_coherency(x[:count], y[:count], truth):.2f}")
            rows[-1].append(
                f"{np.mean((low <= abs(wanted) ** 2) & (abs(wanted) ** 2 <= high)):.2f}"
            )
    table(["", *PAIRS], rows)


def coherence_in_time():
    """A shared signal's size against frequency and time; the error is that of the coherence."""
    scenes = {
        "one band, for a time": (
            lambda f: abs(f - 0.15) < 0.05,
            lambda t: 1.8 * (abs(t - 0.5) < 0.17),
        ),
        "on and off": (np.ones_like, lambda t: np.sin(15 * t) > 0),
        "waxing": (np.ones_like, lambda t: 1.2 * np.sin(2 * np.pi * t) ** 2),
        "a soft patch": (
            lambda f: np.exp(-0.5 * ((f - 0.2) / 0.06) ** 2),
            lambda t: 1.5 * np.exp(-0.5 * ((t - 0.5) / 0.1) ** 2),
        ),
    }
    random, n, row = np.random.default_rng(0), 20000, []
    for band, envelope in scenes.values():
        shared, *own = random.normal(size=(3, 4, n))
        shared = np.fft.irfft(np.fft.rfft(shared) * band(np.fft.rfftfreq(n)))
        pair = shared * envelope(np.arange(n) / n) + own
        f, t, found = sinespec.coherogram(*pair, nperseg=128)
        truth = (1 - 1 / (1 + (band(f)[:, None] * envelope(t / n)) ** 2)) ** 2
        x, y = signal.spectrogram(pair, 1, "cosine", 128, 64, mode="complex")[2]
        fixed = []
        for widths in product((0.5, 1, 1.5, 2, 3, 4, 8, 16, 32), (1, 2, 3, 4, 6, 8, 12, 16, 32)):
            mean = partial(ndimage.gaussian_filter, sigma=(0, *widths))
            fixed.append(abs(mean(x.conj() * y)) ** 2 / mean(abs(x) ** 2) / mean(abs(y) ** 2))
        best = min(np.mean((each - truth) ** 2) for each in fixed)
        row.append(f"{np.mean((found - truth) ** 2) / best:.2f}")
    table(list(scenes), [row])


def lines():
    n, count, rows = 4096, 400, []
    random = np.random.default_rng(2)
    for decibels in (20, 25, 40, 60, 80):
        for name, spread in (("on a bin", 0), ("between", 1)):
            place = random.integers(100, 1900, count) + spread * random.random(count)
            wave, power = tone(n, place, decibels, random)
            spectrum = sinespec.estimate(wave + random.normal(size=wave.shape))
            found = spectrum.lines
            miss = abs(found.frequency * n - place[found.channel])
            near_enough = miss < 1
            beside = (
                np.take_along_axis(
                    spectrum.continuum, np.c_[place - 10, place + 10].round().astype(int), 1
                )
                / 2
            )
            relative = found.power[near_enough] / power - 1
            rows.append(
                [
                    decibels,
                    name,
                    near_enough.sum() / count,
                    miss[near_enough].mean(),
                    relative.mean(),
                    abs(relative).mean(),
                    abs(beside - 1).mean(),
                ]
            )
    table(
        [
            "dB",
            "place",
            "found",
            "frequency error, bins",
            "power bias",
            "power error",
            "continuum error",
        ],
        rows,
    )

    rows = []
    for apart in (2, 3, 5, 8):
        row = [apart]
        for first, second in ((30, 30), (60, 60), (60, 30)):
            place = random.uniform(100, 1900, count)
            x = tone(n, place, first, random)[0] + tone(n, place + apart, second, random)[0]
            found = sinespec.estimate(x + random.normal(size=x.shape)).lines
            near = [
                found.channel[abs(found.frequency * n - place[found.channel] - each) < 0.25]
                for each in (0, apart)
            ]
            row.append(len(np.intersect1d(*near)) / count)
        rows.append(row)
    table(["bins apart", "30 and 30 dB", "60 and 60 dB", "60 and 30 dB"], rows)


def false_alarms():
    rows = []
    for kind, options in (("lines", {}), ("breaks", {"breaks": "auto"})):
        for n in (1024, 4096, 16384):
            row = [kind, n]
            for name, density in SMOOTH.items():
                spectrum = sinespec.estimate(simulate(density, n, 300, seed=3), **options)
                share = len(set(getattr(spectrum, kind).channel)) / 300
                row.append("" if (kind, name) == ("breaks", "step") else share)
            rows.append(row)
    table(["reported", "n", *SMOOTH], rows)


def breaks():
    n, count, rows = 4096, 200, []
    for fold, base in ((3, "white"), (10, "white"), (10, "ar2"), (30, "white"), (10**4, "white")):

        def density(f, fold=fold, base=base):
            return SMOOTH[base](f) * np.where(f < 0.2, fold, 1)

        x = simulate(density, n, count, seed=4)
        found = sinespec.estimate(x, breaks="auto").breaks
        found_near = len(set(found.channel[abs(found.frequency - 0.2) * n <= 8])) / count
        near = abs(np.arange(1, n // 2) / n - 0.2) <= 0.01
        near_errors = [
            np.mean(errors(x, density, breaks=each)[:, near] ** 2) for each in ((), [0.2], "auto")
        ]
        rows.append([fold, base, found_near, *near_errors])
    table(["jump", "on", "found within 8 bins", "error, no break", "given", "auto"], rows)


def intervals():
    cover, width, total = [], [], []
    for n in SIZES:
        for rows in (cover, width, total):
            rows.append([n])
        for density in SMOOTH.values():
            # A flat spectrum's error is one number a channel, so its coverage needs many.
            x = simulate(density, n, 400, seed=5)
            spectrum = sinespec.estimate(x)
            miss = abs(log_errors(spectrum.frequencies, spectrum.psd, density, n))
            low, high = spectrum.interval()
            half = np.log(high / low)[:, 1:-1] / 2
            cover[-1].append(np.mean(miss <= half))
            width[-1].append(
                f"{np.median(half) / (1.96 * np.sqrt(np.mean(miss**2))):.2f} / "
                f"{np.median(half) / np.quantile(miss, 0.95):.2f}"
            )
            total[-1].append(np.mean(spectrum.psd.sum(axis=1) / n / x.var(axis=1)))
    for title, rows in (("coverage", cover), ("width", width), ("integral / variance", total)):
        table([title, *SMOOTH], rows)


def gaps():
    rows = []
    for name, n, share in (
        ("ar2", 4096, 0.1),
        ("ar2", 16384, 0.1),
        ("ar2", 4096, 0.45),
        ("ar4", 4096, 0.1),
        ("lowpass", 4096, 0.1),
    ):
        density, random = SMOOTH[name], np.random.default_rng(6)
        x = simulate(density, n, 32, seed=6)
        whole = errors(x, density)
        starts = np.arange(4) * n // 4 + random.integers(0, n // 4 - share * n / 4, (32, 4))
        offset = np.arange(n) - starts[..., None]
        blocks = ((offset >= 0) & (offset < share * n / 4)).any(axis=1)
        for kind, missing in (("4 blocks", blocks), ("singly", random.random(x.shape) < share)):
            spectrum = sinespec.estimate(np.where(missing, np.nan, x), nan_policy="omit")
            miss = log_errors(spectrum.frequencies, spectrum.psd, density, n)
            covered = np.mean(abs(miss) < 1.96 * spectrum.stderr[:, 1:-1])
            rows.append(
                [
                    name,
                    n,
                    f"{share:.0%} {kind}",
                    np.exp(miss.mean()),
                    np.mean(miss**2) / np.mean(whole**2),
                    covered,
                ]
            )
    table(["spectrum", "n", "missing", "level", "error / error without gaps", "coverage"], rows)


def derivatives():
    rows = []
    for order in (1, 2):
        for rule in ("local", "plugin"):
            row = [order, rule]
            for name in ("ar2", "ar4", "ma4", "eeg"):
                f, found = sinespec.log_derivative(
                    simulate(SMOOTH[name], 16384, 8, seed=7), order=order, halfwidth=rule
                )
                slope = partial(np.gradient, edge_order=2)
                truth = slope(np.log(SMOOTH[name](f)), f)
                truth = slope(truth, f) if order == 2 else truth
                row.append(np.sqrt(np.mean((found - truth) ** 2) / np.mean(truth**2)))
            rows.append(row)
    table(["order", "rule", "ar2", "ar4", "ma4", "eeg"], rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The spectrum of|x has")
    sections = (
        features,
        ratios,
        random_spectra,
        envelopes,
        peaks,
        trials,
        pairs,
        coherence_in_time,
        lines,
        false_alarms,
        breaks,
        intervals,
        gaps,
        derivatives,
    )
    for section in sections:
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            section()
