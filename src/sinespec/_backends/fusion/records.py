"""Finding the arrays in a stage's arguments and results, however deep in records they lie."""

from collections.abc import Callable
from typing import Any

from sinespec._backends.fusion.namespace import Symbol


def with_arrays(value: Any, change: Callable[[Any], Any]) -> Any:
    """``value`` with ``change`` applied to each array in it, however deep in records and lists."""
    if isinstance(value, tuple | list):
        parts = [each if each is None else with_arrays(each, change) for each in value]
        return value._make(parts) if hasattr(value, "_make") else tuple(parts)
    is_array = (hasattr(value, "strides") and value.ndim > 0) or isinstance(value, Symbol)
    return change(value) if is_array else value


def arrays_in(value: Any) -> list[Any]:
    found: list[Any] = []
    with_arrays(value, found.append)
    return found
