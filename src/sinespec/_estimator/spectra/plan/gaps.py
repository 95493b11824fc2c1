"""The fixed noise from which gaps are filled."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sinespec._estimator.common.plans import planned


@planned(4)
def unit_noise(length: int, two_sided: bool) -> NDArray[Any]:
    """A row of white noise, the same in every call, so that results can be reproduced."""
    real, imaginary = np.random.default_rng(1995).standard_normal((2, 1, length))
    noise: NDArray[Any] = (real + 1j * imaginary) / np.sqrt(2) if two_sided else real.copy()
    return noise
