"""Counts of operations and waits, held so that they cannot creep back."""

from functools import partial

import pytest

import sinespec
from gpu_tests.costs import CASES, count, recording

MOST_OPERATIONS = dict(zip(CASES, (1300, 1300, 1300, 1600), strict=True))


@pytest.mark.usefixtures("hostcuda")
@pytest.mark.parametrize("name", CASES)
def test_operations_and_waits(name):
    shape, options = CASES[name]
    later = count(partial(sinespec.psd, recording(*shape), **options))[1]
    assert later["operations"] <= MOST_OPERATIONS[name]
    assert later["syncs"] <= 8
    assert later["uploads"] <= 2  # the frequencies, and CuPy's table for a long concatenation
