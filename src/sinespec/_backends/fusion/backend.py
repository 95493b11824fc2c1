"""Running recorded stages as kernels, each checked against the portable code before first use."""

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from functools import cache, lru_cache, partial
from importlib import resources
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sinespec._backends.base import Backend, Operation, StoppedError
from sinespec._backends.cards import is_shortage
from sinespec._backends.fusion.check import agrees
from sinespec._backends.fusion.graph import Node
from sinespec._backends.fusion.launches import MOST_THREADS, THREADS, Part, schedule
from sinespec._backends.fusion.namespace import Symbol
from sinespec._backends.fusion.recorder import Recorder
from sinespec._backends.fusion.records import arrays_in, with_arrays
from sinespec._backends.fusion.steps import SCRATCH, Call, Loop, Steps, steps_for

R = TypeVar("R")
Kernel = Callable[[tuple[int, ...], tuple[int], Sequence[Any]], object]  # grid, block, arguments

_BUFFERS = 96
_KEPT_PROGRAMS = 256
_ARGUMENT = np.dtype((np.void, 16 * _BUFFERS))  # the struct `Buffers`
_LONGEST_CHECKED = 2**17  # entries in a row; the host is slow, so longer ones have a stand-in
_rehearsals: ContextVar[list[Callable[[], object]]] = ContextVar("rehearsals")


