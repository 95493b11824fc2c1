"""The envelope of each band, and how far it raises the noise of the log estimate.

When power comes in bursts, bins far apart are correlated. With v the whitened power times the
tapers' weight, the noise at lag τ grows by Σ v(t) v(t + τ), over the same sum for steady noise.
"""

from typing import NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.coefficients.periodogram import Whitened
from sinespec._estimator.coefficients.plan.envelope import SHORTEST, EnvelopePlan, envelope_for
from sinespec._estimator.common.formulas import outer_sum, ramp, squared_size
from sinespec._estimator.common.settings import Settings

# The score, in standard deviations, at which a band starts to count as unsteady, and over which it
# comes to count in full. Lower sees fainter envelopes, and sends more steady channels the slow way.
_ONSET, _RISE = 4.0, 3.0
_HINT = 3.0  # added to the score of every band of a channel, if one is unsteady beyond doubt
_ENDS_WEIGHT = 1.5  # turns power at the record's ends, which the tapers miss, into a score
_SLIGHT_ENDS = 0.03  # log units of that which whitening itself may leave
_SLIGHT = 0.008  # added to the tests' noise: whitening itself leaves so slight an envelope
_UNSEEN = 1.0  # log units of the variance that the tapers must miss to make every band unsteady
# The fraction of a band's power in one short span from which it is one event's, and the rise. Less
# shows more modes, and the speckle of more random bursts.
_EVENT = (0.88, 0.06)
_LOUDEST = 1e10  # times the tapers' estimate; it keeps squares finite where they saw nothing


class Envelope(NamedTuple):
    """All fields are zero in a steady band."""

    unsteady: Array  # (rows, bands): from 0 to 1, how sure that is
    excess: Array  # (rows, bands, 2 × levels): the factor on the noise, less one
    log_unevenness: Array  # (rows, bands): ln of mean(v²) / mean(v)², the factor on a band's level
    log_missed: Array  # (rows, bands): the part of that from the ends, which the tapers miss
    event: Array  # (rows, bands): from 0 to 1, whether one event holds most of the power

    @property
    def of_kernels(self) -> Array:
        """(rows, bands, levels): the ``excess`` that each level's kernel leaves."""
        return self.excess[:, :, 1::2]


def measure_envelope(backend: Backend, white: Whitened, settings: Settings) -> Envelope | None:
    """``None`` if all is steady."""
    if settings.length < SHORTEST:
        return None
    xp, rows, plan = backend.xp, white.unseen.shape[0], envelope_for(settings)
    runs = xp.take(white.transform, backend.constant(plan.bins), axis=1)
    runs *= xp.take(white.gains, backend.constant(plan.points), axis=1)
    runs = xp.reshape(runs, (-1, plan.times))
    power = squared_size(backend, backend.transform(runs, plan.times))
    # A forward transform runs backwards in time, which changes no autocorrelation.
    owners = backend.constant(plan.run_owners)[None, ...]
    bands = outer_sum(backend, owners, xp.reshape(power, (rows, -1, plan.times)))
    bands = xp.minimum(bands, _LOUDEST) + backend.epsilon
    weighted = bands * backend.constant(plan.window)
    totals = xp.sum(weighted, axis=-1, keepdims=True)
    lags = backend.transform(xp.reshape(weighted / totals, (-1, plan.times)), plan.times)
    lags = xp.reshape(squared_size(backend, lags), (*bands.shape[:2], -1))

    tests = xp.log(lags @ backend.constant(plan.test_sums))
    tests -= backend.constant(plan.steady_tests)
    sizes, narrowed, noise = _in_steady_noise(backend, white.usable, plan)
    score = xp.max((tests - narrowed) / noise, axis=-1)
    at_ends = xp.log(xp.sum(bands, axis=-1) / totals[..., 0]) - _SLIGHT_ENDS
    score = xp.maximum(score, _ENDS_WEIGHT * at_ends * xp.sqrt(sizes))
    surest = xp.max(score, axis=1, keepdims=True)
    unsteady = ramp(xp, score + _HINT * ramp(xp, surest, 2 * _ONSET, 2 * _ONSET), _ONSET, _RISE)
    unsteady = xp.maximum(unsteady, ramp(xp, white.unseen, _UNSEEN, _UNSEEN))
    if backend.sync_is_cheap and not backend.anywhere(unsteady):
        return None
    factors = xp.log(xp.maximum(lags @ backend.constant(plan.lag_sums), backend.tiny))
    factors = xp.maximum(factors - backend.constant(plan.steady_lags), 0.0)
    factors = xp.exp(unsteady[..., None] * factors)
    missed = unsteady * 2.0 * xp.maximum(at_ends, 0.0)
    held = xp.max(bands @ backend.constant(plan.moments), axis=-1) / xp.sum(bands, axis=-1)
    held = xp.maximum(held, xp.mean(held, axis=1, keepdims=True))  # one event, in nearly all bands
    unevenness = unsteady * xp.maximum(tests[..., 0], 0.0) + missed
    return Envelope(unsteady, factors - 1.0, unevenness, missed, unsteady * ramp(xp, held, *_EVENT))


def _in_steady_noise(
    backend: Backend, usable: Array, plan: EnvelopePlan
) -> tuple[Array, Array, Array]:
    """Steady noise in fewer bins looks less even, and leakage leaves some bands only a few.

    Returns (rows, bands): the bins left; and (rows, bands, tests): how far that raises each test,
    and the test's standard deviation.
    """
    xp, membership = backend.xp, backend.constant(plan.run_owners)
    kept = xp.take(usable, backend.constant(plan.probes), axis=1)
    kept = xp.reshape(kept * kept, (usable.shape[0], len(plan.run_owners), -1))
    runs = xp.mean(kept, axis=-1) * backend.constant(plan.run_sizes) + backend.epsilon**0.5
    squares = xp.mean(kept * kept, axis=-1) * backend.constant(plan.run_sizes) + 1e-3 * runs
    total = (runs @ membership) ** 2
    sizes = total / (squares @ membership) + 1.0
    values = backend.constant(plan.test_values)
    # Each run's power is correlated with itself, over the inverse of its bandwidth.
    own = xp.minimum(((runs * runs) @ membership / total)[..., None], values / sizes[..., None])
    narrowed = xp.log((1.0 + own) / backend.constant(plan.whole_tests))
    dof = xp.minimum(sizes[..., None], values)
    return sizes, narrowed, xp.sqrt(2.0 * (dof + 2.0)) / sizes[..., None] + _SLIGHT


def maybe_unsteady(backend: Backend, envelope: Envelope | None, series: Array) -> Array | None:
    """(rows, 1): which channels are unsteady, or too short to tell. ``None`` if none is."""
    xp = backend.xp
    if series.shape[1] < SHORTEST:
        return xp.ones((series.shape[0], 1), dtype=xp.bool, device=backend.device)
    return None if envelope is None else xp.any(envelope.unsteady > 0.5, axis=1, keepdims=True)
