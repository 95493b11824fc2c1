"""Draw the manual's pictures: python docs/measure/draw_pictures.py"""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

import sinespec
from sinespec._cli.signals import SMOOTH, simulate

DOCS = Path(__file__).resolve().parent.parent


def spectrum(fs=250, length=15000):
    t = np.arange(length) / fs
    x = simulate(lambda f: 2000 * SMOOTH["eeg"](f), length, 1, seed=1)[0]
    x += 2 * np.sin(2 * np.pi * 50 * t)
    figure = Figure((9, 3.6), layout="constrained")
    ax = figure.subplots()
    for nperseg, colour in (4096, "0.75"), (128, "C1"):
        label = f"Welch, segments of {nperseg}"
        ax.semilogy(*signal.welch(x, fs, nperseg=nperseg), colour, lw=1, label=label)
    ax.semilogy(*sinespec.psd(x, fs), "C0", lw=1.6, label="sinespec, with nothing to choose")
    ax.set(xlim=(0, 60), xlabel="frequency (Hz)", ylabel="density (µV²/Hz)", ylim=(0.02, None))
    ax.legend(loc="upper center", frameon=False)
    figure.savefig(DOCS / "spectrum.png", dpi=90)


def spectrogram(fs=8000):
    t, random = np.arange(8 * fs) / fs, np.random.default_rng(0)
    phase = 2 * np.pi * np.cumsum(220 * np.exp(0.2 * np.sin(3 * t))) / fs
    voice = sum(3 / k * np.sin(k * phase) for k in range(1, 9)) * (t > 0.7) * (t < 4)
    band = signal.lfilter(*signal.butter(2, 60, fs=fs), random.normal(size=t.size))
    resonance = 25 * band * np.cos(2 * np.pi * np.cumsum(2600 + 250 * np.sin(t)) / fs)
    x = voice + resonance + 0.2 * np.sin(2 * np.pi * 3500 * t) + random.normal(size=t.size)
    x[[5 * fs, int(6.5 * fs)]] += 60

    figure = Figure((9, 5.4), layout="constrained")
    axes = figure.subplots(2, sharex=True)
    for ax, module, name in zip(axes, (signal, sinespec), ("SciPy", "sinespec"), strict=True):
        f, times, density = module.spectrogram(x, fs)
        mesh = ax.pcolormesh(times, f, 10 * np.log10(density), vmin=-43, vmax=-12)
        ax.set(title=name, ylabel="frequency (Hz)")
    axes[1].set_xlabel("time (s)")
    figure.colorbar(mesh, ax=axes, label="density (dB)")
    figure.savefig(DOCS / "spectrogram.png", dpi=90)


def tutorial():
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / "tutorial.md").read_text("utf-8"), re.S)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("\n".join(blocks), {})
        for picture in Path().glob("tutorial_*.png"):
            shutil.copy(picture, DOCS)


if __name__ == "__main__":
    spectrum()
    spectrogram()
    tutorial()
