"""Lines: finding sinusoids in the FFT, taking them out of the series, drawing them in the psd."""

import math
from typing import NamedTuple

from sinespec._backends.base import Backend, elementwise, fused
from sinespec._backends.protocols import Array, Namespace
from sinespec._estimator.coefficients.line_fit import Sites, fit_sites
from sinespec._estimator.coefficients.plan.lines import CELL, CLEARANCE, REACH, LinePlan
from sinespec._estimator.coefficients.plan.tapers import log_bias
from sinespec._estimator.common.formulas import as_complex, gather, outer_sum, squared_size
from sinespec._estimator.smoothing.convolve import convolve

_ROUNDING = 30  # times the precision: the least amplitude of a line, in a series of size one


class LineTable(NamedTuple):
    """Each field is (rows, slots), with a slot for each possible line; an empty one is zero.

    A slot holds ``amplitude · exp(2πi (bin · t / n + offset · (t / n − ½)))``, and in a real
    series its conjugate too.
    """

    bin: Array
    offset: Array
    amplitude: Array
    power: Array  # its fraction of the two-sided variance: |amplitude|², unless it wanders or fades


def find_lines(backend: Backend, y: Array, margin: int, plan: LinePlan) -> LineTable | None:
    """The sinusoids in the series whose padded transform is ``y``, the strongest first."""
    peaks = _peaks(backend, y, margin, plan)
    if peaks is None or not (sites := min(backend.most(peaks.passed), plan.sites)):
        return None

    def examine(y: Array, *peaks: Array) -> list[Array]:
        return _examined(
            backend, plan.two_sided, _sites(backend, margin, plan, sites, y, _Peaks(*peaks))
        )

    found = backend.on_rows(peaks.passed, examine, y, *peaks)
    if not found or not (most := backend.most(found[3])):
        return None
    return LineTable(*(column[:, :most] for column in found))


@fused
def no_lines(backend: Backend, y: Array) -> LineTable:
    """Empty slots, with which later stages need no second kernel for data without lines."""
    xp, kinds = backend.xp, (backend.xp.int64, backend.real, backend.complex, backend.real)
    return LineTable(
        *(xp.zeros((y.shape[0], 2), dtype=each, device=backend.device) for each in kinds)
    )


class _Peaks(NamedTuple):
    heights: Array  # (rows, bins): the Hann-tapered size at each local maximum, else zero
    floor: Array  # (rows, cells): the log of the geometric mean of the sizes around
    scores: Array  # (rows, cells): the greatest height over what a line needs
    passed: Array  # (rows, cells): whether that is above one


@fused
def _peaks(backend: Backend, y: Array, margin: int, plan: LinePlan) -> _Peaks | None:
    count = CELL * plan.cells
    sizes = hann_sizes(backend, y, margin - 4, count + 4)
    floor = convolve(backend, _log(backend, sizes[:, 3:-2:CELL], backend.tiny), plan.floor)
    # A peak at the level of rounding errors is no line, however clean its surroundings.
    needed = _needed(backend, floor, plan.prominence, _ROUNDING * backend.epsilon * plan.length)
    if backend.sync_is_cheap and not backend.anywhere(
        _cell_maximum(backend, sizes[:, 2:-2]) > needed
    ):
        return None
    heights = _peak_heights(backend, *(sizes[:, at : at + count] for at in (2, 0, 1, 3, 4)))
    last = plan.length if plan.two_sided else plan.length // 2
    heights[:, :CLEARANCE] = heights[:, last - CLEARANCE + 1 :] = 0.0
    scores = _cell_maximum(backend, heights) / needed
    return _Peaks(heights, floor, scores, scores > 1.0)


@elementwise
def _log(xp: Namespace, sizes: Array, tiny: float) -> Array:
    return xp.log(sizes + tiny)


@elementwise
def _needed(xp: Namespace, floor: Array, prominence: float, rounding: float) -> Array:
    return xp.exp(floor + prominence) + rounding


@fused
def _examined(backend: Backend, two_sided: bool, sites: Sites) -> list[Array]:
    """The columns of a `LineTable`."""
    xp, rows = backend.xp, sites.bin.shape[0]
    if (model := fit_sites(backend, sites, two_sided)) is None:
        return []
    amplitude = as_complex(backend, model.amplitude[:, :, 0, :], model.amplitude[:, :, 1, :])
    bins = xp.broadcast_to(sites.bin[..., None], model.offset.shape)
    found = [xp.reshape(each, (rows, -1)) for each in (bins, model.offset, amplitude)]
    power = squared_size(backend, found[2])
    found = [*(xp.where(power > 0.0, each, xp.zeros_like(each)) for each in found), power]
    order = xp.argsort(-found[3], axis=1)
    return [gather(backend, each, order) for each in found]


def hann_sizes(backend: Backend, y: Array, first: int, count: int) -> Array:
    """|Hann-tapered coefficient|, four times over, at ``count`` bins from ``y[:, first]`` on."""

    def span(start: int, stop: int) -> list[Array]:
        bins = y[:, first + 2 * start - 2 : first + 2 * stop + 1 : 2]
        steps = bins[:, 1:] - bins[:, :-1]
        return [backend.xp.abs(steps[:, 1:] - steps[:, :-1])]

    return backend.in_spans(span, count)[0]


