"""Turning an elementwise formula into CUDA source, by running it on symbols.

The fused kernel is thereby the same formula as the portable stage, not a copy of it.
"""

import math
from collections.abc import Callable
from typing import Any


class Symbol:
    """A variable of the kernel. Arithmetic on it appends a statement."""

    def __init__(self, statements: list[str], expression: str) -> None:
        self.statements = statements
        self.name = f"v{len(statements)}"
        statements.append(f"const real {self.name} = {expression};")

    def __neg__(self) -> "Symbol":
        return _emit("-{}", self)


def _emit(template: str, *operands: Symbol | float) -> Symbol:
    names = [
        each.name if isinstance(each, Symbol) else f"real({float(each)!r})" for each in operands
    ]
    statements = next(each.statements for each in operands if isinstance(each, Symbol))
    return Symbol(statements, template.format(*names))


def _operation(template: str) -> Callable[..., Symbol]:
    return lambda *operands: _emit(template, *operands)


setattr(Symbol, "__pow__", _operation("pow({}, {})"))  # noqa: B010
setattr(Symbol, "__gt__", _operation("{} > {}"))  # noqa: B010
for _name, _sign in {"add": "+", "sub": "-", "mul": "*", "truediv": "/"}.items():
    setattr(Symbol, f"__{_name}__", _operation(f"{{0}} {_sign} {{1}}"))
    setattr(Symbol, f"__r{_name}__", _operation(f"{{1}} {_sign} {{0}}"))


class _Namespace:
    exp = staticmethod(_operation("exp({})"))
    where = staticmethod(_operation("{} != 0 ? {} : {}"))
    abs = staticmethod(_operation("fabs({})"))
    round = staticmethod(_operation("rint({})"))
    # CUDA's plain sin and cos bring in float64 code to reduce large arguments.
    cos = staticmethod(_operation(f"cospi({{}} * real({1 / math.pi!r}))"))
    sin = staticmethod(_operation(f"sinpi({{}} * real({1 / math.pi!r}))"))
    log = staticmethod(_operation("log({})"))
    minimum = staticmethod(_operation("fmin({}, {})"))
    maximum = staticmethod(_operation("fmax({}, {})"))


def elementwise_source(formula: Callable[..., Any], is_array: tuple[bool, ...]) -> tuple[str, int]:
    """The kernel and its number of outputs.

    It takes ``count, width``; then a pointer, a row step and a column step for each array, or a
    value for each number; then the outputs.
    """
    statements: list[str] = []
    parameters, inputs = ["whole count", "whole width"], []
    for i, array in enumerate(is_array):
        parameters.append(f"const real* a{i}, whole r{i}, whole c{i}" if array else f"real a{i}")
        inputs.append(Symbol(statements, f"a{i}[row * r{i} + column * c{i}]" if array else f"a{i}"))
    result = formula(_Namespace, *inputs)
    outputs = result if isinstance(result, tuple) else (result,)
    parameters += [f"real* out{i}" for i in range(len(outputs))]
    statements += [f"out{i}[item] = {output.name};" for i, output in enumerate(outputs)]
    body = "\n    ".join(["LOCATE(count, width)", *statements])
    return f"KERNEL({', '.join(parameters)}) {{\n    {body}\n}}\n", len(outputs)
