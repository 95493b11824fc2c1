"""Real CuPy with no driver, and no CuPy at all."""

import sys

import numpy as np
import pytest

import sinespec
from sinespec._backends.cards import forget_cards
from tests.truth import noise


@pytest.fixture
def cupy():
    return pytest.importorskip("cupy", reason="CuPy is not installed")


def assert_auto_falls_back_and_cuda_says(reason):
    x = noise(2, 64)
    np.testing.assert_array_equal(sinespec.psd(x, device="auto")[1], sinespec.psd(x)[1])
    for device in ("cuda", "cuda:1", ["cuda:0", "cuda:1"]):
        with pytest.raises(RuntimeError, match=f"device=.* cannot be used: {reason}"):
            sinespec.psd(x, device=device)


def test_with_no_driver(cupy):
    if cupy.is_available():
        pytest.skip("this machine has a GPU")
    assert_auto_falls_back_and_cuda_says("CUDA finds no GPU .* Install an NVIDIA driver")


def test_with_no_cupy(monkeypatch, request):
    monkeypatch.setitem(sys.modules, "cupy", None)
    forget_cards()
    request.addfinalizer(forget_cards)
    assert_auto_falls_back_and_cuda_says("CuPy cannot be imported .* cuda12 or cuda13")


def test_there_is_nothing_to_release():
    assert sinespec.release() is None
