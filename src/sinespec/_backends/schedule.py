"""Sharing blocks of rows between workers: CPU threads, or streams on one or more GPUs."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from functools import partial

from sinespec._backends.base import Backend, StoppedError, stop_signal
from sinespec._backends.cards import is_shortage
from sinespec._backends.protocols import Array

Work = Callable[..., list[Array]]
_PATIENCE = 0.1  # seconds; a wait without end may not see Ctrl-C


class Worker:
    """Runs one block at a time, where the data already is. It may have a ``thread`` of its own."""

    thread: Executor | None = None

    def __init__(self, backend: Backend) -> None:
        self.backend = backend

    def run(self, work: Work, inputs: Sequence[Array], full_rows: int) -> list[Array]:
        """``work(backend, *inputs)``. All blocks but the last have ``full_rows`` rows."""
        with self.backend.active():
            return work(self.backend, *inputs)

    def free(self) -> None:
        """Give back whatever memory is only cached."""


def run_blocks(
    workers: Sequence[Worker],
    rows: int,
    block: int,
    fetch: Callable[[int, int], Sequence[Array]],
    work: Work,
    store: Callable[[int, int, list[Array]], None],
) -> None:
    """Each worker fetches, works on and stores the next block, until all ``rows`` are done.

    A worker that runs out of memory hands its block back and goes on with blocks of half the size,
    or retires if it was at one row. What is left then is tried by each worker alone. Any other
    error stops every worker at its next stage, and is raised.
    """
    pending = deque([(0, rows)])
    lock, stop = threading.Lock(), threading.Event()
    shortages: list[str] = []

    def take(size: int) -> tuple[int, int] | None:
        with lock:
            if stop.is_set() or not pending:
                return None
            start, end = pending.popleft()
            if end - start > size:
                pending.appendleft((start + size, end))
            return start, min(end, start + size)

    def drain(worker: Worker, size: int) -> None:
        while size and (span := take(size)) is not None:
            try:
                store(*span, worker.run(work, fetch(*span), size))
                continue
            except Exception as error:
                if not is_shortage(error):
                    raise
                shortages.append(f"{type(error).__name__}: {error}")
            # Only now has the error let go of the frames that hold the block's arrays.
            worker.free()
            size = 0 if size == 1 else (size + 1) // 2
            with lock:
                pending.appendleft(span)

    workers = workers[: -(-rows // block)]
    _together(workers, partial(drain, size=block), stop)
    if pending:
        _together(workers, lambda worker: worker.free(), stop)
        for worker in workers:
            _together([worker], partial(drain, size=1), stop)
    if pending:
        raise MemoryError(
            f"Memory ran out with one channel at a time ({shortages[-1]}). Free some, use float32, "
            "or give nperseg=, which takes a segment at a time."
        )


def _together(
    workers: Sequence[Worker], job: Callable[[Worker], None], stop: threading.Event
) -> None:
    """Run ``job`` for all workers at once. The first uses the caller's thread, if it has none."""

    def guarded(worker: Worker) -> None:
        token = stop_signal.set(stop)
        try:
            job(worker)
        except StoppedError:
            pass
        except BaseException:
            stop.set()
            raise
        finally:
            stop_signal.reset(token)

    here = workers[0].thread is None
    if here and len(workers) == 1:
        return job(workers[0])
    with ThreadPoolExecutor(len(workers), "sinespec") as pool:
        futures = [(worker.thread or pool).submit(guarded, worker) for worker in workers[here:]]
        try:
            if here:
                guarded(workers[0])
            while wait(futures, _PATIENCE).not_done:
                pass
            for future in futures:
                future.result()
        except BaseException:
            stop.set()
            wait([future for future in futures if not future.cancel()])
            raise
