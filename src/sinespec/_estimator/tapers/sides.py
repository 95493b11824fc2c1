"""SciPy's convention for sides: a real series' density is doubled, except at 0 and Nyquist."""

import numpy as np

from sinespec._estimator.plans import planned
from sinespec._estimator.smoothing.plan.grid import frequency_grid
from sinespec._estimator.smoothing.plan.paper_kernels import Floats


@planned(16)
def side_factors(length: int, two_sided: bool) -> Floats:
    """Each bin's factor, as a row."""
    factors = np.ones(frequency_grid(length, two_sided).size)
    if not two_sided:
        factors[1 : (length + 1) // 2] = 2
    return factors[None, :]
