"""The benchmark. Contenders take turns, so that their ratios survive a busy machine."""

import contextlib
import importlib.util
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy

from sinespec._api.csd_matrix import csd_matrix
from sinespec._api.matrix import coherence_matrix
from sinespec._api.pairs import coherence
from sinespec._api.spectra import psd
from sinespec._api.spectrogram import spectrogram
from sinespec._backends import cards
from sinespec._backends.base import stage_observer
from sinespec._backends.cpu import usable_cores
from sinespec._engine.checks import one_of
from sinespec._engine.options import Options
from sinespec._engine.resources import resources_for
from sinespec._estimator.common.plans import forget_plans

SHAPES = ((64, 65536), (4096, 256), (1, 4194304), (64, 65537))
_LONGEST_FOR_MNE = 2**17  # its Slepian tapers take minutes beyond this
_EPOCH = 256  # samples
_MOST_PAIRED = 16  # channels; SciPy's matrix holds every segment of every pair at once
Job = Callable[[], object]
_FIRST_CALL = """
from sinespec._cli.bench import _milliseconds, _signal
x, wait = _signal({signal!r}, {shape}).astype("float32"), bool
if {gpu} is not None:
    import cupy
    cupy.cuda.Device({gpu}).use()
    x, wait = cupy.asarray(x), cupy.cuda.Device().synchronize
import {module} as module
print(_milliseconds(lambda: module.{call}, wait) / 1e3)
"""


def _signal(kind: str, shape: tuple[int, int]) -> Any:
    from scipy.signal import lfilter

    noise = np.random.default_rng(0).standard_normal(shape)
    if kind == "white":
        return noise
    # 50 dB of range and a line, which bring in the leakage guard and a second FFT.
    return lfilter([1], [1, -0.995], noise) + 3 * np.sin(0.7 * np.arange(shape[1]))


def _milliseconds(job: Job, wait: Job) -> float:
    wait()
    start = time.perf_counter()
    job()
    wait()
    return 1e3 * (time.perf_counter() - start)


def _medians(jobs: dict[str, Job], wait: Job, repeats: int) -> dict[str, float]:
    rounds = [
        {name: _milliseconds(job, wait) for name, job in jobs.items()} for _ in range(repeats)
    ]
    return {name: statistics.median(each[name] for each in rounds) for name in jobs}


def _stages(job: Job, wait: Job) -> dict[str, float]:
    spent: dict[str, float] = defaultdict(float)

    @contextlib.contextmanager
    def observe(name: str) -> Iterator[None]:
        wait()
        start = time.perf_counter()
        yield
        wait()
        spent[name] += 1e3 * (time.perf_counter() - start)

    token = stage_observer.set(observe)
    try:
        job()
    finally:
        stage_observer.reset(token)
    return dict(spent)


def _host_megabytes(job: Job) -> float:
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def _can_compile() -> bool:
    return importlib.util.find_spec("llvmlite") is not None


def _cpu_jobs(x: Any) -> dict[str, Job]:
    from scipy.signal import welch

    jobs: dict[str, Job] = {
        "psd": partial(psd, x, jit=False),
        "FFT floor": partial(scipy.fft.rfft, x, 2 * x.shape[1]),
        "welch": partial(welch, x),
    }
    if _can_compile() and x.shape[0] > 1:
        jobs["psd, jit"] = partial(psd, x, jit=True)
    if x.shape[0] > x.shape[1]:  # epochs
        jobs["psd, pooled"] = partial(psd, x, pool=0, jit=False)
    if importlib.util.find_spec("mne") and x.shape[1] <= _LONGEST_FOR_MNE:
        from mne.time_frequency import psd_array_multitaper

        jobs["MNE"] = partial(psd_array_multitaper, x, 1.0, verbose="error")
    return jobs


def _cupyx_signal() -> Any:
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # of cupyx.jit
        return importlib.import_module("cupyx.scipy.signal")


