"""CuPy on one card, and the workers that feed it."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sinespec._backends.cards import forget_cards, is_shortage, load_cupy, loading
from sinespec._backends.fusion.cuda.backend import KernelBackend
from sinespec._backends.protocols import Array
from sinespec._backends.schedule import Work, Worker

PINNED_BYTES = 2**28  # for each worker; pinned memory is taken from every other process
_SMALL_READ = 2**20  # bytes that may go through CuPy's pinned pool, which keeps them
_WORKERS_PER_CARD = 2
_USABLE_SHARE = 0.8  # of the free memory; the rest is for fragments and CUDA's own needs

_backends: dict[tuple[int, str], "CudaBackend"] = {}
_workers: dict[int, list["_Feeder"]] = {}


class CudaBackend(KernelBackend):
    """CuPy on one card."""

    def __init__(self, index: int, precision: str) -> None:
        self.cupy = load_cupy()
        from array_api_compat import cupy as compat_cupy

        super().__init__(compat_cupy, self.cupy.cuda.Device(index), precision)

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        # A Device remembers which card to go back to, so threads cannot share one.
        with self.cupy.cuda.Device(self.device.id), super().active():
            yield

    def read(self, values: Any) -> NDArray[Any]:
        import cupyx

        if values.nbytes > _SMALL_READ:
            return np.asarray(values.get())
        # A copy to pageable memory would wait twice.
        pinned = cupyx.empty_pinned(values.shape, values.dtype)
        values.get(out=pinned, blocking=False)
        self.cupy.cuda.get_current_stream().synchronize()
        return np.array(pinned)

    def upload(self, host: NDArray[Any], dtype: Any) -> Any:
        # Blocking, because another worker's stream may read the copy at once.
        return self.cupy.asarray(np.ascontiguousarray(host, dtype), blocking=True)

    def upload_constant(self, host: NDArray[Any], dtype: Any) -> Any:
        """Outside the pool, where it would hold a large block split for good, and where it could
        be handed out again on one stream while another still reads it.
        """
        cuda = self.cupy.cuda
        try:
            with cuda.using_allocator(lambda size: cuda.MemoryPointer(cuda.Memory(size), 0)):
                return self.upload(host, dtype)
        except Exception as error:
            if not is_shortage(error):
                raise
        return self.upload(host, dtype)  # some pool holds all the memory

    def compile(self, source: str) -> Any:
        kernel = self.cupy.RawKernel(source, "fused")
        kernel.compile()
        return kernel.kernel

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Any:
        return self.cupy.ndarray(shape, dtype)

    def room(self, wanted: int, least: int) -> int:
        """How much of ``wanted`` bytes a call can count on.

        What the pool has cached is not counted until it has been freed, since a split block never
        can be. If the driver has less than ``least``, the allocator in use may still have it.
        """
        with self.active():
            pool = self.cupy.get_default_memory_pool()
            if self._unclaimed(pool) >= wanted:
                return wanted
            pool.free_all_blocks()
            free = self._unclaimed(pool)
            if free >= least:
                return min(free, wanted)
            size = wanted
            while not self._can_allocate(math.ceil(size / _USABLE_SHARE)):
                if size <= least:
                    return free
                size = max(size // 2, least)
            pool.free_all_blocks()
            return size

    def _unclaimed(self, pool: Any) -> int:
        free = self.device.mem_info[0]
        if pool.get_limit():
            free = min(free, pool.get_limit() - pool.total_bytes())
        return int(_USABLE_SHARE * free)

    def _can_allocate(self, size: int) -> bool:
        try:
            self.cupy.cuda.alloc(size)
        except Exception as error:
            if not is_shortage(error):
                raise
            return False
        return True


def cuda_backend(index: int, precision: str) -> CudaBackend:
    """The one back end of each card and precision, which keeps its constants and kernels."""
    with loading:
        if (index, precision) not in _backends:
            _backends[index, precision] = CudaBackend(index, precision)
        return _backends[index, precision]


class DeviceWorker(Worker):
    """Works on arrays that are on the card already, on the caller's thread and stream."""

    backend: CudaBackend

    def free(self) -> None:
        with self.backend.active():
            self.backend.cupy.fft.config.get_plan_cache().clear()
            self.backend.cupy.get_default_memory_pool().free_all_blocks()


