"""Running recorded stages in the CPU's vector registers."""

import ctypes
import math
import os
import threading
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from array_api_compat import numpy as compat_numpy
from numpy.typing import NDArray

from sinespec._backends.cpu import cpu_backend
from sinespec._backends.fusion.backend import FusedBackend, Program
from sinespec._backends.fusion.graph import dense_strides
from sinespec._backends.fusion.llvm.compiler import address_of_code
from sinespec._backends.fusion.llvm.ir import Function
from sinespec._backends.fusion.llvm.packed import Packed, aligned
from sinespec._backends.fusion.llvm.recorder import VectorRecorder
from sinespec._backends.fusion.llvm.writer import element_bytes, loop_for
from sinespec._backends.fusion.records import with_arrays
from sinespec._backends.fusion.steps import SCRATCH, Step, Steps, Target
from sinespec._backends.protocols import Array
from sinespec._backends.schedule import Work, Worker

_MOST_KEPT = 2**26  # bytes of work area that a thread keeps for its next stage


@cache
def _runner() -> Any:
    """All steps on one vector of rows, in one work area, and then on the next.

    An entry of the table is a step's code, its numbers, and the offset of its condition, or −1. The
    ``buffers`` are followed by the bytes from one vector to the next in each.
    """
    f = Function(1)
    arguments = table, steps, buffers, count, vectors = f.arguments(
        "ptr", "i64", "ptr", "i64", "i64"
    )
    with f.loop(vectors):
        with f.loop(steps) as i:
            code, numbers = (f.load(table.at(i * 3 + j, 8), "ptr") for j in range(2))
            offset = f.load(table.at(i * 3 + 2, 8), "i64")
            scratch = f.load(buffers.at(SCRATCH, 8), "ptr")
            with f.when(
                (offset < 0) | (f.load(scratch.at(f.call("smax", offset, 0), 1), "i32") != 0)
            ):
                f.lines.append(f"call void {code.name}({numbers}, {buffers})")
        with f.loop(count) as i:
            f.store(
                buffers.at(i, 8),
                f.load(buffers.at(i, 8), "i64") + f.load(buffers.at(i + count, 8), "i64"),
            )
    return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 5)(address_of_code(f.text(*arguments)))


class _Code(NamedTuple):
    table: NDArray[np.int64]
    numbers: NDArray[np.int64]


class VectorBackend(FusedBackend):
    """Takes NumPy's arrays. Between stages they stay `Packed`."""

    recorder, what = VectorRecorder, "compiled stage"

    def __init__(self, precision: str, lanes: int) -> None:
        super().__init__(compat_numpy, "cpu", precision)
        self.lanes, self._threads = lanes, threading.local()
        self.target = Target(
            partial(element_bytes, lanes), 64, most_in_loop=24, cheap=0, has_lanes=True
        )
        if hasattr(os, "register_at_fork"):  # another thread may have been recording
            os.register_at_fork(after_in_child=lambda: setattr(self, "_lock", threading.RLock()))

    def upload_constant(self, host: NDArray[Any], dtype: Any) -> Any:
        return np.array(host, dtype, order="C")

    def address_of(self, array: Any) -> int:
        return int(array.__array_interface__["data"][0])

    def read(self, values: Any) -> NDArray[Any]:
        return np.asarray(values)

    def on_rows(
        self, mask: Any, function: Callable[..., list[Array]], *arrays: Array
    ) -> list[Array] | None:
        """The few rows that need the work are packed together, so that no lane is idle."""
        return cpu_backend(self.precision).on_rows(np.asarray(mask), function, *arrays)

    def _portable(self, stage: Callable[..., Any], arguments: Sequence[Any]) -> Any:
        return stage(cpu_backend(self.precision), *with_arrays(arguments, np.asarray))

    def _strides(self, array: Any) -> tuple[int, ...]:
        return _dense_strides(array.shape[1:])

    def _counts(self, mask: Any) -> Any:
        return np.count_nonzero(np.asarray(mask), axis=1)

    def _written(self, step: Step) -> tuple[str, bytes]:
        node = step.members[0]
        if node.kind == "call":
            raise NotImplementedError("a long sort is not compiled")
        if node.kind != "kernel":
            return loop_for(step, self.lanes)
        (source,) = node.arguments
        text, numbers = node.data.written(source, node, self.lanes)
        return text, np.array(
            [*step.reads[source][:2], *step.writes[node][:2], *numbers], np.int64
        ).tobytes()

    def _compiled(self, steps: Steps) -> tuple[object, _Code]:
        busy = [each for each in steps.steps if math.prod(each.members[0].shape)]
        written = [self._written(each) for each in busy]
        numbers = np.frombuffer(b"".join(own for _, own in written), np.int64).copy()
        table, at = [], self.address_of(numbers)
        for step, (text, own) in zip(busy, written, strict=True):
            condition = step.members[0].condition
            table.append(
                (address_of_code(text), at, step.reads[condition].offset if condition else -1)
            )
            at += len(own)
        return frozenset(each[0] for each in table), _Code(np.array(table, np.int64), numbers)

    def _scratch(self, size: int) -> tuple[Any, int]:
        area: tuple[Any, int] = getattr(self._threads, "area", ((), 0))
        if len(area[0]) <= size:
            area = aligned(size + 64)
            if size <= _MOST_KEPT:
                self._threads.area = area
        return area

    def _execute(self, program: Program, arrays: Sequence[Any]) -> Any:
        held = {i: Packed.of(each, self.lanes) for i, each in enumerate(arrays, SCRATCH + 1)}
        rows = max(map(len, arrays))
        area = self._scratch(program.steps.scratch)
        table = program.code.table
        for buffer, node in sorted(program.steps.outputs, key=lambda each: each[0]):
            if buffer not in held:
                held[buffer] = Packed(
                    (rows, *node.shape[node.shape[0] == 1 :]), node.dtype, self.lanes
                )
        starts = [0, area[1], *(each.address for each in held.values())]
        # An input of one row serves all.
        buffers = np.array(
            [starts, [0, 0, *(each.step * (len(each) > 1) for each in held.values())]], np.int64
        )
        if len(table):
            _runner()(
                self.address_of(table),
                len(table),
                self.address_of(buffers),
                len(starts),
                -(-rows // self.lanes),
            )
        results = (
            held[buffer] if node.shape[0] == 1 else np.reshape(held[buffer], (-1, *node.shape[1:]))
            for buffer, node in program.steps.outputs
        )
        return with_arrays(program.result, lambda _: next(results))


@lru_cache(1024)
def _dense_strides(shape: tuple[int, ...]) -> tuple[int, ...]:
    return dense_strides((1, *shape))


class VectorWorker(Worker):
    def run(self, work: Work, inputs: Sequence[Array], full_rows: int) -> list[Array]:
        return [np.asarray(each) for each in super().run(work, inputs, full_rows)]


@cache
def vector_backend(precision: str, lanes: int) -> VectorBackend:
    return VectorBackend(precision, lanes)
