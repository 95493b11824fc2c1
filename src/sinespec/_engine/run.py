"""Running one task over all channels of an array whose last axis is time."""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace

import array_api_compat as compat
import numpy as np

from sinespec._backends.arrays import beside, is_host, like, next_to, to_host
from sinespec._backends.base import Array, Backend, Fields
from sinespec._backends.cpu import serial_blas
from sinespec._backends.schedule import run_blocks
from sinespec._engine.alerts import Namer, index_namer, raise_alerts, warn
from sinespec._engine.inputs import Rows, precision_of
from sinespec._engine.resources import Resources, plan_lanes
from sinespec._estimator.settings import Settings
from sinespec._estimator.tasks import run_task
from sinespec._extras import require


def run(
    samples: Array,
    halfwidth: Array | None,
    settings: Settings,
    resources: Resources,
    namer: Namer | None = None,
    whole: bool = True,
) -> Fields:
    """The task's fields, each with the channel axes of ``samples`` and one axis of its own.

    ``whole`` is false for one chunk of a larger array.
    """
    if _must_move(samples, resources):
        moved = [None if each is None else to_host(each) for each in (samples, halfwidth)]
        fields = run(moved[0], moved[1], settings, resources, namer, whole)
        return {name: like(values, samples) for name, values in fields.items()}
    try:
        return _run_here(samples, halfwidth, settings, resources, namer, whole)
    except MemoryError as error:
        if not resources.fallback or resources.gpus == ():
            raise
        reason = str(error)
    fields = run(samples, halfwidth, settings, replace(resources, gpus=()), namer, whole)
    warn([f"device='auto' used the CPU, because the GPU had too little memory. {reason}"])
    return fields


def _run_here(
    samples: Array,
    halfwidth: Array | None,
    settings: Settings,
    resources: Resources,
    namer: Namer | None,
    whole: bool,
) -> Fields:
    channels, precision = tuple(samples.shape[:-1]), precision_of(samples)
    rows = math.prod(channels)
    lanes, block = plan_lanes(samples, rows, settings, precision, resources)
    xp = np if is_host(samples) else compat.array_namespace(samples)
    fields = {}
    lock = threading.Lock()

    def fetch(start: int, stop: int) -> list[Array]:
        return [source.block(start, stop) for source in sources]

    def work(backend: Backend, *inputs: Array) -> Fields:
        return run_task(backend, settings, *inputs)

    def store(start: int, stop: int, parts: Fields) -> None:
        for name, part in parts.items():
            with lock:
                if name not in fields:
                    shape = (rows, part.shape[1])
                    fields[name] = xp.empty(shape, dtype=part.dtype, device=compat.device(part))
            if part.shape[1]:
                fields[name][start:stop, :] = part
        advance(stop - start)

    with beside(samples), serial_blas(), _progress(rows, resources.progress) as advance:
        sources = [Rows(samples, (*channels, settings.length), precision)]
        if halfwidth is not None:
            halfwidth = next_to(halfwidth, samples)
            sources.append(Rows(halfwidth, (*channels, settings.layout.output.size), precision))
        run_blocks(lanes, rows, block, fetch, work, store)
        report = fields.pop("report")
        report = report if is_host(report) else lanes[0].backend.read(report)
        fields = {
            name: xp.reshape(each, (*channels, each.shape[1])) for name, each in fields.items()
        }
    raise_alerts(report, settings, namer or index_namer(channels), whole)
    return fields


def _must_move(samples: Array, resources: Resources) -> bool:
    """Whether data on some device is to be computed elsewhere, by way of the host."""
    if is_host(samples):
        return False
    if compat.is_cupy_array(samples):
        return resources.gpus not in (None, (samples.device.id,))
    return resources.gpus is not None or not compat.is_writeable_array(samples)


@contextlib.contextmanager
def _progress(rows: int, shown: bool) -> Iterator[Callable[[int], object]]:
    if not shown:
        yield lambda _: None
        return
    with require("tqdm.auto", "cli", "progress=True").tqdm(total=rows, unit="channel") as bar:
        yield bar.update
