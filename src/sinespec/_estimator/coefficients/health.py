"""A sketch of each channel in time, from which glitches, steps, drifts and sweeps are named."""

from typing import NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.common.formulas import gather, in_parts, inner, power

NEIGHBOURS = 24  # samples each side with which a glitch is compared
_OWN = 3  # of those, how many it may fill itself
_PEER = 1 / 8  # of the sharpest sample's energy, from which another counts as its like


class Roughness(NamedTuple):
    """Energies of the series' differences. Each field but the last is (rows, 1)."""

    place: Array  # the sample with the greatest second difference, as a fraction of the length
    isolation: Array  # its energy over the mean of its neighbours'
    peers: Array  # how many are nearly as great
    fraction: Array  # theirs of the whole energy
    changes: Array  # how many first differences are not zero
    motion: Array  # (rows, parts): the energy of first differences over that of the samples


class TimeProfile(NamedTuple):
    means: Array  # (rows, parts); of a complex series, the sum of both components
    roughness: Roughness | None  # zero or None for a channel whose envelope is steady


def part_count(length: int) -> int:
    """More parts place a step better, and need a larger one."""
    return min(length // 2, 32)


def time_profile(backend: Backend, series: Array, suspect: Array | None) -> TimeProfile:
    """``suspect`` is (rows, 1), and marks the channels whose roughness is wanted."""
    xp, count = backend.xp, part_count(series.shape[1])
    parts = in_parts(backend, series, count)
    fraction = xp.full(
        parts.shape[2:], 1 / parts.shape[2], dtype=series.dtype, device=backend.device
    )
    means = parts @ fraction  # far quicker than a mean over a short axis
    if backend.is_complex(means):
        means = xp.real(means) + xp.imag(means)
    if suspect is None:
        return TimeProfile(means, None)
    found = backend.on_rows(suspect, lambda rows: list(_roughness(backend, rows, count)), series)
    return TimeProfile(
        means, Roughness(*(xp.where(suspect, each, 0.0) for each in found)) if found else None
    )


def _roughness(backend: Backend, series: Array, count: int) -> Roughness:
    xp, length = backend.xp, series.shape[1]
    steps = series[:, 1:] - series[:, :-1]
    energy = power(backend, steps[:, 1:] - steps[:, :-1])
    place = xp.argmax(energy, axis=1, keepdims=True)
    greatest = xp.take_along_axis(energy, place, axis=1)
    offsets = backend.arange(2 * NEIGHBOURS + 1, xp.int64) - NEIGHBOURS
    index = place + offsets
    counted = xp.astype(
        (xp.abs(offsets) > _OWN) & (index >= 0) & (index < length - 2), backend.real
    )
    around = inner(backend, gather(backend, energy, index % (length - 2)), counted)
    peers = xp.astype(energy > _PEER * greatest, backend.real)
    moving, still = (in_parts(backend, each, count) for each in (steps, series[:, 1:]))
    return Roughness(
        xp.astype(place + 1, backend.real) / length,
        greatest
        * xp.sum(counted, axis=1, keepdims=True)
        / (around + 1e-9 * greatest + backend.tiny),
        xp.sum(peers, axis=1, keepdims=True),
        inner(backend, peers, energy) / (xp.sum(energy, axis=1, keepdims=True) + backend.tiny),
        xp.sum(xp.astype(steps != 0, backend.real), axis=1, keepdims=True),
        (inner(backend, moving, moving) / (inner(backend, still, still) + backend.tiny))[:, :, 0],
    )
