"""Time sinespec over SciPy on your own files: python docs/measure/timings.py FILE..."""

import sys
import timeit
import warnings
from functools import partial

import numpy as np
from accuracy import table
from scipy import signal

import sinespec


def ratio(ours, theirs):
    """Of the medians, with the two run in turns after a first call."""
    times = [[timeit.timeit(call, number=1) for call in (ours, theirs)] for _ in range(12)]
    return np.divide(*np.median(times[1:], axis=0))


def cases(x):
    """The names of our function and of SciPy's, their samples, and our options."""
    epochs, half = x[:, : x.shape[1] // 256 * 256].reshape(len(x), -1, 256), len(x) // 2
    yield "psd", "welch", [x], {}
    yield "psd", "welch", [epochs], {}
    yield "psd", "welch", [epochs], {"pool": 1}
    yield "spectrogram", "spectrogram", [x], {}
    if half:
        yield "coherence", "coherence", [x[:half], x[-half:]], {}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = []
    for path in sys.argv[1:]:
        x = np.nan_to_num(np.asarray(sinespec.read(path)[0].data, np.float32))
        for name, other, samples, options in cases(x):
            ours = partial(getattr(sinespec, name), *samples, **options)
            theirs = partial(getattr(signal, other), *samples)
            ratios = (f"{ratio(partial(ours, jit=jit), theirs):.1f}" for jit in (False, True))
            shape = " × ".join(map(str, samples[0].shape))
            rows.append([f"`{name}`" + ", pooled" * bool(options), path, shape, *ratios])
    table(["function", "recording", "shape", "`jit=False`", "`jit=True`"], rows)
