"""Dask: a lazy result, computed chunk of channels by chunk of channels."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any, cast

import array_api_compat as compat
import numpy as np

from sinespec._adapters.source import Source
from sinespec._backends.arrays import like, to_host
from sinespec._backends.protocols import Array
from sinespec._engine.alerts import Namer, index_namer
from sinespec._engine.inputs import precision_of
from sinespec._engine.memory import memory_needed
from sinespec._engine.options import Options
from sinespec._engine.resources import resources_for
from sinespec._engine.run import run
from sinespec._estimator.tasks import Column, Task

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

        if options.progress:
            raise ValueError(
                "progress=True cannot follow a lazy result; use Dask's dashboard or ProgressBar."
            )
        precision, first = precision_of(inputs[0]), _whole_series(inputs[0], task, options)
        channels, chunks = first.shape[:-1], first.chunks[:-1]
        others = [
            each.rechunk((*chunks, -1)) if compat.is_dask_array(each) else each
            for each in cast(Sequence[Any], inputs[1:])
        ]
        rows = da.from_array(np.arange(math.prod(channels)).reshape(channels), chunks)
        # Dask has a thread for each core already.
        options = replace(options, workers=options.workers or 1)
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


def _dtype(column: Column, precision: str) -> str:
    return "float64" if column.kind == "wide" else precision


def _whole_series(samples: Any, task: Task, options: Options) -> Any:
    """Merge the chunks along time, splitting channels so that chunks stay about as large."""
    if len(samples.chunks[-1]) == 1:
        return samples
    length = samples.shape[-1]
    needed = sum(memory_needed(task.settings, precision_of(samples), on_device=False))
    allowed = options.budget() or _LARGEST_CHANNEL
    if needed > allowed:
        raise MemoryError(
            f"x is chunked along time, and one whole channel of {length} samples needs "
            f"{needed / 1e6:.0f} MB, above the {allowed / 1e6:.0f} MB allowed. Raise max_memory "
            "if a worker has that much, or reshape time into shorter stretches and average their "
            "spectra."
        )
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
