"""Counts of operations and waits, held so that they cannot creep back."""

from functools import partial

import pytest

import sinespec
from gpu_tests.costs import CASES, count, recording
from gpu_tests.processes import run_fresh

MOST_OPERATIONS = dict.fromkeys(CASES, 100)


@pytest.mark.usefixtures("hostcuda")
@pytest.mark.parametrize("name", CASES)
def test_operations_and_waits(name):
    shape, options = CASES[name]
    later = count(partial(sinespec.psd, recording(*shape), **options))[1]
    assert later["operations"] <= MOST_OPERATIONS[name]
    assert later["syncs"] <= 8
    assert later["uploads"] == 1 + (
        "nperseg" in options
    )  # the frequencies; where the stretches start


@pytest.mark.usefixtures("hostcuda")
def test_operations_of_pairs():
    x = recording(9, 8192)
    assert count(partial(sinespec.coherence, x[0], x[1:]))[1]["operations"] <= 150
    assert count(partial(sinespec.coherence_matrix, x, bands=[(0.1, 0.2)]))[1]["operations"] <= 150


@pytest.mark.usefixtures("hostcuda")
def test_a_first_call_compiles_few_kernels_and_another_length_fewer():
    program = """
        import hostcuda, sinespec
        from gpu_tests.costs import recording
        for length in 8192, 10000:
            x = recording(4, length)
            with hostcuda.counting() as counts:
                sinespec.psd(x)
            print(counts["compiles"])
    """
    first, second = map(int, run_fresh(program).split())
    assert first <= 25
    assert second <= 4
