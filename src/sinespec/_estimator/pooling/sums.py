"""What is kept of a group of trials: sums that can be added to those of any other group."""

import math
from typing import NamedTuple

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array, Namespace
from sinespec._estimator.formulas import squared_size
from sinespec._estimator.pooling.plan import TABULATED, median_moments, noise_gain
from sinespec._estimator.prepare.scale import normalise, remove_trend
from sinespec._estimator.settings import Settings
from sinespec._estimator.tapers.logs import guard_power
from sinespec._estimator.tapers.paper_multitaper import padded_transform, sine_power, untapered
from sinespec._estimator.tapers.plan import Family, Tapers, log_bias

# Times a first median, above which a value is left out of the second. Bursts would otherwise
# raise the median by about their share of the time; noise passes this once in 4000.
_BURST = 12.0


class Part(NamedTuple):
    """Columns of a table of sums, whose first columns are the scales of the call's inputs.

    They are in units of each scale to its one of the ``powers``.
    """

    width: int
    powers: tuple[int, ...]


class Sums(NamedTuple):
    """Over the trials without a gap. The powers are (rows, bins), and the rest (rows, 1)."""

    scale: Array  # the greatest of the trials'; 0 if all are constant
    spoilt: Array  # how many trials have a gap
    sine: Array  # of the sine tapers' summed power
    squares: Array  # of its square, which tells how many trials really count
    steep: Array  # of the power under sin³
    guarded: Array  # under all guard tapers; (rows, 0) if that is the only one
    single: Array  # under the first sine taper; (rows, 0) if that is the only one


def sum_parts(settings: Settings) -> tuple[Part, ...]:
    """The layout of `Sums` after its scale."""
    size, single = settings.layout.output.size, settings.tapers > 1
    optional = (Part(size * (settings.tapers > 3), (2,)), Part(size * single, (2,)))
    return Part(1, (0,)), Part(size, (2,)), Part(size, (4,)), Part(size, (2,)), *optional


def unpacked(table: Array, parts: tuple[Part, ...]) -> list[Array]:
    """The scales as one array, and then each part."""
    stop = len(parts[0].powers)
    arrays = [table[..., :stop]]
    for part in parts:
        start, stop = stop, stop + part.width
        arrays.append(table[..., start:stop] if part.width else table[..., :0])
    return arrays


def merged(parts: tuple[Part, ...], xp: Namespace, tables: Array) -> Array:
    """(…, groups, columns) to (…, 1, columns), in units of the greatest scales."""
    scales, *arrays = unpacked(tables, parts)
    greatest = xp.max(scales, axis=-2, keepdims=True)
    ratios = scales / xp.where(greatest > 0, greatest, 1.0)
    totals = [greatest]
    for part, values in zip(parts, arrays, strict=True):
        for i, power in enumerate(part.powers):
            values = values * ratios[..., i : i + 1] ** power if power else values
        totals.append(xp.sum(values, axis=-2, keepdims=True))
    return xp.concat(totals, axis=-1)


class Trials(NamedTuple):
    y: Array  # (rows × trials, …): the padded transforms, zero for a trial with a gap
    series: Array  # (rows × trials, n), detrended
    scale: Array  # (rows, 1), common to a row's trials
    spoilt: Array  # (rows, trials)


def transformed_trials(backend: Backend, settings: Settings, samples: Array) -> Trials:
    """``samples`` is (rows, trials × n)."""
    xp, rows = backend.xp, samples.shape[0]
    trials = xp.reshape(samples, (-1, settings.length))
    series, _, channels = normalise(backend, trials, bool(settings.detrend), False)
    flat = channels.constant & (bool(settings.detrend) | (xp.abs(series[:, :1]) == 0))
    scales = xp.reshape(xp.where(flat, 0.0, channels.scale), (rows, -1))
    scale = xp.max(scales, axis=1, keepdims=True)
    series *= xp.reshape(scales / xp.where(scale > 0, scale, 1.0), (-1, 1))
    window = settings.pooling.window if settings.pooling else None
    series = remove_trend(backend, series, settings.detrend, window is None)
    tapered = series if window is None else series * backend.constant(window.weights)
    y = padded_transform(backend, tapered, settings.margin)
    return Trials(y, series, scale, xp.reshape(channels.missing, (rows, -1)))


