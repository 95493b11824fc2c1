"""From the sums of all trials to a log estimate, and how much less noisy it is than one trial's."""

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array, Operand
from sinespec._estimator.coefficients.envelope import Envelope
from sinespec._estimator.coefficients.guard import Guarded
from sinespec._estimator.coefficients.periodogram import Periodogram
from sinespec._estimator.coefficients.plan.envelope import envelope_for
from sinespec._estimator.coefficients.plan.periodogram import SINE_BINS, STEEP_BINS, periodogram_for
from sinespec._estimator.coefficients.plan.tapers import (
    Family,
    Tapers,
    approximate_log_bias,
    guards_for,
    log_bias,
    sines_for,
    single_for,
)
from sinespec._estimator.coefficients.safe_taper import (
    flat_leakage,
    sine_leakage,
    step_is_harmless,
)
from sinespec._estimator.coefficients.scale import Channels
from sinespec._estimator.common.formulas import clip, mix, over, ramp
from sinespec._estimator.common.schema import mapped
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.moments.plan import noise_gain, pooled_plan
from sinespec._estimator.moments.pooled_lines import pooled_lines
from sinespec._estimator.moments.raw import Raw
from sinespec._estimator.moments.sums import Moments
from sinespec._estimator.smoothing.convolve import convolve

# The power of the factor on the noise of products. Above one it allows for a burst that fills only
# part of a trial, or two that overlap; more raises the threshold of all uneven trials.
_HEAVY_TAILS = 2.0
_LINE_LOG_EXCESS = 2.0  # over its neighbours, from which a bin is a line's, not a loud trial's
# The log of a band's flat power over its tapered power, from which the tapers have missed a
# transient; and the deviations of chance that come on top. Less takes leakage for a transient.
_MISSED, _MISSED_Z = 0.12, 3.0
# Of the variance. Each trial's mean takes some of a red spectrum's, which the peaks should not pay.
_BELOW_FIRST_BIN = 0.04
# The continuum's share of the power, from which all that the tapers missed is taken to be its own.
# Below that, a slight waver of the lines would swamp it.
_BESIDE_LINES = (0.05, 0.1)


@fused
def trials(backend: Backend, settings: Settings, sums: Moments) -> Raw:
    """`Moments` as a source: of many trials, or of one record under the caller's window."""
    xp, count, segments, window = backend.xp, settings.tapers, settings.segments, settings.window
    present, concentration = sums.trials(xp), _concentration(backend, sums)
    dof = _dof(backend, settings, concentration, present)
    gain, correlation = noise_gain(count, settings.length, segments)
    by_band = xp.maximum(dof / (correlation * count), 1.0)
    effective_trials = by_band @ backend.constant(envelope_for(settings).shares[0])

    def logs_of(total: Array, plan: Tapers, family: Family, tapers: int) -> tuple[Array, Array]:
        """The unbiased log, and what was taken from it for that."""
        offset, bias = (
            backend.constant(each)[family : family + 1, :] for each in (plan.offsets, plan.biases)
        )
        left = bias * (approximate_log_bias(tapers * effective_trials) / log_bias(tapers))
        logs = xp.log(total * (settings.length / present) + backend.tiny)
        return logs - offset + bias - left, left

    single = steep = guarded = logs, bias = logs_of(
        sums.sine, sines_for(settings), Family.SINES, count
    )
    if sums.steep is not None:
        steep = guarded = logs_of(sums.steep, guards_for(settings), Family.STEEP, 1)
    if sums.single is not None:
        single = logs_of(sums.single, single_for(settings), Family.SINES, 1)
    if sums.guarded is not None:
        guarded = logs_of(sums.guarded, guards_for(settings), Family.GUARDS, count - 2)
    leaking, depth = sine_leakage(backend, sines_for(settings), logs, guarded[0], effective_trials)
    leaking = leaking * depth
    logs, bias = mix(backend, logs, guarded[0], leaking), mix(backend, bias, guarded[1], leaking)
    power = xp.exp(mix(backend, single[0] + single[1], steep[0] + steep[1], leaking))
    for_lines, usable, lines = xp.exp(steep[0] + steep[1]), xp.ones_like(power), None
    widths, unseen = backend.constant(periodogram_for(settings).widths), xp.ones_like(present)
    if sums.flat is not None:
        flat, variance, usable, missed = _flat_power(backend, settings, sums, power, by_band)
        near = convolve(backend, flat, pooled_plan(settings.layout.output, count).like_tapers)
        logs = mix(backend, logs, xp.log(near) - bias, missed)
        power, for_lines = (over(backend, each, flat, missed) for each in (power, for_lines))
        leaking = leaking * (1.0 - missed)
    whole = power @ widths
    if sums.flat is not None:
        if segments.per_series == 1:  # overlapping tapers count each moment alike as they are
            unseen = variance / (whole + backend.tiny)
            unseen = unseen + clip(xp, 1.0 - unseen, 0.0, _BELOW_FIRST_BIN)
    elif window and not settings.pooled:
        unseen = (sums.sine / 2.0) @ widths / (whole + backend.tiny)
    if settings.lines:
        unsteadiness: Operand = concentration * present * ramp(xp, present, 4.0, 4.0)
        if segments.average == "median":
            unsteadiness = 0.0
        logs, power, lines = pooled_lines(
            backend, settings, logs, power, for_lines, effective_trials, unsteadiness
        )
    rest = power @ widths
    in_lines = (whole - rest) * ramp(xp, rest / (whole + backend.tiny), *_BESIDE_LINES)
    variance = unseen * rest + xp.maximum(unseen - 1.0, 0.0) * in_lines

    best = xp.max(dof, axis=1, keepdims=True)
    spread = SINE_BINS + (STEEP_BINS - SINE_BINS) * leaking
    # With few trials the logarithm itself adds noise, as it does to one trial's.
    noise_ratio = xp.sqrt(xp.maximum(best / (gain * (1.0 + 0.45 / best)), 1.0))
    if window:
        spread = spread * (window.bins / SINE_BINS)
        noise_ratio = xp.minimum(noise_ratio, xp.sqrt(best * (SINE_BINS / window.bins)))
    own_bias = backend.constant(sines_for(settings).biases)[:1, :]
    return Raw(
        channels=_channels(backend, settings, sums),
        multitaper=Guarded(logs, leaking, bias - own_bias),
        periodogram=Periodogram(power, usable, spread, by_band, variance),
        lines=lines,
        envelope=_as_envelope(backend, settings, best / dof),
        single=single[0] if settings.halfwidth == "plugin" else None,
        noise_ratio=noise_ratio,
        carrier=None if sums.carrier is None else sums.carrier / present,
    )


