"""Fitting one or two sinusoids to the Hann-tapered coefficients around each peak.

Arrays are (channels, sites, ...). Coefficients are real: an axis of two holds their real and
imaginary parts, which fit apart because the taper's transform is real up to a known sign.
"""

import math
from functools import partial
from typing import NamedTuple

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.formulas import clip
from sinespec._estimator.lines.plan import (
    NEARNESS,
    NUDGE,
    NUDGES,
    REACH,
    WINDOW,
    LinePlan,
    neighbour_plan,
)

_RIDGE = 1e-5
# A second sinusoid at a site is tried if the residual peaks this far above the floor, and kept if
# it is this many bins from the first and passes this multiple of the usual threshold. Lower ones
# resolve closer pairs, and split more wandering lines in two.
_PAIR_PROMINENCE, _PAIR_DISTANCE, _PAIR_THRESHOLD = 16.0, 1.4, 1.5
_PAIR_STEPS = 6  # of Gauss-Newton; a pair starts far from its answer
_LONGEST_STEP = 0.6  # bins; a longer one may jump to a side lobe


class Sites(NamedTuple):
    """Peaks by rising ``bin``; ``data`` is (…, 2, window) and ``floor`` is a power."""

    bin: Array
    data: Array
    floor: Array
    used: Array


class Model(NamedTuple):
    """One slot a site, or two: ``offset`` in bins from the peak, ``amplitude`` as (…, 2, slots)."""

    offset: Array
    amplitude: Array
    active: Array


def fit_sites(backend: Backend, sites: Sites, plan: LinePlan) -> Model:
    """The sinusoids that stand far enough above what they leave unexplained."""
    xp = backend.xp
    size = xp.sqrt(xp.sum(sites.data * sites.data, axis=2)) + backend.tiny
    below, peak, above = (size[..., REACH + shift] for shift in (-1, 0, 1))
    start = 2.0 * (above - below) / (below + 2.0 * peak + above)  # exact for a lone sinusoid
    model = Model(start[..., None], xp.zeros_like(sites.data[..., :1]), sites.used[..., None])
    model, residual = _refine(backend, sites, model, plan, 1)

    place, suspect = _companion(backend, sites, model, residual)
    # The steep fall from zero frequency in most recordings would make every peak there a suspect.
    suspect = suspect & (sites.bin > REACH) & (sites.bin < plan.length - REACH)
    offset = xp.stack([model.offset[..., 0], place], axis=-1)
    padded = xp.concat([model.amplitude, xp.zeros_like(model.amplitude)], axis=-1)
    trial = Model(offset, padded, xp.stack([sites.used, suspect], axis=-1))
    pairs = backend.on_rows(suspect, partial(_fit_pairs, backend, plan), *sites, *trial)
    if pairs is not None and (not backend.looks_freely or backend.anywhere(pairs[0])):
        good, offset, amplitude = pairs
        model = Model(
            xp.where(good[..., None], offset, model.offset),
            xp.where(good[..., None, None], amplitude, padded),
            xp.stack([sites.used, good], axis=-1),
        )
    model, residual = _refine(backend, sites, model, plan, 1)
    found = _significant(backend, model, residual, plan.ratio)
    return Model(model.offset, xp.where(found[:, :, None, :], model.amplitude, 0.0), found)


def _fit_pairs(backend: Backend, plan: LinePlan, *arrays: Array) -> list[Array]:
    """Whether each site holds two distinct sinusoids, and their offsets and amplitudes."""
    xp = backend.xp
    pair, residual = _refine(backend, Sites(*arrays[:4]), Model(*arrays[4:]), plan, _PAIR_STEPS)
    apart = xp.abs(pair.offset[..., 0] - pair.offset[..., 1]) > _PAIR_DISTANCE
    both = xp.all(_significant(backend, pair, residual, _PAIR_THRESHOLD * plan.ratio), axis=-1)
    return [apart & both, pair.offset, pair.amplitude]


