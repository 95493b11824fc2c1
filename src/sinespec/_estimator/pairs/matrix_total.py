"""Parseval's theorem for the matrix: what a channel lacks of its variance goes to its peaks.

S becomes (I + SΛ) S (I + ΛS) for a diagonal Λ. Like a spectrum's correction it grows as the square
of the density, and it keeps S positive semidefinite, with the same null space.
"""

import array_api_compat as compat

from sinespec._backends.arrays import to_host
from sinespec._backends.protocols import Array, Namespace
from sinespec._estimator.common.formulas import clip

# The fraction of a channel's variance from which a bin may be corrected, and the most such bins.
LEAST_FRACTION, MOST_BINS = 0.001, 512
_NEAR_ENOUGH = 0.03  # of the variance; holding it more closely makes the coherency noisier
_MOST_RAISED = 1.3  # over the psd in those bins; what is lacking beyond that belongs in others
_RIDGE, _LONGEST_STEP, _STEPS = 0.003, 0.5, 12  # of Newton's method


def held_to_variances(
    xp: Namespace, peaks: Array, fraction: Array, diagonal: Array, deviation: Array
) -> Array:
    """``peaks`` is (bins, channels, channels): the matrix at bins that have this ``fraction`` of
    each psd.

    ``diagonal`` is its sum over all bins, and ``deviation`` the root of what that should be, or 0.
    """
    alive = deviation > 0
    scale = xp.where(alive, deviation, 1.0)
    own = xp.where(alive[:, None] & alive, peaks / scale[:, None] / scale, 0.0)
    identity = xp.eye(own.shape[1], dtype=scale.dtype, device=compat.device(scale))
    missing = xp.where(alive, 1.0 - diagonal / scale / scale, 0.0)

    def powers(matrices: Array) -> Array:
        return xp.sum(xp.real(matrices) * identity, axis=2)

    wanted = xp.sum(powers(own), axis=0) + missing - clip(xp, missing, -_NEAR_ENOUGH, _NEAR_ENOUGH)
    wanted = xp.where(alive, xp.minimum(wanted, _MOST_RAISED * fraction), 0.0)
    for _ in range(_STEPS):
        left = wanted - xp.sum(powers(own), axis=0)
        if to_host(xp.max(xp.abs(left))) < _NEAR_ENOUGH / 3:
            break
        squares = xp.abs(own) ** 2
        gram = 2.0 * xp.sum(squares, axis=0)
        gram = gram + identity * (_RIDGE * gram + LEAST_FRACTION)
        factors = xp.linalg.inv(gram[None, ...])[0, ...] @ left
        size = xp.sqrt(xp.max(xp.abs(squares @ factors @ factors)))  # bounds the eigenvalues of SΛ
        change = identity + own * (factors / xp.maximum(size / _LONGEST_STEP, 1.0))
        own = change @ own @ xp.conj(xp.matrix_transpose(change))
    own = (own + xp.conj(xp.matrix_transpose(own))) / 2
    return xp.where(alive[:, None] & alive, own * (scale[:, None] * scale), peaks)
