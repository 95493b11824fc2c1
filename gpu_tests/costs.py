"""What a call costs on the device, by hostcuda's counters. Run it for the table in docs/gpu.md."""

from functools import partial
from unittest import mock

import numpy as np
from scipy.signal import lfilter

import sinespec
from sinespec._backends.fusion.cuda.backend import KernelBackend

CASES = {
    "16 × 65536": ((16, 65536), {}),
    "512 × 1024": ((512, 1024), {}),
    '4 × 8192, with two gaps, nan_policy="omit"': ((4, 8192), {"nan_policy": "omit"}),
    '4 × 8192, breaks="auto"': ((4, 8192), {"breaks": "auto"}),
    "4 × 8192, nperseg=512": ((4, 8192), {"nperseg": 512}),
}


def recording(rows, length, lines=1, gaps=False):
    """Steep, with lines, in float32 on the card. Two ``gaps`` are 1% of it each."""
    import cupy

    noise = np.random.default_rng(0).normal(size=(rows, length))
    x = lfilter([1], [1, -1.8, 0.82], noise)
    x += sum(5 * np.sin((1.3 + 0.2 * i) * np.arange(length)) for i in range(lines))
    for start in (length // 5, length // 2) if gaps else ():
        x[:, start : start + length // 100] = np.nan
    return cupy.asarray(x, "float32")


def count(call):
    """The counters of a first call, and of a later one with its operations and steps added up."""
    import hostcuda

    with hostcuda.counting() as first:
        call()
    watch = mock.patch.object(
        KernelBackend, "_execute", autospec=True, side_effect=KernelBackend._execute
    )
    with hostcuda.counting() as later, watch as watched:
        call()
    programs = (each.args[1] for each in watched.call_args_list)
    later["steps"] = sum(each.code.loops for each in programs)
    later["operations"] = sum(later[each] for each in ("launches", "ffts", "blas_calls", "sorts"))
    return first, later


def main():
    print(
        "| case | steps | operations | waits | uploads | new kernels | cupyx Welch's operations |"
    )
    print("| --- " * 7 + "|")
    for name, (shape, options) in CASES.items():
        x = recording(*shape, gaps="nan_policy" in options)
        first, later = count(partial(sinespec.psd, x, **options))
        from cupyx.scipy.signal import welch

        figures = [later[each] for each in ("steps", "operations", "syncs", "uploads")]
        figures += [first["compiles"], count(partial(welch, recording(*shape)))[1]["operations"]]
        print("|", " | ".join(map(str, [name, *figures])), "|")


if __name__ == "__main__":
    main()
