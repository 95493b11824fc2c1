"""From raw samples to finite, detrended series of size about one."""

from typing import NamedTuple

from sinespec._backends.base import Backend, elementwise, fused
from sinespec._backends.protocols import Array, Namespace
from sinespec._estimator.coefficients.plan.trend import trend_fit
from sinespec._estimator.common.formulas import inner, ramp
from sinespec._estimator.common.segments import Detrend

# The most by which weights may move a slope, in deviations of the mean of white noise. So little is
# leakage. More would leave a ramp in red noise, whose middle says little about its ends.
_MOST_TILT = 0.7
_SHORT_LAGS = (1, 2, 3, 4)  # gaps with a longer rhythm confuse only the spectrum's fine detail


class Channels(NamedTuple):
    """What scaling found. Each field is (rows, 1); the samples are ``series * scale + offset``."""

    offset: Array
    scale: Array
    constant: Array  # whether all samples are equal
    missing: Array  # the fraction of samples; 1 if any is, and they are not to be omitted
    regular: Array | None = None  # from 0 to 1, how regularly gaps recur; None if there are none
    left_out: Array | None = None  # the fraction of trials that have a gap, if pooled


class Prepared(NamedTuple):
    series: Array  # (rows, n): finite, and of size about one
    observed: Array | None  # (rows, n): false in the gaps; None if there is none to fill
    channels: Channels


@fused
def invalid_rows(backend: Backend, samples: Array) -> Array:
    """(rows, 1): whether a channel has a sample that is not finite."""
    return _invalid(backend, *_bounds(backend, samples))


def _invalid(backend: Backend, low: Array, high: Array) -> Array:
    return ~backend.xp.all(
        backend.xp.isfinite(low) & backend.xp.isfinite(high), axis=1, keepdims=True
    )


@fused
def cleaned(
    backend: Backend, samples: Array, detrend: Detrend, tapered: bool
) -> tuple[Array, Channels]:
    """Normalised and detrended, with no gap to fill."""
    series, _, channels = normalise(backend, samples, bool(detrend), False)
    return remove_trend(backend, series, detrend, tapered), channels


@fused
def normalise(backend: Backend, samples: Array, centre: bool, omit: bool) -> Prepared:
    """Scale each channel so that no square overflows or underflows, whatever its units.

    A channel with a sample that is not finite becomes zero, unless ``omit`` keeps the others.
    """
    xp = backend.xp
    low, high = _bounds(backend, samples)
    invalid = _invalid(backend, low, high)
    missing, observed, regular = xp.astype(invalid, backend.real), None, None
    if backend.anywhere(invalid):
        if omit:
            observed = xp.isfinite(samples)
            missing = xp.mean(xp.astype(~observed, backend.real), axis=1, keepdims=True)
            regular = _regularity(backend, observed, missing)
            first = xp.argmax(xp.astype(observed, xp.int8), axis=1, keepdims=True)
            stand_in = xp.take_along_axis(samples, first, axis=1)
            samples = xp.where(observed, samples, xp.where(xp.isfinite(stand_in), stand_in, 0.0))
            low, high = _bounds(backend, samples)
        else:
            samples, low, high = (xp.where(invalid, 0.0, each) for each in (samples, low, high))

    constant = xp.all(low == high, axis=1, keepdims=True)
    middle = low / 2 + high / 2 if centre else xp.zeros_like(low)
    scale = xp.max(xp.maximum(high - middle, middle - low), axis=1, keepdims=True)
    scale = xp.where(scale > 0, scale, 1.0)
    if backend.is_complex(samples):
        middle = xp.astype(middle, backend.complex)
        middle = middle[:, :1] + 1j * middle[:, 1:]
        series = (samples - middle) / scale
    else:
        series = _scaled(backend, samples, middle, scale)
    return Prepared(series, observed, Channels(middle, scale, constant, missing, regular))


def _regularity(backend: Backend, observed: Array, missing: Array) -> Array:
    """The fraction of the pairs of samples at some short lag that is lost, beyond chance."""
    xp, present = backend.xp, backend.xp.astype(observed, backend.real)
    pairs = [xp.mean(present[:, lag:] * present[:, :-lag], axis=1) for lag in _SHORT_LAGS]
    fewest = xp.min(xp.stack(pairs, axis=1), axis=1, keepdims=True)
    return 1.0 - fewest / ((1.0 - missing) ** 2 + backend.tiny)


@elementwise
def _scaled(xp: Namespace, samples: Array, middle: Array, scale: Array) -> Array:
    series = samples - middle
    series /= scale
    return series


def _bounds(backend: Backend, samples: Array) -> tuple[Array, Array]:
    """Each channel's least and greatest value, with a second column for imaginary parts."""
    xp = backend.xp
    parts = [xp.real(samples), xp.imag(samples)] if backend.is_complex(samples) else [samples]
    return (
        xp.stack([xp.min(part, axis=1) for part in parts], axis=1),
        xp.stack([xp.max(part, axis=1) for part in parts], axis=1),
    )


@fused
def split_mean(backend: Backend, series: Array) -> tuple[Array, Array]:
    """The series without its weighted mean, and (rows, 1): its plain mean."""
    mean = backend.xp.mean(series, axis=1, keepdims=True)
    return remove_trend(backend, series, "constant"), mean


def remove_trend(backend: Backend, series: Array, detrend: Detrend, tapered: bool = True) -> Array:
    """Subtract each row's mean or straight line, fitted with the weights of `trend_fit`."""
    if not detrend:
        return series
    fit, time = trend_fit(series.shape[1], detrend, tapered)
    terms = series @ backend.xp.astype(backend.constant(fit), series.dtype, copy=False)
    series = series - terms[:, :1]
    if detrend == "linear":
        series -= terms[:, 1:2] * backend.constant(time)
    if detrend == "linear" and tapered:
        xp = backend.xp
        most = xp.sqrt(inner(backend, series, series)) * (_MOST_TILT / series.shape[1])
        tilt = terms[:, 2:] * (
            1.0 - ramp(xp, xp.abs(terms[:, 2:]) / (most + backend.tiny), 1.0, 1.0)
        )
        series -= tilt * backend.constant(time)
    return series


def remove_observed_line(backend: Backend, series: Array, observed: Array) -> Array:
    """Subtract each row's least-squares line through the samples that are there."""
    xp = backend.xp
    weights = xp.astype(observed, backend.real)
    weights /= xp.sum(weights, axis=1, keepdims=True) + backend.tiny
    time = backend.arange(series.shape[1]) / series.shape[1]
    time = time - xp.sum(weights * time, axis=1, keepdims=True)
    series = series - xp.sum(weights * series, axis=1, keepdims=True)
    spread = xp.sum(weights * time * time, axis=1, keepdims=True) + backend.tiny
    return series - time * (xp.sum(weights * time * series, axis=1, keepdims=True) / spread)
