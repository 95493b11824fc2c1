"""Fused kernels in place of portable stages, each checked against its stage before first use."""

import threading
import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from importlib import resources
from typing import Any, TypeVar

import numpy as np

from sinespec._backends.base import Backend
from sinespec._backends.cards import is_shortage
from sinespec._backends.protocols import Array
from sinespec._backends.trace import elementwise_source

R = TypeVar("R")
Launch = Callable[[int, Sequence[Any]], object]
_PROBE_WIDTH = 251  # points on which a formula is tried, whatever the width of its first data


@cache
def _chain_source() -> str:
    return resources.files(__package__).joinpath("kernels.cu").read_text(encoding="utf-8")


def _is_array(value: Any) -> bool:
    return hasattr(value, "strides")


class FusedBackend(Backend):
    """For arrays with NumPy's ``strides``. A subclass says how source becomes a launch."""

    def __init__(self, xp: Any, device: Any, precision: str) -> None:
        super().__init__(xp, device, precision)
        self._number = np.dtype(precision).type
        self._kernels: dict[object, Launch] = {}
        self._trusted: dict[object, bool] = {}
        self._lock = threading.Lock()

    def compile(self, source: str) -> Launch:
        """A function that runs the kernel ``fused`` on a number of threads with some arguments."""
        raise NotImplementedError

    def trusts(
        self,
        name: str,
        key: object,
        fused: Callable[..., Any],
        portable: Callable[..., Any],
        arguments: Sequence[Any],
        width: int | None = None,
    ) -> bool:
        """Whether the kernel compiles, and agrees with the portable stage on two random rows.

        They are as wide as the ``arguments``, or as ``width``.
        """
        with self._lock:
            if key not in self._trusted:
                problem = self._compare(fused, portable, arguments, width)
                self._trusted[key] = problem is None
                if problem:
                    warnings.warn(
                        f"The fused GPU kernel {name} {problem}; the slower portable code runs in "
                        "its place, with the same results.",
                        RuntimeWarning,
                        stacklevel=2,
                    )
            return self._trusted[key]

    def _compare(
        self,
        fused: Callable[..., Any],
        portable: Callable[..., Any],
        arguments: Sequence[Any],
        width: int | None,
    ) -> str | None:
        random = np.random.default_rng(0)

        def probe(values: Any) -> Any:
            # Bounded, so that no formula overflows however many points there are.
            real, imaginary = np.exp(random.uniform(-1.5, 1.5, (2, 2, width or values.shape[1])))
            return self.upload(
                real + 1j * imaginary if self.is_complex(values) else real, values.dtype
            )

        probes = [probe(each) if _is_array(each) else each for each in arguments]
        try:
            results = fused(*probes)
        except Exception as error:
            if is_shortage(error):  # no verdict on the kernel
                raise
            return f"failed ({type(error).__name__}: {error})"
        tolerance = self.epsilon**0.5
        expected = portable(*probes)
        several = isinstance(expected, tuple | list)
        for pair in zip(results, expected, strict=True) if several else [(results, expected)]:
            got, wanted = map(self.read, pair)
            # Logs and quotients of near-cancelling sums are ill-conditioned in both.
            typical = np.median(abs(np.nan_to_num(wanted, posinf=0, neginf=0)))
            agree = np.isclose(got, wanted, tolerance, tolerance * (1 + typical), equal_nan=True)
            if got.shape != wanted.shape or np.count_nonzero(~agree) > agree.size // 10_000:
                return "disagrees with the portable code"
        return None

    def run_chain(self, portable: Callable[..., R], arguments: Sequence[Any]) -> R:
        name = portable.__name__
        fused: Callable[..., R] = getattr(self, f"_{name}")
        # Each branch of a kernel is checked: the kinds of argument, and the plan's way of stepping.
        variant = [
            *map(type, arguments),
            *(getattr(arguments[-1], each, 0) for each in ("step", "reach")),
        ]
        if self.trusts(name, (name, *variant), fused, partial(portable, self), arguments):
            return fused(*arguments)
        return portable(self, *arguments)

    def run_elementwise(self, formula: Callable[..., R], arguments: Sequence[Any]) -> R:
        fused, portable = partial(self._elementwise, formula), partial(formula, self.xp)
        key = (formula, *map(_is_array, arguments))
        trusted = self.trusts(formula.__name__, key, fused, portable, arguments, _PROBE_WIDTH)
        result: R = (fused if trusted else portable)(*arguments)
        return result

    def _launch(
        self, definitions: str, shape: tuple[int, ...], arguments: Sequence[Any], body: str = ""
    ) -> None:
        key = (definitions, body)
        if key not in self._kernels:
            real = {"float32": "float", "float64": "double"}[self.precision]
            self._kernels[key] = self.compile(
                f"typedef {real} real;\n{definitions}\n{_chain_source()}\n{body}"
            )
        count = shape[0] * shape[1]
        typed = [
            each
            if _is_array(each)
            else self._number(each)
            if isinstance(each, float)
            else np.int64(each)
            for each in (count, shape[1], *arguments)
        ]
        self._kernels[key](count, typed)

    def _empty(self, shape: tuple[int, ...]) -> Any:
        return self.xp.empty(shape, dtype=self.real, device=self.device)

    def _dense(self, values: Any) -> Any:
        return values if values.flags.c_contiguous else values.copy(order="C")

    def _elementwise(self, formula: Callable[..., Any], *arguments: Any) -> Any:
        body, count = _traced(formula, tuple(map(_is_array, arguments)))
        shape = np.broadcast_shapes(*(each.shape for each in arguments if _is_array(each)))
        inputs: list[Any] = []
        for each in arguments:
            inputs += [each, *_steps(each)] if _is_array(each) else [float(each)]
        outputs = tuple(self._empty(shape) for _ in range(count))
        self._launch("", shape, [*inputs, *outputs], body)
        return outputs if count > 1 else outputs[0]

    def _taper_kernel(
        self, name: str, y: Any, margin: int, plan: Any, outputs: int, *more: float
    ) -> list[Array]:
        shape = (len(y), plan.grid.size)
        out = self._empty((outputs, *shape))
        sizes = [y.shape[1], margin, plan.stride, plan.count]
        arguments = [self._dense(y), *sizes, self.constant(plan.offsets), self.tiny, *more, out]
        self._launch(f"#define {name}", shape, arguments)
        return list(out)

    def _sine_logs(
        self, y: Any, margin: int, shape: tuple[float, float] | None, plan: Any
    ) -> list[Array]:
        return self._taper_kernel(
            "SINE_LOGS", y, margin, plan, 2 if shape else 1, *(shape or (0.0, 0.0))
        )

    def _guard_logs(self, y: Any, margin: int, plan: Any) -> list[Array]:
        return self._taper_kernel("GUARD_LOGS", y, margin, plan, 2)

    def _hann_sizes(self, y: Any, first: int, count: int) -> Any:
        out = self._empty((len(y), count))
        self._launch("#define HANN_SIZES", out.shape, [self._dense(y), y.shape[1], first, out])
        return out

    def _banded_product(self, values: Any, ghosts: Any, plan: Any) -> Any:
        out = self._empty((len(values), plan.size))
        data = [values, *_steps(values), values.shape[1], self._dense(ghosts), ghosts.shape[1]]
        taps = [self._dense(self.constant(plan.taps)), len(plan.taps), plan.reach, plan.step]
        self._launch("#define BANDED_PRODUCT", out.shape, [*data, *taps, out])
        return out


_traced = cache(elementwise_source)


def _steps(values: Any) -> list[int]:
    """Strides in elements, and zero along an axis that is broadcast."""
    pairs = zip(values.strides, values.shape, strict=True)
    return [stride // values.itemsize if size > 1 else 0 for stride, size in pairs]
