"""These tests need real CuPy on a real GPU; without one they skip, and say why."""

import pytest

from sinespec._backends.cuda import cuda_problem
from tests import conftest as _shared_settings  # noqa: F401
from tests.places import Place


@pytest.fixture(autouse=True)
def cupy():
    if problem := cuda_problem(0):
        pytest.skip(f"no GPU: {problem}")
    return pytest.importorskip("cupy")


@pytest.fixture(params=["float32", "float64"])
def xp(request, cupy):
    from array_api_compat import cupy as namespace

    return Place(namespace, cupy.cuda.Device(0), request.param)
