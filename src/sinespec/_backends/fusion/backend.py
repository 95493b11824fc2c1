"""Running recorded stages as compiled code, each checked against the portable code first."""

import contextlib
import gc
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, TypeVar

from sinespec._backends.base import Backend, Operation, StoppedError
from sinespec._backends.cards import is_shortage
from sinespec._backends.fusion.check import agrees
from sinespec._backends.fusion.graph import Node
from sinespec._backends.fusion.namespace import Symbol
from sinespec._backends.fusion.recorder import Recorder
from sinespec._backends.fusion.records import arrays_in, with_arrays
from sinespec._backends.fusion.steps import Steps, Target, steps_for

R = TypeVar("R")
_KEPT_PROGRAMS = 256
_LONGEST_CHECKED = 2**17  # entries in a row; the host is slow, so longer ones have a stand-in
_rehearsals: ContextVar[list[Callable[[], object]]] = ContextVar("rehearsals")


class Program(NamedTuple):
    """A stage for one kind of row."""

    identity: object  # of its code, which may serve many lengths
    code: Any  # the target's own
    steps: Steps
    result: Any  # with symbols for the arrays
    constants: list[object]


class FusedBackend(Backend):
    """What both targets share. Each says how steps are compiled and run."""

    recorder: type[Recorder]
    target: Target
    what: str  # to call the code in a warning

    def __init__(self, xp: Any, device: Any, precision: str) -> None:
        super().__init__(xp, device, precision)
        self._programs: dict[object, Program | None] = {}
        self._trusted: dict[object, bool] = {}
        self._lock = threading.RLock()

    def _compiled(self, steps: Steps) -> tuple[object, Any]:
        """The identity and the code of a `Program`."""
        raise NotImplementedError

    def _execute(self, program: Program, arrays: Sequence[Any]) -> Any:
        raise NotImplementedError

    def _strides(self, array: Any) -> tuple[int, ...]:
        """In elements, as the steps will find an input."""
        raise NotImplementedError

    def _counts(self, mask: Any) -> Any:
        """On the host, the true entries of each row."""
        raise NotImplementedError

    def forget_constants(self) -> None:
        self._programs.clear()
        super().forget_constants()

    def most(self, mask: Any) -> int:
        """Rounded up to a power of two, since each count needs its stage recorded anew.

        With fewer than four, some slice would have one entry, and a kernel of its own.
        """
        count = int(self._counts(mask).max())
        return count and min(max(1 << (count - 1).bit_length(), 4), int(mask.shape[-1]))

    def anywhere(self, mask: Any) -> bool:
        return self.most(mask) > 0

    def run_operation(
        self, operation: Operation, portable: Callable[..., R], arguments: Sequence[Any]
    ) -> R:
        def stage(backend: Backend, *given: Any) -> R:
            return Backend.run_operation(backend, operation, portable, given)

        return self._run(portable, stage, arguments)

    @contextlib.contextmanager
    def standing_in(self, rehearsals: list[Callable[[], object]]) -> Iterator[None]:
        token = _rehearsals.set(rehearsals)
        try:
            yield
        finally:
            _rehearsals.reset(token)

    def run_elementwise(self, formula: Callable[..., R], arguments: Sequence[Any]) -> R:
        return self._run(formula, lambda backend, *given: formula(backend.xp, *given), arguments)

    def run_fused(self, stage: Callable[..., R], arguments: Sequence[Any]) -> R:
        return self._run(stage, stage, arguments)

    def _portable(self, stage: Callable[..., R], arguments: Sequence[Any]) -> R:
        """For a stage whose compiled code is not trusted."""
        return stage(self, *arguments)

    def _run(self, named: Any, stage: Callable[..., R], arguments: Sequence[Any]) -> R:
        arrays: list[Any] = []

        def kind(array: Any) -> object:
            arrays.append(array)
            return array.dtype, array.shape[1:], self._strides(array)

        key = (named, with_arrays(arguments, kind))
        try:
            program = self._programs[key]
        except KeyError:
            with self._lock:  # another thread may have been recording the same
                if key not in self._programs:
                    if len(self._programs) >= _KEPT_PROGRAMS:
                        self._programs.pop(next(iter(self._programs)))
                    self._programs[key] = self._checked(named, stage, arguments)
                program = self._programs[key]
        result: R = (
            self._portable(stage, arguments) if program is None else self._execute(program, arrays)
        )
        return result

    def _checked(
        self, named: Any, stage: Callable[..., Any], arguments: Sequence[Any]
    ) -> Program | None:
        """The stage's program, unless its kernel fails or disagrees with the portable code."""
        if self._trusted.get(named) is False:
            return None
        try:
            program = self._record(stage, arguments)
            is_long = any(each.size > _LONGEST_CHECKED * len(each) for each in arrays_in(arguments))
            while (
                is_long and (named, program.identity) not in self._trusted and _rehearsals.get([])
            ):
                _rehearsals.get().pop(0)()
            if self._trusted.get(named) is False:
                return None
            if (named, program.identity) in self._trusted:
                return program
            right = agrees(self, partial(self._execute, program), stage, arguments)
            problem = None if right else "disagrees with the portable code"
        except Exception as error:
            if is_shortage(error) or isinstance(error, StoppedError):  # no verdict on the kernel
                raise
            problem = f"failed ({type(error).__name__}: {error})"
        if problem is None:
            self._trusted[named, program.identity] = True
            return program
        self._trusted[named] = False
        warnings.warn(
            f"The {self.what} {named.__name__} {problem}; the slower portable code runs in "
            "its place, with the same results.",
            RuntimeWarning,
            stacklevel=2,
        )
        return None

    def _record(self, stage: Callable[..., Any], arguments: Sequence[Any]) -> Program:
        recorder, inputs = self.recorder(self), []

        def symbol(array: Any) -> Symbol:
            inputs.append(
                Node("buffer", (1, *array.shape[1:]), array.dtype, data=self._strides(array))
            )
            return Symbol(inputs[-1])

        with _no_collection():
            result = stage(recorder, *with_arrays(arguments, symbol))
            steps = steps_for(inputs, [each.node for each in arrays_in(result)], self.target)
            return Program(*self._compiled(steps), steps, result, recorder.constants)


@contextlib.contextmanager
def _no_collection() -> Iterator[None]:
    """Recording makes many small objects that all stay, and each collection would visit them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
