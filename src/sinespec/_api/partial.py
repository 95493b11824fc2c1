"""Partial and multiple coherence, from the inverse of the cross-spectral matrix."""

import math
from functools import partial
from typing import Any

import array_api_compat as compat
import numpy as np

from sinespec._api.spans import in_one_piece
from sinespec._backends.arrays import like, to_host, widest_float
from sinespec._backends.protocols import Array, Namespace
from sinespec._engine.alerts import warn
from sinespec._engine.inputs import precision_of
from sinespec._estimator.common.formulas import clip

_PER_CHANNEL, _LEAST = 4, 8  # independent products that an inverse needs; fewer are noisier
_RIDGE = {"float32": 1e-5, "float64": 1e-11}  # an eigenvalue below this is rounding


def from_inverse(is_partial: bool, values: Any, freedom: Any, per_bin: Any) -> Any:
    """``per_bin`` is the freedom that each bin adds to a wider mean; ``None`` for bands."""
    shape = values.shape if is_partial else values.shape[1:]
    return in_one_piece(
        partial(_from_inverse, is_partial), shape, values, freedom, per_bin, real=True
    )


def _widened(
    xp: Namespace, matrices: Array, freedom: Any, per_bin: Any, needed: int
) -> tuple[Array, Any]:
    """Where the ``freedom`` is short of what is ``needed``, the mean of enough bins around."""
    size = len(freedom)
    width = np.where(freedom < needed, np.minimum(np.ceil(needed / per_bin), size), 1).astype(int)
    start = np.clip(np.arange(size) - width // 2, 0, size - width)
    totals = xp.concat(
        [xp.zeros_like(matrices[:1, ...]), xp.cumulative_sum(matrices, axis=0)], axis=0
    )
    last, first = (xp.take(totals, like(each, matrices), axis=0) for each in (start + width, start))
    wider = like(width[:, None, None] > 1, matrices)
    return xp.where(wider, last - first, matrices), np.maximum(freedom, width * per_bin)


def _from_inverse(
    is_partial: bool, xp: Namespace, values: Array, freedom: Any, per_bin: Any
) -> Array:
    precision, ridge = precision_of(values), _RIDGE[precision_of(values)]
    matrices, device = xp.moveaxis(values, 2, 0), compat.device(values)
    matrices = (
        xp.astype(matrices, xp.complex128) if widest_float(xp, device) == "float64" else matrices
    )
    powers = xp.real(xp.linalg.diagonal(matrices))
    alive = xp.all(powers > 0, axis=0)
    identity = xp.eye(values.shape[0], dtype=powers.dtype, device=device)
    count, both = int(to_host(alive).sum()), alive[:, None] & alive
    logs = xp.log(xp.where(alive, powers, 1.0))
    level = xp.exp(xp.sum(logs, axis=1) / max(count, 1))[:, None, None]
    matrices = xp.where(both, matrices / level, identity + 0j)
    freedom = np.nan_to_num(to_host(freedom))
    if per_bin is not None:
        matrices, freedom = _widened(
            xp, matrices, freedom, np.fmax(to_host(per_bin), 1e-6), _PER_CHANNEL * count + _LEAST
        )
    units = xp.real(xp.linalg.diagonal(matrices)) ** -0.5
    inverse = xp.linalg.inv(matrices * units[:, :, None] * units[:, None, :] + ridge * identity)
    diagonal = xp.real(xp.linalg.diagonal(inverse))
    few, singular = freedom < count + 2, to_host(xp.sum(diagonal, axis=1)) > 0.3 / ridge
    _say(few, singular & ~few, count)
    known = like(
        np.where(few | singular, math.nan, freedom)[:, None].astype(precision_of(diagonal)), values
    )
    if is_partial:
        found = xp.abs(inverse) ** 2 / (diagonal[:, :, None] * diagonal[:, None, :])
        found = xp.where(
            both, found - (1.0 - found) ** 2 / (known[:, :, None] - (count - 1.0)), math.nan
        )
    else:
        found = xp.where(alive, 1.0 - known / (known - (count - 1.0)) / diagonal, math.nan)
    return xp.astype(xp.moveaxis(clip(xp, found, 0.0, 1.0), 0, -1), getattr(xp, precision))


def _say(few: Any, singular: Any, count: int) -> None:
    problems = {
        f"has too few independent products for {count} channels": (
            few,
            "Pick fewer channels, or use more data or wider bands.",
        ),
        "is singular": (
            singular,
            "Some channel is a sum of others, as under an average reference; leave one out with "
            "pick().",
        ),
    }
    for problem, (where, remedy) in problems.items():
        if where.mean() > 0.9:
            raise ValueError(f"The matrix {problem}. {remedy}")
        warn(
            [f"The matrix {problem} at {where.sum()} frequencies, which are NaN. {remedy}"]
            * bool(where.any())
        )
