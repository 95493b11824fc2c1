"""Measures of phase locking, from sums over trials of a function of each trial's product."""

from typing import Literal

from sinespec._backends.protocols import Array, Namespace
from sinespec._estimator.moments.products import outer_products

Measure = Literal["coherence", "plv", "ppc", "wpli"]


def phase_sums(measure: Measure, omit: bool, xp: Namespace, values: Array) -> Array:
    """From coefficients (channels, trials, bins) to (2, bins, channels, channels), which adds up.

    For "wpli" the two are Σ Im x̄y and Σ |Im x̄y|; else they are Σ x̄y / |x̄y| and the count.
    """
    values = xp.moveaxis(values, 2, 0)
    if omit:
        values = xp.where(xp.isfinite(values), values, 0.0)
    size = xp.abs(values)
    if measure != "wpli":
        present = xp.astype(xp.sign(size[:1, ...]), values.dtype)
        total = outer_products(xp, values / xp.where(size > 0, size, 1.0))
        return xp.stack([total, xp.broadcast_to(outer_products(xp, present), total.shape)])
    real, imaginary, rows = xp.real(values) + 0.0, xp.imag(values) + 0.0, []
    for i in range(values.shape[1]):
        lagged = real[:, i : i + 1, :] * imaginary[:, i:, :]
        lagged -= imaginary[:, i : i + 1, :] * real[:, i:, :]
        both = xp.stack([xp.sum(lagged, axis=2), xp.sum(xp.abs(lagged), axis=2)])
        rows.append(xp.concat([xp.zeros_like(xp.stack([real[:, :i, 0]] * 2)), both], axis=2))
    upper = xp.stack(rows, axis=2)
    return upper + xp.matrix_transpose(upper)


def measured(measure: Measure, xp: Namespace, sums: Array) -> Array:
    """(channels, channels, bins)."""
    total, count = xp.abs(sums[0, ...]), xp.abs(sums[1, ...])
    if measure == "ppc":
        result = (total * total - count) / (count * (count - 1.0))
    else:
        result = total / (xp.where(count == 0, 1.0, count) if measure == "wpli" else count)
    return xp.moveaxis(xp.minimum(result, 1.0), 0, 2)
