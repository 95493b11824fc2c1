"""The kernels, and each theorem of the paper's section 5."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Legendre, Polynomial

from sinespec import kernels
from sinespec._estimator.log_rule.plan.paper_plugin import halfwidth_quotient
from sinespec._estimator.smoothing.plan.paper_kernels import bias_and_roughness

CLOSED_FORMS = {
    (0, 2): ([3 / 4, 0, -3 / 4], 1 / 10, 3 / 5),
    (0, 4): ([45 / 32, 0, -150 / 32, 0, 105 / 32], -1 / 504, 5 / 4),
    (1, 3): ([0, 15 / 4, 0, -15 / 4], 1 / 14, 15 / 7),
    (2, 4): ([-105 / 16, 0, 630 / 16, 0, -525 / 16], 1 / 18, 35),
}
orders = st.sampled_from(list(CLOSED_FORMS))
NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


def assert_moments(weights, offsets, order, scale):
    q, p = order
    for m in range(p):
        moment = weights @ (offsets / scale) ** m * scale**q
        assert moment == pytest.approx(math.factorial(q) * (m == q), abs=1e-9)


def error(values, q, t, beta):
    """Eq. 8 for a kernel given at the nodes, with the curvature for which h₀ = h / beta is best."""
    p, (_, bias, roughness) = q + 2, CLOSED_FORMS[q, q + 2]
    curvature = (2 * q + 1) / 4 * roughness / bias**2 * beta ** (2 * p + 1)
    moment = WEIGHTS @ (values * (NODES - t) ** p) / math.factorial(p)
    return WEIGHTS @ values**2 + curvature * moment**2


def regression_kernel(z, weights, at, order):
    q, p = order
    design = (z - at)[:, None] ** np.arange(p)
    return math.factorial(q) * np.linalg.solve(design.T * weights @ design, design.T * weights)[q]


@given(orders, st.floats(2.1, 300))
def test_interior_moments_are_exact_on_the_grid(order, halfwidth):
    weights = kernels.interior(halfwidth, order)
    assert_moments(weights, np.arange(len(weights)) - len(weights) // 2, order, halfwidth)


@given(orders, st.floats(2.5, 100), st.floats(0.1, 10))
def test_boundary_moments_are_exact_on_the_grid(order, halfwidth, beta):
    for place, weights in enumerate(kernels.boundary(halfwidth, order, beta)):
        assert_moments(weights, np.arange(len(weights)) - place, order, halfwidth)


@pytest.mark.parametrize("order", CLOSED_FORMS)
def test_closed_forms_and_their_limit_on_a_fine_grid(order):
    terms, bias, roughness = CLOSED_FORMS[order]
    np.testing.assert_allclose(kernels.continuous(order).coef, terms, atol=1e-12)
    assert bias_and_roughness(order) == pytest.approx((bias, roughness))
    h, z = 500.5, np.arange(-500, 501) / 500.5
    scale = h ** (order[0] + 1)
    np.testing.assert_allclose(kernels.interior(h, order) * scale, Polynomial(terms)(z), atol=1e-3)
    wanted = kernels.continuous(order, z[100], 0.8)(z)
    np.testing.assert_allclose(kernels.boundary(h, order, 0.8)[100] * scale, wanted, atol=5e-3)


@given(st.integers(0, 2), st.floats(-1, 0), st.floats(0.3, 3))
def test_theorem_the_legendre_kernel_is_optimal(q, t, beta):
    kernel = kernels.continuous((q, q + 2), t, beta)(NODES)
    c = ((2 * q + 3) * t**2 - 1) / (
        (2 * q + 3) / ((2 * q + 5) * beta ** (2 * q + 5)) + 2 / (2 * q + 5)
    )
    printed = math.prod(range(3, 2 * q + 2, 2)) / 2 * Legendre([0] * q + [1, (2 * q + 3) * t, c])
    np.testing.assert_allclose(kernel, printed(NODES), atol=1e-9)
    # Adding these keeps the moments, so together they span every rival kernel of low degree.
    for degree in range(q + 2, q + 7):
        for size in (-0.01, 0.01):
            rival = kernel + size * Legendre.basis(degree)(NODES)
            assert error(rival, q, t, beta) > error(kernel, q, t, beta)


@pytest.mark.parametrize("q", [0, 1, 2])
def test_error_at_the_break_is_four_q_plus_one_squared_times_the_interior(q):
    edge, inside = (error(kernels.continuous((q, q + 2), t)(NODES), q, t, 1) for t in (-1, 0))
    assert edge / inside == pytest.approx(4 * (q + 1) ** 2)


@given(orders, st.integers(0, 1000), st.floats(-1, 0))
def test_theorem_regression_kernels_change_sign_fewer_than_p_times(order, seed, at):
    z = np.linspace(-1, 1, 60)
    kernel = regression_kernel(z, np.random.default_rng(seed).random(60) + 0.01, at, order)
    assert np.count_nonzero(np.diff(np.sign(kernel))) <= order[1] - 1


@pytest.mark.parametrize("order", CLOSED_FORMS)
def test_theorem_a_kernel_with_few_sign_changes_is_a_regression(order):
    kernel = kernels.continuous(order, -0.6)
    inside = [root.real for root in kernel.roots() if abs(root) < 1 and not root.imag]
    assert len(inside) <= order[1] - 1
    weights = abs(kernel(NODES) / Polynomial.fromroots(inside)(NODES))
    got = regression_kernel(NODES, WEIGHTS * weights, -0.6, order)
    np.testing.assert_allclose(got / WEIGHTS, kernel(NODES), atol=1e-8)


def test_a_kernel_with_p_sign_changes_has_no_weighting():
    assert (abs(kernels.continuous((0, 2), -1, 3).roots()) < 1).all()
    with pytest.raises(ValueError, match=r"beta=3 .* 2 sign changes"):
        kernels.regression_weighting((0, 2), -1, 3)


@pytest.mark.parametrize("order", CLOSED_FORMS)
def test_theorem_three_weightings_give_one_interior_estimator(order):
    z = np.arange(-7, 8) / 7.4
    for weights in (1 - z, 1 + z, 1 - z**2):
        got = regression_kernel(z, weights, 0, order) / 7.4 ** order[0]
        np.testing.assert_allclose(got, kernels.interior(7.4, order), atol=1e-12)


@given(st.integers(0, 2), st.floats(-1, 0))
def test_theorem_the_optimal_kernel_is_a_regression_with_linear_weights(q, t):
    order = (q, q + 2)
    weighting = kernels.regression_weighting(order, t)
    assert weighting.degree() == 1
    assert (weighting(NODES) > 0).all()
    got = regression_kernel(NODES, WEIGHTS * weighting(NODES), t, order)
    np.testing.assert_allclose(got / WEIGHTS, kernels.continuous(order, t)(NODES), atol=1e-6)


@pytest.mark.parametrize("t", [-0.99, -0.7, -0.3, 0.0])
def test_linear_weighting_for_values_is_the_printed_one(t):
    slope = (t + math.sqrt(1 - 3 * t**2 + 3 * t**4)) / (1 - t**2)
    np.testing.assert_allclose(kernels.regression_weighting((0, 2), t).coef, [1, slope])


@pytest.mark.parametrize("q", [0, 1, 2])
def test_linear_weighting_at_the_break_falls_to_zero_at_the_far_end(q):
    np.testing.assert_allclose(kernels.regression_weighting((q, q + 2), -1).coef, [1, -1])


def test_halfwidth_quotient():
    assert halfwidth_quotient(4) == pytest.approx(0.892 * (1.26 / 2.18) ** (1 / 9), rel=0.005)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kernels.interior(3, (0, 3)), r"order=\(0, 3\)"),
        (lambda: kernels.interior(-1), "halfwidth=-1"),
        (lambda: kernels.interior(1, (2, 4)), "halfwidth=1"),
        (lambda: kernels.boundary(5, beta=0), "beta=0"),
        (lambda: kernels.boundary(5, beta=[1, 2]), "beta has shape"),
        (lambda: kernels.continuous(t=0.5), "t=0.5"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
