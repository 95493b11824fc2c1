"""Comparing a kernel with the portable code, which runs on the host."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from array_api_compat import numpy as compat_numpy

from sinespec._backends.base import Backend
from sinespec._backends.fusion.recorder import Blind
from sinespec._backends.fusion.records import arrays_in, with_arrays

_STRAY_SHARE = 0.02  # of an array, in which a threshold may fall the other way


def agrees(
    device: Backend,
    kernel: Callable[[list[Any]], Any],
    stage: Callable[..., Any],
    arguments: Sequence[Any],
) -> bool:
    """On the first row: to rounding, or else within what a change in its last digits makes."""
    first = with_arrays(arguments, lambda array: array[:1])
    on_host, random = with_arrays(first, device.read), np.random.default_rng(0)

    def finite(results: Any) -> list[Any]:
        return [np.nan_to_num(each + 0.0, posinf=0, neginf=0) for each in results]

    def portable(roughness: float) -> list[Any]:
        def nudged(array: Any) -> Any:
            noise = roughness * device.epsilon * random.standard_normal(array.shape)
            return (array * (1 + noise)).astype(array.dtype) if array.dtype.kind in "fc" else array

        given = with_arrays(on_host, nudged if roughness else np.copy)
        return finite(arrays_in(stage(Blind(compat_numpy, "cpu", device.precision), *given)))

    def near(got: Any, wanted: Any, *others: Any) -> bool:
        scatter = max((np.max(abs(each - wanted), initial=0) for each in others), default=0)
        allowed = 30 * scatter + device.epsilon**0.4 * (1 + abs(wanted).max(initial=0))
        return got.shape == wanted.shape and bool(
            np.sum(abs(got - wanted) > allowed) <= _STRAY_SHARE * got.size
        )

    both = finite(map(device.read, arrays_in(kernel(arrays_in(first))))), portable(0)
    return all(map(near, *both)) or all(map(near, *both, portable(8), portable(64)))
