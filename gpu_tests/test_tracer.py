"""The tracer's property tests, with CUDA as the target."""

import pytest

from sinespec._backends.cuda import CudaBackend
from tests.backends import test_tracer

globals().update(
    {name: test for name, test in vars(test_tracer).items() if name.startswith("test_")}
)


@pytest.fixture
def compare(cupy):
    return test_tracer.comparison(lambda precision: CudaBackend(0, precision), cupy.asarray)
