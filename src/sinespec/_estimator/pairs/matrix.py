"""The cross-spectral matrix.

All channels share their tapers and their whitening at each frequency, and all entries are smoothed
with the same positive weights. So the matrix is positive semidefinite, and that of Ax is A S Aᴴ.
Stages take a channel or a pair at a time; the functions of ``xp`` join their results.
"""

import math
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise
from typing import Any, NamedTuple

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.coefficients.families import Taper, coefficients
from sinespec._estimator.coefficients.plan.periodogram import SINE_BINS
from sinespec._estimator.coefficients.plan.tapers import side_factors
from sinespec._estimator.coefficients.safe_taper import SafeTaper
from sinespec._estimator.common.formulas import as_complex, clip, ramp
from sinespec._estimator.common.schema import Field, packed, schema_of, unpacked
from sinespec._estimator.common.settings import Addition, Settings
from sinespec._estimator.moments.plan import pooled_plan
from sinespec._estimator.moments.products import Products, upper_products
from sinespec._estimator.pairs.channel import ChannelSpectrum, channel_schema, noise_by_level
from sinespec._estimator.pairs.paths import too_wide
from sinespec._estimator.pairs.plan import TAPERS, ProductPlan, product_plan
from sinespec._estimator.pairs.relate import has_single_bins
from sinespec._estimator.pairs.smooth import (
    Check,
    check_for,
    choose_weights,
    energy_weight,
    filtered,
    single_bins,
)
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.plan.ladder import Bandwidth, Ladder
from sinespec._estimator.smoothing.pyramid import blend, candidates, pyramid, smooth_levels

_THRESHOLD = 0.7  # of one pair's, for the mean over many, which is steadier; lower is noisier
# Less than a pair's own: what one lets in brings noise to all the others.
_WEIGHTS = 1.0, 1.2, 0.7
_TAPERS_BINS = 1.2  # that make one independent product under a record's tapers
_FINER = 1 / 16  # halving a kernel quarters its bias
_LOUDEST = 8.0  # times its continuum: the most that a bin counts for in a vote
# The square of the blur in a channel's own log spectrum, over the next narrower kernel's variance,
# from which that kernel is selected. Lower follows each channel's peaks more closely, and is
# noisier.
_BLURRED = (1.2, 1.2)
_DOMINANT = (0.05, 0.03)  # of a channel's variance: a bin with so much is not smoothed
_TONE = 3.0  # times the smooth continuum: what the check has found above this is taken for a line


class MatrixChannel(NamedTuple):
    """A `ChannelSpectrum` as the matrix needs it. One that has no spectrum affects no choice."""

    unit: Array  # (rows, 1): takes the root of a density to the caller's units; else 0 or NaN
    gain: Array  # that whitens its coefficients; zero if it has no spectrum
    log_density: Array  # of that whitening
    continuum: Array
    near_line: Array  # a bound on what its lines put into a bin, over the continuum
    fraction: Array  # of its variance, in each bin
    deviation: Array  # (rows, 1): the root of the sum of its psd, in the caller's units
    noise: Array
    taper: SafeTaper


class Common(NamedTuple):
    """What all entries share, each (1, bins)."""

    log_density: Array  # by which they are whitened
    counts: Array  # a bin's weight among its neighbours
    alone: Array  # from 0 to 1: whether it is a line's, and is not smoothed


def taper_count(settings: Settings) -> int:
    return 1 if settings.pooled else TAPERS


def plan_of(settings: Settings) -> ProductPlan:
    return product_plan(settings.layout.output, taper_count(settings))


def matrix_schema(settings: Settings) -> Any:
    own = channel_schema(settings)
    return schema_of(
        MatrixChannel, own.smooth, unit=Field(), deviation=Field(), noise=own.noise, taper=own.taper
    )


def weights_schema(settings: Settings, coarsely: bool = False) -> Any:
    """A weight for each bandwidth but the widest, and last for single bins if there are such.

    A pair that votes ``coarsely`` judges the finest bandwidth, which is half the work, from the
    next.
    """
    widths = [level.at_mirrors.shape[1] for level in reversed(plan_of(settings).levels[:-1])]
    if coarsely and _votes_coarsely(settings):
        widths[-1] = widths[-2]
    return tuple(map(Field, widths + [settings.layout.output.size] * has_single_bins(settings)))


