"""Dask: a lazy result, computed chunk of channels by chunk of channels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any, cast

import array_api_compat as compat
import numpy as np

from sinespec._adapters.source import Segmenting, Source
from sinespec._backends.arrays import like, to_host, where_they_are
from sinespec._backends.protocols import Array
from sinespec._engine.alerts import Namer, index_namer
from sinespec._engine.inputs import precision_of
from sinespec._engine.memory import memory_needed
from sinespec._engine.options import Options
from sinespec._engine.resources import resources_for
from sinespec._engine.run import run
from sinespec._estimator.tasks.spectra import Column, Task

_SPREAD = 16  # channels in a chunk, along an axis that an input is broadcast over
_MERGED_AT_ONCE = 16  # sums of chunks
_LARGEST_CHANNEL = 4 * 10**9  # bytes of working memory, unless max_memory says otherwise


class Lazy(Source):
    """Results are Dask arrays. The device is looked for on the workers, not here."""

    def __init__(self, name: str, values: Any) -> None:
        super().__init__(name, values)
        if not all(isinstance(size, int) for size in values.shape):
            raise ValueError(
                f"{name} has the unknown shape {values.shape}; call its compute_chunk_sizes()."
            )

    def compute(
        self, task: Task, inputs: Sequence[Array], options: Options, names: Sequence[str] | None
    ) -> list[Array]:
        """Later inputs are chunked like the first; one that is not lazy goes whole to each."""
        import dask.array as da

        options = _for_a_chunk(options)
        channels = np.broadcast_shapes(*(each.shape[:-1] for each in inputs))
        inputs = [_spread(each, channels) for each in inputs]
        precision, first = precision_of(inputs[0]), _whole_series(inputs[0], task, options)
        chunks = first.chunks[:-1]
        others = [
            each.rechunk((*chunks, -1)) if compat.is_dask_array(each) else each
            for each in cast(Sequence[Any], inputs[1:])
        ]
        rows = da.from_array(np.arange(math.prod(channels)).reshape(channels), chunks)
        # Not `apply_gufunc`, which copies each chunk, and does so on whichever card is current.
        job = partial(_run_chunk, task, options, names, channels)
        results = da.map_blocks(
            job, rows[..., None], first, *others, meta=np.empty((0,) * first.ndim)
        )
        return [
            results.map_blocks(
                itemgetter(i),
                chunks=(*chunks, (column.width,)),
                meta=np.empty_like(first._meta, _dtype(column, precision), shape=(0,) * first.ndim),
            )
            for i, column in enumerate(task.columns)
        ]

    def over_segments(
        self, job: Callable[..., Array], inputs: Sequence[Array], how: Segmenting, options: Options
    ) -> Array:
        """Time is cut anew into spans of whole segments, about as long as its chunks."""
        import dask.array as da

        cut, options = how.cut, _for_a_chunk(options)
        outer = np.broadcast_shapes(*(each.shape[:-1] for each in inputs))
        inputs = [_spread(each, outer) for each in inputs]
        first: Any = inputs[0]
        count, lead = cut.count(first.shape[-1]), first.ndim - 1 - cut.axes
        if how.whole:
            _check_fits(math.prod(first.shape[lead:]) * first.dtype.itemsize, options)
            first = first.rechunk((*["auto"] * lead, *[-1] * (cut.axes + 1)))
        step = max(max(first.chunks[-1]) // cut.hop, 1)
        step = -(-step // (how.reach or 1)) * (how.reach or 1)
        meta = np.empty_like(
            first._meta, _dtype(how.column, precision_of(first)), shape=(0,) * (first.ndim + 1)
        )
        spans = []
        for start in range(0, count, step):
            number = min(step, count - start)
            before, after = min(how.reach, start), min(how.reach, count - start - number)
            time = cut.span(start - before, before + number + after, first.shape[-1])
            parts = [
                each[..., time].rechunk((*first.chunks[:-1], -1)) for each in cast(Any, inputs)
            ]
            trials = [(1,) * len(each) for each in first.chunks[lead:-1]]
            chunks = (
                *first.chunks[:lead],
                *trials,
                (1 if how.merge else number,),
                (how.column.width,),
            )
            work = partial(_segment_chunk, job, options, cut.axes, slice(before, before + number))
            spans.append(da.map_blocks(work, *parts, chunks=chunks, new_axis=first.ndim, meta=meta))
        result = da.concatenate(spans, axis=-2)
        if how.merge:
            result = result.reshape((*result.shape[:lead], -1, how.column.width))
            while result.shape[-2] > 1:
                result = result.rechunk({result.ndim - 2: _MERGED_AT_ONCE})
                chunks = (*result.chunks[:-2], (1,) * len(result.chunks[-2]), (how.column.width,))
                join = partial(where_they_are, how.merge)
                result = result.map_blocks(join, chunks=chunks, meta=result._meta)
        return cast(Array, result)


def _spread(values: Any, channels: tuple[int, ...]) -> Any:
    """A lazy input with all the channels, in few chunks along the axes that it lacks."""
    if not compat.is_dask_array(values) or values.shape[:-1] == channels:
        return values
    import dask.array as da

    values = values[(None,) * (len(channels) + 1 - values.ndim)]
    pairs = zip(values.chunks, values.shape, channels, strict=False)
    chunks = (
        *(own if size == wanted else _SPREAD for own, size, wanted in pairs),
        values.chunks[-1],
    )
    return da.broadcast_to(values, (*channels, values.shape[-1]), chunks)


def _for_a_chunk(options: Options) -> Options:
    if options.progress:
        raise ValueError(
            "progress=True cannot follow a lazy result; use Dask's dashboard or ProgressBar."
        )
    return replace(options, workers=options.workers or 1)  # Dask has a thread for each core


def _check_fits(needed: int, options: Options) -> None:
    if needed > (allowed := options.budget() or _LARGEST_CHANNEL):
        raise MemoryError(
            f"x is chunked along time or trials, and one whole channel needs {needed / 1e6:.0f} "
            f"MB, above the {allowed / 1e6:.0f} MB allowed. Raise max_memory if a worker has that "
            "much, or give nperseg= with average='mean', which takes a segment at a time."
        )


def _segment_chunk(
    job: Callable[..., Any], options: Options, axes: int, kept: slice, *inputs: Array
) -> Any:
    result = job(resources_for(options, inputs[0]), *inputs)
    return result[(..., *[None] * axes, kept, slice(None))]


def _dtype(column: Column, precision: str) -> str:
    kinds = {"real": precision, "wide": "float64", "complex": np.result_type(precision, 1j).name}
    return kinds[column.kind]


def _whole_series(samples: Any, task: Task, options: Options) -> Any:
    """Merge the chunks along time, splitting channels so that chunks stay about as large."""
    if len(samples.chunks[-1]) == 1:
        return samples
    length = samples.shape[-1]
    _check_fits(sum(memory_needed(task.settings, precision_of(samples), on_device=False)), options)
    limit = max(math.prod(samples.chunksize), length) * samples.dtype.itemsize
    return samples.rechunk((*["auto"] * (samples.ndim - 1), -1), block_size_limit=limit)


def _run_chunk(
    task: Task,
    options: Options,
    names: Sequence[str] | None,
    channels: tuple[int, ...],
    rows: Array,
    *inputs: Array,
) -> tuple[Array, ...]:
    name: Namer = index_namer(channels) if names is None else lambda row: repr(names[row])
    flat, first = to_host(rows).ravel(), inputs[0]
    if not flat.size:
        return tuple(
            like(
                np.empty((*first.shape[:-1], each.width), _dtype(each, precision_of(first))), first
            )
            for each in task.columns
        )
    resources = resources_for(options, first)
    return tuple(run(task, inputs, resources, lambda row: name(int(flat[row])), whole=False))
