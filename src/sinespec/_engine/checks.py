"""Checks of single arguments. An error names the argument, its value and the remedy."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from sinespec._backends.arrays import to_host
from sinespec._estimator.common.settings import Settings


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
    if getattr(value, "shape", None) in ((), (1,)):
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


def whole_number(name: str, value: Any, least: int) -> int:
    """``value`` as an int. A float will do if it is whole, as ``2 * fs`` often is."""
    result = number(value)
    if result is None or not (least <= result < math.inf and result == int(result)):
        raise ValueError(f"{name}={value!r} is impossible; give a whole number, {least} or more.")
    return int(result)


def check_halfwidths(least: float, greatest: float, settings: Settings) -> None:
    """Refuse halfwidths that are not positive, or are wider than the whole grid."""
    if settings.task == "smooth":
        widest, unit = settings.layout.output.size * settings.spacing, "spacing"
    else:
        widest, unit = settings.length * settings.spacing / 2, "fs"
    if not (least > 0 and greatest <= widest * (1 + 1e-6)):
        bad = greatest if least > 0 else least
        raise ValueError(
            f"halfwidth={bad:g} is impossible; give halfwidths above 0 and at most {widest:g}, "
            f"in the units of {unit}."
        )


def chance_of(level: Any) -> float:
    chance = number(level)
    if chance is None or not 0 < chance < 1:
        raise ValueError(
            f"level={level!r} is impossible; give a chance between 0 and 1, such as 0.95."
        )
    return chance
