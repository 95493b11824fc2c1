"""The check in lag, on a pair: a second path leaves a ripple in the coherency."""

from collections.abc import Iterator

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.common.formulas import as_complex, power
from sinespec._estimator.moments.products import Products
from sinespec._estimator.pairs.plan import lags_lost_by, regained_lags
from sinespec._estimator.smoothing import lags
from sinespec._estimator.smoothing.plan.lags import lag_plan

_SPARE = 0.5  # of what the coherence lacks of one: the least that a ripple may leave
_SURER = 2.0  # times the evidence, for a lag that makes every entry of the matrix noisier


def _left(backend: Backend, raw: Products, smooth: Products) -> tuple[Array, Iterator[Array]]:
    """What the ``smooth`` coherency does not explain; and, if asked, what is left of each product.

    Both are in units of the smooth powers.
    """
    xp = backend.xp
    units = [1.0 / xp.sqrt(each + backend.tiny) for each in (smooth.first, smooth.second)]
    raw, smooth = raw.scaled(*units), smooth.scaled(*units)
    mean = 0.5 * (raw.first + raw.second)
    tame = lags.LOUDEST / xp.maximum(mean, lags.LOUDEST)
    parts = ((own - mean * usual) * tame for own, usual in zip(raw[:2], smooth[:2], strict=True))
    each = ((own - usual) * tame for own, usual in zip(raw, smooth, strict=True))
    return as_complex(backend, *parts), each


def with_paths(
    backend: Backend, raw: Products, smooth: Products, count: int, noise: Array
) -> tuple[Products, Array | None]:
    """``smooth`` with the lags that stand out; and the square of the error that they bring.

    All four products take the same lags, so that a linear relation stays one.
    """
    xp, size = backend.xp, raw.real.shape[1]
    if size < lags.FEWEST:
        return smooth, None
    plan, (left, each) = lag_plan(size, True), _left(backend, raw, smooth)
    found = lags.lags_of(backend, plan, left, _louder(backend, noise))

    def ripples(left: Array, *arrays: Array) -> list[Array]:
        own, weights = lags.Lags(*arrays[:3]), lags.kept(backend, plan, lags.Lags(*arrays[:3]))
        ripple = lags.ripple_of(backend, plan, own.values * weights, size)
        gain = lags.strength(backend, plan, left, ripple)
        weights = xp.maximum(weights, xp.take(weights, backend.constant(plan.negated), axis=1))
        weights = weights * backend.constant(regained_lags(size, count))
        parts = []
        for first, second in arrays[3:5], arrays[5:]:
            both = backend.transform(as_complex(backend, first, second), plan.length) * weights
            both = lags.ripple_of(backend, plan, both, size)
            parts += [xp.real(both) * gain, xp.imag(both) * gain]
        return [*parts, power(backend, ripple) * (lags.UNSURE * gain) ** 2]

    if not (more := found and backend.on_rows(found.passed > 0, ripples, left, *found, *each)):
        return smooth, None
    both = xp.sqrt(smooth.first) * xp.sqrt(smooth.second)
    result = Products(
        smooth.real + both * more[0],
        smooth.imaginary + both * more[1],
        smooth.first * lags.as_factor(xp, more[2]),
        smooth.second * lags.as_factor(xp, more[3]),
    )
    # The ripple's own noise must not pass for a coherence near one.
    before, after = (
        power(backend, as_complex(backend, *each[:2])) / (each.first * each.second + backend.tiny)
        for each in (smooth, result)
    )
    excess = xp.maximum(after / (1.0 - _SPARE * xp.maximum(1.0 - before, 0.0)), 1.0) ** 0.5
    return result._replace(first=result.first * excess, second=result.second * excess), more[4]


def _louder(backend: Backend, noise: Array) -> Array:
    """From the factors on the noise of the widest bandwidth."""
    return backend.xp.maximum(backend.xp.mean(noise, axis=1, keepdims=True), 1.0)


def too_wide(
    backend: Backend, raw: Products, smooth: Products, halfwidths: tuple[float, ...], noise: Array
) -> Array | None:
    """(rows, halfwidths), from 0 to 1: which kernels would erase a lag that stands out.

    Putting a lag back is a kernel with negative weights, which the matrix cannot have.
    """
    size = raw.real.shape[1]
    if size < lags.FEWEST:
        return None
    plan, left = lag_plan(size, True), _left(backend, raw, smooth)[0]
    if not (found := lags.lags_of(backend, plan, left, _louder(backend, noise), _SURER)):
        return None
    return backend.xp.minimum(found.passed @ backend.constant(lags_lost_by(size, halfwidths)), 1.0)
