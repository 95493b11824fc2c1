import numpy as np
from array_api_compat import numpy as compat_numpy
from hypothesis import given, settings
from hypothesis import strategies as st

from sinespec._backends.base import Backend
from sinespec._backends.cpu import cpu_backend
from sinespec._estimator.common.grid import Grid
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.plan.filters import coarsening, convolution, interpolation
from tests.truth import noise


@given(
    st.integers(81, 700),
    st.sampled_from([1, 3, 200]),
    st.sampled_from(["reflect", "extend", "wrap"]),
    st.sampled_from(["convolve", "coarsen", "refine"]),
    st.integers(1, 20),
)
@settings(max_examples=150)
def test_windows_give_what_the_portable_product_gives(size, rows, ends, kind, reach):
    grid, factor = Grid(size, size - (ends != "wrap"), ends, ends), 2 + reach % 7
    plan = {
        "convolve": lambda: convolution(grid, noise(2 * reach + 1)),
        "coarsen": lambda: coarsening(grid, factor),
        "refine": lambda: interpolation(grid, factor, factor * size - reach % factor),
    }[kind]()
    values = noise(rows + 1, 2 * size)[:, ::2]
    values[0] = np.nan
    wanted = convolve(Backend(compat_numpy, "cpu", "float64"), values, plan)
    got = convolve(cpu_backend("float64"), values, plan)
    assert np.isfinite(got[1:]).all()
    np.testing.assert_allclose(got, wanted, atol=1e-10)
