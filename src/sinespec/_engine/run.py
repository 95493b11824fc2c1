"""Running one task over all channels of an array whose last axis is time."""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import array_api_compat as compat
import numpy as np

from sinespec._backends.arrays import beside, is_host, like, next_to, to_host
from sinespec._backends.base import portable_backend
from sinespec._backends.cpu import serial_blas
from sinespec._backends.protocols import Array
from sinespec._backends.schedule import run_blocks
from sinespec._engine.alerts import Namer, index_namer, raise_alerts, warn
from sinespec._engine.inputs import Rows, View, precision_of
from sinespec._engine.resources import Resources, plan_workers
from sinespec._estimator.common.segments import Segments
from sinespec._estimator.spectra.gaps import interpolated
from sinespec._estimator.tasks.spectra import Task
from sinespec._extras import require


def run(
    task: Task,
    inputs: Sequence[Array | View],
    resources: Resources,
    namer: Namer | None = None,
    whole: bool = True,
) -> list[Array]:
    """The task's arrays, each with the channel axes and one axis of its own.

    The first input says where the data is; the channel axes of all broadcast together. ``whole``
    is false for one chunk of a larger array.
    """
    if _must_move(first := _values(inputs[0]), resources):
        arrays = run(task, [_moved(each, to_host) for each in inputs], resources, namer, whole)
        return [like(to_host(each), first) for each in arrays]
    try:
        with serial_blas():  # for the alerts too: once woken, its threads spin and take cores
            return _run_here(task, inputs, resources, namer, whole)
    except MemoryError as error:
        if not resources.fallback or resources.gpus == ():
            raise
        reason = str(error)
    arrays = run(task, inputs, replace(resources, gpus=()), namer, whole)
    warn([f"device='auto' used the CPU, because the GPU had too little memory. {reason}"])
    return arrays


def _values(source: Array | View) -> Any:
    return source.values if isinstance(source, View) else source


def _moved(source: Array | View, move: Callable[[Any], Any]) -> Any:
    return source.of(move(source.values)) if isinstance(source, View) else move(source)


def _reader(
    source: Array | View, channels: tuple[int, ...], precision: str
) -> Callable[[int, int], Array]:
    if not isinstance(source, View):
        return Rows(source, channels, precision).block
    own = source.shape[:-1]
    rows = np.broadcast_to(np.arange(math.prod(own)).reshape(own), channels).ravel()
    return lambda start, stop: source.block(rows[start:stop], precision)


def _detrended(segments: Segments, block: Any, precision: str) -> Any:
    """By the caller's function, which sees straight lines across any gaps. They stay gaps."""
    assert segments.function is not None
    xp = compat.array_namespace(block)
    given = xp.reshape(block, (-1, segments.length))
    known = xp.isfinite(given)
    backend = portable_backend(xp, compat.device(block), precision)
    given = xp.where(known, given, 0.0)  # a copy, which the function may change
    if backend.anywhere(~known):
        given = xp.where(known, given, interpolated(backend, given, known))
    result = segments.function(given)
    if getattr(result, "shape", None) != given.shape:
        raise ValueError(
            f"detrend={segments.function!r} returned the shape {getattr(result, 'shape', ())} for "
            f"{given.shape}; give a function that detrends along the last axis."
        )
    return xp.reshape(xp.where(known, xp.astype(result, given.dtype), xp.nan), block.shape)


def _run_here(
    task: Task,
    inputs: Sequence[Array | View],
    resources: Resources,
    namer: Namer | None,
    whole: bool,
) -> list[Array]:
    samples = _values(inputs[0])
    precision = precision_of(samples)
    channels = np.broadcast_shapes(*(each.shape[:-1] for each in inputs))
    rows = math.prod(channels)
    workers, block = plan_workers(samples, rows, task, precision, resources)
    xp = np if is_host(samples) else compat.array_namespace(samples)
    arrays: list[Array] = []
    lock = threading.Lock()

    def fetch(start: int, stop: int) -> list[Array]:
        blocks = [reader(start, stop) for reader in readers]
        for i, is_series in enumerate(task.series if task.settings.segments.function else ()):
            if is_series:
                blocks[i] = _detrended(task.settings.segments, blocks[i], precision)
        return blocks

    def store(start: int, stop: int, parts: list[Array]) -> None:
        with lock:
            for part in parts[len(arrays) :]:
                shape = (rows, part.shape[1])
                arrays.append(xp.empty(shape, dtype=part.dtype, device=compat.device(part)))
        for target, part in zip(arrays, parts, strict=True):
            if part.shape[1]:
                target[start:stop, :] = part
        advance(stop - start)

    with beside(samples), progress_bar(rows, resources.progress) as advance:
        here = partial(next_to, model=samples)
        readers = [_reader(_moved(each, here), channels, precision) for each in inputs]
        run_blocks(workers, rows, block, fetch, task.run, store)
        read = to_host if is_host(samples) else workers[0].backend.read
        reports = [read(each) for each in arrays[len(task.columns) :]]
        arrays = [
            xp.reshape(each, (*channels, each.shape[1])) for each in arrays[: len(task.columns)]
        ]
    for report, subject in zip(reports, task.subjects, strict=True):
        if subject:
            raise_alerts(report, task.settings, namer or index_namer(channels), whole, subject)
    return arrays


def _must_move(samples: Any, resources: Resources) -> bool:
    """Whether data on some device is to be computed elsewhere, by way of the host."""
    if is_host(samples):
        return False
    if compat.is_cupy_array(samples):
        return resources.gpus not in (None, (samples.device.id,))
    return resources.gpus is not None or not compat.is_writeable_array(samples)


@contextlib.contextmanager
def progress_bar(
    rows: int, shown: bool, unit: str = "channel"
) -> Iterator[Callable[[int], object]]:
    """Gives a function that moves the bar on."""
    if not shown:
        yield lambda _: None
        return
    with require("tqdm.auto", "cli", "progress=True").tqdm(total=rows, unit=unit) as bar:
        yield bar.update
