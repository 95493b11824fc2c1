"""The smoothing kernels of Sidorenko and Riedel, built on the host in float64.

A kernel of order (q, p) estimates the q-th derivative and is exact for polynomials of degree
below p. The orders are (0, 2), (0, 4), (1, 3) and (2, 4).
"""

from sinespec._estimator.smoothing.plan.paper_kernels import (
    boundary,
    continuous,
    interior,
    regression_weighting,
)

__all__ = ["boundary", "continuous", "interior", "regression_weighting"]
