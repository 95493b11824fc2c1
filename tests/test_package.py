"""The public names, their options, and what an import costs."""

import dataclasses
import doctest
import importlib
import inspect
import subprocess
import sys

import pytest

import sinespec
from sinespec._engine.options import Options

WELCH = ("nfft", "return_onesided", "scaling")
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


def test_public_names():
    types = [
        "Accumulator",
        "CoherenceMatrix",
        "Coherogram",
        "CrossSpectrum",
        "CsdMatrix",
        "Recording",
        "Spectrogram",
    ]
    functions = [
        "coherence",
        "coherence_matrix",
        "coherogram",
        "cross",
        "csd",
        "csd_matrix",
        "estimate",
        "kernels",
        "load",
        "log_derivative",
        "multitaper",
        "psd",
        "read",
        "release",
        "smooth",
        "spectrogram",
    ]
    assert sinespec.__all__ == [*types, "Spectrum", *functions]
    assert [name for name in dir(sinespec) if not name.startswith("_")] == sinespec.__all__
    assert all(hasattr(sinespec, name) for name in sinespec.__all__)
    assert not hasattr(sinespec, "welch")


@pytest.mark.parametrize(
    "function", [sinespec.psd, sinespec.estimate, sinespec.log_derivative, sinespec.multitaper]
)
def test_each_keyword_reaches_the_options_and_has_their_default(function, monkeypatch):
    defaults = {field.name: field.default for field in dataclasses.fields(Options)}
    taken = {each.name: each.default for each in inspect.signature(function).parameters.values()}
    own = {name: each for name, each in taken.items() if name in defaults}
    assert own == {name: defaults[name] for name in own}
    assert set(taken) - set(own) <= {"x", "fs", "axis", "dim", "order", *WELCH}
    given = {name: object() for name in own}

    def stop(**passed):
        raise LookupError(passed)

    monkeypatch.setattr(sys.modules[function.__module__], "Options", stop)
    with pytest.raises(LookupError) as stopped:
        function([0], **given)
    assert stopped.value.args[0].items() >= given.items()


def test_estimating_imports_nothing_optional():
    script = "import sys, sinespec; sinespec.estimate([0, 1, 3] * 9); "
    script += f"print(set({OPTIONAL}) & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize("name", [each for each in sinespec.__all__ if each != "kernels"])
def test_each_public_name_has_an_example_and_a_short_signature(name):
    thing = getattr(sinespec, name)
    assert ">>>" in thing.__doc__
    if thing.__module__.startswith("sinespec._api") and not isinstance(thing, type):
        assert len(str(inspect.signature(thing))) < 450


MODULES = ["_estimator.smoothing.plan.paper_kernels"]
MODULES += sorted(
    {getattr(sinespec, name).__module__[9:] for name in sinespec.__all__ if name != "kernels"}
)


@pytest.mark.parametrize("name", MODULES)
def test_docstring_examples(name):
    failed, attempted = doctest.testmod(importlib.import_module(f"sinespec.{name}"))
    assert attempted
    assert not failed
