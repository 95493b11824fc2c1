"""What all plans share: the type of their arrays, and the bounded cache that keeps them."""

import functools
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
P = ParamSpec("P")
R = TypeVar("R")

_HUGE = 2**18
# Threads that miss at once would each build the plan, taking turns at the interpreter.
_building = threading.RLock()
_caches: list[Any] = []


def planned(most: int) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Keep the ``most`` latest results, each built once however many threads ask."""

    def decorate(build: Callable[P, R]) -> Callable[P, R]:
        cached: Any = functools.lru_cache(most)(build)
        _caches.append(cached)

        @functools.wraps(build)
        def plan(*arguments: P.args, **keywords: P.kwargs) -> R:
            with _building:
                result: R = cached(*arguments, **keywords)
            return result

        return plan

    return decorate


def compact(values: NDArray[Any]) -> NDArray[Any]:
    """In 32 bits if it is huge. For what needs no more: thresholds, weights and indexes."""
    return values.astype(f"{values.dtype.kind}4") if values.size > _HUGE else values


def forget_plans() -> None:
    """Empty every cache, as in a new process."""
    for cached in _caches:
        cached.cache_clear()