def _votes_coarsely(settings: Settings) -> bool:
    return not settings.pooled and len(plan_of(settings).levels) > 3


def _ladder(settings: Settings, odd: bool = False) -> Ladder:
    ladder = plan_of(settings).odd if odd else plan_of(settings).even
    return replace(
        ladder,
        bandwidths=ladder.bandwidths + (Bandwidth(0, 0.5, None),) * has_single_bins(settings),
    )


def channel_of(
    backend: Backend, settings: Settings, channel: ChannelSpectrum, scale: Operand
) -> Array:
    """The table of a `MatrixChannel`, whose coefficients will be in units of 1 / ``scale``."""
    xp, alive, count = backend.xp, backend.xp.isfinite(channel.log_unit), taper_count(settings)
    tones = channel.lines + xp.maximum(channel.continuum - _TONE * channel.smooth, 0.0)
    skirt = pooled_plan(settings.layout.output, count).skirt
    near_line = convolve(backend, tones, skirt) / (channel.smooth * count)
    if settings.carrier:
        near_line[:, :1] = channel.total[:, :1] / channel.continuum[:, :1] - 1.0
    density = channel.total * backend.constant(side_factors(settings.length, settings.two_sided))
    total = xp.sum(density, axis=1, keepdims=True)

    def known(values: Array, otherwise: float) -> Array:
        return xp.where(alive, values, otherwise)

    neutral = 0.0, 1.0, 1.0, 0.0
    found = MatrixChannel(
        unit=xp.exp(channel.log_unit / 2),
        gain=known((2 * settings.length * count * channel.smooth) ** -0.5 / scale, 0.0),
        log_density=known(xp.log(channel.smooth), 0.0),
        continuum=known(channel.continuum, 0.0),
        near_line=known(near_line, 0.0),
        fraction=known(density / total, 0.0),
        deviation=known(xp.sqrt(total) * xp.exp(channel.log_unit / 2), 0.0),
        noise=known(channel.noise, 1.0),
        taper=SafeTaper._make(map(known, channel.taper, neutral)),
    )
    return packed(xp, found)


def every_coefficient(backend: Backend, settings: Settings, y: Array, mean: Array | None) -> Array:
    """(rows, families × tapers × bins), complex."""
    xp, count, every = backend.xp, taper_count(settings), []
    for each in chain(*(coefficients(backend, settings, y, taper, count) for taper in Taper)):
        every.append(as_complex(backend, each[0, ...], each[1, ...]))
        if mean is not None:
            every[-1][:, :1] = xp.astype(mean, backend.complex) * (2**0.5 * settings.length)
    return xp.concat(every, axis=1)


def common_to(xp: Namespace, channels: MatrixChannel) -> tuple[Common, Array, Array]:
    """Also, for each bin: whether it needs the guard tapers, and whether it takes none."""
    least, most = (partial(each, axis=0, keepdims=True) for each in (xp.min, xp.max))
    safe = channels.taper.strictest(least, most)
    near_line = most(channels.near_line)
    log_density = xp.sum(channels.log_density, axis=0, keepdims=True) / _alive(xp, channels)
    dominant = ramp(xp, most(channels.fraction), *_DOMINANT)
    beside = xp.concat([dominant[:, 1:2], dominant, dominant[:, -2:-1]], axis=1)
    dominant = xp.maximum(dominant, xp.maximum(beside[:, :-2], beside[:, 2:]))  # tapers spread it
    counts = (1.001 - dominant) / (1.0 + xp.minimum(near_line, 1e12)) ** 2
    common = Common(log_density, counts, clip(xp, near_line - 0.5, dominant, 1.0))
    return common, (safe.guarded > 0.25) | (near_line > 1.0), safe.wants_no_taper > 0.75


def _alive(xp: Namespace, channels: MatrixChannel) -> Array:
    return xp.maximum(xp.sum(xp.sign(channels.gain[:, :1]), axis=0, keepdims=True), 1.0)


