"""Fitting one or two sinusoids to the Hann-tapered coefficients around each peak.

Arrays are (channels, sites, ...). Coefficients are real: an axis of two holds their real and
imaginary parts, which fit apart because the taper's transform is real up to a known sign.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.coefficients.plan.lines import (
    COFACTORS,
    NEARNESS,
    NEIGHBOURS,
    NUDGE,
    NUDGES,
    REACH,
    WINDOW,
    neighbour_factors,
)
from sinespec._estimator.common.formulas import clip

_RIDGE = 1e-5
# A second sinusoid at a site is tried if the residual peaks this far above the floor, and kept if
# it is this many bins from the first and passes this multiple of the usual threshold. Lower ones
# resolve closer pairs, and split more wandering lines in two.
_PAIR_PROMINENCE, _PAIR_DISTANCE, _PAIR_THRESHOLD = 16.0, 1.4, 1.5
# The fraction of the threshold that some site of a channel must pass after one step, for the
# channel to be fitted further. More saves time, and may lose a line that the second step would have
# shown.
_HOPEFUL = 0.4
_PAIR_STEPS = 6  # of Gauss-Newton; a pair starts far from its answer
_LONGEST_STEP = 0.6  # bins; a longer one may jump to a side lobe


class Sites(NamedTuple):
    """Peaks by rising ``bin``. Nothing here has the record's length, so one compiled fit serves
    all.
    """

    channel: Array
    bin: Array
    data: Array  # (…, 2, window)
    floor: Array  # a power
    used: Array
    image: Array  # the bin of a real sinusoid's nearer mirror image
    inside: Array  # whether the window is clear of both ends of the grid
    ratio: Array  # see `LinePlan`


class Model(NamedTuple):
    """One slot a site, or two: ``offset`` in bins from the peak, ``amplitude`` as (…, 2, slots)."""

    offset: Array
    amplitude: Array
    active: Array


def fit_sites(backend: Backend, sites: Sites, two_sided: bool) -> Model | None:
    """The sinusoids that stand far enough above what they leave unexplained, if any may."""
    xp = backend.xp
    singles = _on_sites(backend, sites.used, partial(_fit_singles, backend, two_sided), *sites)
    if singles is None:
        return None
    offset, amplitude, hopeful, place, suspect = singles
    model = Model(offset, amplitude, sites.used[..., None])

    padded = xp.concat([amplitude, xp.zeros_like(amplitude)], axis=-1)
    both = xp.stack([sites.used, suspect], axis=-1)
    trial = Model(xp.stack([offset[..., 0], place], axis=-1), padded, both)
    wanted = sites.used & xp.any(suspect, axis=1, keepdims=True)
    pairs = _on_sites(backend, wanted, partial(_fit_pairs, backend, two_sided), *sites, *trial)
    if pairs is not None and (not backend.sync_is_cheap or backend.anywhere(pairs[0])):
        good, offset, amplitude = pairs
        hopeful = hopeful | good
        model = Model(
            xp.where(good[..., None], offset, model.offset),
            xp.where(good[..., None, None], amplitude, padded),
            xp.stack([sites.used, good], axis=-1),
        )

    wanted = sites.used & xp.any(hopeful, axis=1, keepdims=True)
    model = model._replace(active=model.active & wanted[..., None])
    final = _on_sites(backend, wanted, partial(_fit_again, backend, two_sided), *sites, *model)
    return None if final is None else Model(*final)


def _on_sites(
    backend: Backend, mask: Array, function: Callable[..., list[Array]], *arrays: Array
) -> list[Array] | None:
    """As `Backend.on_rows`, for single sites. The function sees all channels' in one row."""
    xp = backend.xp

    def in_one_row(*flat: Array) -> list[Array]:
        return [each[0, ...] for each in function(*(each[None, ...] for each in flat))]

    flat = (xp.reshape(each, (-1, *each.shape[2:])) for each in arrays)
    results = backend.on_rows(xp.reshape(mask, (-1, 1)), in_one_row, *flat)
    return results and [xp.reshape(each, (*mask.shape, *each.shape[1:])) for each in results]


def _fit_singles(backend: Backend, two_sided: bool, *arrays: Array) -> list[Array]:
    """One sinusoid a site: its offset, its amplitude and whether it may pass; and where a second
    would be, and whether to try one.
    """
    xp, sites = backend.xp, Sites(*arrays)
    size = xp.sqrt(xp.sum(sites.data * sites.data, axis=2)) + backend.tiny
    below, peak, above = (size[..., REACH + shift] for shift in (-1, 0, 1))
    start = 2.0 * (above - below) / (below + 2.0 * peak + above)  # exact for a lone sinusoid
    model, residual = _refine(
        backend, sites, start[..., None], None, sites.used[..., None], two_sided
    )
    hopeful = _significant(backend, model, residual, _HOPEFUL * sites.ratio)[..., 0]
    place, suspect = _companion(backend, sites, model, residual)
    # The steep fall from zero frequency in most recordings would make every peak there a suspect.
    suspect = suspect & sites.inside
    return [model.offset, model.amplitude, hopeful, place, suspect]


