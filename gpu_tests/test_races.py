"""No two threads of a fused kernel race: every read and write goes through shadow.cpp."""

import ctypes
import re
import subprocess
from pathlib import Path

import pytest

import sinespec
from gpu_tests.costs import recording
from sinespec._backends import cuda
from sinespec._backends.fusion.cuda import launches

TOUCH = """
extern "C" void shadow_touch(size_t, size_t, bool, long, long, long);
template <class T> __attribute__((noinline)) T& touch(T* at, bool writes, long step) {
    shadow_touch(size_t(at), sizeof(T), writes, blockIdx.x * gridDim.y + blockIdx.y, step, threadIdx.x);
    return *at;
}
"""  # noqa: E501


class Shadowed(cuda.CudaBackend):
    library = None
    shapes = frozenset()

    def compile(self, source):
        if "BUFFERS" not in source:  # the differencing, whose threads share nothing
            return super().compile(source)
        source = re.sub(
            r"^(v\d+)\[(.*?)\] = ", r"touch(\1 + (\2), true, step) = ", source, flags=re.M
        )
        kernel = super().compile(
            TOUCH + re.sub(r"(v\d+)\[(.*?)\]", r"touch(\1 + (\2), false, step)", source)
        )

        def launch(grid, block, arguments):
            self.shapes |= {(grid[1] > 1, block[0] > 32)}
            self.library.shadow_new_launch()
            kernel(grid, block, arguments)
            self.device.synchronize()

        return launch

    def counter(self, name):
        return ctypes.c_long.in_dll(self.library, f"shadow_{name}")


@pytest.fixture(scope="module")
def backends():
    return {}


@pytest.fixture
def shadowed(hostcuda, backends, tmp_path, monkeypatch):
    if not backends:
        source, built = Path(__file__).with_name("shadow.cpp"), tmp_path / "shadow.so"
        subprocess.run(["g++", "-O2", "-shared", "-fPIC", source, "-o", built], check=True)
        backends[0, "float32"] = Shadowed(0, "float32")
        backends[0, "float32"].library = ctypes.CDLL(str(built), ctypes.RTLD_GLOBAL)
    monkeypatch.setattr(cuda, "_backends", backends)
    monkeypatch.setattr(launches, "LONG_STEP", 5000)  # so that short rows have both kinds of launch
    for name in "touches", "races", "ignores_barriers":
        backends[0, "float32"].counter(name).value = 0
    return backends[0, "float32"]


def test_no_race_in_any_shape_of_launch(shadowed):
    x = recording(2, 2500)
    sinespec.psd(x)
    sinespec.coherence(x[:, :1200], x[::-1, :1200], nperseg=256)
    assert shadowed.shapes == {(False, False), (False, True), (True, True)}
    assert shadowed.counter("touches").value > 10**6
    assert shadowed.counter("races").value == 0


def test_races_are_found_when_barriers_are_ignored(shadowed):
    shadowed.counter("ignores_barriers").value = 1
    sinespec.psd(recording(2, 300))
    assert shadowed.counter("races").value > 1000
