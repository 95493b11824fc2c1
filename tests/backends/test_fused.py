"""The fused kernels' source, compiled by NVRTC. gpu_tests runs them."""

import numpy as np
import pytest
from array_api_compat import numpy as compat_numpy

from sinespec._backends.fused import FusedBackend
from sinespec._engine.choices import spectral_settings
from sinespec._engine.options import Options
from sinespec._estimator.tasks import task_for
from tests.engine.test_channels import N, mixed_batch


class SourceCollector(FusedBackend):
    """Keeps each kernel's source, and lets the portable code do the work."""

    def __init__(self, precision):
        super().__init__(compat_numpy, "cpu", precision)
        self.sources = []

    def compile(self, source):
        self.sources.append(source)
        return lambda *_: None

    def trusts(self, name, key, fused, portable, arguments, width=None):
        fused(*arguments)
        return False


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
        settings = spectral_settings("estimate", N, False, 1.0, Options())
        task_for(settings).run(backend, mixed_batch().astype(np.dtype(precision)))
    assert len(backend.sources) > 20
    for source in backend.sources:
        program = nvrtc.createProgram(source, "fused.cu", [], [])
        nvrtc.compileProgram(program, ["--gpu-architecture=compute_80"])
        assembly = nvrtc.getPTX(program).decode()
        nvrtc.destroyProgram(program)
        assert ".entry fused" in assembly
        assert (".f64" in assembly) == (precision == "float64")
