"""A steep peak at zero or Nyquist, which many tapers would smear over the bins beside it."""

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.formulas import ramp, squared_size
from sinespec._estimator.settings import Settings

# Nats above the bins beyond the smear from which an end is a peak, and the single taper's weight
# there. More of either removes more bias, and brings in more noise.
_ONSET, _WEIGHT = 2.5, 0.6
_LOG_BIAS = 0.4  # between a sinusoid's, which is none, and that of noise, Euler's constant
_DEEPEST = 3.0  # nats; a single taper has nulls of its own


def single_at_ends(backend: Backend, y: Array, settings: Settings) -> Array:
    """One taper's log estimate at the first and the last bins: (rows, 2 × reach)."""
    xp, centres = backend.xp, settings.margin + 2 * backend.constant(settings.power.end_bins)
    single = xp.take(y, centres + 1, axis=1) - xp.take(y, centres - 1, axis=1)
    return (
        xp.log(squared_size(backend, single) * (0.5 / settings.length) + backend.tiny) + _LOG_BIAS
    )


def sharpen_ends(backend: Backend, logs: Array, single: Array, settings: Settings) -> Array:
    """``logs``, (rows, bins), moved towards the ``single`` taper at an end with such a peak."""
    xp, plan = backend.xp, settings.power
    ends = xp.take(logs, backend.constant(plan.end_bins), axis=1)
    weight = ramp(xp, ends @ backend.constant(plan.end_contrast), _ONSET, 1.0) @ backend.constant(
        plan.end_weights
    )
    ends += _WEIGHT * weight * xp.maximum(single - ends, -_DEEPEST)
    reach = ends.shape[1] // 2
    return xp.concat([ends[:, :reach], logs[:, reach:-reach], ends[:, reach:]], axis=1)
