"""The ladder and the noise levels of the local halfwidth rule.

The constants were set by minimising the mean error ratio to a tuned Welch estimate over random
spectra (poles and zeros, power laws, resonances, cliffs, steps, combs, modest
peaks) of 512 to 16384 samples.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sinespec._estimator.coefficients.plan.tapers import (
    autocovariance,
    filtered_variance,
    halved_covariance,
)
from sinespec._estimator.common.grid import Grid
from sinespec._estimator.common.plans import Floats, planned
from sinespec._estimator.smoothing.plan import paper_kernels as kernels
from sinespec._estimator.smoothing.plan.filters import HALFBAND, Filter, biweight, convolution
from sinespec._estimator.smoothing.plan.ladder import BANDWIDTH_HALFWIDTH, Bandwidth, Ladder, level

# The power of the envelope's factor on a bandwidth's variance. Above one it allows for the heavy
# tails of a burst's noise, and smooths more of what is real.
HEAVY_TAILS = 1.4
# Of the local means of a level's energy and bias. Wider ones are steadier, and less local.
ENERGY_HALFWIDTH, RISK_HALFWIDTH = 2.8, 2.25
# Detail is kept where its energy exceeds its noise by a factor that grows with the number of
# points, since each is a chance of a false alarm.
THRESHOLD, THRESHOLD_PER_OCTAVE = 2.34, 0.32
# A peak is one-sided, and the upper tail of a log χ² is light, so a matched filter finds a modest
# one that the energy misses. Its threshold, in variances, grows with the distance from zero, since
# peaks are spread evenly in log frequency. A lower one, or more weight on what passes it, keeps
# fainter peaks and roughens smooth spectra.
BUMP = np.array([-0.13, -0.32, -0.05, 1, -0.05, -0.32, -0.13])
BUMP_THRESHOLD, BUMP_THRESHOLD_PER_OCTAVE, BUMP_WEIGHT = 0.5, 1.65, 24.0
# In log units. On the coarse levels chance is far below this, and the energy finds any real peak
# unaided.
# Lower only ripples long flat spectra; higher loses narrow peaks of about 3 dB.
LEAST_BUMP = 0.34
LOST_WEIGHT = 0.65  # of detail too fine for a level, in its bandwidths' bias
# The bias that noise alone may show in the pilot, in units of a bandwidth's variance.
PILOT_NOISE = 1.3
# Weights of the variance in the risk. The pilot understates the bias, most of all at the top.
BANDWIDTH_WEIGHT, MEAN_WEIGHT, RAW_WEIGHT = 1.2, 0.5, 4.0


@dataclass(frozen=True, eq=False)
class Risk:
    """``spread(bias(pilot)² + lost detail) + variance``. The unsmoothed values have no bias."""

    bias: Filter | None
    spread: Filter | None
    variance: float
    bias_noise: float = 0.0  # the variance of what ``bias`` makes of noise alone


@dataclass(frozen=True, eq=False)
class LocalPlan:
    """One risk per bandwidth; the other tuples have an entry for each level but the coarsest.

    A bandwidth's ``halfwidth`` is that of the (0, 2) kernel with the same variance.
    """

    ladder: Ladder
    risks: tuple[Risk, ...]
    energies: tuple[Filter, ...]
    thresholds: tuple[float, ...]
    margins: tuple[float, ...]  # those, over the noise
    bumps: tuple[Filter, ...]
    bump_noise: tuple[float, ...]  # variances
    bump_thresholds: tuple[Floats, ...]  # for a grid that starts at zero frequency
    mean_noise: tuple[float, ...]  # the deviation that the `energies` filter leaves of the values


def _minus_identity(taps: Floats) -> Floats:
    return np.asarray(taps - (np.arange(len(taps)) == len(taps) // 2))


@planned(32)
def local_plan(grid: Grid, count: int, stride: int, bumps: bool) -> LocalPlan:
    """The plan for the log estimate of ``count`` tapers at every ``stride``-th frequency.

    A derivative is better without ``bumps``: a false one costs it far more than a true one gains.
    """
    grids, noises = [grid], [autocovariance(count, stride)]
    while grids[-1].widest > 2 * math.sqrt(2):
        noises.append(halved_covariance(noises[-1], HALFBAND))
        grids.append(grids[-1].coarser())

    noise_power = float(noises[0].sum())
    top = len(grids) - 1
    kernel = kernels.interior(BANDWIDTH_HALFWIDTH, (0, 4))
    mean = biweight(4 * grids[top].span)
    candidates = [(top, mean, mean, noise_power / grid.span, MEAN_WEIGHT)]
    candidates += [
        (
            j,
            kernel,
            biweight(RISK_HALFWIDTH),
            filtered_variance(noises[j], kernel),
            BANDWIDTH_WEIGHT,
        )
        for j in reversed(range(len(grids)))
    ]
    roughness = kernels.bias_and_roughness((0, 2))[1]
    bandwidths, risks = [], []
    for j, taps, spread, variance, weight in candidates:
        bandwidths.append(
            Bandwidth(j, roughness * noise_power / variance, convolution(grids[j], taps))
        )
        bias = convolution(grids[j], _minus_identity(taps))
        of_noise = filtered_variance(noises[j], _minus_identity(taps))
        risks.append(
            Risk(bias, convolution(grids[j], spread, degree=1), weight * variance, of_noise)
        )
    raw = filtered_variance(noises[0], np.ones(1))
    bandwidths.append(Bandwidth(0, roughness * noise_power / raw, None))
    risks.append(Risk(None, None, RAW_WEIGHT * raw))

    detail = _minus_identity(np.convolve(HALFBAND, HALFBAND))
    margins = tuple(THRESHOLD + THRESHOLD_PER_OCTAVE * math.log2(each.span) for each in grids)
    return LocalPlan(
        Ladder(tuple(level(each) for each in grids[:-1]), tuple(bandwidths)),
        tuple(risks),
        tuple(convolution(each, biweight(ENERGY_HALFWIDTH), degree=1) for each in grids[:-1]),
        tuple(
            each * filtered_variance(noise, detail)
            for each, noise in zip(margins[:-1], noises, strict=False)
        ),
        margins,
        tuple(convolution(each, bumps * BUMP) for each in grids[:-1]),
        tuple(filtered_variance(each, BUMP) for each in noises),
        tuple(
            bump_threshold(np, each.from_zero(), filtered_variance(noise, BUMP))[None, :]
            for each, noise in zip(grids, noises, strict=True)
        ),
        tuple(math.sqrt(filtered_variance(each, biweight(ENERGY_HALFWIDTH))) for each in noises),
    )


def bump_threshold(xp: Any, from_zero: Any, variance: float) -> Any:
    """What a bump must pass, at so many of its level's points from zero frequency."""
    octaves = xp.log(1.0 + from_zero) / math.log(2)
    chance = xp.sqrt((BUMP_THRESHOLD + BUMP_THRESHOLD_PER_OCTAVE * octaves) * variance)
    return xp.maximum(chance, LEAST_BUMP)
