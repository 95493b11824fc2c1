"""The weights with which a mean or a straight line is fitted before it is removed."""

import numpy as np

from sinespec._estimator.common.plans import Floats, compact, planned
from sinespec._estimator.common.segments import Detrend


@planned(16)
def trend_fit(length: int, detrend: Detrend, tapered: bool) -> tuple[Floats, Floats]:
    """``series @ fit`` is the mean and, if linear, the slope along ``time``; returns both.

    A plain mean takes in leakage from every frequency. Subtracting it would plant a peak at zero,
    tens of decibels high in a high-passed recording. A ``tapered`` one, weighted by
    t⁴(1 − t)⁴, does not.
    """
    if tapered:
        weights = np.arange(-length / 2, length / 2)
        weights *= weights
        weights -= length**2 / 4
        for _ in range(2):
            weights *= weights
    else:
        weights = np.ones(length)
    weights *= 1 / weights.sum()
    if detrend != "linear":
        return compact(weights[:, None]), np.empty((0, length))
    time = np.arange(length) / length
    time -= weights @ time
    return np.stack([weights, weights * time / (weights @ time**2)], axis=1), time[None, :]