def _fit_pairs(backend: Backend, two_sided: bool, *arrays: Array) -> list[Array]:
    """Whether each site holds two distinct sinusoids, and their offsets and amplitudes."""
    xp, (offset, amplitude, active) = backend.xp, arrays[-3:]
    sites = Sites(*arrays[:-3])
    pair, residual = _refine(backend, sites, offset, amplitude, active, two_sided, _PAIR_STEPS)
    apart = xp.abs(pair.offset[..., 0] - pair.offset[..., 1]) > _PAIR_DISTANCE
    both = xp.all(_significant(backend, pair, residual, _PAIR_THRESHOLD * sites.ratio), axis=-1)
    return [apart & both, pair.offset, pair.amplitude]


def _fit_again(backend: Backend, two_sided: bool, *arrays: Array) -> list[Array]:
    """The fields of the final `Model`, from those of `Sites` and of the last."""
    offset, amplitude, active = arrays[-3:]
    sites = Sites(*arrays[:-3])
    model, residual = _refine(backend, sites, offset, amplitude, active, two_sided)
    found = _significant(backend, model, residual, sites.ratio)
    return [model.offset, backend.xp.where(found[:, :, None, :], model.amplitude, 0.0), found]


def _significant(backend: Backend, model: Model, residual: Array, ratio: Array) -> Array:
    xp = backend.xp
    noise = xp.sum(residual * backend.constant(NEARNESS), axis=-1, keepdims=True)
    loud: Array = xp.sum(model.amplitude * model.amplitude, axis=2) > ratio[..., None] * noise
    return model.active & loud


def _companion(
    backend: Backend, sites: Sites, model: Model, residual: Array
) -> tuple[Array, Array]:
    """The residual's peak among the bins nearer this site than any other, if it stands out."""
    xp, window = backend.xp, backend.constant(WINDOW)
    eligible = (xp.abs(window - model.offset[..., :1]) > 1.0) & (xp.abs(window) < REACH - 1)
    # Unused sites come last, so only the site above can be one.
    apart = xp.astype(sites.bin[:, 1:] - sites.bin[:, :-1], backend.real)
    adjacent = sites.used[:, 1:] & (sites.channel[:, 1:] == sites.channel[:, :-1])
    half = xp.where(adjacent, apart / 2, math.inf)
    far = xp.full_like(sites.floor[:, :1], math.inf)
    below, above = (xp.concat(each, axis=1)[..., None] for each in ([far, half], [half, far]))
    eligible = eligible & (window > -below) & (window < above)
    height = xp.where(eligible, residual, 0.0)
    place = xp.astype(xp.argmax(height, axis=-1), backend.real) - REACH
    # The floor is lifted by a strong line's own skirt, so it can only rule out what is well below.
    return place, sites.used & (xp.max(height, axis=-1) > _PAIR_PROMINENCE * sites.floor)


def _refine(
    backend: Backend,
    sites: Sites,
    offset: Array,
    amplitude: Array | None,
    active: Array,
    two_sided: bool,
    steps: int = 1,
) -> tuple[Model, Array]:
    """Gauss-Newton steps on the offsets, then the amplitudes alone. Also the residual's power."""
    xp = backend.xp
    mask, slots = xp.astype(active, backend.real), offset.shape[-1]
    neighbours = _Neighbours(backend, sites, slots, two_sided)
    for _ in range(steps):
        data = neighbours.removed(offset, amplitude)
        nudged = offset[:, :, None, :] + backend.constant(NUDGES)
        shapes = _line_shape(backend, 0.0, nudged) * mask[:, :, None, :, None]
        shape, higher, lower = xp.unstack(shapes, axis=2)
        solution = _solve(backend, xp.concat([shape, (higher - lower) / (2 * NUDGE)], axis=2), data)
        amplitude = solution[..., :slots]
        real, real_slope, imag, imag_slope = xp.unstack(
            xp.reshape(solution, (-1, 4, slots)), axis=1
        )
        flat = xp.reshape(offset, (-1, slots))
        moved = _step(backend, flat, real, real_slope, imag, imag_slope, backend.tiny)
        offset = xp.reshape(moved, offset.shape)
    data = neighbours.removed(offset, amplitude)
    shape = _line_shape(backend, 0.0, offset) * mask[..., None]
    amplitude = _solve(backend, shape, data)
    residual = data - amplitude @ shape
    return Model(offset, amplitude, active), xp.sum(residual * residual, axis=2)


