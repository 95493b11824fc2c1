"""The cross-spectral matrix, in steps that each treat a channel or a pair on its own.

It is positive semidefinite because all channels share their tapers at each frequency, all entries
are smoothed with the same positive weights, and everything else only scales a channel.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array
from sinespec._estimator.formulas import as_complex, over, squared_size
from sinespec._estimator.pairs.ends import POWERS, end_powers, hit_in, untapered_share
from sinespec._estimator.pairs.member import Member, Prepared, noise_by_level
from sinespec._estimator.pairs.plan import TAPERS, Rung, rungs_for
from sinespec._estimator.pairs.pooled import pooled_member
from sinespec._estimator.pairs.products import Products
from sinespec._estimator.pairs.relate import has_single_bins
from sinespec._estimator.pairs.smooth import (
    Check,
    check_for,
    descent,
    energy_weight,
    filtered,
    single_bins,
)
from sinespec._estimator.pooling.sums import Part, sum_parts, table_of, transformed_trials, unpacked
from sinespec._estimator.settings import Settings
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.tapers.logs import coefficients
from sinespec._estimator.tapers.paper_multitaper import untapered
from sinespec._estimator.tapers.plan import side_factors
from sinespec._estimator.units import Report

FAMILIES = 3  # of tapers: the sines, the guards and none
_THRESHOLD = 0.7  # of one pair's, for the mean over many, which is steadier; lower is noisier
_SHARES = (1.0, 1.2, 0.7)  # less than a pair's own: what one lets in brings noise to all the others
_FINER = 1 / 16  # halving a kernel quarters its bias
_LOUDEST = 8.0  # times its continuum: the most that a bin counts for among its neighbours


class Sensor(NamedTuple):
    """What a channel brings to the matrix. All but the last two are (rows, bins)."""

    root: Array  # of its psd, in the caller's units
    gain: Array  # that whitens its coefficients; zero if it has no spectrum
    leaks: Array  # from 0 to 1: whether it needs the guard tapers
    needs_taper: Array  # from 0 to 1
    noise: Array  # see `Member`, as for the next
    hit: Array


def taper_count(settings: Settings) -> int:
    return 1 if settings.pooling else TAPERS


def rungs_of(settings: Settings) -> tuple[Rung, ...]:
    return rungs_for(settings.layout.output, taper_count(settings))


def _votes_coarsely(settings: Settings) -> bool:
    """Whether the finest rung, which is half the work, is judged from the next."""
    return settings.pooling is None and len(rungs_of(settings)) > 3


def weight_widths(settings: Settings) -> list[int]:
    """Of the weights that all entries share: of each rung from the finest, then of single bins."""
    widths = [rung.at_mirrors.shape[1] for rung in rungs_of(settings)[:-1]]
    if _votes_coarsely(settings):
        widths[0] = widths[1]
    return widths + [settings.layout.output.size] * has_single_bins(settings)


def _sensor(backend: Backend, settings: Settings, member: Member, scale: Array | float) -> Sensor:
    xp, alive = backend.xp, backend.xp.isfinite(member.log_unit)
    sides = backend.constant(side_factors(settings.length, settings.two_sided))
    near_line = convolve(backend, member.lines / member.smooth, rungs_of(settings)[0].energy)
    flat = untapered_share(backend, settings, member.step, member.smooth)
    gain = (2 * settings.length * taper_count(settings) * member.smooth) ** -0.5 / scale
    leaks = xp.maximum(member.distrust, xp.minimum(near_line / _LOUDEST, 1.0))
    return Sensor(
        xp.sqrt(member.total * sides) * xp.exp(member.log_unit / 2),
        xp.where(alive, gain, 0.0),
        xp.where(alive, leaks, 0.0),
        xp.where(alive, 1.0 - flat, 0.0),
        xp.where(alive, member.noise, 1.0),
        xp.where(alive, member.hit, 0.0),
    )


def _families(backend: Backend, settings: Settings, y: Array) -> Iterator[Array]:
    """Each is (rows, bins). A record's three untapered ones are of neighbouring bins."""
    size, count = settings.layout.output.size, taper_count(settings)
    for guarded in False, True:
        for each in coefficients(backend, y, settings.margin, size, count, guarded):
            yield as_complex(backend, each[0, ...], each[1, ...])
    for step in range(1 - count, count, 2):
        yield 2**0.5 * untapered(y, settings.margin + step, size)


@fused
def of_record(backend: Backend, settings: Settings, found: Prepared) -> list[Array]:
    """The fields of a `Sensor`, and then (rows, families × tapers × bins)."""
    every = backend.xp.concat(list(_families(backend, settings, found.transforms.whole)), axis=1)
    return [*_sensor(backend, settings, found.member, 1.0), every]


@fused
def of_trial(backend: Backend, settings: Settings, samples: Array) -> Array:
    """(rows, families × bins) of one trial a row, in the caller's units; NaN if it has a gap."""
    xp, (y, _, scale, spoilt) = backend.xp, transformed_trials(backend, settings, samples)
    every = xp.concat(list(_families(backend, settings, y)), axis=1)
    return every * xp.where(spoilt > 0, math.nan, scale / settings.length)


