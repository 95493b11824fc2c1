"""Which taper is safe, for each channel and bin. Records, trials, pairs and matrices all ask here.

No taper counts every moment alike, but leaks most. The sines leak less, and the guard tapers least.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace
from sinespec._estimator.coefficients.plan.guard import guard_plan
from sinespec._estimator.coefficients.plan.periodogram import (
    PeriodogramPlan,
    periodogram_for,
    step_density,
)
from sinespec._estimator.coefficients.plan.tapers import Tapers
from sinespec._estimator.common.formulas import inner, ramp
from sinespec._estimator.common.plans import Floats
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.smoothing.convolve import coarse_mean, convolve

# Leakage over the density, from which the ramps are used, and from which even they are not trusted.
# Higher keeps more of the record's ends, and lets in more bias.
_RAMPS_NEEDED, _RAMPS_FAIL = 0.1, 0.06
_SKIRT = 0.2  # the same for leakage from nearby, and for that of a measured step
_FLANK = (2.8, 1.0)  # the rms nearby, over the density beyond the tapers' width, on a peak's flank
# The most that the ends may have of the mean power, both of the samples and of their differences;
# or that may lie outside the lone bins of whole periods.
_QUIET = 0.03
_BRIEF = 0.5  # the squared mean size over the variance; for steady noise it is 0.64
_AT_REST = 4  # samples at the start; a response must have died away in the last 1/32 of the record
# Sine tapers cannot leak until this far below the peak, in log units: 35 dB, or 22 dB in a mean of
# trials, which shows slighter leakage.
_DEPTH, _POOLED_DEPTH = (8.0, 2.0), (5.0, 1.0)
# The excess over the guard tapers' log estimate that chance may give: in one record's wide mean;
# and, in deviations, in a narrow and a wide mean of pooled trials. Lower blurs more for nothing.
_CHANCE_EXCESS, _LEAK_Z, _WIDE_LEAK_Z = 0.08, 0.5, 0.12


class Ends(NamedTuple):
    """Mean squares of a series, each (rows, 1)."""

    at_ends: Array  # about their own mean
    jump: Array  # from the last sample to the first
    steps_at_ends: Array  # of first differences
    steps: Array
    size: Array | None = None  # the square of the mean absolute value, which only pairs need

    def are_quiet(self, variance: Array) -> Any:
        return (self.at_ends < _QUIET * variance) & (self.steps_at_ends < _QUIET * self.steps)


class Leakage(NamedTuple):
    """What befalls a flat taper. Each is (rows, points), from 0 to 1."""

    needs_ramps: Array
    flooded: Array  # by leakage from afar, in spite of the ramps
    usable: Array  # free of that, and of any peak's skirt


class SafeTaper(NamedTuple):
    """What products of a channel may use. The first two are (rows, bins); all are from 0 to 1."""

    guarded: Array  # whether the sine tapers leak
    untapered: Array  # whether the step from the end to the start leaks too little to matter
    closed: Array  # whether the record starts and ends quietly, or holds whole periods
    impact: Array  # whether it is an impact or a burst between quiet ends

    @property
    def wants_no_taper(self) -> Array:
        """A taper weighs a response differently from its cause, so beside an impact only leakage
        justifies one. Steady data always gets one.
        """
        return self.untapered * (self.closed + self.impact - self.closed * self.impact)

    def strictest(self, least: Callable[..., Array], most: Callable[..., Array]) -> "SafeTaper":
        """The choice for several channels, given how to take a field's extremes over them."""
        guarded, untapered, closed, impact = self
        return SafeTaper(most(guarded), least(untapered), least(closed), most(impact))


def for_both(xp: Namespace, x: SafeTaper, y: SafeTaper) -> SafeTaper:
    both = SafeTaper._make(zip(x, y, strict=True))
    return both.strictest(lambda pair: xp.minimum(*pair), lambda pair: xp.maximum(*pair))