@elementwise
def _step(
    xp: Namespace,
    offset: Array,
    real: Array,
    real_slope: Array,
    imag: Array,
    imag_slope: Array,
    tiny: float,
) -> Array:
    move = (real * real_slope + imag * imag_slope) / (real * real + imag * imag + tiny)
    return clip(
        xp, offset + clip(xp, move, -_LONGEST_STEP, _LONGEST_STEP), 1.0 - REACH, REACH - 1.0
    )


def _solve(backend: Backend, basis: Array, data: Array) -> Array:
    """Least squares. The ridge keeps empty or coinciding slots solvable; a step undoes it."""
    xp = backend.xp
    ridge = _RIDGE * xp.eye(basis.shape[2], dtype=backend.real, device=backend.device)
    transposed = xp.matrix_transpose(basis)
    inverse = _inverse(backend, basis @ transposed + ridge)
    solution = data @ transposed @ inverse
    return solution + _RIDGE * solution @ inverse


def _inverse(backend: Backend, matrices: Array) -> Array:
    """Of symmetric matrices. For the smallest, a library's call costs more than the arithmetic."""
    xp = backend.xp
    if matrices.shape[-1] == 1:
        return 1.0 / matrices
    if matrices.shape[-1] > 2:
        inverse: Array = xp.linalg.inv(matrices)
        return inverse
    adjugate = xp.flip(xp.flip(matrices, axis=2), axis=3) * backend.constant(COFACTORS)
    return adjugate / (matrices[..., :1, :] @ adjugate[..., :1])


class _Neighbours:
    """What the nearest sites, and a real sinusoid's own image, put into each site's window."""

    def __init__(self, backend: Backend, sites: Sites, slots: int, two_sided: bool) -> None:
        xp, bins, self._backend, self._data = backend.xp, sites.bin, backend, sites.data
        index = backend.arange(bins.shape[1], xp.int64)[..., None] + backend.constant(NEIGHBOURS)
        within = clip(xp, index, 0, bins.shape[1] - 1)
        self._index = xp.reshape(within, (-1,))
        there = (index == within) & (self._spread(sites.channel) == sites.channel[..., None])
        self._signs, factors = map(backend.constant, neighbour_factors(two_sided))
        self._factors = factors * xp.astype(there, backend.real)[..., None, None]
        sources = xp.concat([self._spread(bins)[..., :-1], sites.image[..., None]], axis=-1)
        distance = xp.astype(bins[..., None] - sources, backend.real)
        self._distance = xp.reshape(xp.stack([distance] * slots, axis=-1), (-1, 1))

    def _spread(self, values: Array) -> Array:
        xp, (rows, sites, *rest) = self._backend.xp, values.shape
        return xp.reshape(xp.take(values, self._index, axis=1), (rows, sites, -1, *rest))

    def removed(self, offset: Array, amplitude: Array | None) -> Array:
        """The sites' data without that, once amplitudes are known."""
        if amplitude is None:
            return self._data
        xp, (rows, sites, _) = self._backend.xp, offset.shape
        offsets = xp.reshape(self._spread(offset) * self._signs, (rows, sites, -1))
        amplitudes = xp.permute_dims(self._spread(amplitude) * self._factors, (0, 1, 3, 2, 4))
        shapes = _line_shape(self._backend, self._distance, offsets)
        return self._data - xp.reshape(amplitudes, (rows, sites, 2, -1)) @ shapes


def _line_shape(backend: Backend, distance: Operand, offset: Array) -> Array:
    """A unit sinusoid ``offset`` from a bin, in the window centred ``distance`` bins above it."""
    xp = backend.xp
    columns = _shape_terms(backend, distance, xp.reshape(offset, (-1, 1)))
    shape = _hann_transform(backend, backend.constant(WINDOW)[None, :], *columns)
    return xp.reshape(shape, (*offset.shape, len(WINDOW)))


@elementwise
def _shape_terms(xp: Namespace, distance: Operand, offset: Array) -> tuple[Array, Array, Array]:
    whole = xp.round(offset)
    fraction = offset - whole
    fraction = xp.where(xp.abs(fraction) > 1e-9, fraction, 1e-9)  # steps round 0 / 0
    return (
        distance - whole,
        fraction,
        xp.cos(math.pi * whole) * xp.sin(math.pi * fraction) / math.pi,
    )


@elementwise
def _hann_transform(
    xp: Namespace, window: Array, centre: Array, fraction: Array, height: Array
) -> Array:
    bins = window + centre
    return height / ((bins - 1.0 - fraction) * (bins - fraction) * (bins + 1.0 - fraction))
