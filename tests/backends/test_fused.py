"""The fused kernels' source, compiled by NVRTC. gpu_tests runs them."""

from types import SimpleNamespace

import numpy as np
import pytest
from array_api_compat import numpy as compat_numpy

from sinespec._backends.fusion.cuda.backend import KernelBackend
from sinespec._backends.fusion.recorder import Blind
from sinespec._engine.choices import spectral_settings
from sinespec._engine.options import Options
from sinespec._estimator.coefficients.plan.tapers import sines_for
from sinespec._estimator.common.segments import Segments
from sinespec._estimator.tasks.spectra import task_for
from tests.engine.test_channels import N, mixed_batch


class SourceCollector(KernelBackend):
    """Records each stage and keeps its kernel's source, but lets the portable code do the work."""

    def __init__(self, precision):
        super().__init__(compat_numpy, "cpu", precision)
        self.sources = []

    def compile(self, source):
        self.sources.append(source)
        return lambda *_: None

    def empty(self, shape, dtype):
        return np.empty(shape, dtype)

    def upload_constant(self, host, dtype):
        return host.astype(dtype).view(Addressed)

    def _run(self, named, stage, arguments):
        self._record(stage, arguments)
        return stage(Blind(compat_numpy, "cpu", self.precision), *arguments)


class Addressed(np.ndarray):
    data = SimpleNamespace(ptr=0)


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_nvrtc_compiles_every_kernel(precision):
    pytest.importorskip("cupy", reason="compiling for a GPU needs CuPy and NVRTC")
    from cupy_backends.cuda.libs import nvrtc

    try:
        nvrtc.getVersion()
    except RuntimeError as error:
        pytest.skip(f"NVRTC cannot be loaded: {error}")
    backend = SourceCollector(precision)
    with backend.active():
        settings = spectral_settings("psd", Segments(N, N), False, 1.0, Options())
        task_for(settings).run(backend, mixed_batch().astype(np.dtype(precision)))
        for name in "SINE_LOGS", "GUARD_LOGS":
            backend.difference(
                name, np.zeros((1, 9), backend.complex), 3, sines_for(settings), 2, ()
            )
    assert len(backend.sources) > 8
    for source in backend.sources:
        program = nvrtc.createProgram(source, "fused.cu", [], [])
        nvrtc.compileProgram(program, ["--gpu-architecture=compute_80"])
        assembly = nvrtc.getPTX(program).decode()
        nvrtc.destroyProgram(program)
        assert ".entry fused" in assembly
        assert precision == "float64" or ".f64" not in assembly
