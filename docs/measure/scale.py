"""Print the scaling, start-up and memory figures of performance.md: python docs/measure/scale.py"""

import compileall
import statistics
import subprocess
import sys
import tempfile
import timeit
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from accuracy import table

import sinespec
from sinespec._cli.bench import SHAPES

DTYPES = ("float32", "float64")
IMPORT = """
import time, numpy, scipy.fft, scipy.special, array_api_compat, threadpoolctl
start = time.perf_counter()
import sinespec
print(time.perf_counter() - start)
"""
FIRST_CALL = """
import timeit, numpy, sinespec
x = numpy.random.default_rng(0).standard_normal({shape}, numpy.{dtype})
if {warm}:
    sinespec.psd(x[:, : x.shape[1] * 3 // 4])
first, *later = timeit.repeat(lambda: sinespec.psd(x), number=1, repeat=4)
print(first - sorted(later)[1])
"""


def noise(shape, dtype):
    return np.random.default_rng(0).standard_normal(shape, dtype)


def in_new_processes(code):
    runs = [float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5)]
    return statistics.median(runs)


def growth():
    rows = []
    for name, *shapes in (
        ("psd", (64, 65536), (640, 65536)),
        ("psd", (64, 6400), (64, 64000)),
        ("psd", (64, 65536), (64, 655360)),
        ("psd", (1, 409600), (1, 4096000)),
        ("spectrogram", (4, 409600), (4, 4096000)),
    ):
        rows.append([f"`{name}`", *("{} × {}".format(*shape) for shape in shapes)])
        for dtype in DTYPES:
            jobs = [partial(getattr(sinespec, name), noise(shape, dtype)) for shape in shapes]
            rounds = [[timeit.timeit(job, number=1) for job in jobs] for _ in range(4)]
            small, large = np.median(rounds[1:], axis=0)
            rows[-1].append(f"{large / small:.1f}")
    table(["", "from", "to", *DTYPES], rows)


def start_up():
    compileall.compile_dir(sinespec.__path__[0], quiet=1)  # as an installer does
    print(f"\nThe import adds {in_new_processes(IMPORT):.2f} s.")
    rows = []
    for shape in SHAPES:
        rows.append(["{} × {}".format(*shape)])
        for warm in (True, False):
            codes = (FIRST_CALL.format(shape=shape, dtype=each, warm=warm) for each in DTYPES)
            rows[-1].append(" / ".join(f"{in_new_processes(code):.2f}" for code in codes))
    table(["shape", "after a call at another length", "as the first call of a process"], rows)


def memory_map():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "samples"
        with path.open("wb") as file:
            random = np.random.default_rng(0)
            for _ in range(128):
                random.standard_normal(2**22, np.float32).tofile(file)
        for length in (2**16, 2**20, 2**22):
            x = np.memmap(path, np.float32, "r", shape=(2**29 // length, length))
            tracemalloc.start()
            held = sum(each.nbytes for each in sinespec.psd(x))
            extra = tracemalloc.get_traced_memory()[1] - held
            tracemalloc.stop()
            rows.append(["{} × {}".format(*x.shape), round(extra / 1e6)])
            del x
    table(["2 GB of float32 as", "peak MB beyond the result"], rows)


if __name__ == "__main__":
    growth()
    start_up()
    memory_map()
