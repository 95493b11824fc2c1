"""``nan_policy="omit"``: fill gaps with a draw from the process, given the samples around them.

Zeros or interpolation would add or remove power. A draw from the conditional distribution does
neither, but needs the spectrum; so filling and estimating alternate (stochastic EM).
"""

from collections.abc import Callable

from sinespec._backends.base import Array, Backend
from sinespec._plan.gaps import unit_noise
from sinespec._stages.common import clip, gather, inner

_ROUNDS, _STEPS = 8, 20

# series -> (the part of it that is trend and lines, the log density of the rest)
Pilot = Callable[[Array], tuple[Array, Array]]


def fill_gaps(backend: Backend, series: Array, observed: Array, length: int, pilot: Pilot) -> Array:
    """``series`` with its gaps filled. The model is periodic over ``length`` > n samples.

    The extra samples count as one more gap, which keeps the two ends from being joined.
    """
    xp, (rows, count) = backend.xp, series.shape
    extra = xp.zeros((rows, length - count), dtype=xp.bool, device=backend.device)
    observed = xp.concat([observed, extra], axis=1)
    filled = _interpolate(backend, series, observed)
    missing = xp.astype(~observed, backend.real)
    noise = backend.transform(
        backend.constant(unit_noise(length, backend.is_complex(series))), length
    )
    widest_range = 18.0 if backend.precision == "float32" else 30.0
    for _ in range(_ROUNDS):
        known, log_density = pilot(filled)
        least = xp.max(log_density, axis=1, keepdims=True) - widest_range
        precision = xp.exp(-xp.maximum(log_density, least))
        # With Q the inverse covariance, the draw z solves (Q z)[gaps] = (√Q noise)[gaps].
        mismatch = xp.sqrt(precision) * noise - precision * backend.transform(
            filled - known, length
        )
        filled = filled + _solve(backend, precision, missing, backend.inverse(mismatch, length))
    return xp.where(observed[:, :count], series, filled[:, :count])


def _interpolate(backend: Backend, series: Array, observed: Array) -> Array:
    """Straight lines across the gaps, and round from the last sample to the first."""
    xp, length = backend.xp, observed.shape[1]
    rank = xp.cumulative_sum(xp.astype(observed, xp.int64), axis=1)
    total = xp.maximum(rank[:, -1:], 1)
    places = xp.argsort(xp.astype(~observed, xp.int8), axis=1, stable=True)
    before, after = (gather(backend, places, each % total) for each in (rank - 1, rank))
    since, gap = (backend.arange(length, xp.int64) - before) % length, (after - before) % length
    share = xp.astype(since, backend.real) / xp.astype(xp.maximum(gap, 1), backend.real)
    start, end = (gather(backend, series, each) for each in (before, after))
    return start + clip(xp, share, 0.0, 1.0) * (end - start)


def _solve(backend: Backend, precision: Array, missing: Array, target: Array) -> Array:
    """Conjugate gradients for Q z = target within the gaps."""
    xp, length = backend.xp, missing.shape[1]

    def filtered(values: Array, gain: Array) -> Array:
        return missing * backend.inverse(gain * backend.transform(values, length), length)

    # The covariance inverts Q within a long gap, and nothing need be done for a lone sample.
    preconditioner = 1.0 / xp.sqrt(precision)
    residual = missing * target
    solution, direction = xp.zeros_like(residual), filtered(residual, preconditioner)
    size = inner(backend, residual, direction)
    for _ in range(_STEPS):
        image = filtered(direction, precision)
        step = size / xp.maximum(inner(backend, direction, image), backend.tiny)
        solution += step * direction
        residual -= step * image
        hint = filtered(residual, preconditioner)
        size, previous = inner(backend, residual, hint), size
        direction = hint + size / xp.maximum(previous, backend.tiny) * direction
    return solution
