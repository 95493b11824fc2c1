"""From a run of frames to its picture. One frame cannot tell harmonics from noise; several can.

The log is split into octaves of frequency, and each of those into octaves of time, so that a tone
and a click each lie in a few bands. Each band is shrunk by its local energy over its noise. The
check then asks whether the data reject the result. Arrays are (rows, frames, bins).
"""

from typing import NamedTuple, cast

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array, Operand
from sinespec._estimator.coefficients.plan.tapers import approximate_log_bias, side_factors
from sinespec._estimator.common.formulas import log_variance, ramp
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.evidence import passed, ratio_for
from sinespec._estimator.smoothing.plan.filters import Filter
from sinespec._estimator.spectrogram.frames import frames_of
from sinespec._estimator.spectrogram.in_time import doubled, filled_up, halved, padded, summed
from sinespec._estimator.spectrogram.plan import OCTAVES, FramePlan, frame_plan, raised
from sinespec._estimator.spectrogram.rhythms import left_in_bands

# Times a band's noise: the energy from which it is kept; and the same for what lasts, whose noise
# is slight. Lower shows fainter things, and speckle.
_THRESHOLD, _LASTING_THRESHOLD = 2.7, 1.2
# Log units of change in half a frame, from which nothing can be learnt from neighbours.
_BUSY = 0.125
_STEADY = 0.15  # the fraction of noise's variance below which what a mean leaves is no noise at all
_FEW_FRAMES = 4.0  # which cannot show that
# The log-likelihood ratio that a few cells need; less shows fainter blips, and false ones.
_EVIDENCE = 12.0
# A ridge's least height in log units, and what is added to its local mean square, since noise alone
# leaves faint ones. Then the score from which the data come in; lower keeps fainter tones and
# speckle.
_LEAST_RIDGE, _FAINT_RIDGE, _RIDGE_SCORE = 0.05, 0.02, (0.9, 0.3)
_RIDGE_OCTAVES = 3  # of time; more would lengthen the reach


class _Run(NamedTuple):
    """What the steps share."""

    backend: Backend
    plan: FramePlan
    weights: list[Array]  # (rows, frames, 1) at each octave of time: the live frames in a point
    guarded: Array | None
    louder: list[Array]  # like the weights: the factor on the noise, where nulls are not raised
    firm: bool = False  # whether what passes is hardly shrunk, so that its size can be read off

    def along(self, values: Array, plan: Filter) -> Array:
        """A filter along frequency."""
        xp, flat = self.backend.xp, self.backend.xp.reshape(values, (-1, values.shape[2]))
        return xp.reshape(convolve(self.backend, flat, plan), (*values.shape[:2], -1))

    def coarser(self, values: Array, octave: int) -> Array:
        total = halved(self.backend.xp, values * self.weights[octave])
        total *= 1.0 / (self.weights[octave + 1] + self.backend.tiny)
        return total

    def nearby(self, values: Array, octave: int) -> Array:
        """The mean of three points in time."""
        xp, weights = self.backend.xp, self.weights[octave]
        total = summed(xp, values * weights)
        total *= 1.0 / (summed(xp, weights) + self.backend.tiny)
        return total

    def either(self, own: float, of_guards: float, octave: int, band: int, size: int) -> Operand:
        """A figure of the tapers that are in use, at the points of a band."""
        if self.guarded is None:
            return own
        xp, last = self.backend.xp, self.guarded.shape[2] - 1
        bins = xp.minimum(2**band * self.backend.arange(size, xp.int64)[0, :], last)
        return own + (of_guards - own) * xp.take(self.guarded[:, :: 2**octave, :], bins, axis=2)


@fused
def picture(
    backend: Backend, settings: Settings, octaves: int | None, samples: Array
) -> list[Array]:
    """From (rows, frames × n) to (rows, frames × bins) in the caller's units; and, if it is
    smoothed, what it has `left_in_bands`.

    There is one frame more than a multiple of 2 ** ``octaves``. With ``None``, nothing is smoothed.
    """
    xp, length, rows, hop = backend.xp, settings.length, samples.shape[0], settings.segments.hop
    plan = frame_plan(length, settings.two_sided, hop, settings.tapers, settings.window)
    with backend.stage("frames"):
        power, scale, guarded = frames_of(
            backend, settings, plan, xp.reshape(samples, (-1, length))
        )
    left = []
    if octaves is not None:
        if settings.detrend:
            power[:, 0] = power[:, 1]

        def by_row(values: Array) -> Array:
            return xp.reshape(values, (rows, -1, values.shape[1]))

        weights = [by_row(xp.astype(scale > 0, backend.real))]
        run = _Run(backend, plan, weights, None if guarded is None else by_row(guarded), [])
        run.louder.append(1.0 + (plan.noise.unraised - 1.0) * _lonely(run))
        for octave in range(octaves):
            weights.append(halved(xp, weights[-1]))
            run.louder.append(xp.maximum(run.coarser(run.louder[-1], octave), 1.0))
        levels = by_row(2.0 * xp.log(xp.where(scale > 0, scale, 1.0)))
        with backend.stage("smoothing"):
            smooth = xp.reshape(_smoothed(run, by_row(power) + backend.tiny, levels), power.shape)
        left = [left_in_bands(backend, settings.layout.output, power, smooth, scale > 0)]
        power = smooth
    root = scale * (settings.spacing * length) ** -0.5  # its square may overflow
    density = power * backend.constant(side_factors(length, settings.two_sided))
    density *= root
    density *= root
    return [xp.reshape(each, (rows, -1)) for each in (density, *left)]


