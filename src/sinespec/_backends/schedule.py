"""Sharing blocks of rows between lanes: CPU threads, or streams on one or more GPUs."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from sinespec._backends.base import Array, Backend, Fields

Work = Callable[..., Fields]


class Lane:
    """Runs one block at a time, where the data already is."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend

    def run(self, work: Work, inputs: Sequence[Array], full_rows: int) -> Fields:
        """``work(backend, *inputs)``. All blocks but the last have ``full_rows`` rows."""
        with self.backend.active():
            return work(self.backend, *inputs)

    def recover(self, error: Exception) -> bool:
        """Free what can be freed if ``error`` means out of memory, and say whether it does."""
        return isinstance(error, MemoryError)


def run_blocks(
    lanes: Sequence[Lane],
    rows: int,
    block: int,
    fetch: Callable[[int, int], Sequence[Array]],
    work: Work,
    store: Callable[[int, int, Fields], None],
) -> None:
    """Each lane fetches, works on and stores the next block, until all ``rows`` are done.

    A lane that runs out of memory hands its block back and goes on with blocks of half the size.
    Any other error stops every lane after its current block, and is raised.
    """
    pending = deque([(0, rows)])
    lock, stop = threading.Lock(), threading.Event()

    def take(size: int) -> tuple[int, int] | None:
        with lock:
            if stop.is_set() or not pending:
                return None
            start, end = pending.popleft()
            if end - start > size:
                pending.appendleft((start + size, end))
            return start, min(end, start + size)

    def drain(lane: Lane) -> None:
        size = block
        while (span := take(size)) is not None:
            try:
                fields = lane.run(work, fetch(*span), size)
            except Exception as error:
                if size == 1 or not lane.recover(error):
                    raise
                size = (size + 1) // 2
                with lock:
                    pending.appendleft(span)
            else:
                store(*span, fields)
                del fields

    def guarded(lane: Lane) -> None:
        try:
            drain(lane)
        except BaseException:
            stop.set()
            raise

    others = lanes[1 : -(-rows // block)]
    with ThreadPoolExecutor(max(len(others), 1), "sinespec") as pool:
        futures = [pool.submit(guarded, lane) for lane in others]
        guarded(lanes[0])
        for future in futures:
            future.result()
