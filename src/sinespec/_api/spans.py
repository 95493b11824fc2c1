"""Sums over rows and runs over frames that hold little at a time, on any kind of array."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import array_api_compat as compat
import numpy as np

from sinespec._backends.arrays import beside, namespace, where_they_are
from sinespec._estimator.common.segments import Segments

AT_ONCE = 2**22  # samples


def _at_once(budget: int | None) -> int:
    return min(AT_ONCE, (budget or 2**62) // 256)


def joined(parts: list[Any], axis: int = 0) -> Any:
    xp = namespace(parts[0])
    with beside(parts[0]):
        return (xp.concatenate if xp is np else xp.concat)(parts, axis=axis)


def reshaped(values: Any, shape: tuple[int, ...]) -> Any:
    with beside(values):
        return namespace(values).reshape(values, shape)


def summed_over(
    axes: tuple[int, ...], job: Callable[..., Any], budget: int | None, *inputs: Any
) -> Any:
    """``job(*inputs)``, which treats each row alone, summed over ``axes`` that are kept."""
    first, total, axis = inputs[0], None, max(axes, key=lambda each: inputs[0].shape[each])
    count = max(each.shape[axis] for each in inputs)
    step = max(_at_once(budget) * count // math.prod(first.shape), 1)
    step = count if compat.is_dask_array(first) else step
    for start in range(0, count, step):
        some = (slice(None),) * axis + (slice(start, min(start + step, count)), ...)
        part = job(*(each[some] if each.shape[axis] > 1 else each for each in inputs))
        with beside(part):
            part = namespace(part).sum(part, axis=axes, keepdims=True)
            total = part if total is None else total + part
    return total


def in_spans(
    cut: Segments,
    shape: tuple[int, ...],
    reach: int,
    budget: int | None,
    job: Callable[[slice], list[Any]],
) -> list[Any]:
    """``job(samples)`` gives arrays of (…, frames, bins), each frame from those within ``reach``.

    Spans start at multiples of that. ``shape`` is that of the channels and time.
    """
    total, parts = cut.count(shape[-1]), []
    at_once = _at_once(budget and budget // 3)  # a frame of a pair has three rows of moments
    step = at_once // (math.prod(shape[:-1]) * cut.length * reach)
    step = max(step - 2, 1 if budget else 4) * reach
    for start in range(0, total, step):
        first, count = max(start - reach, 0), min(step, total - start)
        found = job(cut.span(first, min(start + count + reach, total) - first, shape[-1]))
        parts.append([each[..., start - first : start - first + count, :] for each in found])
    return [
        joined(list(each), -2) if len(each) > 1 else each[0] for each in zip(*parts, strict=True)
    ]


def in_one_piece(
    formula: Callable[..., Any], shape: tuple[int, ...], *arrays: Any, real: bool = False
) -> Any:
    """`where_they_are`, for a formula that needs its arrays whole, and gives this ``shape``."""
    if not compat.is_dask_array(arrays[0]):
        return where_they_are(formula, *arrays)
    import dask.array as da
    from dask.delayed import delayed

    meta = arrays[0]._meta
    return da.from_delayed(
        delayed(partial(where_they_are, formula))(*arrays), shape, meta=meta.real if real else meta
    )
