"""Naming what no spectrum describes well, from each channel's `TimeProfile`, on the host.

Every threshold here trades fainter faults against false alarms, which in steady Gaussian data of
any length are held to well under one channel in a hundred.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from sinespec._estimator.common.plans import Floats, planned

_STEP = 9.0  # times the mean change between other parts
_LASTING, _LASTS = 0.7, 3  # the share of a step that is still there, in so many parts each side
_ISOLATION, _GLITCH_SHARE = 120.0, 0.25  # see `Roughness`
_SPARSE = 500  # samples to a glitch; denser ones are the signal itself, as a pulse train's are
_DRIFT = 1000.0  # the slope's power over that of the next few polynomials
_STRAIGHT = 10.0  # the most that those may have, over the power of the still higher ones
_NEARLY_ALL = 0.995  # of the variance of the parts' means, in a slope that bends a little
_RESTING = 0.05  # the share of samples at which a trigger changes, at most
_ONE_WAY, _SWEPT = 0.85, 2.0  # the share of parts that go on with a sweep, and its least ratio
_SHORTEST, _SHORTEST_SWEEP = 64, 256  # samples; in fewer, chance or a steep spectrum looks alike

SET_TO_NAN = " Or set those samples to NaN, and use nan_policy='omit'."
_AVERAGED = "The spectrum is the mean over the whole record, with that in it."


class Event(NamedTuple):
    found: NDArray[np.bool_]  # for each channel
    sample: Floats
    cause: str
    when: str  # the word before the sample; empty if it has no one place
    remedy: str


def find_events(profile: Any, length: int) -> Iterator[Event]:
    """The likeliest cause first."""
    means, rough = profile.means.astype(float), profile.roughness
    start = np.zeros(len(means))
    yield Event(
        (rough.changes > 2) & (rough.changes < _RESTING * length),
        start,
        "only a few changes of level, as a trigger or a status channel has,",
        "",
        "Its spectrum is that of those edges; if it is no signal, leave it out.",
    )
    found, part, sizes = start > 0, start.copy(), abs(means[:, 2:] - means[:, :-2])
    greatest = sizes.max(axis=1)
    hopeful = greatest * sizes.shape[1] > _STEP * (sizes.sum(axis=1) - 3 * greatest)
    found[hopeful], part[hopeful] = _steps(means[hopeful])
    yield Event(
        found & (length >= _SHORTEST),
        part * (length // means.shape[1]),
        "a step",
        "near",
        f"{_AVERAGED} Estimate the two sides apart, or subtract the step.",
    )
    few = rough.peers <= max(30, length / _SPARSE)
    yield Event(
        (rough.isolation > _ISOLATION * max(_SHORTEST / length, 1) ** 2)
        & (rough.fraction > _GLITCH_SHARE)
        & few,
        rough.place * length,
        "an impulse or glitches",
        "at",
        f"{_AVERAGED} A spectrum with average='median' leaves them out.{SET_TO_NAN}",
    )
    yield Event(
        _drifts(means, length) & (length >= _SHORTEST),
        start,
        "a drift",
        "",
        "It swamps the lowest frequencies: use detrend='linear', or a high-pass filter.",
    )
    yield Event(
        _sweeps(rough.motion) & (length >= _SHORTEST_SWEEP),
        start,
        "a sweep in frequency",
        "",
        "The frequencies of its first and last tenth may be some decibels out: estimate shorter "
        "segments, or take a spectrogram.",
    )


def _steps(means: Floats) -> tuple[NDArray[np.bool_], Floats]:
    """Changes are taken across a part, since a step falls within one. Its mean tells where."""
    rows, count = np.arange(len(means))[:, None], means.shape[1]
    changes = means[:, 2:] - means[:, :-2]
    at = abs(changes).argmax(axis=1)[:, None]
    jump, others = changes[rows, at][:, 0], abs(np.arange(count - 2) - at) > 1
    # The signal may be louder here than elsewhere.
    nearby = others & (abs(np.arange(count - 2) - at) <= 2 * _LASTS)
    typical = np.max([(abs(changes) * each).sum(1) / each.sum(1) for each in (others, nearby)], 0)
    before, after = (
        means[rows, (at + 1 + side * np.arange(1, _LASTS + 1)).clip(0, count - 1)].mean(axis=1)
        for side in (-1, 1)
    )
    found = (abs(jump) > _STEP * typical) & ((after - before) / jump > _LASTING)
    inside = (at[:, 0] > 0) & (at[:, 0] < count - 3)  # else one odd part at an end would do
    return found & inside, at[:, 0] + 1 + ((after - means[rows, at + 1][:, 0]) / jump).clip(0, 1)


@planned(16)
def _polynomials(count: int) -> Floats:
    return np.linalg.qr(legvander(np.linspace(-1, 1, count), count - 1))[0]


def _drifts(means: Floats, length: int) -> NDArray[np.bool_]:
    """A steady spectrum that is steep enough to draw a line also bends it; but in a long
    record it leaves more than a line and one bend.
    """
    powers = (means @ _polynomials(means.shape[1])) ** 2
    slope, bends, rest = powers[:, 1], powers[:, 2:6].mean(axis=1), powers[:, 6:].mean(axis=1)
    straight = (slope > _DRIFT * np.maximum(bends, rest)) & (bends < _STRAIGHT * rest)
    bent = (slope + powers[:, 2] > _NEARLY_ALL * powers[:, 1:].sum(axis=1)) & (
        slope > 10 * powers[:, 2]
    )
    return np.asarray(straight | (bent & (length >= _SHORTEST_SWEEP)))


def _sweeps(motion: Floats) -> NDArray[np.bool_]:
    rising = (np.diff(motion, axis=1) > 0).mean(axis=1)
    wide = motion.max(axis=1) > _SWEPT * motion.min(axis=1)
    return np.asarray(wide & (np.maximum(rising, 1 - rising) > _ONE_WAY))