@fused
def mean_picture(backend: Backend, settings: Settings, table: Array) -> Array:
    """From (rows, frames × (bins + 1)) to (rows, frames × bins).

    Each frame has the mean density of many trials, and then how many of them really count.
    """
    xp, length, size = backend.xp, settings.length, settings.layout.output.size
    plan = frame_plan(
        length, settings.two_sided, settings.segments.hop, settings.tapers, settings.window
    )
    table = xp.reshape(table, (table.shape[0], -1, size + 1))
    frames, sides = table.shape[1], backend.constant(side_factors(length, settings.two_sided))
    octaves = min((frames - 1).bit_length(), OCTAVES)
    table = filled_up(backend, table, 2**octaves)
    power, live = table[:, :, :size] / sides, table[:, :, size:] > 0
    trials, peak = xp.where(live, table[:, :, size:], 1.0), xp.max(power, axis=2, keepdims=True)
    if settings.detrend:
        power = xp.concat([power[:, :, 1:2], power[:, :, 1:]], axis=2)
    power = xp.where(live, power / peak, 1.0) + backend.tiny
    levels = xp.log(xp.where(live, peak, 1.0))
    dof = trials * float(settings.tapers)
    run = _Run(
        backend,
        plan,
        [xp.astype(live, backend.real)],
        None,
        [cast(Array, log_variance(dof)) / plan.noise.variance],
    )
    run = run._replace(firm=True)
    for octave in range(octaves):
        run.weights.append(halved(xp, run.weights[-1]))
        run.louder.append(run.coarser(run.louder[-1], octave) + backend.tiny)
    smooth = _denoised(run, xp.log(power) + levels) - levels - approximate_log_bias(dof)
    density = xp.exp(xp.minimum(smooth * run.weights[0], 60.0))
    density = _checked(run, power, density, _ridges(run, smooth), trials)
    return xp.reshape((density * peak * sides)[:, :frames, :], (table.shape[0], -1))


def _lonely(run: _Run) -> Array:
    """(rows, frames, 1): one where a frame lacks a neighbour, and otherwise zero."""
    return run.backend.xp.minimum(3.0 - summed(run.backend.xp, run.weights[0]), 1.0)


def _smoothed(run: _Run, power: Array, levels: Array) -> Array:
    """``levels`` is the log of the factor that each frame's ``power`` lacks."""
    xp, plan, live = run.backend.xp, run.plan, run.weights[0]
    logs = xp.log(power)
    logs += levels
    # Beside a frame that is not there no null is raised, and the mean effect of that stands in.
    known = padded(xp, logs) + 1e3 * (padded(xp, live) - 1.0)
    known = xp.concat([known[:, :, 1:2], known, known[:, :, -2:-1]], axis=2)
    lift = plan.noise.lift * _lonely(run)
    logs = raised(xp, known, plan.deepest) + (lift - run.backend.constant(plan.at_mirrors))
    smooth = _denoised(run, logs)
    ridges = _ridges(run, smooth)

    # The log of noise runs low, and that of a tone, a click or a cell left as it is does not.
    bias = run.either(plan.noise.bias, plan.guard_noise.bias, 0, 0, logs.shape[2])
    left, busy = logs - smooth, _busy(run, smooth)
    smooth += busy * left + (1.0 - busy) * _noisy(run, left) * (lift - bias) - (levels + lift)
    density = xp.exp(xp.minimum(smooth * live, 60.0))
    return _checked(run, power, density, ridges)


def _denoised(run: _Run, logs: Array) -> Array:
    plan, pyramid = run.plan, [logs]
    for level in plan.levels:
        pyramid.append(run.along(pyramid[-1], level.coarsen))
    smooth = _shrunk(run, pyramid[-1], len(plan.levels))
    for band, level in reversed(list(enumerate(plan.levels))):
        detail = pyramid[band] - run.along(pyramid.pop(), level.refine)
        smooth = run.along(smooth, level.refine) + _shrunk(run, detail, band)
    return smooth


