"""Each declared operation in LLVM. The elementary functions are polynomials, which vectorise."""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from sinespec._backends.fusion.graph import Op
from sinespec._backends.fusion.llvm.ir import Complex, where

# The integer of the same size, the bits of the fraction, and the exponent's bias.
_LAYOUTS = {"float": ("i32", 23, 127), "double": ("i64", 52, 1023)}
_LN2_HIGH = 0.693359375  # so few bits that its product with an exponent is exact
_LN2_LOW = -2.121944400546905827679e-4


def _polynomial(x: Any, coefficients: list[float]) -> Any:
    result: Any = coefficients[-1]
    for each in coefficients[-2::-1]:
        result = result * x + each
    return result


def _log(x: Any) -> Any:
    """With x = 2ᵉ m, it is e ln 2 + 2 artanh((m − 1) / (m + 1))."""
    whole, fraction, bias = _LAYOUTS[x.element]
    is_denormal = x < 2.0 ** (1 - bias)
    bits = where(is_denormal, x * 2.0**fraction, x).converted("bitcast", whole)
    e = (bits - ((bias - 1 << fraction) + int((math.sqrt(2) - 1) * 2**fraction))) >> fraction
    m = (bits - (e << fraction)).converted("bitcast", x.element)
    s, e = (m - 1.0) / (m + 1.0), e.to("i32").to(x.element)
    series = [2 / (2 * k + 1) for k in range(5 if x.element == "float" else 10)]
    result = s * _polynomial(s * s, series) + where(is_denormal, e - fraction, e) * math.log(2)
    other = where(x < 0, math.nan, where(x == 0, -math.inf, x))
    return where((x > 0) & (x < math.inf), result, other)


def _exp(x: Any) -> Any:
    """2ᵉ comes as two factors, so that overflow and underflow come about by themselves."""
    if isinstance(x, Complex):
        return Complex(_sine(x.parts[1], 0.5), _sine(x.parts[1])) * _exp(x.re)
    whole, fraction, bias = _LAYOUTS[x.element]
    x = where(x > bias, bias, x)
    x = where(x < -bias, -bias, x)
    e = x.function.call("rint", x * (1 / math.log(2)))
    rest, e = x - e * _LN2_HIGH - e * _LN2_LOW, e.to("i32")
    result = _polynomial(
        rest, [1 / math.factorial(k) for k in range(8 if x.element == "float" else 14)]
    )
    for part in (half := e >> 1), e - half:
        result = result * ((part + bias).to(whole) << fraction).converted("bitcast", x.element)
    return result


def _sine(x: Any, shift: float = 0.0) -> Any:
    """sin(x + π shift)"""
    whole, turns = _LAYOUTS[x.element][0], x * (1 / math.pi)
    nearest = x.function.call("rint", turns + shift)
    rest, odd = turns - (nearest - shift), range(1, 14 if x.element == "float" else 22, 2)
    series = [(-1) ** (k // 2) * math.pi**k / math.factorial(k) for k in odd]
    sign = nearest.to("i32").to(whole) << int(whole[1:]) - 1
    return ((rest * _polynomial(rest * rest, series)).converted("bitcast", whole) ^ sign).converted(
        "bitcast", x.element
    )


def _extreme(
    beats: Callable[[Any, Any], Any], of_flags: Callable[[Any, Any], Any], a: Any, b: Any
) -> Any:
    """As in NumPy, a NaN wins. A select gives that for one of the two, and a constant is none."""
    if a.element == "i1":
        return of_flags(a, b)
    a, b = (b, a) if a.is_vector and not b.is_vector else (a, b)
    return where(beats(a, b) | (a != a) if a.is_real and a.is_vector else beats(a, b), a, b)


def _size(a: Any) -> Any:
    if isinstance(a, Complex):
        return a.re.function.call("sqrt", a.square())
    return a.function.call("fabs", a) if a.is_real else where(a < 0, -a, a)


def _is_finite(a: Any) -> Any:
    return (
        _is_finite(a.re) & _is_finite(a.parts[1]) if isinstance(a, Complex) else _size(a) < math.inf
    )


def _differs(a: Any, b: Any) -> Any:
    return (a.re != b.re) | (a.parts[1] != b.parts[1]) if isinstance(a, Complex) else a != b


def _floor_divide(a: Any, b: Any) -> Any:
    """In doubles, which is exact below 2⁵³; processors have no vector division of integers."""
    return a.function.call("floor", a.to("double") / b.to("double")).to(a.element)


def _intrinsic(name: str) -> Callable[..., Any]:
    return lambda *values: values[0].function.call(name, *values)


def cast_to(element: str, is_complex: bool, a: Any) -> Any:
    if not is_complex:
        return a.to(element)
    return (
        Complex(a.re.to(element), a.im and a.im.to(element))
        if isinstance(a, Complex)
        else Complex(a.to(element))
    )


OPERATIONS: dict[Op, Callable[..., Any]] = {
    Op.COPY: lambda a: a,
    Op.ADD: operator.add,
    Op.SUB: operator.sub,
    Op.MUL: operator.mul,
    Op.TRUEDIV: operator.truediv,
    Op.FLOORDIV: _floor_divide,
    Op.MOD: lambda a, b: a - _floor_divide(a, b) * b,
    Op.POW: lambda a, b: _exp(b * _log(a)),
    Op.NEG: operator.neg,
    Op.NOT: lambda a: a ^ 1,
    Op.AND: operator.and_,
    Op.OR: operator.or_,
    Op.LT: operator.lt,
    Op.LE: operator.le,
    Op.GT: operator.gt,
    Op.GE: operator.ge,
    Op.EQ: lambda a, b: _differs(a, b) ^ 1 if isinstance(a, Complex) else a == b,
    Op.NE: _differs,
    Op.WHERE: where,
    Op.MINIMUM: partial(_extreme, operator.lt, operator.and_),
    Op.MAXIMUM: partial(_extreme, operator.gt, operator.or_),
    Op.COPYSIGN: _intrinsic("copysign"),
    Op.ABS: _size,
    Op.SQRT: _intrinsic("sqrt"),
    Op.EXP: _exp,
    Op.LOG: _log,
    Op.SIN: _sine,
    Op.COS: partial(_sine, shift=0.5),
    Op.FLOOR: _intrinsic("floor"),
    Op.CEIL: _intrinsic("ceil"),
    Op.ROUND: _intrinsic("rint"),
    Op.ISFINITE: _is_finite,
    Op.REAL: lambda a: a.re if isinstance(a, Complex) else a,
    Op.IMAG: lambda a: a.parts[1],
    Op.CONJ: lambda a: a.conj() if isinstance(a, Complex) else a,
    Op.COMPLEX: Complex,
    Op.ANY_LANE: lambda a: (
        a.function.let(f"i{a.function.lanes}", f"bitcast {a.spread()} to i{a.function.lanes}") != 0
    ),
}
