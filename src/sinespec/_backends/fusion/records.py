"""Finding the arrays in a stage's arguments and results, however deep in records they lie."""

from collections.abc import Callable
from typing import Any

from sinespec._backends.fusion.namespace import Symbol


def _is_array(value: Any) -> bool:
    return isinstance(value, Symbol) or (hasattr(value, "strides") and value.ndim > 0)


def with_arrays(value: Any, change: Callable[[Any], Any]) -> Any:
    """``value`` with ``change`` applied to each array in it, however deep in records and lists."""
    if isinstance(value, tuple | list):
        parts = [with_arrays(each, change) for each in value]
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    return change(value) if _is_array(value) else value


def arrays_in(value: Any) -> list[Any]:
    found: list[Any] = []
    with_arrays(value, found.append)
    return found