def sensor_parts(settings: Settings) -> tuple[Part, ...]:
    return *sum_parts(settings), Part(POWERS, (2,)), Part(settings.layout.output.size, (2,))


@fused
def sensor_sums(backend: Backend, settings: Settings, samples: Array) -> Array:
    """A channel's `Sums`, and those of its `end_powers` and of its untapered power."""
    xp, trials = backend.xp, transformed_trials(backend, settings, samples)
    plain = squared_size(backend, untapered(trials.y, settings.margin, settings.layout.output.size))
    more = xp.concat([end_powers(backend, trials.series), plain], axis=1)
    more = xp.sum(xp.reshape(more, (*trials.spoilt.shape, -1)), axis=1)
    return xp.concat([table_of(backend, settings, trials), more], axis=1)


@fused
def of_sums(backend: Backend, settings: Settings, table: Array) -> tuple[Sensor, Report]:
    assert settings.pooling is not None
    xp, (scale, spoilt, *own, ends, plain) = backend.xp, unpacked(table, sensor_parts(settings))
    present = xp.maximum(settings.pooling.trials - spoilt, 1.0)
    own_table = xp.concat([scale, spoilt, *own], axis=1)
    member, report = pooled_member(
        backend,
        settings,
        own_table,
        ends / present,
        2 * plain / present,
        hit_in(backend, ends),
        None,
    )
    return _sensor(backend, settings, member, scale / settings.length), report


def _white(backend: Backend, cross: Array, first: Array, second: Array) -> Products:
    xp, size = backend.xp, cross.shape[1]
    raw = Products(xp.real(cross), xp.imag(cross), first[:, :size], second[:, :size])
    return raw.scaled(*(xp.sqrt(_LOUDEST / xp.maximum(each, _LOUDEST)) for each in raw[2:]))


@fused
def tested(
    backend: Backend, settings: Settings, pairs: int, cross: Array, first: Array, second: Array
) -> list[Array]:
    """One of so many pairs' votes on the weights: its energy over its threshold, and its check.

    ``first`` and ``second`` are the two channels' whitened powers, followed by their noise.
    """
    xp, size, rungs = backend.xp, cross.shape[1], rungs_of(settings)
    white = _white(backend, cross, first, second)
    check = Check(check_for(settings).margin + math.log(pairs) / 2, _SHARES)
    noise = noise_by_level(backend, settings, first[:, size:], second[:, size:])
    skip = int(_votes_coarsely(settings))
    start = filtered(backend, white, rungs[0].coarsen) if skip else white
    steps = list(descent(backend, start, rungs[skip:], lambda j: noise(j + skip), None, check))[
        :0:-1
    ]
    energies = [step.energy / (rungs[j].threshold * noise(j)) for j, step in enumerate(steps, skip)]
    opened = [
        xp.zeros_like(step.energy) if step.verdict.opened is None else step.verdict.opened
        for step in steps
    ]
    if skip:
        energies, opened = [energies[0] * _FINER, *energies], [opened[0], *opened]
    if has_single_bins(settings):
        energies.append(xp.zeros_like(white.first))
        opened.append(single_bins(backend, white, steps[0], rungs[0], noise(0), check))
    return [xp.concat(each, axis=1) for each in (energies, opened)]


@fused
def shared_weights(backend: Backend, pairs: int, energy: Array, opened: Array) -> Array:
    """From the mean of so many pairs' energies, and the most that any one's check has opened."""
    threshold = _THRESHOLD + (1 - _THRESHOLD) / pairs
    return backend.xp.maximum(energy_weight(backend, energy, threshold), opened)


@fused
def blended(
    backend: Backend, settings: Settings, cross: Array, first: Array, second: Array, weights: Array
) -> Array:
    """An entry, smoothed with the `shared_weights`."""
    rungs, white = rungs_of(settings), _white(backend, cross, first, second)
    _, *shares = unpacked(weights, tuple(Part(width, ()) for width in weight_widths(settings)))
    if _votes_coarsely(settings):
        shares[0] = convolve(backend, shares[0], rungs[0].refine.even)
    parts = []
    for side, raw in enumerate(white[:2]):  # the real part is even, and the imaginary part odd
        levels = [raw]
        for rung in rungs[:-1]:
            levels.append(convolve(backend, levels[-1], rung.coarsen[side]))
        result = convolve(backend, levels.pop(), rungs[-1].kernel[side])
        for rung, share in reversed(list(zip(rungs[:-1], shares, strict=False))):
            narrow = convolve(backend, levels.pop(), rung.kernel[side])
            result = over(backend, convolve(backend, result, rung.refine[side]), narrow, share)
        parts.append(
            over(backend, result, raw, shares[-1]) if has_single_bins(settings) else result
        )
    return as_complex(backend, *parts)