@elementwise
def _peak_heights(xp: Namespace, size: Array, *around: Array) -> Array:
    """``size`` where it is above all four neighbours, else zero."""
    rival = xp.maximum(xp.maximum(around[0], around[1]), xp.maximum(around[2], around[3]))
    return xp.where(size > rival, size, 0.0)


@fused
def _sites(
    backend: Backend, margin: int, plan: LinePlan, most: int, y: Array, peaks: _Peaks
) -> Sites:
    """The peaks that stand highest above the geometric mean around them."""
    xp, (heights, floor, scores, _) = backend.xp, peaks
    cells = backend.largest(scores, most)
    used = gather(backend, scores, cells) > 1.0
    order = xp.argsort(xp.where(used, cells, plan.cells), axis=1)
    cells, used = gather(backend, cells, order), gather(backend, used, order)

    def around(values: Array, centres: Array, steps: Array) -> Array:
        index = centres[:, :, None] + steps
        return xp.reshape(gather(backend, values, xp.reshape(index, (y.shape[0], -1))), index.shape)

    within = around(heights, CELL * cells, backend.arange(CELL, xp.int64))
    peak = CELL * cells + xp.argmax(within, axis=-1)
    raw = around(y, margin + 2 * peak, 2 * (backend.arange(2 * REACH + 3, xp.int64) - REACH - 1))
    hann = (2.0 * raw[..., 1:-1] - raw[..., :-2] - raw[..., 2:]) / (2.0 * plan.length)
    level = 2.0 * (gather(backend, floor, cells) - math.log(2 * plan.length)) - log_bias(1)
    channel = xp.broadcast_to(backend.arange(y.shape[0], xp.int64)[0, :, None], peak.shape)
    data = xp.stack([xp.real(hann), xp.imag(hann)], axis=2)
    image = xp.where(4 * peak < plan.length, -peak, plan.length - peak)
    inside, ratio = (peak > REACH) & (peak < plan.length - REACH), xp.full_like(level, plan.ratio)
    return Sites(channel, peak, data, xp.exp(level), used, image, inside, ratio)


def _cell_maximum(backend: Backend, values: Array) -> Array:
    return _greatest(backend, *(values[:, at::CELL] for at in range(CELL)))


@elementwise
def _greatest(xp: Namespace, first: Array, second: Array, third: Array) -> Array:
    return xp.maximum(xp.maximum(first, second), third)


def line_powers(lines: LineTable, two_sided: bool) -> Array:
    """Each line's share of the variance."""
    return (1.0 if two_sided else 2.0) * lines.power


def waves(backend: Backend, lines: LineTable, length: int, two_sided: bool) -> Array:
    """The sum of the sinusoids. Time is split as coarse + fine, which makes it a matrix product."""
    xp, width = backend.xp, math.isqrt(length) + 1
    bins, offset, amplitude = (column[:, :, None] for column in lines[:3])

    def phasors(step: int, count: int, start: float) -> Array:
        """At ``count`` times, ``step`` apart. Sines are slow, so these are products too."""
        few = math.isqrt(count) + 1
        time = step * backend.arange(few, xp.int64)
        time = xp.concat([few * time, time], axis=1)
        # Whole turns are dropped in integers, where no precision is lost.
        whole = xp.astype(bins * time % length, backend.real)
        angle = (whole + offset * (xp.astype(time, backend.real) - start / 2)) * (
            2 * math.pi / length
        )
        both = as_complex(backend, xp.cos(angle), xp.sin(angle))
        every = both[:, :, :few, None] * both[:, :, None, few:]
        return xp.reshape(every, (*bins.shape[:2], -1))[:, :, :count]

    coarse, fine = amplitude * phasors(width, -(-length // width), length / 2), phasors(1, width, 0)
    if not two_sided:
        coarse = 2.0 * xp.concat([xp.real(coarse), -xp.imag(coarse)], axis=1)
        fine = xp.concat([xp.real(fine), xp.imag(fine)], axis=1)
    return xp.reshape(outer_sum(backend, coarse, fine), (bins.shape[0], -1))[:, :length]


def peaks(backend: Backend, lines: LineTable, length: int, size: int) -> Array:
    """The lines as a two-sided density, each shared between its two nearest bins.

    The array API cannot scatter; a product of two indicator matrices does it.
    """
    xp, width = backend.xp, math.isqrt(size) + 1
    whole = xp.floor(lines.offset)
    below = lines.bin + xp.astype(whole, xp.int64)
    bins = (xp.concat([below, below + 1], axis=1) % length)[:, :, None]
    bins = xp.where(bins < size, bins, length - bins)
    density, upper = length * lines.power, lines.offset - whole
    shares = xp.concat([density * (1.0 - upper), density * upper], axis=1)[:, :, None]
    coarse = xp.astype(bins // width == backend.arange(-(-size // width), xp.int64), backend.real)
    fine = xp.astype(bins % width == backend.arange(width, xp.int64), backend.real)
    return xp.reshape(outer_sum(backend, shares * coarse, fine), (bins.shape[0], -1))[:, :size]
