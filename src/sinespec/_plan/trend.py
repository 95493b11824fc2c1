"""The weights with which a mean or a straight line is fitted before it is removed."""

from functools import lru_cache
from typing import Literal

import numpy as np

from sinespec._plan.kernels import Floats

Detrend = Literal["constant", "linear", False]


@lru_cache(maxsize=16)
def trend_fit(length: int, detrend: Detrend, tapered: bool) -> tuple[Floats, Floats]:
    """``series @ fit`` is the mean and, if linear, the slope along ``time``; returns both.

    A plain mean takes in leakage from every frequency. Subtracting it would plant a peak at zero,
    tens of decibels high in a high-passed recording; a ``tapered`` one, weighted by sin⁴, does not.
    """
    time = np.arange(length) / length
    weights = np.sin(np.pi * time) ** 2 if tapered else np.ones(length)
    weights *= weights
    weights /= weights.sum()
    if detrend != "linear":
        return weights[:, None], np.empty((0, length))
    time -= weights @ time
    return np.stack([weights, weights * time / (weights @ time**2)], axis=1), time[None, :]
