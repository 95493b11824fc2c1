"""Interior and boundary kernels, on a grid and in the continuum limit."""

import math
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.polynomial import Legendre, Polynomial, legendre
from numpy.typing import ArrayLike

from sinespec._estimator.common.grid import Order
from sinespec._estimator.common.plans import Floats

Number = TypeVar("Number", bound=Any)
ORDERS = ((0, 2), (0, 4), (1, 3), (2, 4))


def check_order(order: Any) -> Order:
    """Return ``order`` as a tuple if it is one of the paper's four."""
    for known in ORDERS:
        if isinstance(order, tuple | list) and tuple(order) == known:
            return known
    raise ValueError(f"order={order!r} is not a kernel order (q, p); use one of {ORDERS}.")


def _check_above(name: str, value: ArrayLike, least: float) -> None:
    values = np.asarray(value)
    if values.dtype.kind not in "iuf" or not np.all(np.isfinite(values) & (values > least)):
        raise ValueError(f"{name}={value!r} is impossible; give a finite number above {least:g}.")


def _orthonormal(
    z: Floats, weights: Floats, degree: int, at: Floats, q: int
) -> tuple[Floats, Floats]:
    """Rows: the polynomials of degree 0 to ``degree`` that are orthonormal under ``weights`` on the
    points ``z``, and their q-th derivatives at ``at``. With equal weights they are Legendre's.
    """
    basis = legendre.legvander(z, degree)
    series = np.linalg.inv(np.linalg.qr(np.sqrt(weights)[:, None] * basis, "r"))
    return (basis @ series).T, legendre.legval(at, legendre.legder(series, q))


def top_share(order: Order, beta: Number) -> Number:
    """The optimal boundary kernel is a least-squares fit of degree p, of whose last term it keeps
    this fraction, for β = h / h₀.
    """
    q, p = order
    signal = (p - q) * beta ** (2 * p + 1)
    fraction: Number = signal / (signal + (p + q + 1))
    return fraction


def boundary_factors(
    index: Floats, at: Floats, halfwidth: float, order: Order
) -> tuple[Floats, Floats]:
    """That fit as ``coefficients.T @ legendre``. Returns both, with a row for each degree.

    Points are counted from the discontinuity: ``index`` holds the samples and ``at`` the places
    to estimate. The support is the first ``2 * halfwidth`` samples; a fraction counts in part.
    """
    inside = np.clip(2 * halfwidth - index, 0, 1)
    z, t = (np.clip((place + 0.5) / halfwidth - 1, -3, 2) for place in (index, at))
    on_grid, derivatives = _orthonormal(z, inside, order[1], t, order[0])
    return inside * on_grid, derivatives / halfwidth ** order[0]


def interior(halfwidth: float, order: Order = (0, 2)) -> Floats:
    """Weights of the optimal interior kernel of order (q, p), centred on the middle entry.

    ``weights @ values[i - r : i + r + 1]``, with ``r = len(weights) // 2``, estimates the q-th
    derivative per grid step at ``i``. The moments below p are exact on the grid.
    ``halfwidth`` (h) is in grid steps and need not be whole.

    >>> interior(2.0).round(2)
    array([0.3, 0.4, 0.3])
    """
    q, p = check_order(order)
    _check_above("halfwidth", halfwidth, 1 if q else 0)
    reach = math.ceil(halfwidth) - 1
    z = np.arange(-reach, reach + 1) / halfwidth
    weights = 1 - z**2
    on_grid, at_centre = _orthonormal(z, weights, min(p - 1, 2 * reach), np.zeros(1), q)
    kernel: Floats = weights * (at_centre[:, 0] @ on_grid) / halfwidth**q
    return kernel


def boundary(halfwidth: float, order: Order = (0, 2), beta: ArrayLike = 1.0) -> Floats:
    """Weights of the optimal boundary kernels, one row for each point up to the touch point.

    The discontinuity lies half a step before ``values[0]``. With ``w = boundary(h)``,
    ``w @ values[: w.shape[1]]`` estimates the q-th derivative per grid step at the first
    ``ceil(h)`` points from the first ``2 h``. ``beta`` (β = h / h₀) is one number or one per row.

    >>> (boundary(3.0) @ np.arange(6.0)).round(12) + 0
    array([0., 1., 2.])
    """
    order = check_order(order)
    _check_above("halfwidth", halfwidth, order[1] / 2)
    _check_above("beta", beta, 0)
    index, at = (np.arange(math.ceil(count), dtype=float) for count in (2 * halfwidth, halfwidth))
    if np.shape(beta) not in ((), at.shape):
        raise ValueError(f"beta has shape {np.shape(beta)}; give one number or {len(at)}.")
    on_grid, coefficients = boundary_factors(index, at, halfwidth, order)
    coefficients[-1] *= top_share(order, np.asarray(beta))
    kernels: Floats = coefficients.T @ on_grid
    return kernels


def continuous(order: Order = (0, 2), t: float = 0.0, beta: float = 1.0) -> Polynomial:
    """The optimal kernel in the continuum limit, as a polynomial in z on [−1, 1].

    ``t`` is the place of the estimate: −1 at the discontinuity, 0 at the touch point, where
    ``beta=1`` gives the interior kernel.

    >>> continuous((0, 2)).coef.round(12) + 0
    array([ 0.75,  0.  , -0.75])
    """
    q, p = check_order(order)
    _check_above("beta", beta, 0)
    if not -1 <= t <= 0:
        raise ValueError(f"t={t!r} is outside the boundary region; give a number from -1 to 0.")
    terms = np.array([(k + 0.5) * Legendre.basis(k).deriv(q)(t) for k in range(p + 1)])
    terms[p] *= top_share((q, p), beta)
    return Polynomial(legendre.leg2poly(terms))


def regression_weighting(order: Order = (0, 2), t: float = 0.0, beta: float = 1.0) -> Polynomial:
    """The line ``1 + slope * z`` that, as weights of a local regression, gives the same kernel.

    The regression has degree p − 1. The line is the kernel's factor with no root inside (−1, 1).

    >>> regression_weighting((0, 2), t=-1.0).coef.round(12)
    array([ 1., -1.])
    """
    terms = np.trim_zeros(continuous(order, t, beta).coef.round(13), "b")
    if len(terms) <= order[1]:
        return Polynomial([1.0, 0.0])
    inverse_roots = np.roots(terms)
    slopes = -inverse_roots[abs(inverse_roots.imag) < 1e-9].real
    slopes = slopes[abs(slopes) <= 1 + 1e-9]
    if not slopes.size:
        raise ValueError(
            f"beta={beta!r} at t={t!r} gives a kernel with {order[1]} sign changes, which no "
            "non-negative weighting produces; use beta=1."
        )
    return Polynomial([1.0, slopes[np.argmin(abs(slopes) - 1e-9 * slopes)]])


@cache
def bias_and_roughness(order: Order) -> tuple[float, float]:
    """B = ∫ zᵖ κ / p! and R = ∫ κ² of the interior kernel."""
    kernel, p = continuous(order), order[1]
    moment, square = (Polynomial.basis(p) * kernel).integ(), (kernel * kernel).integ()
    return float(moment(1) - moment(-1)) / math.factorial(p), float(square(1) - square(-1))
