import os
from pathlib import Path

import array_api_strict
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from tests.places import Place

matplotlib.use("agg")
# Compiled code is shared between the tests' processes, but kept out of the user's cache.
os.environ["SINESPEC_CACHE"] = str(Path(__file__).parents[1] / ".pytest_cache" / "compiled")
settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _no_figure_outlives_its_test():
    yield
    plt.close("all")


def _forbid_scalar_reads(monkeypatch):
    def refuse(*_):
        raise AssertionError("a value was read from the device")

    for name in ("__bool__", "__float__", "__int__", "__index__", "__complex__"):
        monkeypatch.setattr(type(array_api_strict.asarray(0)), name, refuse)


@pytest.fixture(params=["numpy", "strict-float64", "strict-float32"])
def xp(request, monkeypatch):
    """NumPy, and the bare array API on devices that refuse whatever would stall a GPU."""
    if request.param == "numpy":
        yield Place(np, "cpu", "float64")
        return
    precision = request.param.removeprefix("strict-")
    device = array_api_strict.Device("device1" if precision == "float64" else "no_float64")
    _forbid_scalar_reads(monkeypatch)
    with array_api_strict.ArrayAPIStrictFlags(boolean_indexing=False, data_dependent_shapes=False):
        yield Place(array_api_strict, device, precision)
