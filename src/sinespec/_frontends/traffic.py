"""Counting the launches and bytes of the GPU path, by running its stages on NumPy.

Each array operation that is not a view is one launch, and moves each operand and result once. That
flatters FFTs and sorts, which take several passes, and does so equally for both paths.
"""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from array_api_compat import numpy as compat_numpy

from sinespec._backends.base import Backend, stage_observer
from sinespec._entry.options import spectral_settings
from sinespec._stages.tasks import run_task

R = TypeVar("R")
_ROWS = 8


def _arrays(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return [array for each in value for array in _arrays(each)]
    return [value] if isinstance(value, np.ndarray) else []


def _viewed(value: Any, kind: type) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_viewed(each, kind) for each in value)
    return value.view(kind) if isinstance(value, np.ndarray) else value


def _bytes(array: Any) -> int:
    """A broadcast axis is read once."""
    sizes = (size for size, stride in zip(array.shape, array.strides, strict=True) if stride)
    return int(array.itemsize * np.prod(list(sizes)))


class _Tally:
    def __init__(self) -> None:
        self.stage = "other"
        self.counts: dict[str, list[int]] = defaultdict(lambda: [0, 0])
        tally = self

        class Counted(np.ndarray[Any, Any]):
            def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
                return tally.launch(getattr(ufunc, method), *inputs, **options)

            def __setitem__(self, key: Any, value: Any) -> None:
                tally.launch(np.copyto, self[key], value)

        self.kind = Counted

    def launch(self, function: Callable[..., Any], *inputs: Any, **options: Any) -> Any:
        inputs = _viewed(inputs, np.ndarray)
        result = function(
            *inputs, **{key: _viewed(each, np.ndarray) for key, each in options.items()}
        )
        read, written = _arrays(inputs), _arrays(result)
        name = getattr(function, "__name__", "")
        is_view = "out" not in options and any(
            np.may_share_memory(a, b) for a in read for b in written
        )
        if not is_view and name not in ("asarray", "empty"):
            if name.startswith("take"):
                read[0] = result
            self.counts[self.stage][0] += 1
            self.counts[self.stage][1] += sum(
                map(_bytes, written + read * (not name.endswith("_like")))
            )
        return _viewed(result, self.kind)

    @contextlib.contextmanager
    def observe(self, name: str) -> Iterator[None]:
        self.stage, outer = name, self.stage
        yield
        self.stage = outer


class _Namespace:
    def __init__(self, module: Any, tally: _Tally) -> None:
        self._module, self._tally = module, tally

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._module, name)
        if name in ("fft", "linalg") and not callable(member):
            return _Namespace(member, self._tally)
        if not callable(member) or isinstance(member, type):
            return member
        return lambda *inputs, **options: self._tally.launch(member, *inputs, **options)


class _Fusing(Backend):
    """Counts a chain as its fused kernel would run: one launch, from its inputs to its outputs."""

    def __init__(self, tally: _Tally) -> None:
        super().__init__(_Namespace(compat_numpy, tally), "cpu", "float32")
        self._tally, self._plain = tally, Backend(compat_numpy, "cpu", "float32")

    def run_chain(self, portable: Callable[..., R], arguments: Sequence[Any]) -> R:
        result: R = self._tally.launch(lambda *each: portable(self._plain, *each), *arguments)
        return result

    def run_elementwise(self, formula: Callable[..., R], arguments: Sequence[Any]) -> R:
        return self.run_chain(lambda backend, *each: formula(backend.xp, *each), arguments)


def count_traffic(length: int, fused: bool) -> dict[str, dict[str, float]]:
    """For each stage of `sinespec.psd` with its defaults: launches, and bytes per sample."""
    tally = _Tally()
    backend = (
        _Fusing(tally) if fused else Backend(_Namespace(compat_numpy, tally), "cpu", "float32")
    )
    settings = spectral_settings(
        "psd",
        length,
        False,
        1.0,
        tapers="auto",
        detrend="constant",
        nan_policy="propagate",
        lines=True,
    )
    samples = np.random.default_rng(0).standard_normal((_ROWS, length), np.float32)
    token = stage_observer.set(tally.observe)
    try:
        with backend.active():
            run_task(backend, settings, samples.view(tally.kind))
    finally:
        stage_observer.reset(token)
    counts = {
        **tally.counts,
        "total": [sum(column) for column in zip(*tally.counts.values(), strict=True)],
    }
    return {
        stage: {"launches": launches, "bytes": moved / samples.size}
        for stage, (launches, moved) in counts.items()
    }