def ends_of(backend: Backend, settings: Settings, series: Array) -> Ends:
    xp, tail = backend.xp, max(series.shape[1] // 32, 2 * _AT_REST)
    ends = xp.concat([series[:, -tail:], series[:, :_AT_REST]], axis=1)
    parts = [ends - xp.mean(ends, axis=1, keepdims=True), series[:, :1] - series[:, -1:]]
    parts += [each[:, 1:] - each[:, :-1] for each in (ends, series)]
    if settings.paired:
        parts += [xp.mean(xp.abs(series), axis=1, keepdims=True)]
    return Ends(*(inner(backend, each, each) / each.shape[1] for each in parts))


def step_is_harmless(backend: Backend, step: Array, spread: Floats, density: Array) -> Array:
    return 1.0 - ramp(backend.xp, step * backend.constant(spread) / density, _SKIRT, _SKIRT)


def flat_leakage(
    backend: Backend, settings: Settings, density: Array, ends: Ends, variance: Array
) -> Leakage:
    """As predicted from the ``density`` for steady noise; or less, if the ends are quiet."""
    xp, plan = backend.xp, periodogram_for(settings)
    needs_ramps, flooded, usable = _predicted_leakage(backend, density, plan)
    quiet = ends.are_quiet(variance)
    if backend.sync_is_cheap and not backend.anywhere(quiet):
        return Leakage(needs_ramps, flooded, usable)
    step = xp.where(quiet, xp.maximum(2.0 * ends.at_ends, ends.jump), xp.inf)
    leaks = 1.0 - step_is_harmless(backend, step, plan.of_step, density)
    return Leakage(needs_ramps * leaks, flooded * leaks, 1.0 - (1.0 - usable) * leaks)


def beside_slow_drift(backend: Backend, settings: Settings, power: Array, density: Array) -> Array:
    """(rows, points): 0 where what is slower than the record leaks, as 1 / f², into ``power``."""
    slowest = power[:, 1:2] + power[:, 2:3]
    return step_is_harmless(backend, slowest, periodogram_for(settings).from_zero, density)


def _predicted_leakage(
    backend: Backend, density: Array, plan: PeriodogramPlan
) -> tuple[Array, ...]:
    """From 0 to 1 at each point: whether the ramps are needed, whether leakage from afar floods
    it in spite of them, and whether it is free of that and of any peak's skirt.
    """
    xp, (rows, size), cells = backend.xp, density.shape, len(plan.leaks)
    if backend.sync_is_cheap:
        excess = (
            xp.max(density, axis=1, keepdims=True) / xp.min(density, axis=1, keepdims=True) - 1.0
        )
        far, near = plan.even_leaks
        if not backend.anywhere(excess > min(_RAMPS_FAIL / (2 * far), _SKIRT / near)):
            return xp.zeros_like(density), xp.zeros_like(density), xp.ones_like(density)
    padded = xp.zeros((rows, cells * plan.width), dtype=backend.real, device=backend.device)
    padded[:, :size] = density
    means = xp.mean(xp.reshape(padded, (rows, cells, plan.width)), axis=-1)
    leaks = xp.reshape(means @ backend.constant(plan.leaks), (rows, 2, cells))
    leaks = xp.take(leaks, backend.constant(plan.cell_of_point), axis=2)
    skirt = convolve(backend, coarse_mean(backend, density, plan.skirt), plan.skirt.refine)
    return _trust(backend, leaks[:, 0, :], leaks[:, 1, :], skirt, density, *plan.even_leaks)


@elementwise
def _trust(
    xp: Namespace,
    plain: Array,
    ramped: Array,
    skirt: Array,
    density: Array,
    far: float,
    near: float,
) -> tuple[Array, Array, Array]:
    flooded = ramp(xp, ramped / density - far, _RAMPS_FAIL, _RAMPS_FAIL)
    return (
        ramp(xp, plain / density - far, _RAMPS_NEEDED, _RAMPS_NEEDED),
        flooded,
        (1.0 - flooded) * (1.0 - ramp(xp, skirt / density - near, _SKIRT, _SKIRT)),
    )


def beside_peaks(backend: Backend, settings: Settings, logs: Array, power: Array) -> Array:
    """(rows, points), from 0 to 1: the flanks of a peak, where a sum over a band would gather its
    leakage. The tapers of ``logs`` widen the peak, so it is judged against what lies beyond them.
    """
    xp, plan = backend.xp, periodogram_for(settings)
    around = xp.concat([logs[:, : plan.blurred], logs, logs[:, -plan.blurred :]], axis=1)
    below, above = around[:, : -2 * plan.blurred], around[:, 2 * plan.blurred :]
    most = xp.maximum(xp.exp(logs), convolve(backend, power, plan.to_points))
    peak = xp.max(most, axis=1, keepdims=True)
    nearby = peak * xp.sqrt(convolve(backend, (most / peak) ** 2, plan.flank))
    contrast = nearby * xp.exp(-xp.minimum(below, above))
    return xp.where(logs < xp.maximum(below, above) + 0.5, ramp(xp, contrast, *_FLANK), 0.0)


def may_leak(backend: Backend, logs: Array) -> bool:
    """Whether one record's sine tapers could leak anywhere."""
    xp = backend.xp
    return not backend.sync_is_cheap or backend.anywhere(
        xp.max(logs, axis=1, keepdims=True) - xp.min(logs, axis=1, keepdims=True) > _DEPTH[0]
    )


def sine_leakage(
    backend: Backend, plan: Tapers, logs: Array, guarded: Array, trials: Array | None = None
) -> tuple[Array, Array]:
    """From 0 to 1: whether the sines' ``logs`` lie above the ``guarded`` ones on average, which
    only leakage does; and whether they are far enough below the peak for that.
    """
    xp, filters = backend.xp, guard_plan(plan.grid, plan.stride, plan.count)
    below = xp.max(logs, axis=1, keepdims=True) - logs
    depth = ramp(xp, below, *(_DEPTH if trials is None else _POOLED_DEPTH))
    excess = depth * (logs - guarded)
    if trials is None:  # fewer guard tapers are noisier
        chance = _CHANCE_EXCESS * max(4 / (plan.count - 2), 1.0) ** 0.75
    else:
        excess, chance = excess * xp.sqrt(trials), _WIDE_LEAK_Z
    wide = ramp(xp, coarse_mean(backend, excess, filters.wide), chance, chance)
    wide = convolve(backend, wide, filters.wide.refine)
    if trials is None:
        return wide, depth
    return xp.maximum(
        ramp(xp, convolve(backend, excess, filters.near), _LEAK_Z, _LEAK_Z), wide
    ), depth


def for_products(
    backend: Backend,
    settings: Settings,
    leaks: Array | None,
    ends: Ends | None,
    plain: Array,
    density: Array,
) -> SafeTaper:
    """``leaks`` is the spectrum's own verdict on the sines, at its points.

    ``plain`` is the untapered periodogram, and ``density`` a smooth estimate.
    """
    xp, plan, one = backend.xp, periodogram_for(settings), backend.xp.ones_like(plain[:, :1])
    if (
        settings.window or ends is None
    ):  # it is in the transform already, and nothing more is to be applied
        return SafeTaper(0.0 * density, xp.ones_like(density), one, 0.0 * one)
    guarded = 0.0 * density if leaks is None else convolve(backend, leaks, plan.to_bins)
    assert ends.size is not None
    sides = 1.0 if settings.two_sided else 2.0
    whole = xp.sum(plain[:, 1:], axis=1, keepdims=True) + backend.tiny
    variance = whole * (sides / settings.length)
    quiet = ends.are_quiet(variance)
    aperiodic = (
        2.0 * xp.sum(xp.minimum(plain[:, 1:-1], plain[:, 2:]), axis=1, keepdims=True) / whole
    )
    periodic = aperiodic < _QUIET
    step = xp.where(
        quiet, 2.0 * ends.at_ends, xp.where(periodic, 2.0 * aperiodic * variance, ends.jump)
    )
    untapered = step_is_harmless(
        backend, step, step_density(settings.length, settings.two_sided), density
    )
    closed, impact = quiet | periodic, quiet & (ends.size < _BRIEF * variance)
    return SafeTaper(
        guarded, untapered, *(xp.astype(each, backend.real) for each in (closed, impact))
    )
