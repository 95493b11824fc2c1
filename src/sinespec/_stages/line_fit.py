"""Fitting one or two sinusoids to the Hann-tapered coefficients around each peak.

Arrays are (channels, sites, ...). Coefficients are real: an axis of two holds their real and
imaginary parts, which fit apart because the taper's transform is real up to a known sign.
"""

import math
from functools import partial
from typing import Any, NamedTuple

from sinespec._backends.base import Array, Backend, elementwise
from sinespec._plan.lines import NEARNESS, REACH, WINDOW, LinePlan
from sinespec._stages.common import clip

_RIDGE = 1e-5
_STEP = 0.01  # bins, for the derivative of the line shape


class Sites(NamedTuple):
    """Peaks by rising ``bin``; ``data`` is (…, 2, window) and ``floor`` is a power."""

    bin: Array
    data: Array
    floor: Array
    used: Array


class Model(NamedTuple):
    """Two slots a site: ``offset`` in bins from the peak, ``amplitude`` as (…, 2, slots)."""

    offset: Array
    amplitude: Array
    active: Array


def fit_sites(backend: Backend, sites: Sites, plan: LinePlan) -> Model:
    """The sinusoids that stand far enough above what they leave unexplained."""
    xp = backend.xp
    size = xp.sqrt(xp.sum(sites.data * sites.data, axis=2)) + backend.tiny
    below, peak, above = (size[..., REACH + shift] for shift in (-1, 0, 1))
    start = 2.0 * (above - below) / (below + 2.0 * peak + above)  # exact for a lone sinusoid
    active = xp.stack([sites.used, xp.zeros_like(sites.used)], axis=-1)
    model = Model(xp.stack([start, start], axis=-1), xp.zeros_like(sites.data[..., :2]), active)
    model, residual = _refine(backend, sites, model, plan, 1)

    place, suspect = _companion(backend, sites, model, residual)
    # The steep fall from zero frequency in most recordings would make every peak there a suspect.
    suspect = suspect & (sites.bin > REACH) & (sites.bin < plan.length - REACH)
    offset = xp.stack([model.offset[..., 0], place], axis=-1)
    trial = Model(offset, model.amplitude, xp.stack([sites.used, suspect], axis=-1))
    pairs = backend.on_rows(suspect, partial(_fit_pairs, backend, plan), *sites, *trial)
    if pairs is not None:
        good, offset, amplitude = pairs
        model = Model(
            xp.where(good[..., None], offset, model.offset),
            xp.where(good[..., None, None], amplitude, model.amplitude),
            xp.stack([sites.used, good], axis=-1),
        )
    model, residual = _refine(backend, sites, model, plan, 1)
    found = _significant(backend, model, residual, plan.ratio)
    return Model(model.offset, xp.where(found[:, :, None, :], model.amplitude, 0.0), found)


def _fit_pairs(backend: Backend, plan: LinePlan, *arrays: Array) -> list[Array]:
    """Whether each site holds two distinct sinusoids, and their offsets and amplitudes."""
    xp = backend.xp
    pair, residual = _refine(backend, Sites(*arrays[:4]), Model(*arrays[4:]), plan, 6)
    apart = xp.abs(pair.offset[..., 0] - pair.offset[..., 1]) > 1.4
    both = xp.all(_significant(backend, pair, residual, 1.5 * plan.ratio), axis=-1)
    return [apart & both, pair.offset, pair.amplitude]


def _significant(backend: Backend, model: Model, residual: Array, ratio: float) -> Array:
    xp = backend.xp
    noise = xp.sum(residual * backend.constant(NEARNESS), axis=-1, keepdims=True)
    return model.active & (xp.sum(model.amplitude * model.amplitude, axis=2) > ratio * noise)


def _companion(
    backend: Backend, sites: Sites, model: Model, residual: Array
) -> tuple[Array, Array]:
    """The residual's peak among the bins nearer this site than any other, if it stands out."""
    xp, window = backend.xp, backend.constant(WINDOW)
    eligible = (xp.abs(window - model.offset[..., :1]) > 1.0) & (xp.abs(window) < REACH - 1)
    for shift in (-1, 1):
        other = xp.astype(_shifted(backend, sites.bin, shift) - sites.bin, backend.real)[..., None]
        rival = _shifted(backend, sites.used, shift)[..., None]
        eligible = eligible & ~(rival & (xp.abs(window - other) <= xp.abs(window)))
    height = xp.where(eligible, residual, 0.0)
    place = xp.astype(xp.argmax(height, axis=-1), backend.real) - REACH
    # The floor is lifted by a strong line's own skirt, so it can only rule out what is well below.
    return place, sites.used & (xp.max(height, axis=-1) > 16.0 * sites.floor)


