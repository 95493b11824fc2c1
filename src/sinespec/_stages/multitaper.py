"""Sine multitaper estimates by differencing one FFT (eq. 2), and the guard against leakage.

With y the FFT of a series padded to twice its length, the coefficient of sine taper k at bin j is
y[2j + k] − y[2j − k], up to a constant factor.
"""

from typing import Any

from sinespec._backends.base import Array, Backend, elementwise, fusable
from sinespec._plan.tapers import Tapers, guard_means, guard_terms
from sinespec._stages.common import ramp
from sinespec._stages.convolve import coarse_mean, convolve

# Sine tapers cannot leak enough to matter until this far below the peak, in nats (39 dB).
_DEPTH = 9.0


def padded_transform(backend: Backend, series: Array, margin: int) -> Array:
    """y, continued by ``margin`` entries at both ends."""
    xp, length = backend.xp, series.shape[1]
    y = backend.transform(series, 2 * length)
    if backend.is_complex(series):
        return xp.concat([y[:, -margin:], y, y[:, :margin]], axis=1)
    before, after = (
        xp.conj(xp.flip(end, axis=1)) for end in (y[:, 1 : margin + 1], y[:, -margin - 1 : -1])
    )
    return xp.concat([before, y, after], axis=1)


def taper_powers(backend: Backend, y: Array, margin: int, plan: Tapers) -> list[Array]:
    """Summed |coefficient|² of the sine tapers and, if guarded, of the guard tapers and the first."""
    xp, step, size = backend.xp, 2 * plan.stride, plan.grid.size
    phases: dict[int, Array] = {}

    def shifted(offset: int) -> Array:
        # Real and imaginary parts copied out once per phase, so that all later passes are dense.
        start, phase = divmod(margin + offset, step)
        if phase not in phases:
            phases[phase] = xp.stack([xp.real(y)[:, phase::step], xp.imag(y)[:, phase::step]])
        return phases[phase][:, :, start : start + size]

    sums: list[Array] = []
    lower: list[Array] = [0.0, 0.0]
    for k in range(1, plan.count + 1):
        coefficient = shifted(k) - shifted(-k)
        if plan.guarded and k >= 3:
            own, others = guard_terms(k)
            guard = own * coefficient
            guard -= others * lower[k % 2]
            guard *= guard
            sums[1:] = [guard, guard] if k == 3 else [sums[1] + guard, sums[2]]
        if plan.guarded and k + 2 <= plan.count:
            lower[k % 2] = float(k) * coefficient + lower[k % 2]
        coefficient *= coefficient
        if k > 1:
            coefficient += sums[0]
        sums[:1] = [coefficient]
    return [parts[0, ...] + parts[1, ...] for parts in sums]


@fusable
def taper_logs(backend: Backend, y: Array, margin: int, plan: Tapers) -> list[Array]:
    """Unbiased logs of the two-sided densities that `taper_powers` gives."""
    offsets = backend.constant(plan.offsets)
    return [
        backend.xp.log(total + backend.tiny) - offsets[row : row + 1, :]
        for row, total in enumerate(taper_powers(backend, y, margin, plan))
    ]


def guarded_log(
    backend: Backend, y: Array, margin: int, plan: Tapers
) -> tuple[Array, Array | None]:
    """θ_MT, and from 0 to 1 how far the sine tapers are distrusted at each point, if anywhere.

    Leakage only ever raises an estimate. So it fades to the guard tapers where the sine estimate
    lies above theirs on average, and on to the single taper sin³ at the foot of a cliff.
    """
    xp = backend.xp
    sine, *guards = taper_logs(backend, y, margin, plan)
    if not guards:
        return sine, None
    guard, steep = guards
    depth, excess = _excess(backend, sine, guard, xp.max(guard, axis=1, keepdims=True))
    if not backend.anywhere(depth):
        return sine, None
    wide, narrow = guard_means(plan.grid)
    leaking = convolve(
        backend, ramp(xp, coarse_mean(backend, excess, wide), 0.08, 0.08), wide.refine
    )
    faded, above = _fade(backend, sine, guard, steep, leaking)
    return _fade_at_cliffs(backend, faded, above, convolve(backend, above, narrow), leaking, depth)


@elementwise
def _excess(xp: Any, sine: Array, guard: Array, peak: Array) -> tuple[Array, Array]:
    depth = ramp(xp, peak - guard, _DEPTH, 2.0)
    return depth, depth * (sine - guard)


@elementwise
def _fade(xp: Any, sine: Array, guard: Array, steep: Array, leaking: Array) -> tuple[Array, Array]:
    faded = sine + leaking * (guard - sine)
    return faded, faded - steep


@elementwise
def _fade_at_cliffs(
    xp: Any, faded: Array, above: Array, mean_above: Array, leaking: Array, depth: Array
) -> tuple[Array, Array]:
    return faded - leaking * ramp(xp, mean_above, 1.2, 1.0) * above, leaking * depth
