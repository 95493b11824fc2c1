"""Score sinespec on your own files: python docs/measure/recordings.py FILE[:CHANNEL[:LENGTH]]...

One channel, numbered from 1, is cut into at most 24 pieces. A piece's truth is the mean log
periodogram of the others, and the noise of that truth is subtracted from each error.
"""

import sys
import warnings

import numpy as np
from accuracy import table
from scipy import ndimage, signal

import sinespec

BLUR = np.array([1, 16, 36, 16, 1]) / 70  # the truth is seen through sin⁴, and so is each estimate


def ratios(series, n):
    """Of sinespec and of Welch's defaults, over tuned Welch."""
    count = min(len(series) // n, 24)
    x = signal.detrend(np.asarray(series[: count * n], float).reshape(count, n))
    x, window = x / x.std(), np.sin(np.pi * np.arange(n) / n) ** 4
    logs = np.log(2 * abs(np.fft.rfft(x * window)) ** 2 / (window @ window)) + np.euler_gamma
    truth = (logs.sum(0) - logs)[:, 1:-1] / (count - 1)

    def error(f, density):
        on_grid = np.array([np.interp(np.fft.rfftfreq(n)[1:-1], f, row) for row in density])
        seen = ndimage.convolve1d(on_grid, BLUR)
        return np.mean((np.log(seen) - truth) ** 2) - np.pi**2 / 6 / (count - 1)

    tuned = min(
        error(*signal.welch(x, 1, window, length, nfft=n, detrend=False))
        for window in ("hann", "blackmanharris")
        for length in 2 ** np.arange(3, int(np.log2(n)) + 1)
    )
    return error(*sinespec.psd(x)) / tuned, error(*signal.welch(x, nfft=n)) / tuned


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    rows = []
    for given in sys.argv[1:]:
        path, channel, length = [*given.split(":"), "", ""][:3]
        series = sinespec.read(path, fs=1, channels=[channel or 1])[0].data[0]
        n = int(length or 4096)
        rows.append([given, n, *(f"{each:.2f}" for each in ratios(series, n))])
    table(["recording", "samples in a piece", "sinespec", "default Welch"], rows)
