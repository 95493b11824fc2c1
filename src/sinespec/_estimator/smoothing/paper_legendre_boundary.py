"""The Legendre boundary kernels (the paper's section 5), from polynomials orthogonal on a grid.

The recurrence takes a namespace because a touch point found on the device sets a support that
the host cannot know without a read-back.
"""

from typing import TypeVar

from sinespec._backends.protocols import Array, Namespace, Operand

Number = TypeVar("Number", Array, float)
Order = tuple[int, int]


def orthonormal(
    xp: Namespace, z: Array, weights: Array, degree: int, at: Array, derivative: int
) -> tuple[list[Array], list[Array]]:
    """Polynomials of degree 0 to ``degree``, orthonormal under ``weights`` on the points ``z``.

    Returns their values at ``z`` and their ``derivative``-th derivatives at ``at``. On an even
    grid with equal weights they are the discrete Legendre polynomials. Sums run over the last axis.
    """

    def total(values: Operand) -> Array:
        return xp.sum(weights * values, axis=-1, keepdims=True)

    constant = 1.0 / xp.sqrt(total(1.0))
    on_grid = [xp.ones_like(z) * constant]
    # tower[m] is the m-th derivative at `at` of the newest polynomial, lower[m] of the one before.
    tower = [xp.ones_like(at) * constant * float(m == 0) for m in range(derivative + 1)]
    lower = [xp.zeros_like(at)] * len(tower)
    evaluated = [tower[-1]]
    previous: Operand = 0.0
    norm: Operand = 0.0
    for _ in range(degree):
        newest = on_grid[-1]
        centre = total(z * newest * newest)
        raw = (z - centre) * newest - norm * previous
        next_norm = xp.sqrt(total(raw * raw))
        higher = [
            ((at - centre) * tower[m] + m * tower[m - 1] - norm * lower[m]) / next_norm
            for m in range(len(tower))
        ]
        on_grid.append(raw / next_norm)
        evaluated.append(higher[-1])
        previous, norm, lower, tower = newest, next_norm, tower, higher
    return on_grid, evaluated


def top_share(order: Order, beta: Number) -> Number:
    """The share of the degree-p term that the optimal kernel keeps, for β = h / h₀.

    The optimal boundary kernel is a least-squares fit of degree p with its last term shrunk.
    """
    q, p = order
    signal = (p - q) * beta ** (2 * p + 1)
    return signal / (signal + (p + q + 1))


def boundary_factors(
    xp: Namespace, index: Array, at: Array, halfwidth: Operand, order: Order, beta: Array
) -> tuple[list[Array], list[Array]]:
    """The optimal boundary kernel as ``sum(coefficient[k] ⊗ legendre[k])``.

    Points are counted from the discontinuity: ``index`` holds the samples and ``at`` the places
    to estimate. The support is the first ``2 * halfwidth`` samples; a fraction counts in part.
    """
    q, p = order
    inside = xp.minimum(xp.maximum(2.0 * halfwidth - index, 0.0), 1.0)
    # The cap keeps the powers of far-off points, which have no weight, finite.
    z, t = (xp.minimum((place + 0.5) / halfwidth - 1.0, 2.0) for place in (index, at))
    legendre, coefficients = orthonormal(xp, z, inside, p, t, q)
    coefficients[p] = coefficients[p] * top_share(order, beta)
    return [inside * row for row in legendre], [row / halfwidth**q for row in coefficients]
