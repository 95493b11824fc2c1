"""The fused kernels, without a GPU: their source run on the CPU, and compiled by NVRTC."""

import shutil
import warnings

import numpy as np
import pytest
from array_api_compat import numpy as compat_numpy

from sinespec._backends.base import Backend
from sinespec._entry.options import spectral_settings
from sinespec._frontends.signals import STEEP, simulate
from sinespec._frontends.traffic import count_traffic
from sinespec._stages.common import mix
from sinespec._stages.tasks import run_task
from tests.backends.emulator import EmulatedBackend
from tests.truth import noise, tone

needs_compiler = pytest.mark.skipif(not shutil.which("g++"), reason="running CUDA source needs g++")
N = 1101
COMB = sum(tone(N, at, 15, at**2)[0] for at in range(100, 400, 8))
REAL = np.array(
    [COMB + noise(N), tone(N, 77.3, 50)[0] + noise(N), simulate(STEEP["band"], N, 1)[0]]
)
CASES = [
    (REAL, {}),
    (REAL, {"halfwidth": 0.03, "tapers": 9, "breaks": [0.25]}),
    (noise(2, N, complex_valued=True) + np.exp(1j * np.arange(N)), {}),
]


def fields(backend, x, options):
    defaults = {"tapers": "auto", "detrend": "constant", "nan_policy": "propagate", "lines": True}
    settings = spectral_settings("estimate", N, np.iscomplexobj(x), 1.0, **defaults | options)
    with backend.active():
        return run_task(
            backend, settings, x.astype(backend.complex if np.iscomplexobj(x) else backend.real)
        )


@pytest.fixture(scope="module", params=["float32", "float64"])
def emulated(request, tmp_path_factory):
    backend = EmulatedBackend(request.param, tmp_path_factory.mktemp("kernels"))
    for case in CASES:
        fields(backend, *case)
    return backend


@needs_compiler
@pytest.mark.parametrize("backwards", [False, True])
def test_fused_path_equals_the_portable_one(emulated, backwards):
    emulated.backwards = backwards
    portable = Backend(compat_numpy, "cpu", emulated.precision)
    for case in CASES:
        got, wanted = fields(emulated, *case), fields(portable, *case)
        for name in ("log_psd", "stderr"):
            tolerance = 1e-9 if emulated.precision == "float64" else 2e-3
            np.testing.assert_allclose(got[name], wanted[name], atol=tolerance)
    assert len(emulated.sources) > 20
    assert all(emulated._trusted.values())


@needs_compiler
def test_nvrtc_compiles_every_kernel(emulated):
    pytest.importorskip("cupy", reason="compiling for a GPU needs CuPy and NVRTC")
    from cupy_backends.cuda.libs import nvrtc

    try:
        nvrtc.getVersion()
    except RuntimeError as error:
        pytest.skip(f"NVRTC cannot be loaded: {error}")
    for source in emulated.sources:
        program = nvrtc.createProgram(source, "fused.cu", [], [])
        nvrtc.compileProgram(program, ["--gpu-architecture=compute_80"])
        assembly = nvrtc.getPTX(program).decode()
        nvrtc.destroyProgram(program)
        assert ".entry fused" in assembly
        assert (".f64" in assembly) == (emulated.precision == "float64")


@needs_compiler
@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda source: source + "nonsense", "failed"),
        (lambda source: source.replace("v1 - v0", "v1 + v0"), "disagrees"),
    ],
)
def test_a_faulty_kernel_gives_way_with_one_warning(tmp_path, edit, message):
    backend = EmulatedBackend("float64", tmp_path, edit=edit)
    base, other, weight = noise(3, 2, 50)
    with pytest.warns(RuntimeWarning, match=f"kernel mix {message}"):
        first = mix(backend, base, other, weight)
    with warnings.catch_warnings(action="error"):
        second = mix(backend, base, other, weight)
    np.testing.assert_allclose([first, second], [(1 - weight) * base + weight * other] * 2)


@pytest.mark.parametrize("length", [1024, 65536])
def test_fusing_halves_the_bytes_and_cuts_the_launches(length):
    portable, fused = (count_traffic(length, fused) for fused in (False, True))
    assert fused["total"]["bytes"] <= portable["total"]["bytes"] / 2
    assert fused["total"]["launches"] < portable["total"]["launches"]
    # One kernel reads n complex numbers, and writes two floats for each of its points.
    points = 1 / 4 if length == 1024 else 1 / 8
    assert fused["tapers"] == {"launches": 1, "bytes": pytest.approx(8 + 8 * points, rel=0.05)}