def _significant(backend: Backend, model: Model, residual: Array, ratio: float) -> Array:
    xp = backend.xp
    noise = xp.sum(residual * backend.constant(NEARNESS), axis=-1, keepdims=True)
    loud: Array = xp.sum(model.amplitude * model.amplitude, axis=2) > ratio * noise
    return model.active & loud


def _companion(
    backend: Backend, sites: Sites, model: Model, residual: Array
) -> tuple[Array, Array]:
    """The residual's peak among the bins nearer this site than any other, if it stands out."""
    xp, window = backend.xp, backend.constant(WINDOW)
    eligible = (xp.abs(window - model.offset[..., :1]) > 1.0) & (xp.abs(window) < REACH - 1)
    # Unused sites come last, so only the site above can be one.
    apart = xp.astype(sites.bin[:, 1:] - sites.bin[:, :-1], backend.real)
    half = xp.where(sites.used[:, 1:], apart / 2, math.inf)
    far = xp.full_like(sites.floor[:, :1], math.inf)
    below, above = (xp.concat(each, axis=1)[..., None] for each in ([far, half], [half, far]))
    eligible = eligible & (window > -below) & (window < above)
    height = xp.where(eligible, residual, 0.0)
    place = xp.astype(xp.argmax(height, axis=-1), backend.real) - REACH
    # The floor is lifted by a strong line's own skirt, so it can only rule out what is well below.
    return place, sites.used & (xp.max(height, axis=-1) > _PAIR_PROMINENCE * sites.floor)


def _refine(
    backend: Backend, sites: Sites, model: Model, plan: LinePlan, steps: int
) -> tuple[Model, Array]:
    """Gauss-Newton steps on the offsets, then the amplitudes alone. Also the residual's power."""
    xp = backend.xp
    mask, slots = xp.astype(model.active, backend.real), model.offset.shape[-1]
    neighbours = _Neighbours(backend, sites.bin, slots, plan)
    offset, amplitude = model.offset, model.amplitude
    for _ in range(steps):
        data = sites.data - neighbours.model(offset, amplitude)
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
    data = sites.data - neighbours.model(offset, amplitude)
    shape = _line_shape(backend, 0.0, offset) * mask[..., None]
    amplitude = _solve(backend, shape, data)
    residual = data - amplitude @ shape
    return Model(offset, amplitude, model.active), xp.sum(residual * residual, axis=2)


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
    inverse = xp.linalg.inv(basis @ transposed + ridge)
    solution = data @ transposed @ inverse
    return solution + _RIDGE * solution @ inverse


class _Neighbours:
    """What the nearest sites, and a real sinusoid's own image, put into each site's window."""

    def __init__(self, backend: Backend, bins: Array, slots: int, plan: LinePlan) -> None:
        xp, self._backend = backend.xp, backend
        constants = neighbour_plan(bins.shape[1], plan.two_sided)
        self._index, self._signs, self._factors = map(backend.constant, constants)
        image = xp.where(4 * bins < plan.length, -bins, plan.length - bins)
        sources = xp.concat([self._spread(bins)[..., :-1], image[..., None]], axis=-1)
        distance = xp.astype(bins[..., None] - sources, backend.real)
        self._distance = xp.reshape(xp.stack([distance] * slots, axis=-1), (-1, 1))

    def _spread(self, values: Array) -> Array:
        xp, (rows, sites, *rest) = self._backend.xp, values.shape
        return xp.reshape(xp.take(values, self._index, axis=1), (rows, sites, -1, *rest))

    def model(self, offset: Array, amplitude: Array) -> Array:
        xp, (rows, sites, _) = self._backend.xp, offset.shape
        offsets = xp.reshape(self._spread(offset) * self._signs, (rows, sites, -1))
        amplitudes = xp.permute_dims(self._spread(amplitude) * self._factors, (0, 1, 3, 2, 4))
        shapes = _line_shape(self._backend, self._distance, offsets)
        return xp.reshape(amplitudes, (rows, sites, 2, -1)) @ shapes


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