def _other_functions(x: Any, repeats: int, gpu: int | None) -> dict[str, dict[str, float]]:
    """Each beside the call that it replaces."""
    places, wait = [("sinespec", "SciPy", importlib.import_module("scipy.signal"), x)], bool
    if gpu is not None:
        import cupy

        cupy.cuda.Device(gpu).use()
        wait = cupy.cuda.Device(gpu).synchronize
        places.append(("GPU sinespec", "cupyx", _cupyx_signal(), cupy.asarray(x)))
    jobs: dict[str, dict[str, Job]] = defaultdict(dict)
    for ours, theirs, module, a in places:
        for name, own, other in (
            ("spectrogram", partial(spectrogram, a, jit=False), partial(module.spectrogram, a)),
            (
                "coherence",
                partial(coherence, a, a[::-1], jit=False),
                partial(module.coherence, a, a[::-1]),
            ),
            (
                "csd_matrix",
                partial(csd_matrix, a, jit=False),
                partial(module.csd, a[:, None], a[None]),
            ),
        ):
            jobs[name] |= {ours: own, theirs: other}
            if a is x and _can_compile():
                jobs[name]["sinespec, jit"] = partial(own, jit=True)
    if importlib.util.find_spec("mne_connectivity") and x.shape[1] >= 4 * _EPOCH:
        from mne_connectivity import spectral_connectivity_epochs

        epochs = np.random.default_rng(0).normal(size=(x.shape[1] // (4 * _EPOCH), 64, _EPOCH))
        jobs["wpli, 64 channels"] = {
            "sinespec": partial(
                coherence_matrix, epochs, pool=0, window="hann", measure="wpli", jit=False
            ),
            "MNE-Connectivity": partial(
                spectral_connectivity_epochs,
                epochs,
                method="wpli",
                sfreq=1.0,
                mode="fourier",
                verbose="error",
            ),
        }
    for each in jobs.values():
        _medians(each, wait, 1)  # for the plans and the kernels
    return {name: _medians(each, wait, repeats) for name, each in jobs.items()}


def _case(x: Any, repeats: int, gpu: int | None) -> dict[str, Any]:
    jobs, wait = _cpu_jobs(x), bool
    if gpu is not None:
        import cupy

        welch = _cupyx_signal().welch
        cupy.cuda.Device(gpu).use()
        resident, wait = cupy.asarray(x), cupy.cuda.Device(gpu).synchronize
        jobs["GPU psd"] = partial(psd, resident)
        jobs["GPU psd, transfers"] = partial(psd, x, device=f"cuda:{gpu}")
        jobs["GPU FFT floor"] = partial(cupy.fft.rfft, resident, 2 * x.shape[1])
        jobs["GPU welch"] = partial(welch, resident)
        jobs["GPU welch, transfers"] = lambda: welch(cupy.asarray(x))[1].get()
    forget_plans()
    first = {name: _milliseconds(job, wait) for name, job in jobs.items()}
    result: dict[str, Any] = {
        "shape": list(x.shape),
        "dtype": str(x.dtype),
        "first_ms": {name: spent for name, spent in first.items() if "psd" in name},
        "later_ms": _medians(jobs, wait, repeats),
        "peak_mb": {name: _host_megabytes(jobs[name]) for name in ("psd", "welch")},
        "stage_ms": _stages(partial(psd, x, workers=1, jit=False), bool),
    }
    if gpu is not None:
        pool = cupy.cuda.MemoryPool()
        with cupy.cuda.using_allocator(pool.malloc):
            result["gpu_stage_ms"] = _stages(jobs["GPU psd"], wait)
        result["peak_mb"]["GPU psd"] = pool.total_bytes() / 1e6
    return result


def _first_calls(
    gpu: int | None, shape: tuple[int, int], signal: str
) -> dict[str, dict[str, float]]:
    """Seconds for a process's first call: with the cache of compiled code empty, and once more."""
    calls = {"psd": ("sinespec", "psd(x)"), "cupyx welch": ("cupyx.scipy.signal", "welch(x)")}
    if gpu is None:
        calls = {f"psd, jit={jit}": ("sinespec", f"psd(x, jit={jit})") for jit in (False, True)}
    found: dict[str, dict[str, float]] = {}
    for name, (module, call) in calls.items():
        with tempfile.TemporaryDirectory() as cache:
            program = _FIRST_CALL.format(
                module=module, call=call, gpu=gpu, shape=tuple(shape), signal=signal
            )
            run = partial(
                subprocess.check_output,
                [sys.executable, "-W", "ignore", "-c", program],
                env={**os.environ, "CUPY_CACHE_DIR": cache, "SINESPEC_CACHE": cache},
            )
            found[name] = {"cold cache": float(run()), "warm cache": float(run())}
    return found


def run_benchmark(
    shapes: Sequence[tuple[int, int]], signal: str, repeats: int, device: str
) -> dict[str, Any]:
    """Every measurement, in plain types."""
    one_of("signal", signal, ("white", "recording"))
    gpu = next(iter(resources_for(Options(device=device)).gpus or ()), None)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "x has|nperseg")
        cases = [
            _case(_signal(signal, shape).astype(dtype), repeats, gpu)
            for shape in shapes
            for dtype in ("float32", "float64")
        ]
        paired = _signal(signal, (min(shapes[0][0], _MOST_PAIRED), shapes[0][1]))
        others = _other_functions(paired.astype("float32"), repeats, gpu)
    return {
        "machine": {
            "processor": platform.processor() or platform.machine(),
            "cores": usable_cores(),
            "gpu": None if gpu is None else cards.gpu_names()[gpu],
            "numpy": np.__version__,
            "scipy": scipy.__version__,
        },
        "signal": signal,
        "cases": cases,
        "others": {"shape": list(paired.shape), "later_ms": others},
        "first_call_s": _first_calls(None, shapes[0], signal) if _can_compile() else {},
        **({} if gpu is None else {"gpu_first_call_s": _first_calls(gpu, shapes[0], signal)}),
    }


def _table(title: str, corner: str, rows: dict[str, dict[str, float]]) -> Iterator[str]:
    heads = list(dict.fromkeys(head for row in rows.values() for head in row))
    cells = [[corner, *heads], ["---"] * (len(heads) + 1)]
    for name, row in rows.items():
        cells.append(
            [
                name,
                *(f"{row[head]:.{2 * (row[head] < 10)}f}" if head in row else "" for head in heads),
            ]
        )
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    yield from ("", title)
    for line in cells:
        yield "| " + " | ".join(map(str.rjust, line, widths)) + " |"


def tables(results: dict[str, Any]) -> Iterator[str]:
    """The results as Markdown tables."""
    yield ", ".join(
        f"{key}: {value}"
        for key, value in {**results["machine"], "signal": results["signal"]}.items()
    )
    cases = {"{} x {} ".format(*case["shape"]) + case["dtype"]: case for case in results["cases"]}
    later = {
        name: {
            **case["later_ms"],
            "psd / welch": case["later_ms"]["psd"] / case["later_ms"]["welch"],
            "psd, ns per sample": 1e6 * case["later_ms"]["psd"] / np.prod(case["shape"]),
        }
        for name, case in cases.items()
    }
    if results["machine"]["gpu"]:
        on_card = {
            name: {
                "psd": row["GPU psd"],
                "cupyx welch": row["GPU welch"],
                "cuFFT": row["GPU FFT floor"],
                "psd / welch": row["GPU psd"] / row["GPU welch"],
                "psd with transfers": row["GPU psd, transfers"],
            }
            for name, row in later.items()
        }
        yield from _table(f"On {results['machine']['gpu']}, median ms", "case", on_card)
        yield from _table("A process's first call on it, s", "call", results["gpu_first_call_s"])
    if results["first_call_s"]:
        yield from _table("A process's first call on the CPU, s", "call", results["first_call_s"])
    yield from _table("Later calls, median ms", "case", later)
    yield from _table(
        "Other functions on {} x {} float32, median ms".format(*results["others"]["shape"]),
        "function",
        {
            name: {**row, "sinespec / SciPy": row["sinespec"] / row["SciPy"]}
            if "SciPy" in row
            else row
            for name, row in results["others"]["later_ms"].items()
        },
    )
    for title, key in (
        ("First call, with no plans, ms", "first_ms"),
        ("Peak memory with the result, MB", "peak_mb"),
        ("Stages on one thread, ms", "stage_ms"),
        ("Stages on the GPU, ms", "gpu_stage_ms"),
    ):
        if rows := {name: case[key] for name, case in cases.items() if key in case}:
            yield from _table(title, "case", rows)
