"""Dask: a lazy result, computed chunk of channels by chunk of channels."""

import math
from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from sinespec._backends.arrays import like, to_host
from sinespec._backends.base import Array, Fields
from sinespec._engine.alerts import Namer, index_namer
from sinespec._engine.inputs import precision_of
from sinespec._engine.memory import memory_needed
from sinespec._engine.resources import Resources, check_resources
from sinespec._engine.run import run
from sinespec._estimator.settings import Settings
from sinespec._estimator.tasks import field_widths

_LARGEST_CHANNEL = 4 * 10**9  # bytes of working memory, unless max_memory says otherwise


def run_lazily(
    samples: Array,
    halfwidth: Array | None,
    settings: Settings,
    execution: dict[str, Any],
    names: Sequence[str] | None,
) -> Fields:
    """As `run`, on a Dask array. The device is looked for on the workers, not here."""
    import dask.array as da

    resources = check_resources(**{**execution, "device": None})
    if resources.progress:
        raise ValueError(
            "progress=True cannot follow a lazy result; use Dask's dashboard or ProgressBar."
        )
    if halfwidth is not None and halfwidth.ndim > 1:
        raise ValueError(
            f"halfwidth has shape {halfwidth.shape}; with Dask give one array over frequency."
        )
    precision = precision_of(samples)
    samples = _whole_series(samples, settings, precision, resources)
    channels = samples.shape[:-1]
    rows = da.from_array(np.arange(math.prod(channels)).reshape(channels), samples.chunks[:-1])
    # Dask has a thread for each core already.
    execution = {**execution, "workers": execution["workers"] or 1}
    widths = field_widths(settings)
    # Not `apply_gufunc`, which copies each chunk, and does so on whichever card is current.
    job = partial(_run_chunk, halfwidth, settings, execution, names, channels)
    results = da.map_blocks(job, samples, rows[..., None], meta=np.empty((0,) * samples.ndim))
    fields = {}
    for i, (name, width) in enumerate(widths.items()):
        dtype = "float64" if name.startswith(("line", "break")) else precision
        fields[name] = results.map_blocks(
            itemgetter(i),
            chunks=(*samples.chunks[:-1], (width,)),
            meta=np.empty_like(samples._meta, dtype, shape=(0,) * samples.ndim),
        )
    return fields


def _whole_series(
    samples: Array, settings: Settings, precision: str, resources: Resources
) -> Array:
    """Merge the chunks along time, splitting channels so that chunks stay about as large."""
    if len(samples.chunks[-1]) == 1:
        return samples
    needed = sum(memory_needed(settings, precision, on_device=False))
    allowed = resources.max_memory or _LARGEST_CHANNEL
    if needed > allowed:
        raise MemoryError(
            f"x is chunked along time, and one whole channel of {settings.length} samples needs "
            f"{needed / 1e6:.0f} MB, above the {allowed / 1e6:.0f} MB allowed. Raise max_memory "
            "if a worker has that much, or reshape time into shorter stretches and average their "
            "spectra."
        )
    limit = max(math.prod(samples.chunksize), settings.length) * samples.dtype.itemsize
    return samples.rechunk((*["auto"] * (samples.ndim - 1), -1), block_size_limit=limit)


def _run_chunk(
    halfwidth: Array | None,
    settings: Settings,
    execution: dict[str, Any],
    names: Sequence[str] | None,
    channels: tuple[int, ...],
    samples: Array,
    rows: Array,
) -> Any:
    name: Namer = index_namer(channels) if names is None else lambda row: repr(names[row])
    flat = to_host(rows).ravel()
    if flat.size:
        fields = run(
            samples,
            halfwidth,
            settings,
            check_resources(**execution, samples=samples),
            lambda row: name(int(flat[row])),
            whole=False,
        )
    else:
        fields = {
            field: like(np.empty((*samples.shape[:-1], width), precision_of(samples)), samples)
            for field, width in field_widths(settings).items()
        }
    return tuple(fields[field] for field in field_widths(settings))