@fused
def group_sums(backend: Backend, settings: Settings, samples: Array) -> Array:
    """The table of `Sums` of (rows, trials × n). Padding is NaN, and so counts as spoilt."""
    return table_of(backend, settings, transformed_trials(backend, settings, samples))


def table_of(backend: Backend, settings: Settings, trials: Trials) -> Array:
    xp, margin, (y, _, scale, spoilt) = backend.xp, settings.margin, trials
    absent = xp.sum(spoilt, axis=1, keepdims=True)

    def by_trial(power: Array) -> Array:
        return xp.reshape(power, (*spoilt.shape, -1))

    def total(power: Array, count: int, plan: Tapers, family: Family) -> tuple[Array, Array | None]:
        if settings.pooling is not None and settings.pooling.average == "median":
            biases = backend.constant(plan.biases)[int(family), :]
            # A group takes stretches from all over the record, and so has only some neighbours.
            correlation = noise_gain(count, settings.length, settings.pooling)[1]
            correlation = 1 + (correlation - 1) * min(spoilt.shape[1] / settings.pooling.trials, 1)
            return _median(backend, by_trial(power), spoilt, count, biases, correlation)
        return xp.sum(by_trial(power), axis=1), None

    assert settings.pooling is not None
    if windowed := settings.pooling.window is not None:
        power = squared_size(backend, untapered(y, margin, settings.layout.output.size))
        power *= 2.0 / settings.length
    else:
        power = sine_power(backend, y, margin, settings.multitaper) * (1.0 / settings.length)
    sine, squares = total(power, settings.tapers, settings.multitaper, Family.SINES)
    if squares is None:
        squares = xp.sum(by_trial(power * power), axis=1)
    if windowed:
        return xp.concat([scale, absent, sine, squares, sine], axis=1)
    guarded, steep = guard_power(backend, y, margin, settings.guards)
    others = [(steep, 1, settings.guards, Family.STEEP)]
    others += [(guarded, settings.tapers - 2, settings.guards, Family.GUARDS)] * (
        settings.tapers > 3
    )
    if settings.tapers > 1:
        others.append(
            (
                sine_power(backend, y, margin, settings.single_taper),
                1,
                settings.single_taper,
                Family.SINES,
            )
        )
    totals = (total(*each)[0] / settings.length for each in others)
    return xp.concat([scale, absent, sine, squares, *totals], axis=1)


def _median(
    backend: Backend, power: Array, spoilt: Array, count: int, log_biases: Array, correlation: float
) -> tuple[Array, Array]:
    """The sum and the sum of squares of as many steady trials as would be as good as the median.

    Near 0 and Nyquist a median is biased more, in proportion to the ``log_biases`` there.
    """
    xp = backend.xp
    ordered = xp.sort(xp.where(spoilt[:, :, None] > 0, math.inf, power), axis=1, stable=False)

    def middle(within: Array) -> tuple[Array, Array]:
        kept = xp.maximum(xp.count_nonzero(within, axis=1, keepdims=True), 1)
        low, high = (xp.take_along_axis(ordered, at, axis=1) for at in ((kept - 1) // 2, kept // 2))
        return xp.sqrt(low) * xp.sqrt(high), kept[:, 0, :]

    first, present = middle(xp.isfinite(ordered))
    median = middle(xp.isfinite(ordered) & (ordered <= _BURST * first))[0][:, 0, :]
    table, tabulated = backend.constant(median_moments(count)), xp.minimum(present[:, 0], TABULATED)
    bias, variance = (xp.take(table[i, :], tabulated)[:, None] for i in range(2))
    trials = xp.astype(present[:, :1], backend.real)
    beyond = xp.minimum(TABULATED / trials, 1.0)
    variance = variance * beyond
    log_mean = table[0, -1] + correlation * ((bias - table[0, -1]) * beyond + variance / 2)
    total = median * trials * xp.exp(-log_mean * (log_biases / log_bias(count)))
    total = xp.where(xp.isfinite(median), total, 0.0)
    return total, total * total * (count + 1) / (1.0 / variance + 1.5)