def white_products(
    xp: Namespace, settings: Settings, channels: MatrixChannel, every: Array
) -> tuple[Array, Array]:
    """From (channels, trials…, `every_coefficient`): the whitened products of the upper triangle,
    as (pairs, bins), summed over the trials in which no channel has a gap; and their number.
    """
    count = every.shape[0]
    size = settings.layout.output.size
    _, guarded, untapered = common_to(xp, channels)
    every = xp.reshape(every, (count, math.prod(every.shape[1:-1]), len(Taper), -1, size))
    sines, guards, plain = (every[:, :, i, :, :] for i in range(len(Taper)))
    chosen = xp.reshape(
        xp.where(untapered, plain, xp.where(guarded, guards, sines)), (count, -1, size)
    )
    gain = channels.gain[:, None, :]
    valid = xp.all(xp.isfinite(chosen[:, :, :1]) | (gain[:, :, :1] == 0), axis=0)
    kept = xp.sum(xp.where(valid, xp.ones_like(gain[0, :, :1]), 0.0)) / taper_count(settings)
    return upper_products(xp, xp.where(valid & (gain > 0), chosen * gain, 0.0)), kept


@fused
def pair_votes(
    backend: Backend, settings: Settings, pairs: int, cross: Array, first: Array, second: Array
) -> list[Array]:
    """One of so many pairs' votes on the weights: its energy over its threshold, and its check.

    ``first`` and ``second`` are the two channels' whitened powers, followed by their noise.
    """
    xp = backend.xp
    size = cross.shape[1]
    plan = plan_of(settings)
    skip = int(_votes_coarsely(settings))
    white = Products(xp.real(cross), xp.imag(cross), first[:, :size], second[:, :size])
    white = white.scaled(
        *(xp.sqrt(_LOUDEST / xp.maximum(each, _LOUDEST)) for each in (white.first, white.second))
    )
    check = Check(check_for(settings).margin + math.log(pairs) / 2, _WEIGHTS)
    noise = noise_by_level(backend, settings, first[:, size:], second[:, size:])
    start, own = (
        (filtered(backend, white, plan.coarsen(0)), plan.coarser()) if skip else (white, plan)
    )
    _, *steps = choose_weights(backend, start, own, lambda j: noise(j + skip), None, check)
    levels = range(len(plan.levels) - 2, skip - 1, -1)
    energies = [
        step.energy / (plan.levels[j].threshold * noise(j))
        for j, step in zip(levels, steps, strict=True)
    ]
    opened = [
        xp.zeros_like(step.energy) if step.verdict.opened is None else step.verdict.opened
        for step in steps
    ]
    if skip:
        energies, opened = [*energies, energies[-1] * _FINER], [*opened, opened[-1]]
    if Addition.LAGS in settings.additions and steps:
        wider = tuple(each.halfwidth / 2**skip for each in plan.even.bandwidths[:-1])
        if (
            lost := too_wide(backend, start, steps[-1].result, wider, noise(len(plan.levels) - 1))
        ) is not None:
            opened = [xp.maximum(each, lost[:, i : i + 1]) for i, each in enumerate(opened)]
    if has_single_bins(settings):
        energies.append(xp.zeros_like(white.first))
        opened.append(single_bins(backend, white, steps[-1], plan.levels[0], noise(0), check))
    return [packed(xp, each) for each in (energies, opened)]


@fused
def channel_votes(backend: Backend, settings: Settings, colour: Array, noise: Array) -> Array:
    """The weights that a channel needs for its ``colour``, its continuum over the common one."""
    xp, plan, ladder = backend.xp, plan_of(settings), _ladder(settings)
    factor, votes = noise_by_level(backend, settings, noise, noise), []
    means = candidates(backend, pyramid(backend, colour + backend.tiny, ladder), ladder)
    for bandwidth, (wide, narrow) in zip(ladder.bandwidths[1:], pairwise(means), strict=True):
        variance = 1.0
        if bandwidth.kernel is not None:
            wide = convolve(backend, wide, ladder.levels[bandwidth.level].refine)
            variance = plan.levels[bandwidth.level].variance
        vote = ramp(
            xp, xp.log(narrow / wide) ** 2 / (variance * factor(bandwidth.level)), *_BLURRED
        )
        votes.append(
            xp.minimum(convolve(backend, vote, plan.levels[bandwidth.level].gate.spread), 1.0)
        )
    return packed(xp, votes)