@cache
def _text(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


class _Program(NamedTuple):
    """A stage for one kind of row."""

    kernel: Kernel
    table: Any
    schedule: Callable[[int], list[Part]]  # for a number of rows
    steps: Steps
    result: Any  # with symbols for the arrays
    constants: list[object]


class FusedBackend(Backend):
    """For arrays with NumPy's ``strides``. A subclass says how source becomes a kernel."""

    def __init__(self, xp: Any, device: Any, precision: str) -> None:
        super().__init__(xp, device, precision)
        self._number = np.dtype(precision).type
        self._programs: dict[object, _Program | None] = {}
        self._kernels: list[tuple[dict[str, int], Kernel]] = []
        self._taper_kernels: dict[str, Kernel] = {}
        self._trusted: dict[object, bool] = {}
        self._lock = threading.RLock()

    def compile(self, source: str) -> Kernel:
        """The kernel named ``fused``."""
        raise NotImplementedError

    def forget_constants(self) -> None:
        self._programs.clear()
        super().forget_constants()

    def most(self, mask: Any) -> int:
        """Rounded up to a power of two, since each count needs its stage recorded anew.

        With fewer than four, some slice would have one entry, and a kernel of its own.
        """
        count = int(self.read(self.run_fused(_counted, [mask])).max())
        return count and min(max(1 << (count - 1).bit_length(), 4), int(mask.shape[-1]))

    def anywhere(self, mask: Any) -> bool:
        return self.most(mask) > 0

    def run_operation(
        self, operation: Operation, portable: Callable[..., R], arguments: Sequence[Any]
    ) -> R:
        return self._run(
            portable,
            lambda backend, *given: backend.run_operation(operation, portable, given),
            arguments,
            partial(portable, self),
        )

    @contextlib.contextmanager
    def standing_in(self, rehearsals: list[Callable[[], object]]) -> Iterator[None]:
        token = _rehearsals.set(rehearsals)
        try:
            yield
        finally:
            _rehearsals.reset(token)

    def run_elementwise(self, formula: Callable[..., R], arguments: Sequence[Any]) -> R:
        return self._run(
            formula,
            lambda backend, *given: formula(backend.xp, *given),
            arguments,
            partial(formula, self.xp),
        )

    def run_fused(self, stage: Callable[..., R], arguments: Sequence[Any]) -> R:
        return self._run(stage, stage, arguments, partial(stage, self))

    def _run(
        self,
        named: Any,
        stage: Callable[..., Any],
        arguments: Sequence[Any],
        portable: Callable[..., R],
    ) -> R:
        arrays: list[Any] = []

        def kind(array: Any) -> object:
            arrays.append(array)
            return array.dtype, array.shape[1:], array.strides[1:]

        key = (named, with_arrays(arguments, kind))
        program = self._programs.get(key, False)
        if not isinstance(program, _Program | None):
            with self._lock:
                program = self._checked(named, stage, arguments)
                if len(self._programs) >= _KEPT_PROGRAMS:
                    self._programs.pop(next(iter(self._programs)))
                self._programs[key] = program
        result: R = portable(*arguments) if program is None else self._execute(program, arrays)
        return result

    def _checked(
        self, named: Any, stage: Callable[..., Any], arguments: Sequence[Any]
    ) -> _Program | None:
        """The stage's program, unless its kernel fails or disagrees with the portable code."""
        if self._trusted.get(named) is False:
            return None
        try:
            program = self._record(stage, arguments)
            is_long = any(each.size > _LONGEST_CHECKED * len(each) for each in arrays_in(arguments))
            while is_long and (named, program.kernel) not in self._trusted and _rehearsals.get([]):
                _rehearsals.get().pop(0)()
            if self._trusted.get(named) is False:
                return None
            if (named, program.kernel) in self._trusted:
                return program
            right = agrees(self, partial(self._execute, program), stage, arguments)
            problem = None if right else "disagrees with the portable code"
        except Exception as error:
            if is_shortage(error) or isinstance(error, StoppedError):  # no verdict on the kernel
                raise
            problem = f"failed ({type(error).__name__}: {error})"
        if problem is None:
            self._trusted[named, program.kernel] = True
            return program
        self._trusted[named] = False
        warnings.warn(
            f"The fused GPU kernel {named.__name__} {problem}; the slower portable code runs in "
            "its place, with the same results.",
            RuntimeWarning,
            stacklevel=2,
        )
        return None

    def _record(self, stage: Callable[..., Any], arguments: Sequence[Any]) -> _Program:
        recorder, inputs = Recorder(self), []

        def symbol(array: Any) -> Symbol:
            strides = tuple(each // array.itemsize for each in array.strides)
            inputs.append(Node("buffer", (1, *array.shape[1:]), array.dtype, data=strides))
            return Symbol(inputs[-1])

        result = stage(recorder, *with_arrays(arguments, symbol))
        steps = steps_for(inputs, [each.node for each in arrays_in(result)])
        loops = [each for each in steps.steps if isinstance(each, Loop)]
        cases, kernel = self._kernel_for({each.body for each in loops})
        entries = [
            np.r_[cases[each.body], each.size, np.frombuffer(each.numbers, np.int64)]
            for each in loops
        ]
        starts = len(loops) + np.cumsum([0, *map(len, entries)])[:-1]
        table = self.upload_constant(np.concatenate([starts, *entries]), np.int64)
        schedules = lru_cache(8)(partial(schedule, steps))
        return _Program(kernel, table, schedules, steps, result, recorder.constants)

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

    def _execute(self, program: _Program, arrays: Sequence[Any]) -> Any:
        rows, argument = max(len(each) for each in arrays), np.zeros(1, _ARGUMENT)
        addresses, held = argument.view(np.int64).data, {}

        def hold(buffer: int, array: Any) -> None:
            held[buffer] = array
            addresses[2 * buffer] = array.data.ptr
            addresses[2 * buffer + 1] = array.strides[0] * (
                len(array) // rows
            )  # 0 if all share one

        hold(SCRATCH, self.empty((rows, program.steps.scratch), np.uint8))
        for buffer, array in enumerate(arrays, SCRATCH + 1):
            hold(buffer, array)
        for part, finished in program.schedule(rows):
            if isinstance(part, Call):
                results = part.function(self, *(held[each] for each in part.arguments))
                for which, buffer in part.results.items():
                    hold(buffer, self._dense(results[which]))
                del results
            else:
                for buffer, node in part.fresh:
                    hold(buffer, self.empty((rows * node.shape[0], *node.shape[1:]), node.dtype))
                steps = np.int64(part.first), np.int64(part.last)
                program.kernel(
                    (rows, part.blocks), (part.threads,), (program.table, *steps, argument)
                )
            for buffer in finished:
                del held[buffer]
        outputs = iter(program.steps.outputs)
        return with_arrays(program.result, lambda _: held[next(outputs)])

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
