"""Checks of single arguments. An error names the argument, its value and the remedy."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from sinespec._backends.arrays import to_host


def one_of(name: str, value: Any, allowed: tuple[Any, ...]) -> Any:
    """The member of ``allowed`` that ``value`` is."""
    for option in allowed:
        kinds = (
            (bool, np.bool_)
            if isinstance(option, bool)
            else str
            if isinstance(option, str)
            else Integral
        )
        if isinstance(value, kinds) and value == option:
            return option
    raise ValueError(f"{name}={value!r} is not known; use {' or '.join(map(repr, allowed))}.")


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def number(value: Any) -> float | None:
    """``value`` as a float if it is one real number, in whatever wrapping."""
    if getattr(value, "shape", None) == ():
        value = to_host(value).item()
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else None


def positive(name: str, value: Any, meaning: str) -> float:
    """``value`` as a positive, finite float."""
    result = number(value)
    if result is None or not 0 < result < math.inf:
        raise ValueError(
            f"{name}={value!r} is impossible; give {meaning}, a positive finite number."
        )
    return result