def mean_energy(xp: Namespace, channels: MatrixChannel, energy: Array) -> Array:
    """From the sum of all pairs' votes, over the threshold that suits their number."""
    alive = _alive(xp, channels)
    pairs = xp.maximum(alive * (alive - 1.0) / 2.0, 1.0)
    return energy / (_THRESHOLD * pairs + 1.0 - _THRESHOLD)


@fused
def shared_weights(
    backend: Backend, settings: Settings, energy: Array, opened: Array, needed: Array
) -> Array:
    """From the `mean_energy`, the most that any pair's check has opened, and the most that any
    channel has needed.
    """
    xp, voted = backend.xp, backend.xp.maximum(energy_weight(backend, energy, 1.0), opened)
    *wider, finest = unpacked(weights_schema(settings, coarsely=True), voted)
    if _votes_coarsely(settings):
        finest = convolve(backend, finest, plan_of(settings).refine(0).even)
    return xp.maximum(packed(xp, [*wider, finest]), needed)


def smoothed(
    backend: Backend, settings: Settings, values: Array, weights: Array, odd: bool = False
) -> Array:
    ladder = _ladder(settings, odd)
    return smooth_levels(
        backend,
        pyramid(backend, values, ladder),
        ladder,
        unpacked(weights_schema(settings), weights),
    )


def colours(xp: Namespace, channels: MatrixChannel, common: Common) -> tuple[Array, Array]:
    """Each channel's continuum over the common one; and a table of what takes its coefficients
    from its own whitening to the common one, followed by its unit.
    """
    relative = xp.exp((channels.log_density - common.log_density) / 2)
    return channels.continuum * xp.exp(-common.log_density), xp.concat(
        [relative, channels.unit], axis=1
    )


@fused
def entry_factors(
    backend: Backend, settings: Settings, common: Array, weights: Array, noise: Array
) -> list[Array]:
    """Of a table of `Common`: what bins count for, and the factors on an entry's smoothed and
    unsmoothed values. Then the matrix's freedom, and what each bin adds to that of a wide mean.
    """
    xp, bins = backend.xp, Field(settings.layout.output.size)
    log_density, counts, alone = unpacked((bins,) * len(Common._fields), common)
    density = xp.exp(log_density) * backend.constant(
        side_factors(settings.length, settings.two_sided)
    )
    total = smoothed(backend, settings, counts, weights) + backend.tiny
    plan = plan_of(settings)
    ladder = _ladder(settings)
    factor = noise_by_level(backend, settings, noise, noise)
    single = xp.sqrt(factor(0) / taper_count(settings))
    widest, *others = (
        single
        if each.kernel is None
        else xp.sqrt(plan.levels[each.level].variance * factor(each.level))
        for each in ladder.bandwidths
    )
    deviation = blend(backend, ladder, widest, others, unpacked(weights_schema(settings), weights))
    freedom = (deviation + alone * (single - deviation)) ** -2.0
    per_bin = 1.0 / (factor(0) * (SINE_BINS if settings.pooled else _TAPERS_BINS))
    return [
        packed(xp, [counts, density * (1.0 - alone) / total, density * alone]),
        freedom,
        per_bin,
    ]


@fused
def entry(
    backend: Backend,
    settings: Settings,
    cross: Array,
    first: Array,
    second: Array,
    weights: Array,
    factors: Array,
) -> Array:
    """In the caller's units. ``first`` and ``second`` are rows of the table of `colours`."""
    xp, both = backend.xp, first[:, :-1] * second[:, :-1]
    counts, on_smoothed, on_raw = unpacked((Field(cross.shape[1]),) * 3, factors)
    parts = []
    for odd, raw in (False, xp.real(cross) * both), (True, xp.imag(cross) * both):
        mean = smoothed(backend, settings, raw * counts, weights, odd)
        parts.append((mean * on_smoothed + raw * on_raw) * first[:, -1:] * second[:, -1:])
    return as_complex(backend, *parts)
