"""Runs the fused kernels' unchanged CUDA source on the CPU, one thread after another.

The kernels share no memory and never synchronise, so a loop is a faithful launch.
"""

import ctypes
import subprocess

import numpy as np
from array_api_compat import numpy as compat_numpy

from sinespec._backends.fused import FusedBackend

PRELUDE = """
#include <math.h>
#define __global__
#define __device__
#define sinpi(x) sin(M_PI * (x))
#define cospi(x) cos(M_PI * (x))
static struct { unsigned x; } blockIdx, threadIdx, blockDim = {64};
"""
LAUNCHER = """
template <int... I> struct Indices {};
template <int N, int... I> struct Count : Count<N - 1, N - 1, I...> {};
template <int... I> struct Count<0, I...> : Indices<I...> {};
template <class... T, int... I> void call(void (*kernel)(T...), void** slots, Indices<I...>) {
    kernel(*static_cast<T*>(slots[I])...);
}
template <class... T> int call(void (*kernel)(T...), void** slots, const int* sizes, int given) {
    const int wanted[] = {sizeof(T)...};
    if (given != sizeof...(T)) return 1;
    for (int i = 0; i < given; ++i) if (sizes[i] != wanted[i]) return 1;
    call(kernel, slots, Count<sizeof...(T)>());
    return 0;
}
extern "C" int launch(long long count, int backwards, void** slots, const int* sizes, int given) {
    const long long threads = (count + 63) / 64 * 64;
    for (long long i = 0; i < threads; ++i) {
        const long long thread = backwards ? threads - 1 - i : i;
        blockIdx.x = thread / 64, threadIdx.x = thread % 64;
        if (call(fused, slots, sizes, given)) return 1;
    }
    return 0;
}
"""
FENCE = 64


class EmulatedBackend(FusedBackend):
    """Outputs start as NaN between fences, so that a missed or a stray write shows."""

    def __init__(self, precision, folder, backwards=False, edit=lambda source: source):
        super().__init__(compat_numpy, "cpu", precision)
        self.folder, self.backwards, self.edit = folder, backwards, edit
        self.sources, self._fenced = [], []

    def _empty(self, shape):
        self._fenced.append(np.full(np.prod(shape) + 2 * FENCE, np.nan, self.precision))
        return self._fenced[-1][FENCE:-FENCE].reshape(shape)

    def compile(self, source):
        self.sources.append(source)
        library = self.folder / f"{self.precision}-{len(self.sources)}.so"
        command = ["g++", "-std=c++17", "-shared", "-fPIC", "-xc++", "-", "-o", library]
        program = PRELUDE + self.edit(source) + LAUNCHER
        subprocess.run(command, input=program, text=True, check=True, capture_output=True)
        launch = ctypes.CDLL(str(library)).launch

        def run(count, arguments):
            values = [np.array(each.ctypes.data if each.ndim else each) for each in arguments]
            slots = (ctypes.c_void_p * len(values))(*(each.ctypes.data for each in values))
            sizes = (ctypes.c_int * len(values))(*(each.itemsize for each in values))
            failed = launch(
                ctypes.c_longlong(count), int(self.backwards), slots, sizes, len(values)
            )
            assert not failed, "the arguments do not match the kernel's parameters"
            while self._fenced:
                output = self._fenced.pop()
                assert np.isnan(np.r_[output[:FENCE], output[-FENCE:]]).all()

        return run