def _flat_power(
    backend: Backend, settings: Settings, sums: Moments, tapered: Array, trials: Array
) -> tuple[Array, Array, Array, Array]:
    """The density under no taper; the variance; and, from 0 to 1, where that density is free of
    leakage, and where it is also to be used, since the tapers have missed or magnified a transient.
    """
    assert sums.flat is not None
    xp, present, plan = backend.xp, sums.trials(backend.xp), envelope_for(settings)
    flat = sums.flat / (2.0 * present) + backend.tiny
    widths = backend.constant(periodogram_for(settings).widths)
    variance = flat @ widths
    if settings.removed:
        variance = (variance * settings.length - flat[:, :1]) / (settings.length - 1)
        flat[:, 0] = flat[:, 1]
    around, seen = (
        convolve(backend, each, pooled_plan(settings.layout.output, 1).near)
        for each in (flat, tapered)
    )
    ends = mapped(sums.ends, lambda each: each / present)
    # Tapers that miss a transient do not tell its density, by which quiet ends are judged.
    density = xp.where(ends.jump < variance / 8, around, tapered)
    leakage = flat_leakage(backend, settings, density, ends, variance)
    usable = leakage.usable * (1.0 - leakage.needs_ramps)
    usable = usable * step_is_harmless(
        backend, 2.0 * ends.jump, periodogram_for(settings).of_step, density
    )
    bands = backend.constant(plan.shares[0])
    plain, under_tapers, count = (
        (usable * each) @ xp.matrix_transpose(bands) + backend.epsilon
        for each in (flat / (around + seen), tapered / (around + seen), 1.0)
    )
    excess = xp.abs(xp.log(plain / under_tapers)) - _MISSED_Z * xp.sqrt(0.5 / (trials * count))
    return flat, variance, usable, usable * (ramp(xp, excess, _MISSED, _MISSED) @ bands)


def product_noise(backend: Backend, settings: Settings, sums: Moments) -> Array:
    """(rows, bands): how much noisier loud trials make a mean of products than a mean of logs.

    In a product each bin counts by its power, and that is greatest where a loud trial rules it.
    """
    xp, trials = backend.xp, sums.trials(backend.xp)
    logs = xp.log(sums.sine + backend.tiny)
    near = pooled_plan(settings.layout.output, settings.tapers).near
    weights = xp.exp(
        2.0 * clip(xp, logs - convolve(backend, logs, near), -_LINE_LOG_EXCESS, _LINE_LOG_EXCESS)
    )
    concentration = _concentration(backend, sums)
    weighted = _dof(backend, settings, concentration, trials, weights)
    plain = _dof(backend, settings, concentration, trials)
    return xp.maximum(plain / weighted, 1.0) ** _HEAVY_TAILS


def _concentration(backend: Backend, sums: Moments) -> Array:
    ratio: Array = (sums.squares + backend.tiny**1.2) / (sums.sine + backend.tiny**0.6) ** 2
    return ratio


def _dof(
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
    shares = xp.matrix_transpose(backend.constant(envelope_for(settings).shares[0]))
    concentration = xp.minimum(concentration, 1.0)
    if weights is None:
        mean = concentration @ shares / xp.sum(shares, axis=0)
    else:
        mean = (weights * concentration) @ shares / (weights @ shares)
    return clip(xp, (count + 1.0) / mean - 1.0, count, count * trials)


def _as_envelope(backend: Backend, settings: Settings, factors: Array) -> Envelope:
    """Bands in which fewer trials count are noisier, by the same factor at every level."""
    xp, columns = backend.xp, 2 * len(envelope_for(settings).shares)
    excess = xp.broadcast_to(factors[:, :, None] - 1.0, (*factors.shape, columns))
    zero = xp.zeros_like(factors)
    # A window hides the envelope of a record, which may therefore be a burst.
    return Envelope(zero + float(not settings.pooled), excess, zero, zero, zero)


def _channels(backend: Backend, settings: Settings, sums: Moments) -> Channels:
    xp = backend.xp
    refused = sums.n_valid < 0.5 if settings.nan_policy == "omit" else sums.n_invalid > 0.5
    scale = xp.where(sums.scale > 0, sums.scale, 1.0)
    left_out = sums.n_invalid / (sums.n_valid + sums.n_invalid)
    missing = xp.astype(refused, backend.real)
    return Channels(xp.zeros_like(scale), scale, sums.scale == 0, missing, left_out=left_out)
