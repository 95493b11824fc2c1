"""Filters along the frames of (rows, frames, bins). There is nothing beyond the two ends.

A frame of NaN or of zeros has no weight either, so a mean is a ratio of two such sums.
"""

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array, Namespace


def padded(xp: Namespace, values: Array) -> Array:
    zero = xp.zeros_like(values[:, :1, :])
    return xp.concat([zero, values, zero], axis=1)


def summed(xp: Namespace, values: Array) -> Array:
    """Each frame with its two neighbours."""
    around = padded(xp, values)
    total = around[:, :-2, :] + around[:, 2:, :]
    total += values
    return total


def halved(xp: Namespace, values: Array) -> Array:
    """At every second of an odd number of frames, twice the triangular mean."""
    between = padded(xp, values[:, 1::2, :])
    total = between[:, :-1, :] + between[:, 1:, :]
    total *= 0.5
    total += values[:, ::2, :]
    return total


def doubled(xp: Namespace, values: Array) -> Array:
    """Back again, by straight lines."""
    between = values + xp.concat([values[:, 1:, :], values[:, -1:, :]], axis=1)
    between *= 0.5
    both = xp.concat([values, between], axis=2)
    return xp.reshape(both, (values.shape[0], -1, values.shape[2]))[:, :-1, :]


def filled_up(backend: Backend, values: Array, multiple: int) -> Array:
    """With frames of zeros after the last, to one more than a ``multiple``."""
    more = (values.shape[0], -(values.shape[1] - 1) % multiple, values.shape[2])
    zeros = backend.xp.zeros(more, dtype=backend.real, device=backend.device)
    return backend.xp.concat([values, zeros], axis=1)
