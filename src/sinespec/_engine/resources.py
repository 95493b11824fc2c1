"""Where a call runs, in how many workers, and on how many channels at a time."""

import importlib
import math
from dataclasses import dataclass
from typing import Any

import array_api_compat as compat
import numpy as np

from sinespec._backends import cuda
from sinespec._backends.arrays import is_host
from sinespec._backends.base import portable_backend
from sinespec._backends.cards import cuda_problem
from sinespec._backends.cpu import cpu_backend
from sinespec._backends.long_rows import LONG, LongRowBackend
from sinespec._backends.protocols import Array
from sinespec._backends.schedule import Worker
from sinespec._engine.alerts import warn
from sinespec._engine.memory import memory_needed
from sinespec._engine.options import Jit, Options
from sinespec._estimator.tasks.spectra import Task
from sinespec._extras import require

# Samples in a block. On the CPU, enough to spread the cost of the small coarse levels.
_CPU_BLOCK, _DEVICE_BLOCK = 2**20, 2**26
# The least share that pays for a worker. With less, CPU threads mostly wait for Python's lock.
_LEAST_CPU_BYTES, _LEAST_DEVICE_SAMPLES = 3 * 2**18, 2**16
# Compiled stages: the samples in a block; the bytes of a vector that suit long rows; a row's memory
# over NumPy's; and the bytes that all may take, if no limit is given.
_VECTOR_BLOCK, _USUAL_REGISTER, _VECTOR_LOAD, _VECTOR_BUDGET = 2**18, 32, 2, 2 * 10**9
# For jit="auto": the samples that repay the wait, in records, in pairs of them, and in trials or
# frames. With fewer rows the vectors are mostly empty, and longer rows leave the cache.
_RECORDS_REPAY, _PAIRS_REPAY, _TRIALS_REPAY = 8 * 10**6, 3 * 10**6, 2 * 10**7
_LEAST_ROWS, _LONGEST_ROW = 8, 2**16
_CHECK_ROWS = 200  # compiled rows that take as long as checking the code on one
_MEMORY_MAP_BUDGET = 256 * 10**6


@dataclass(frozen=True)
class Resources:
    """``gpus`` is ``None`` to compute where the data is, and empty for the CPU.

    ``fallback`` allows the CPU to take over from a GPU that has too little memory.
    """

    gpus: tuple[int, ...] | None
    workers: int
    max_memory: int | None
    progress: bool
    fallback: bool = False
    jit: Jit = False
    size: int = 0  # the samples of the whole call, of which one run may have only some


def resources_for(options: Options, samples: Array | None = None) -> Resources:
    """``samples`` that are on a card stay there, unless ``device`` names another place."""
    cards, device = options.cards(), options.device
    gpus: tuple[int, ...] | None
    if compat.is_cupy_array(samples) and isinstance(device, str) and device in ("auto", "cuda"):
        gpus = None
    elif cards == "auto":
        gpus = _first_gpu()
    else:
        gpus = cards
        for problem in filter(None, map(cuda_problem, cards or ())):
            raise RuntimeError(
                f"device={device!r} cannot be used: {problem}; or use device='auto'."
            )
    if options.jit is True and not gpus and not compat.is_cupy_array(samples):
        require("llvmlite.binding", "fast", "jit=True")
    size = 0 if samples is None else math.prod(samples.shape)
    limits = options.threads(), options.budget()
    return Resources(gpus, *limits, options.progress, cards == "auto", options.jit, size)


def _first_gpu() -> tuple[int, ...]:
    problem = cuda_problem(0)
    if problem and not problem.absent:
        warn([f"device='auto' uses the CPU, because {problem}."])
    return () if problem else (0,)


