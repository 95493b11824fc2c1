"""Real CuPy with no driver, and no CuPy at all."""

import ast
import importlib.util
import inspect
import sys
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

import sinespec
from sinespec._backends.cuda import cuda_problem
from tests.truth import noise

PACKAGE = Path(sinespec.__file__).parent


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
    cuda_problem.cache_clear()
    request.addfinalizer(cuda_problem.cache_clear)
    assert_auto_falls_back_and_cuda_says("CuPy cannot be imported .* cuda12 or cuda13")


def uses(root):
    """Each dotted name below ``root`` in the source, with the call made of it, if any."""
    for path in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        calls = {node.func: node for node in nodes if isinstance(node, ast.Call)}
        for node in nodes:
            names, part = [], node
            while isinstance(part, ast.Attribute):
                names.insert(0, part.attr)
                part = part.value
            names.insert(0, getattr(part, "id", ""))
            if root in names[:-1]:
                yield names[names.index(root) + 1 :], calls.get(node)


@pytest.mark.parametrize(
    ("root", "module", "least"),
    [
        ("xp", "array_api_compat.cupy", 50),
        ("_xp", "array_api_compat.cupy", 3),
        ("cupy", "cupy", 15),
        ("cupyx", "cupyx", 1),
    ],
)
def test_every_function_and_keyword_we_use_exists_in_cupy(cupy, root, module, least):
    namespace, seen = importlib.import_module(module), set()
    for names, call in uses(root):
        if names[:2] == ["cuda", "cufft"]:  # it loads only with the cuFFT library
            assert (
                names[-1].encode()
                in Path(importlib.util.find_spec("cupy.cuda.cufft").origin).read_bytes()
            )
            continue
        member = reduce(getattr, names, namespace)
        seen.add(tuple(names))
        if call is None:
            continue
        keywords = {keyword.arg: None for keyword in call.keywords}
        if inspect.isfunction(member):
            inspect.signature(member).bind_partial(*call.args, **keywords)
        # compat hands on keywords that it does not know, so CuPy's own function must take them.
        own = getattr(cupy, {"concat": "concatenate"}.get(names[-1], names[-1]), None)
        if inspect.isfunction(own):
            inspect.signature(own).bind_partial(
                **{key: None for key in keywords if key not in ("device", "stable", "copy")}
            )
        elif isinstance(member, cupy.ufunc):
            assert not keywords
    assert len(seen) >= least


def test_stages_avoid_what_makes_cupy_wait():
    waiting = {"clip", "nonzero", "repeat", "unique_values", "nanmin", "nanmax", "bincount"}
    assert not waiting & {names[-1] for names, _ in uses("xp")}
