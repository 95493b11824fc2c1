"""Draw the README's picture, of a simulated EEG: python docs/measure/draw_spectrum.py"""

from dataclasses import replace
from pathlib import Path

import numpy as np

import sinespec
from sinespec._cli.signals import SMOOTH, simulate

FS, LENGTH = 250, 15000


def density(f):
    """Two rhythms on a red background, and a filter's edge at 80 Hz."""
    return 2000 * SMOOTH["eeg"](f) * np.where(f * FS < 80, 1, 0.02)


if __name__ == "__main__":
    mains = np.sin(2 * np.pi * 50 * np.arange(LENGTH) / FS)
    spectrum = sinespec.estimate(simulate(density, LENGTH, 1) + mains, FS, breaks="auto")
    figure = replace(spectrum, channels=("Oz",), units=("µV",), frequency_unit="Hz").plot()
    figure.set_size_inches(9, 3.8)
    figure.savefig(Path(__file__).parent.parent / "spectrum.png", dpi=90)