def _shrunk(run: _Run, values: Array, band: int) -> Array:
    """One octave of frequency, through its own pyramid in time."""
    xp, plan, last = run.backend.xp, run.plan, len(run.weights) - 1

    def kept(detail: Array, octave: int) -> Array:
        own, of_guards = (
            float(
                (_LASTING_THRESHOLD * each.rests if octave == last else _THRESHOLD * each.bands)[
                    band, octave
                ]
            )
            for each in (plan.noise, plan.guard_noise)
        )
        fewer = run.louder[octave] * 2**octave / xp.maximum(run.weights[octave], 0.5)
        threshold: Array = run.either(own, of_guards, octave, band, detail.shape[2]) * fewer
        energy = run.along(run.nearby(detail * detail, octave), plan.energies[band])
        lost = threshold / xp.maximum(energy, threshold)
        return detail - detail * (lost * lost * lost if run.firm else lost)

    pyramid = [values]
    for octave in range(last):
        pyramid.append(run.coarser(pyramid[-1], octave))
    result = pyramid[-1] if band == len(plan.levels) else kept(pyramid[-1], last)
    for octave in reversed(range(last)):
        detail = pyramid[octave] - doubled(xp, pyramid.pop())
        result = doubled(xp, result) + kept(detail, octave)
    return result


def _wide_mean(run: _Run, values: Array) -> Array:
    """Along frequency, on a coarse grid."""
    return run.along(run.along(values, run.plan.wide.coarsen), run.plan.wide.average)


def _busy(run: _Run, smooth: Array) -> Array:
    """From 0 to 1: where the picture changes from frame to frame, as when harmonics glide."""
    xp, live = run.backend.xp, run.weights[0]
    if smooth.shape[1] < 2:
        return xp.zeros_like(live)
    change = (smooth[:, 1:, :] - smooth[:, :-1, :]) * (live[:, 1:, :] * live[:, :-1, :])
    change = padded(xp, _wide_mean(run, xp.abs(change)))
    change = run.nearby(0.5 * (change[:, 1:, :] + change[:, :-1, :]), 0)
    least = _BUSY * max(run.plan.pace, 1.0)
    return run.along(ramp(xp, change, least, least), run.plan.wide.refine)


def _noisy(run: _Run, left: Array) -> Array:
    """From 0 to 1: whether what the smoothing has ``left`` varies in time as that of noise does."""
    xp, variance, octaves = run.backend.xp, left * left, min(len(run.weights) - 1, 3)
    for octave in range(octaves):
        variance = run.coarser(variance, octave)
    least = _STEADY * run.plan.noise.variance
    few = 1.0 - ramp(xp, summed(xp, run.weights[octaves]), _FEW_FRAMES, _FEW_FRAMES)
    noisy = xp.maximum(ramp(xp, run.nearby(variance, octaves), least, least), few)
    for _ in range(octaves):
        noisy = doubled(xp, noisy)
    return noisy


def _ridges(run: _Run, logs: Array) -> Array:
    """How far the smoothed ``logs`` stand above their surroundings in frequency."""
    around = run.along(_wide_mean(run, logs) + _LEAST_RIDGE, run.plan.wide.refine)
    return run.backend.xp.maximum(logs - around, 0.0) * run.weights[0]


def _along_ridges(run: _Run, ridges: Array, left: Array) -> Array:
    """From 0 to 1: whether what is ``left`` adds up to more than chance along the `_ridges`.

    A tone that drifts lies in many bands, and is shrunk in each; but its course still shows.
    """
    xp, octaves = run.backend.xp, min(len(run.weights) - 1, _RIDGE_OCTAVES)
    sums = [_wide_mean(run, ridges * each) for each in (left, ridges)]
    for _ in range(octaves):
        sums = [halved(xp, each) for each in sums]
    found, size = (summed(xp, each) for each in sums)
    sure = ramp(xp, found / xp.sqrt(size + _FAINT_RIDGE), *_RIDGE_SCORE)
    for _ in range(octaves):
        sure = doubled(xp, sure)
    return run.along(sure, run.plan.wide.refine) * xp.minimum(ridges * (0.5 / _LEAST_RIDGE), 1.0)


def _checked(
    run: _Run, power: Array, density: Array, ridges: Array, trials: Operand = 1.0
) -> Array:
    """The data's own values, where a cell, three in time, or a ridge lie far above the estimate."""
    backend, plan, ratio = run.backend, run.plan, power / density * run.weights[0]
    alone = len(plan.tapers) * trials
    together = alone * max(3 / plan.noise.frames, 1.0)
    xp, (once, lasting) = backend.xp, (ratio_for(_EVIDENCE / each) for each in (alone, together))
    lasts = run.nearby(ratio, 0) * (once / lasting)
    fraction = passed(backend, xp.maximum(ratio, xp.minimum(lasts, ratio * (once / lasting))), once)
    left = (ratio - 1.0) * (alone / plan.noise.frames) ** 0.5
    fraction = xp.maximum(fraction, _along_ridges(run, ridges, left))
    return density + fraction * (power - density)
