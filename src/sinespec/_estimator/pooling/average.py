"""From the sums of all trials to a log estimate, and how much less noisy it is than one trial's."""

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array, Operand
from sinespec._estimator.envelope.measure import Envelope
from sinespec._estimator.formulas import clip, mix, ramp
from sinespec._estimator.guard.fade import Guarded
from sinespec._estimator.guard.plan import guard_plan
from sinespec._estimator.periodogram.flat import Periodogram
from sinespec._estimator.periodogram.plan import SINE_BINS, STEEP_BINS
from sinespec._estimator.pooling.lines import pooled_lines
from sinespec._estimator.pooling.plan import noise_gain, pooled_plan
from sinespec._estimator.pooling.sums import Sums, sum_parts, unpacked
from sinespec._estimator.prepare.scale import Channels
from sinespec._estimator.settings import Settings
from sinespec._estimator.smoothing.convolve import coarse_mean, convolve
from sinespec._estimator.sources.raw import Raw
from sinespec._estimator.tapers.plan import Family, Tapers, approximate_log_bias, log_bias

# Nats below the peak from which the sine tapers may leak, and the excess over the guard's estimate,
# in deviations, from which they do. Lower catches slighter leakage, and blurs more.
_DEPTH, _CHANCE = 5.0, 0.5
_WIDE_CHANCE = 0.12  # the same for the mean over a wide band, where a steady slope leaks evenly
# The power of the factor on the noise of products. Above one it allows for a burst that fills only
# part of a trial, or two that overlap; more raises the threshold of all uneven trials.
_HEAVY_TAILS = 2.0
_RULING = 2.0  # nats above its neighbours from which a bin is a line's, not a loud trial's


@fused
def trials(backend: Backend, settings: Settings, table: Array) -> Raw:
    """Many trials as a source, from their `Sums`."""
    assert settings.pooling is not None
    xp, count, pooling = backend.xp, settings.tapers, settings.pooling
    sums = Sums(*unpacked(table, sum_parts(settings)))
    present = xp.maximum(pooling.trials - sums.spoilt, 1.0)
    concentration = _concentration(backend, sums)
    freedom = _freedom(backend, settings, concentration, present)
    gain, correlation = noise_gain(count, settings.length, pooling)
    by_band = xp.maximum(freedom / (correlation * count), 1.0)
    worth = by_band @ backend.constant(settings.envelope.shares[0])  # in independent trials

    def logs_of(total: Array, plan: Tapers, family: Family, tapers: int) -> tuple[Array, Array]:
        """The unbiased log, and what was taken from it for that."""
        offset, bias = (
            backend.constant(each)[family : family + 1, :] for each in (plan.offsets, plan.biases)
        )
        left = bias * (approximate_log_bias(tapers * worth) / log_bias(tapers))
        logs = xp.log(total * (settings.length / present) + backend.tiny)
        return logs - offset + bias - left, left

    single = logs, bias = logs_of(sums.sine, settings.multitaper, Family.SINES, count)
    steep = guarded = logs_of(sums.steep, settings.guards, Family.STEEP, 1)
    if pooling.window is not None:
        steep = guarded = single
    if count > 1:
        single = logs_of(sums.single, settings.single_taper, Family.SINES, 1)
    if count > 3:
        guarded = logs_of(sums.guarded, settings.guards, Family.GUARDS, count - 2)
    leaking = _leaking(backend, settings, logs, guarded[0], worth)
    logs, bias = mix(backend, logs, guarded[0], leaking), mix(backend, bias, guarded[1], leaking)
    power, lines = xp.exp(mix(backend, single[0] + single[1], steep[0] + steep[1], leaking)), None
    if settings.lines:
        unsteadiness: Operand = concentration * present * ramp(xp, present, 4.0, 4.0)
        if pooling.average == "median":
            unsteadiness = 0.0
        density = xp.exp(steep[0] + steep[1])
        logs, power, lines = pooled_lines(
            backend, settings, logs, power, density, worth, unsteadiness
        )

    best = xp.max(freedom, axis=1, keepdims=True)
    variance = power @ backend.constant(settings.periodogram.widths)
    spread = SINE_BINS + (STEEP_BINS - SINE_BINS) * leaking
    # With few trials the logarithm itself adds noise, as it does to one trial's.
    noise_ratio = xp.sqrt(xp.maximum(best / (gain * (1.0 + 0.45 / best)), 1.0))
    if pooling.window is not None:
        spread = spread * (pooling.window.bins / SINE_BINS)
        noise_ratio = xp.minimum(noise_ratio, xp.sqrt(best * (SINE_BINS / pooling.window.bins)))
    own_bias = backend.constant(settings.multitaper.biases)[:1, :]
    return Raw(
        channels=_channels(backend, settings, sums),
        multitaper=Guarded(logs, leaking, bias - own_bias),
        periodogram=Periodogram(power, xp.ones_like(power), spread, by_band, variance),
        lines=lines,
        envelope=_as_envelope(backend, settings, best / freedom),
        single=single[0] if settings.halfwidth == "plugin" else None,
        noise_ratio=noise_ratio,
    )


