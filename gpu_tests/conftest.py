"""These tests need real CuPy, on a GPU or under hostcuda; with neither they skip, and say why."""

from pathlib import Path

import pytest

import sinespec
from sinespec._backends.cards import cuda_problem
from tests import conftest as _shared_settings  # noqa: F401
from tests.places import Place
from tests.sampling import SIMULATED


def pytest_collection_modifyitems(items):
    """Without a card one of them stays, to say once that all are skipped."""
    ours = [each for each in items if Path(__file__).parent in each.path.parents]
    if ours and not SIMULATED and cuda_problem(0):
        dropped = set(ours[1:])
        items[:] = [each for each in items if each not in dropped]


@pytest.fixture(autouse=True)
def cupy():
    if problem := cuda_problem(0):
        if SIMULATED:
            pytest.fail(f"hostcuda does not work: {problem}")
        pytest.skip(f"all tests in gpu_tests are skipped, for want of a GPU: {problem}")
    return pytest.importorskip("cupy")


@pytest.fixture(params=["float32", "float64"])
def xp(request, cupy):
    from array_api_compat import cupy as namespace

    return Place(namespace, cupy.cuda.Device(0), request.param)


@pytest.fixture
def second_card(cupy):
    if problem := cuda_problem(1):
        pytest.skip(f"no second GPU: {problem}")
    return cupy.cuda.Device(1)


@pytest.fixture
def hostcuda():
    return pytest.importorskip("hostcuda", reason="only hostcuda counts operations")


@pytest.fixture
def pool(cupy):
    """CuPy's pool, emptied before and after, and with no limit after."""
    sinespec.release()
    yield cupy.get_default_memory_pool()
    cupy.get_default_memory_pool().set_limit(0)
    sinespec.release()