class _Feeder:
    """What outlives a call: a thread with its FFT plans, a stream with its cached blocks, and
    pinned buffers. All of it suits one kind of block, and is dropped when another comes.
    """

    def __init__(self, index: int) -> None:
        self.cupy, self.index = load_cupy(), index
        self.thread = ThreadPoolExecutor(1, f"sinespec-cuda{index}")
        self._stream: Any = None
        self._kind: object = None
        self._buffers: dict[object, NDArray[Any]] = {}

    def stream_for(self, kind: object) -> Any:
        self._stream = self._stream or self.cupy.cuda.Stream(non_blocking=True)
        if kind != self._kind:
            self.free()
            self._kind = kind
        return self._stream

    def free(self) -> None:
        self._buffers.clear()
        if self._stream is not None:
            with self.cupy.cuda.Device(self.index):
                self.cupy.fft.config.get_plan_cache().clear()
                self.cupy.get_default_memory_pool().free_all_blocks(self._stream)

    def buffer(self, key: object, shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
        """Pinned, unless that would pass the cap. CuPy's pinned pool would never give it back."""
        held = self._buffers.pop(key, None)
        if held is None or (held.shape, held.dtype) != (shape, dtype):
            count, itemsize = math.prod(shape), np.dtype(dtype).itemsize
            taken = sum(each.nbytes for each in self._buffers.values())
            if not 0 < count * itemsize <= PINNED_BYTES - taken:
                return np.empty(shape, dtype)
            cuda = self.cupy.cuda
            memory = cuda.PinnedMemoryPointer(cuda.PinnedMemory(count * itemsize), 0)
            held = np.frombuffer(memory, dtype, count).reshape(shape)
        self._buffers[key] = held
        return held


class StreamingWorker(DeviceWorker):
    """Takes host blocks through pinned buffers, on a thread and a stream of its own.

    Two such workers share a card, so that one copies while the other computes. ``job`` tells this
    call's work from that of others.
    """

    def __init__(self, backend: CudaBackend, feeder: _Feeder, job: object) -> None:
        super().__init__(backend)
        self._feeder, self._job, self.thread = feeder, job, feeder.thread

    def free(self) -> None:
        self._feeder.free()
        super().free()

    def run(self, work: Work, inputs: Sequence[Any], full_rows: int) -> list[Array]:
        cupy, rows, buffer = self.backend.cupy, len(inputs[0]), self._feeder.buffer
        kind = (self._job, self.backend.precision, full_rows)
        with self.backend.active(), self._feeder.stream_for(kind) as stream:
            try:
                uploaded = []
                for i, host in enumerate(inputs):
                    # The last block is padded, so that one cuFFT plan serves all.
                    staged = buffer(i, (full_rows, host.shape[1]), host.dtype)
                    staged[:rows], staged[rows:] = host, host[-1]
                    uploaded.append(cupy.empty(staged.shape, staged.dtype))
                    uploaded[-1].set(staged, stream=stream)
                results: list[Array] = []
                for i, values in enumerate(work(self.backend, *uploaded), len(inputs)):
                    out = buffer(i, values.shape, values.dtype)
                    cupy.ascontiguousarray(values).get(stream, out=out, blocking=False)
                    results.append(out[:rows])
            finally:
                stream.synchronize()
        return results


def streaming_workers(cards: Sequence[CudaBackend], job: object) -> list[Worker]:
    """The first worker of every card, then the second of each."""
    with loading:
        for index in {card.device.id for card in cards} - set(_workers):
            _workers[index] = [_Feeder(index) for _ in range(_WORKERS_PER_CARD)]
        return [
            StreamingWorker(card, _workers[card.device.id][turn], job)
            for turn in range(_WORKERS_PER_CARD)
            for card in cards
        ]


def release_cards() -> None:
    """Give back all that is kept on any GPU between calls. Calls in progress finish first."""
    with loading:
        feeders = [feeder for each in _workers.values() for feeder in each]
        backends = list(_backends.values())
        _workers.clear()
        forget_cards()
    # A call may still hold a feeder, so its thread is left to end when the last holder drops it.
    for feeder in feeders:
        feeder.thread.submit(feeder.free).result()
    for backend in backends:
        backend.forget_constants()
        DeviceWorker(backend).free()