def plan_workers(
    samples: Any, rows: int, task: Task, precision: str, resources: Resources
) -> tuple[list[Worker], int]:
    """The workers, and the channels in each block, such that all fits in the memory allowed."""
    settings = task.settings
    budget, source = resources.max_memory, f"max_memory={resources.max_memory}"
    host = is_host(samples)
    gpus = (samples.device.id,) if compat.is_cupy_array(samples) else resources.gpus
    on_cpu, itemsize = host and not gpus, np.dtype(precision).itemsize
    plans, per_row = memory_needed(settings, precision, not on_cpu)
    per_row, width = per_row * task.load, settings.length * task.load
    block = max((_CPU_BLOCK if on_cpu else _DEVICE_BLOCK) // width, 1)
    workers: list[Worker]
    if gpus:
        cards = [cuda.cuda_backend(index, precision) for index in gpus]
        result = (
            sum(each.width * (1 + (each.kind == "complex")) for each in task.columns) * itemsize
        )
        if host:
            workers, results = cuda.streaming_workers(cards, settings), 0
            crossing = result + 3 * width * itemsize  # at most, with halfwidths
            block = max(min(block, cuda.PINNED_BYTES // crossing), 1)
        else:
            workers, results = [cuda.DeviceWorker(cards[0])], rows * result
        wanted = plans + per_row * min(rows, block * len(workers) // len(cards))
        wanted = min(wanted, budget or wanted)
        free = min(card.room(results + wanted, results + plans + per_row) for card in cards)
        if free < results + wanted:
            budget, source = max(free - results, 0), "the GPU's free memory"
            source += f", less {results / 1e6:.3g} MB for the result," * (results > 0)
    elif host and (compiled := _vector_workers(samples, rows, task, precision, resources)):
        return compiled
    elif host:
        workers = [Worker(cpu_backend(precision))] * resources.workers
        block = max(block, cpu_backend(precision).vector_rows // task.load)
        if budget is None and isinstance(samples, np.memmap):
            budget = max(_MEMORY_MAP_BUDGET, plans + per_row)
    else:
        xp, device = compat.array_namespace(samples), compat.device(samples)
        workers = [Worker(portable_backend(xp, device, precision))]

    if budget is not None:
        affordable = (budget - plans) // per_row * len(gpus or (0,))
        if affordable < 1:
            raise MemoryError(
                f"One channel of {settings.length} samples needs {(plans + per_row) / 1e6:.0f} MB, "
                f"but {source} allows {budget / 1e6:.3g} MB. Allow more, use float32, or give "
                f"{'a shorter ' * settings.pooled}nperseg=, which takes a segment at a time."
            )
        workers = workers[:affordable]
        block = min(block, affordable // len(workers))
    least = _LEAST_CPU_BYTES // itemsize if on_cpu else _LEAST_DEVICE_SAMPLES
    workers = workers[: min(max(rows * width // least, 1), rows)]
    threads = resources.workers // len(workers)
    if on_cpu and not settings.pooled and settings.length * itemsize * min(threads, 2) >= LONG:
        return [Worker(LongRowBackend(precision, threads)) for _ in workers], 1
    rounds = -(-rows // (block * len(workers)))
    return workers, -(-rows // (rounds * len(workers)))


def _vector_workers(
    samples: Any, rows: int, task: Task, precision: str, resources: Resources
) -> tuple[list[Worker], int] | None:
    """As `plan_workers`, for compiled stages. ``None`` where NumPy is to run."""
    if not resources.jit or task.settings.segments.average == "median":
        return None
    if resources.jit == "auto" and not _repays(rows, task, resources.size):
        return None
    from sinespec._backends.fusion.llvm.backend import VectorWorker, vector_backend
    from sinespec._backends.fusion.llvm.compiler import register_bytes

    itemsize, width = np.dtype(precision).itemsize, task.settings.length * task.load
    lanes = register_bytes() // itemsize
    if lanes * itemsize > _USUAL_REGISTER and (
        rows < lanes * resources.workers or lanes * width > _VECTOR_BLOCK
    ):
        lanes //= 2
    plans, per_row = memory_needed(task.settings, precision, on_device=True)
    budget = resources.max_memory or (
        _MEMORY_MAP_BUDGET if isinstance(samples, np.memmap) else _VECTOR_BUDGET
    )
    affordable = (budget - plans) // (_VECTOR_LOAD * per_row * task.load * lanes)
    if affordable < 1:
        return None
    vectors = -(-rows // lanes)
    threads = min(resources.workers, affordable, vectors)
    block = max(min(_VECTOR_BLOCK // (lanes * width), affordable // threads), 1)
    rounds = -(-vectors // (block * threads))
    cpu_backend(precision)  # which keeps freed memory from going back to the system
    block = -(-vectors // (rounds * threads)) * lanes
    return [VectorWorker(vector_backend(precision, lanes))] * threads, block


def _repays(rows: int, task: Task, size: int) -> bool:
    """Whether this one call gains more from compiled stages than it waits for them."""
    settings = task.settings
    if settings.paired:
        least = _TRIALS_REPAY // 2 if settings.pooled else _PAIRS_REPAY
    else:
        least = _TRIALS_REPAY if task.load > 1 else _RECORDS_REPAY
    least += _CHECK_ROWS * settings.length
    if size < least or rows < _LEAST_ROWS or settings.length > _LONGEST_ROW:
        return False
    try:
        importlib.import_module("llvmlite.binding")
    except (ImportError, OSError):
        return False
    return True