def _shifted(backend: Backend, values: Array, shift: int) -> Array:
    """Each site's neighbour ``shift`` places on, and zero where there is none."""
    xp, count = backend.xp, values.shape[1]
    gap = min(abs(shift), count)
    zeros = xp.zeros_like(values[:, :gap, ...])
    if gap == count:
        return zeros
    parts = [values[:, gap:, ...], zeros] if shift > 0 else [zeros, values[:, :-gap, ...]]
    return xp.concat(parts, axis=1)


def _refine(
    backend: Backend, sites: Sites, model: Model, plan: LinePlan, steps: int
) -> tuple[Model, Array]:
    """Gauss-Newton steps on the offsets, then the amplitudes alone. Also the residual's power."""
    xp = backend.xp
    mask = xp.astype(model.active, backend.real)[..., None]
    offset, amplitude = model.offset, model.amplitude
    for _ in range(steps):
        data = sites.data - _neighbours(backend, sites, offset, amplitude, plan)
        shape, higher, lower = (
            mask * _line_shape(backend, 0.0, offset + nudge) for nudge in (0.0, _STEP, -_STEP)
        )
        solution = _solve(backend, xp.concat([shape, (higher - lower) / (2 * _STEP)], axis=2), data)
        amplitude, slope = solution[..., :2], solution[..., 2:]
        move = xp.sum(amplitude * slope, axis=2) / (xp.sum(amplitude**2, axis=2) + backend.tiny)
        offset = clip(xp, offset + clip(xp, move, -0.6, 0.6), 1.0 - REACH, REACH - 1.0)
    data = sites.data - _neighbours(backend, sites, offset, amplitude, plan)
    shape = mask * _line_shape(backend, 0.0, offset)
    amplitude = _solve(backend, shape, data)
    residual = data - amplitude @ shape
    return Model(offset, amplitude, model.active), xp.sum(residual * residual, axis=2)


def _solve(backend: Backend, basis: Array, data: Array) -> Array:
    """Least squares. The ridge keeps empty or coinciding slots solvable; a step undoes it."""
    xp = backend.xp
    ridge = _RIDGE * xp.eye(basis.shape[2], dtype=backend.real, device=backend.device)
    transposed = xp.matrix_transpose(basis)
    inverse = xp.linalg.inv(basis @ transposed + ridge)
    solution = data @ transposed @ inverse
    return solution + _RIDGE * solution @ inverse


def _neighbours(
    backend: Backend, sites: Sites, offset: Array, amplitude: Array, plan: LinePlan
) -> Array:
    """What the nearest sites, and a real sinusoid's own image, put into each window."""
    xp = backend.xp
    sources = [
        tuple(_shifted(backend, each, shift) for each in (sites.bin, offset, amplitude))
        for shift in (-2, -1, 1, 2)
        if abs(shift) < sites.bin.shape[1]
    ]
    if not plan.two_sided:
        image = xp.where(4 * sites.bin < plan.length, -sites.bin, plan.length - sites.bin)
        conjugate = xp.concat([amplitude[:, :, :1, :], -amplitude[:, :, 1:, :]], axis=2)
        sources.append((image, -offset, conjugate))
    if not sources:
        return 0.0
    bins, offsets, amplitudes = zip(*sources, strict=True)
    distance = xp.stack([sites.bin - each for each in bins for _ in range(2)], axis=-1)
    shape = _line_shape(backend, xp.astype(distance, backend.real), xp.concat(offsets, axis=-1))
    return xp.concat(amplitudes, axis=-1) @ shape


def _line_shape(backend: Backend, distance: Array, offset: Array) -> Array:
    """A unit sinusoid ``offset`` from a bin, in the window centred ``distance`` bins above it."""
    xp = backend.xp
    whole = xp.round(offset)
    fraction = offset - whole
    fraction = xp.where(xp.abs(fraction) < 1e-9, 1e-9, fraction)  # steps round 0 / 0
    height = xp.cos(math.pi * whole) * xp.sin(math.pi * fraction) / math.pi
    columns = (xp.reshape(each, (-1, 1)) for each in (distance - whole, fraction, height))
    shape = _hann_transform(backend, backend.constant(WINDOW)[None, :], *columns)
    return xp.reshape(shape, (*offset.shape, len(WINDOW)))


@elementwise
def _hann_transform(xp: Any, window: Array, centre: Array, fraction: Array, height: Array) -> Array:
    bins = window + centre
    return height / ((bins - 1.0 - fraction) * (bins - fraction) * (bins + 1.0 - fraction))
