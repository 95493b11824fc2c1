"""What the two matrices share: picking pairs of channels, and laying them out again."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any

import array_api_compat as compat
import numpy as np

from sinespec._adapters.source import NewAxis, Segmenting
from sinespec._api.bands import Band, bands_of
from sinespec._api.call import SpectralCall, quietly
from sinespec._api.spans import joined
from sinespec._backends.arrays import beside, like, namespace
from sinespec._backends.cpu import installed_memory
from sinespec._engine.inputs import precision_of
from sinespec._engine.trials import each_segment
from sinespec._estimator.tasks.spectra import Task

_AT_ONCE = 2**22  # samples of pairs that are copied out together
_SLAB = 2**22  # samples of segments whose coefficients are held at once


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


def slabs(call: SpectralCall, samples: Any, task: Task) -> Iterator[Any]:
    """The task's (channels, trials…, segments, width), for a few trials or segments at a time."""
    cut, time = call.settings.segments.apart(), samples.shape[-1]
    job, how = partial(each_segment, task), Segmenting(cut, task.columns[0], None)
    most = int(min(_SLAB, (call.options.budget() or math.inf) // 128)) // cut.length
    quiet, count = quietly(call.options), cut.count(time)
    samples = samples if call.pool else samples[:, None, :]
    across = max(most // (count * math.prod(samples.shape[:-1]) // samples.shape[1]), 1)
    for trial in range(0, samples.shape[1], across):
        some = samples[:, trial : min(trial + across, samples.shape[1]), ...]
        step = max(most // math.prod(some.shape[:-1]), 1)
        for first in range(0, count, step):
            span = cut.span(first, min(step, count - first), time)
            yield call.source.over_segments(job, [some[..., span]], how, quiet)


def rows(values: Any, index: Any) -> Any:
    with beside(values):
        return namespace(values).take(values, like(index, values), axis=0)


def in_blocks(pairs: Any, width: int) -> Iterator[Any]:
    """A host array of pairs, a few at a time if each has so many samples."""
    step = max(_AT_ONCE // width, 1)
    return (pairs[start : start + step] for start in range(0, len(pairs), step))


def hermitian(blocks: Iterable[Any], count: int) -> Any:
    """(count, count, …) from blocks of the rows of ``np.triu_indices(count)``."""
    blocks, (first, second) = iter(blocks), np.triu_indices(count)
    head = next(blocks)
    xp, shape, done = namespace(head), (count, count, head.shape[1]), 0
    if compat.is_dask_array(head):
        place = np.zeros((count, count), int)
        place[first, second] = place[second, first] = np.arange(len(first))
        full = rows(joined([head, *blocks]), place.ravel()).reshape(shape)
        return np.where(np.tri(count, dtype=bool)[..., None], full.conj(), full)
    with beside(head):
        full = xp.empty(shape, dtype=head.dtype, device=compat.device(head))
        for block in chain([head], blocks):
            own = first[done : done + block.shape[0]]
            for i, start, width in np.transpose(np.unique(own, True, False, True)).tolist():
                j, part = int(second[done + start]), block[start : start + width, :]
                full[i, j : j + width, :], full[j : j + width, i, :] = part, xp.conj(part)
                if i == j:  # a fused multiply and add leaves the diagonal an imaginary part
                    full[i, i, :] = (full[i, i, :] + part[0, :]) / 2
            done += len(own)
        return full


def listed_bands(call: SpectralCall, limits: Any) -> tuple[list[Band], NewAxis, Any]:
    """The argument ``bands``: as weights, as their middles, and as plain limits."""
    if np.ndim(limits) != 2 or np.shape(limits)[1] != 2:
        raise ValueError(f"bands={limits!r} is not known; give pairs of limits, such as [(8, 13)].")
    low, high = np.transpose(limits)
    bands = bands_of(low, high, call.settings.length, call.fs, call.settings.two_sided)
    middles = NewAxis("frequency", np.array([(band.low + band.high) / 2 for band in bands]))
    return bands, middles, tuple((float(band.low), float(band.high)) for band in bands)


def bins_of(call: SpectralCall, bands: list[Band]) -> list[Any]:
    """Those that lie mostly in each band; but not zero frequency, if nothing is left there."""
    bins = [band.bins[band.weights >= band.weights.max() / 2] for band in bands]
    return [own[own > 0] if call.settings.removed else own for own in bins]
