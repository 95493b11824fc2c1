"""Small formulas that several stages share."""

from sinespec._backends.base import Backend, Operation, elementwise, overridable
from sinespec._backends.protocols import Array, Namespace, Operand


def clip(xp: Namespace, values: Array, low: Operand, high: Operand) -> Array:
    """Stands in for ``xp.clip``, whose portable form waits for the GPU."""
    return xp.minimum(xp.maximum(values, low), high)


def ramp(xp: Namespace, values: Array, start: float, width: float) -> Array:
    """0 up to ``start``, rising to 1 over ``width``."""
    rising = values - start
    rising *= 1.0 / width
    return clip(xp, rising, 0.0, 1.0)


@elementwise
def mix(xp: Namespace, base: Array, other: Operand, weight: Array) -> Array:
    """``base`` moved towards ``other`` by the share ``weight``."""
    result = other - base
    result *= weight
    result += base
    return result


@elementwise
def over(xp: Namespace, base: Operand, other: Operand, weight: Array) -> Array:
    """As `mix`, where rounding must not lose an ``other`` that is far below the ``base``."""
    return weight * other + (1.0 - weight) * base


def log_variance(dof: Operand) -> Operand:
    """The trigamma function, nearly: the variance of the log of a mean of ν independent powers."""
    return (1.0 + 0.645 / dof) / dof


def power(backend: Backend, values: Array) -> Array:
    """|values|², real or complex."""
    size = backend.xp.abs(values) if backend.is_complex(values) else values
    return size * size


def inner(backend: Backend, first: Array, second: Array) -> Array:
    """The real inner product over the last axis, which is kept."""
    if backend.is_complex(first):
        return backend.xp.real(backend.xp.vecdot(first, second))[..., None]
    return (first[..., None, :] @ second[..., None])[..., 0]  # vecdot may copy to conjugate


@overridable(Operation.OUTER_SUM)
def outer_sum(backend: Backend, first: Array, second: Array) -> Array:
    """Σ over the terms of their outer products, from (rows, terms, m) and (rows, terms, n)."""
    return backend.xp.matrix_transpose(first) @ second


def in_parts(backend: Backend, values: Array, count: int) -> Array:
    """(rows, count, width), without what is left over."""
    width = values.shape[1] // count
    return backend.xp.reshape(values[:, : count * width], (values.shape[0], count, width))


def gather(backend: Backend, values: Array, index: Array) -> Array:
    """``values[row, index[row]]`` for each row; a single row of ``index`` serves all."""
    xp = backend.xp
    if index.shape[0] == 1:
        return xp.take(values, index[0, :], axis=1)
    return xp.take_along_axis(
        xp.broadcast_to(values, (index.shape[0], values.shape[1])), index, axis=1
    )


def as_complex(backend: Backend, real: Array, imaginary: Array) -> Array:
    xp = backend.xp
    return xp.astype(real, backend.complex) + 1j * xp.astype(imaginary, backend.complex)


def squared_size(backend: Backend, values: Array) -> Array:
    """|values|² of a complex (rows, points) array."""
    return _squares(backend, backend.xp.real(values), backend.xp.imag(values))


@elementwise
def _squares(xp: Namespace, real: Array, imaginary: Array) -> Array:
    result = real * real
    result += imaginary * imaginary
    return result
