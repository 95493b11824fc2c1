"""The weights with which a mean or a straight line is fitted before it is removed."""

import numpy as np

from sinespec._estimator.common.plans import Floats, compact, planned
from sinespec._estimator.common.segments import Detrend


@planned(16)
def trend_fit(length: int, detrend: Detrend, tapered: bool) -> tuple[Floats, Floats]:
    """``series @ fit`` is the mean and, if linear, the slope along ``time``; returns both.

    A plain mean takes in leakage from every frequency. Subtracting it would plant a peak at zero,
    tens of decibels high in a high-passed recording. A ``tapered`` one, weighted by
    t⁴(1 − t)⁴, does not. The slope is the plain one; a third column is what those weights add.
    """
    weights = np.ones(length)
    if tapered:
        weights = np.arange(-length / 2, length / 2)
        weights *= weights
        weights -= length**2 / 4
        for _ in range(2):
            weights *= weights
    weights *= 1 / weights.sum()
    if detrend != "linear":
        return compact(weights[:, None]), np.empty((0, length))
    time = np.arange(length) / length
    centred = time - time.mean()
    time -= weights @ time
    plain, weighted = centred / (centred @ centred), weights * time / (weights @ time**2)
    return np.stack([weights, plain, weighted - plain], axis=1), time[None, :]
