"""Counts of operations and waits, held so that they cannot creep back."""

from functools import partial

import pytest

import sinespec
from gpu_tests.costs import CASES, count, recording
from gpu_tests.processes import run_fresh
from sinespec._estimator.common.settings import Addition

# With no gaps, and without the check in lag, whose cost is held apart.
MOST_OPERATIONS = dict(zip(CASES, (68, 23, 24, 33, 32), strict=True))
MOST_STEPS = dict(zip(CASES, (940, 760, 865, 970, 385), strict=True))


@pytest.mark.usefixtures("hostcuda")
@pytest.mark.parametrize("name", CASES)
def test_steps_operations_and_waits(name, monkeypatch):
    shape, options = CASES[name]
    call = partial(sinespec.psd, recording(*shape), **options)
    later = count(call)[1]
    monkeypatch.setattr("sinespec._engine.choices.ADDITIONS", ~Addition.LAGS)
    rest = count(call)[1]
    assert rest["operations"] <= MOST_OPERATIONS[name]
    assert 0 < rest["steps"] <= MOST_STEPS[name]
    assert later["operations"] - rest["operations"] <= 9
    assert later["steps"] - rest["steps"] <= 37
    assert later["syncs"] <= 8
    assert later["uploads"] == 1 + (
        "nperseg" in options
    )  # the frequencies; where the segments start


@pytest.mark.usefixtures("hostcuda")
def test_operations_of_pairs():
    x = recording(9, 8192)
    assert count(partial(sinespec.coherence, x[0], x[1:]))[1]["operations"] <= 150
    assert count(partial(sinespec.coherence_matrix, x, bands=[(0.1, 0.2)]))[1]["operations"] <= 150


@pytest.mark.usefixtures("hostcuda")
def test_operations_and_waits_with_real_gaps():
    x = recording(4, 8192, gaps=True)
    later = count(partial(sinespec.psd, x, nan_policy="omit"))[1]
    assert later["operations"] <= 1046
    assert later["syncs"] <= 31


@pytest.mark.usefixtures("hostcuda")
def test_a_first_call_compiles_little_and_other_lengths_nothing_large():
    program = """
        import sinespec
        from gpu_tests.costs import recording
        from sinespec._backends.cuda import CudaBackend
        compile = CudaBackend.compile
        def noted(self, source):
            sizes.append(len(source))
            return compile(self, source)
        CudaBackend.compile = noted
        for length, lines in (8192, 1), (10000, 1), (30000, 3), (4096, 2):
            sizes = [0]
            sinespec.psd(recording(4, length, lines))
            print(sum(sizes))
    """
    first, *others = map(int, run_fresh(program).split())
    assert first <= 420_000  # characters of kernel source
    assert max(others) <= 20_000