def product_noise(backend: Backend, settings: Settings, table: Array) -> Array:
    """(rows, bands): how much noisier loud trials make a mean of products than a mean of logs.

    In a product each bin counts by its power, and that is greatest where a loud trial rules it.
    """
    assert settings.pooling is not None
    xp, sums = backend.xp, Sums(*unpacked(table, sum_parts(settings)))
    trials = xp.maximum(settings.pooling.trials - sums.spoilt, 1.0)
    logs = xp.log(sums.sine + backend.tiny)
    near = pooled_plan(settings.layout.output, settings.tapers).near
    weights = xp.exp(2.0 * clip(xp, logs - convolve(backend, logs, near), -_RULING, _RULING))
    concentration = _concentration(backend, sums)
    weighted = _freedom(backend, settings, concentration, trials, weights)
    plain = _freedom(backend, settings, concentration, trials)
    return xp.maximum(plain / weighted, 1.0) ** _HEAVY_TAILS


def _concentration(backend: Backend, sums: Sums) -> Array:
    ratio: Array = (sums.squares + backend.tiny**1.2) / (sums.sine + backend.tiny**0.6) ** 2
    return ratio


def _freedom(
    backend: Backend,
    settings: Settings,
    concentration: Array,
    trials: Array,
    weights: Array | None = None,
) -> Array:
    """(rows, bands): the number of independent powers that the sum is worth.

    For M trials of one level, Σ P² / (Σ P)² has the mean (K + 1) / (M K + 1). Loud trials raise it.
    """
    xp, count = backend.xp, float(settings.tapers)
    shares = xp.matrix_transpose(backend.constant(settings.envelope.shares[0]))
    concentration = xp.minimum(concentration, 1.0)
    if weights is None:
        mean = concentration @ shares / xp.sum(shares, axis=0)
    else:
        mean = (weights * concentration) @ shares / (weights @ shares)
    return clip(xp, (count + 1.0) / mean - 1.0, count, count * trials)


def _leaking(
    backend: Backend, settings: Settings, logs: Array, guarded: Array, trials: Array
) -> Array:
    xp, plan = backend.xp, pooled_plan(settings.layout.output, settings.tapers)
    depth = ramp(xp, xp.max(logs, axis=1, keepdims=True) - logs, _DEPTH, 1.0)
    excess = depth * (logs - guarded) * xp.sqrt(trials)
    nearby = ramp(xp, convolve(backend, excess, plan.near), _CHANCE, _CHANCE)
    wide = guard_plan(settings.layout.grid, settings.layout.stride).wide
    afar = ramp(xp, coarse_mean(backend, excess, wide), _WIDE_CHANCE, _WIDE_CHANCE)
    return depth * xp.maximum(nearby, convolve(backend, afar, wide.refine))


def _as_envelope(backend: Backend, settings: Settings, factors: Array) -> Envelope:
    """Bands in which fewer trials count are noisier, by the same factor at every level."""
    xp, columns = backend.xp, 2 * len(settings.envelope.shares)
    excess = xp.broadcast_to(factors[:, :, None] - 1.0, (*factors.shape, columns))
    zero = xp.zeros_like(factors)
    return Envelope(zero, excess, zero, zero)


def _channels(backend: Backend, settings: Settings, sums: Sums) -> Channels:
    assert settings.pooling is not None
    xp, allowed = backend.xp, settings.pooling.trials - 1 if settings.nan_policy == "omit" else 0
    missing = xp.astype(sums.spoilt > allowed + 0.5, backend.real)
    scale = xp.where(sums.scale > 0, sums.scale, 1.0)
    return Channels(
        xp.zeros_like(scale),
        scale,
        sums.scale == 0,
        missing,
        left_out=sums.spoilt / settings.pooling.trials,
    )
