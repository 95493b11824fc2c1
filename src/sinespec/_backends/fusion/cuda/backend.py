"""Running recorded stages as kernels."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from sinespec._backends.base import Backend
from sinespec._backends.fusion.backend import FusedBackend, Program
from sinespec._backends.fusion.cuda.launches import MOST_THREADS, THREADS, Part, schedule
from sinespec._backends.fusion.cuda.recorder import CudaRecorder
from sinespec._backends.fusion.cuda.writer import loop_for
from sinespec._backends.fusion.records import with_arrays
from sinespec._backends.fusion.steps import SCRATCH, Step, Steps, Target

Kernel = Callable[[tuple[int, ...], tuple[int], Sequence[Any]], object]  # grid, block, arguments

_BUFFERS = 128
_SMALL_MASK = 2**18  # bytes, which cross to the host in about the time of a launch
_ARGUMENT = np.dtype((np.void, 16 * _BUFFERS))  # the struct `Buffers`


@cache
def _text(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


class _Code(NamedTuple):
    kernel: Kernel
    table: Any
    schedule: Callable[[int], list[Part]]  # for a number of rows
    loops: int


class KernelBackend(FusedBackend):
    """For arrays with NumPy's ``strides``. A subclass says how source becomes a kernel."""

    recorder, what = CudaRecorder, "fused GPU kernel"
    target = Target(
        lambda node: node.dtype.itemsize, alignment=16, most_in_loop=4, farthest=5, cheap=12
    )

    def __init__(self, xp: Any, device: Any, precision: str) -> None:
        super().__init__(xp, device, precision)
        self._number = np.dtype(precision).type
        self._kernels: list[tuple[dict[str, int], Kernel]] = []
        self._taper_kernels: dict[str, Kernel] = {}

    def compile(self, source: str) -> Kernel:
        """The kernel named ``fused``."""
        raise NotImplementedError

    def address_of(self, array: Any) -> int:
        return int(array.data.ptr)

    def _strides(self, array: Any) -> tuple[int, ...]:
        return 0, *(each // array.itemsize for each in array.strides[1:])

    def _counts(self, mask: Any) -> Any:
        if mask.nbytes <= _SMALL_MASK and mask.flags.c_contiguous:
            return np.count_nonzero(self.read(mask), axis=-1)
        return self.read(self.run_fused(_counted, [mask]))

    def _compiled(self, steps: Steps) -> tuple[object, _Code]:
        loops = [loop_for(each) for each in steps.steps if each.members[0].kind != "call"]
        cases, kernel = self._kernel_for({each.body for each in loops})
        entries = [
            np.array([cases[each.body], each.size]).tobytes() + each.numbers for each in loops
        ]
        starts = len(loops) + np.cumsum([0, *map(len, entries)])[:-1] // 8
        table = self.upload_constant(
            np.r_[starts, np.frombuffer(b"".join(entries), np.int64)], np.int64
        )
        return kernel, _Code(
            kernel, table, lru_cache(8)(partial(schedule, steps, loops)), len(loops)
        )

    def _kernel_for(self, bodies: set[str]) -> tuple[dict[str, int], Kernel]:
        """Any kernel that has these bodies. Sizes are not in them, so one serves most lengths."""
        for cases, kernel in self._kernels:
            if bodies <= cases.keys():
                return cases, kernel
        cases = {body: i for i, body in enumerate(sorted(bodies))}
        switch = "".join(f"case {i}: {{\n{body}\n}} break;\n" for body, i in cases.items())
        sizes = f"#define BUFFERS {_BUFFERS}\n#define THREADS {MOST_THREADS}\n"
        self._kernels.append(
            (cases, self.compile(sizes + _text("steps.cu").replace("BODIES", switch)))
        )
        return self._kernels[-1]

    def _execute(self, program: Program, arrays: Sequence[Any]) -> Any:
        rows, argument = max(len(each) for each in arrays), np.zeros(1, _ARGUMENT)
        addresses, held = argument.view(np.int64).data, {}

        def hold(buffer: int, array: Any) -> None:
            held[buffer] = array
            addresses[2 * buffer] = array.data.ptr
            addresses[2 * buffer + 1] = array.strides[0] * (len(array) // rows)  # 0 if shared

        hold(SCRATCH, self.empty((rows, program.steps.scratch), np.uint8))
        for buffer, array in enumerate(arrays, SCRATCH + 1):
            hold(buffer, array)
        for part, finished in program.code.schedule(rows):
            if isinstance(part, Step):
                (call,) = part.members
                results = call.data(
                    self, *(held[part.reads[each].buffer] for each in call.arguments)
                )
                for node, place in part.writes.items():
                    hold(place.buffer, self._dense(results[node.data]))
                del results
            else:
                for buffer, node in part.fresh:
                    hold(buffer, self.empty((rows * node.shape[0], *node.shape[1:]), node.dtype))
                steps = np.int64(part.first), np.int64(part.last)
                program.code.kernel(
                    (rows, part.blocks), (part.threads,), (program.code.table, *steps, argument)
                )
            for buffer in finished:
                del held[buffer]
        outputs = iter(program.steps.outputs)
        return with_arrays(program.result, lambda _: held[next(outputs)[0]])

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Any:
        raise NotImplementedError

    def _dense(self, values: Any) -> Any:
        return values if values.flags.c_contiguous else values.copy(order="C")

    def difference(
        self, name: str, y: Any, margin: int, plan: Any, outputs: int, more: Sequence[float]
    ) -> list[Any]:
        """Launch one of the kernels in tapers.cu."""
        if name not in self._taper_kernels:
            real = {"float32": "float", "float64": "double"}[self.precision]
            self._taper_kernels[name] = self.compile(
                f"typedef {real} real;\n#define {name}\n{_text('tapers.cu')}"
            )
        y, count = self._dense(y), len(y) * plan.grid.size
        out = self.empty((outputs, len(y), plan.grid.size), self.real)
        before = map(np.int64, (count, plan.grid.size))
        sizes = map(np.int64, (y.shape[1], margin, plan.stride, plan.count))
        numbers = map(self._number, (self.tiny, *more))
        arguments = (*before, y, *sizes, self.constant(plan.offsets), *numbers, out)
        self._taper_kernels[name]((-(-count // THREADS),), (THREADS,), arguments)
        return list(out)


def _counted(backend: Backend, mask: Any) -> Any:
    return backend.xp.count_nonzero(
        mask != 0 if mask.dtype != bool else mask, axis=-1, keepdims=True
    )
