from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sinespec import kernels
from tests.truth import local_regression, noise, rms

ORDERS = [(0, 2), (0, 4), (1, 3), (2, 4)]
# The pyramid's error, as a share of the noise that smoothing leaves. The docs state these.
FIXED_ERROR = {(0, 2): 0.015, (0, 4): 0.025, (1, 3): 0.03, (2, 4): 0.05}
VARYING_ERROR = {(0, 2): 0.03, (0, 4): 0.05, (1, 3): 0.07, (2, 4): 0.12}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("edges", ["reflect", "wrap"])
def test_narrow_kernels_are_direct_sums(xp, order, edges):
    values = noise(301)
    got = xp.smooth(values, 11.3, order=order, edges=edges)
    wanted = local_regression(values, 11.3, order, edges)
    np.testing.assert_allclose(got, wanted, atol=xp.tolerance(1e-12, 1e-5))


@cache
def direct_sums(order, n, edges, varies):
    """Values, a halfwidth, the values smoothed, and the noise that then remains."""
    values = noise(n, seed=n)
    halfwidth = 55 * np.exp(1.2 * np.sin(2 * np.pi * np.arange(n) / n)) if varies else 101.7
    spread = np.vectorize(lambda h: np.linalg.norm(kernels.interior(h, order)))(halfwidth)
    return values, halfwidth, local_regression(values, halfwidth, order, edges), spread


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("n", "edges"), [(1025, "reflect"), (1222, "reflect"), (1013, "wrap")])
def test_pyramid_agrees_with_direct_sums(xp, order, n, edges):
    for varies, bound in (False, FIXED_ERROR), (True, VARYING_ERROR):
        values, halfwidth, wanted, spread = direct_sums(order, n, edges, varies)
        got = xp.smooth(values, halfwidth, order=order, edges=edges)
        assert rms((got - wanted) / spread) < bound[order]


def test_each_channel_has_its_own_halfwidth(xp):
    values = noise(400)
    got = xp.smooth(np.stack([values, values], axis=1), xp.put([[5.0, 60.0]]), axis=0)
    for column, halfwidth in zip(got.T, (5.0, 60.0), strict=True):
        assert rms(column - local_regression(values, halfwidth)) < 0.03 * np.sqrt(0.6 / halfwidth)


@given(
    order=st.sampled_from(ORDERS),
    n=st.integers(60, 900),
    place=st.floats(0.2, 0.8),
    width=st.floats(0.001, 0.6),
    varying=st.booleans(),
)
def test_polynomials_come_back_unchanged_up_to_a_break(xp, order, n, place, width, varying):
    q, p = order
    z = np.arange(n) / n
    left, right = (np.polynomial.Polynomial(terms) for terms in noise(2, p, seed=n))
    cut = (round(place * n) + 0.5) / n
    halfwidth = width * (1 + z / 2) if varying else width
    got = xp.smooth(
        np.where(z < cut, left(z), right(z)),
        halfwidth,
        order=order,
        spacing=1 / n,
        breaks=[cut],
        edges="boundary",
    )
    wanted = np.where(z < cut, left.deriv(q)(z), right.deriv(q)(z))
    sharpness = max(width, 2 / n) ** -q * 10**q
    np.testing.assert_allclose(got, wanted, atol=xp.tolerance(1e-11, 3e-5) * sharpness)


@pytest.mark.parametrize("order", ORDERS)
def test_boundary_region_is_the_optimal_kernel(xp, order):
    values = noise(200)
    weights = kernels.boundary(40.5, order)
    got = xp.smooth(values, 40.5, order=order, edges="boundary")
    spread = np.linalg.norm(weights[-1])
    assert abs(got[:41] - weights @ values[:81]).max() < 0.01 * spread
    assert abs(got[:-42:-1] - (-1) ** order[0] * weights @ values[:-82:-1]).max() < 0.01 * spread


def test_kernel_shape_follows_beta_inside_the_touch_point(xp):
    values, h = noise(300), 1.5 * 100 ** (9 / 14)  # a support of the table, so none are blended
    wanted_halfwidth = np.minimum(20 + np.arange(300) * 0.8, h)
    weights = kernels.boundary(h, beta=h / wanted_halfwidth[:29])
    got = xp.smooth(values, wanted_halfwidth, edges="boundary")
    assert abs(got[:29] - weights @ values[:58]).max() < 0.01
    assert abs(got[:29] - kernels.boundary(h) @ values[:58]).max() > 0.03


@pytest.mark.parametrize("halfwidth", [90.0, np.linspace(40, 200, 700)])
@pytest.mark.parametrize("edges", ["reflect", "boundary"])
def test_nothing_crosses_a_break(xp, halfwidth, edges):
    values = noise(2, 700)
    values[1, :300] = values[0, :300]
    got = xp.smooth(values, halfwidth, breaks=[299.5], edges=edges)
    np.testing.assert_allclose(got[0, :300], got[1, :300], atol=xp.tolerance(1e-13, 1e-5))


def test_a_segment_may_run_round_the_end(xp):
    values = noise(500)
    got = xp.smooth(values, 30.0, breaks=[99.5, 299.5], edges="wrap")
    around = xp.smooth(np.r_[values[300:], values[:100]], 30.0, edges="boundary")
    np.testing.assert_allclose(np.r_[got[300:], got[:100]], around, atol=xp.tolerance(1e-12, 1e-5))
