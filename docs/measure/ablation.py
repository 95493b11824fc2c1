"""Print the ablation table of accuracy.md: python docs/measure/ablation.py"""

import time
import warnings

import numpy as np
from accuracy import table
from scores import changed, constant, scores

import sinespec
from sinespec._cli.signals import SMOOTH, simulate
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


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The spectrum of|x has")
    # Like an EEG: red, waxing and waning, with mains.
    x = simulate(SMOOTH["eeg"], 16384, 32) * (1.5 + np.sin(np.arange(16384) / 900))
    x += x.std() * np.sin(1.3 * np.arange(16384))
    whole = scores()
    rows = [["nothing", *(f"{each:.2f}" for each in whole.values()), ""]]
    for addition in Addition:
        without, ratios = constant(ADDITIONS) & ~addition, []
        for _ in range(5):  # in turns, since a machine's speed drifts
            with_it = seconds(x)
            with changed(ADDITIONS, without):
                ratios.append(seconds(x) / with_it)
        with changed(ADDITIONS, without):
            saved, found = 1 - np.median(ratios), scores()
        cells = (f"{each:.2f}" for each in found.values())
        rows.append([addition.label, *cells, f"{round(100 * saved)}%"])
    table(["without", *whole, "time saved"], rows)
