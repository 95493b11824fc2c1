"""What the two matrices share: picking pairs of channels, and laying them out again."""

from collections.abc import Iterator
from typing import Any

import array_api_compat as compat
import numpy as np

from sinespec._api.call import SpectralCall
from sinespec._backends.arrays import beside, is_host, like
from sinespec._backends.cpu import installed_memory
from sinespec._engine.inputs import precision_of

_AT_ONCE = 2**22  # samples of pairs that are copied out together


def namespace(values: Any) -> Any:
    return np if is_host(values) or compat.is_dask_array(values) else compat.array_namespace(values)


def channels_first(call: SpectralCall) -> Any:
    """The samples as (channels, trials…, time)."""
    samples = call.arranged(call.source.samples)
    if samples.ndim - len(call.pool) != 2:
        raise ValueError(
            f"x has shape {tuple(call.source.samples.shape)}; give one axis of channels and one of "
            "time, and name any others in pool=."
        )
    return samples


def check_fits(call: SpectralCall, pairs: int, remedy: str) -> None:
    samples, size = call.source.samples, call.settings.layout.output.size
    needed = pairs * size * 2 * np.dtype(precision_of(samples)).itemsize
    allowed = call.options.budget() or installed_memory() // 4
    if needed > allowed and not compat.is_dask_array(samples):
        raise MemoryError(
            f"All these pairs at {size} frequencies take {needed / 1e6:.0f} MB, and "
            f"{allowed / 1e6:.0f} MB is allowed. Give {remedy}, or a shorter nperseg=."
        )


def rows(values: Any, index: Any) -> Any:
    with beside(values):
        return namespace(values).take(values, like(index, values), axis=0)


def in_blocks(pairs: Any, width: int) -> Iterator[Any]:
    """A host array of pairs, a few at a time if each has so many samples."""
    step = max(_AT_ONCE // width, 1)
    return (pairs[start : start + step] for start in range(0, len(pairs), step))


def joined(parts: list[Any], axis: int = 0) -> Any:
    xp = namespace(parts[0])
    with beside(parts[0]):
        return (xp.concatenate if xp is np else xp.concat)(parts, axis=axis)


def hermitian(upper: Any, count: int) -> Any:
    """(count, count, …) from the rows of ``np.triu_indices(count)``."""
    xp, (first, second) = namespace(upper), np.triu_indices(count)
    place = np.zeros((count, count), int)
    place[second, first] = len(first) + np.arange(len(first))
    place[first, second] = np.arange(len(first))
    own = place.diagonal().copy()
    np.fill_diagonal(place, 2 * len(first) + np.arange(count))
    with beside(upper):
        diagonal = rows(upper, own)  # a fused multiply and add leaves it an imaginary part
        both = joined([upper, xp.conj(upper), (diagonal + xp.conj(diagonal)) / 2])
        return xp.reshape(rows(both, place.ravel()), (count, count, -1))
