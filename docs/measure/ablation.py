"""Print the ablation table of accuracy.md: python docs/measure/ablation.py"""

import time
import warnings

import numpy as np
from accuracy import table
from scipy.stats import gmean
from scores import changed, constant, scores

import sinespec
from sinespec._cli.signals import SMOOTH, resonances, simulate
from sinespec._estimator.common.settings import Addition

ADDITIONS = "_engine.choices.ADDITIONS"


def seconds(x):
    """Of the processor, so that other work on the machine matters less."""
    times = []
    for _ in range(3):
        start = time.process_time()
        sinespec.psd(x, workers=1)
        times.append(time.process_time() - start)
    return min(times)


def all_scores():
    """With three more, for what a mean error does not show."""
    random, n = np.random.default_rng(0), 4096
    noise, time = random.normal(size=(24, n)), np.arange(n) / n
    places = 200 + random.integers(7, 11, 70).cumsum()  # even ones would be a ripple
    phases = 2 * np.pi * (places[:, None] * time + random.random((24, len(places), 1)))
    comb = sinespec.psd(noise + (4 * 15 / n) ** 0.5 * np.cos(phases).sum(axis=1))[1] / 2
    ringing = simulate(resonances((3e3, 0.1, 1.5 / n)), n, 24)
    high = simulate(lambda f: 1e-6 + (f / 0.05) ** 8 / (1 + (f / 0.05) ** 8), n, 24)
    return scores() | {
        "crowded": np.mean(comb[:, places] > 15 / 2),
        "integral": np.mean(sinespec.psd(ringing)[1].sum(axis=1) / n / ringing.var(axis=1)),
        "at 0": gmean(sinespec.psd(high)[1][:, 0]) / 1e-6,
    }


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The spectrum of|x has")
    # Like an EEG: red, waxing and waning, with mains.
    x = simulate(SMOOTH["eeg"], 16384, 32) * (1.5 + np.sin(np.arange(16384) / 900))
    x += x.std() * np.sin(1.3 * np.arange(16384))
    whole = all_scores()
    rows = [["nothing", *(f"{each:.2f}" for each in whole.values()), ""]]
    for addition in Addition:
        without, ratios = constant(ADDITIONS) & ~addition, []
        for _ in range(5):  # in turns, since a machine's speed drifts
            with_it = seconds(x)
            with changed(ADDITIONS, without):
                ratios.append(seconds(x) / with_it)
        with changed(ADDITIONS, without):
            saved, found = 1 - np.median(ratios), all_scores()
        cells = (f"{each:.2f}" for each in found.values())
        rows.append([addition.label, *cells, f"{round(100 * saved)}%"])
    table(["without", *whole, "time saved"], rows)
