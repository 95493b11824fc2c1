"""The public names, the layers, and what an import costs."""

import ast
import doctest
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

import sinespec

PACKAGE = Path(sinespec.__file__).parent
OPTIONAL = [
    "cupy",
    "dask",
    "edfio",
    "h5py",
    "matplotlib",
    "pandas",
    "pymseed",
    "soundfile",
    "torch",
    "tqdm",
    "typer",
    "xarray",
]


def imports(folder):
    for path in (PACKAGE / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield node.module
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


def test_public_names():
    functions = [
        "estimate",
        "kernels",
        "load",
        "log_derivative",
        "multitaper",
        "psd",
        "read",
        "release",
        "smooth",
    ]
    assert sinespec.__all__ == ["Recording", "Spectrum", *functions]
    assert [name for name in dir(sinespec) if not name.startswith("_")] == sinespec.__all__
    assert all(hasattr(sinespec, name) for name in sinespec.__all__)
    assert not hasattr(sinespec, "welch")


@pytest.mark.parametrize(
    ("layer", "below"),
    [
        ("_entry", {"_stages", "_plan", "_backends", "_extras"}),
        ("_stages", {"_plan", "_backends"}),
        ("_plan", set()),
        ("_backends", set()),
    ],
)
def test_imports_point_only_down(layer, below):
    ours = {f"{name}.".split(".")[1] for name in imports(layer) if name.startswith("sinespec")}
    assert ours <= below | {layer}


def test_stages_name_no_array_library():
    assert not {name.partition(".")[0] for name in imports("_stages")} & {"numpy", "scipy", "cupy"}


def test_estimating_imports_nothing_optional():
    script = "import sys, sinespec; sinespec.estimate([0, 1, 3] * 9); "
    script += f"print(set({OPTIONAL}) & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize("name", ["_api", "_plan.kernels"])
def test_docstring_examples(name):
    failed, attempted = doctest.testmod(importlib.import_module(f"sinespec.{name}"))
    assert attempted
    assert not failed
