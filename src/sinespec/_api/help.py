"""Signatures for ``help`` and editors, without the annotations, which are for type checkers."""

import inspect
from collections.abc import Callable


def simplify(function: Callable[..., object]) -> None:
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    vars(function)["__signature__"] = inspect.Signature(bare)
