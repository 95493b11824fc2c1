"""Short work that reaches the same GPU kernels as a long task, so that they are checked quickly."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.common.grid import Grid, frequency_grid
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.moments.plan import window_of
from sinespec._estimator.spectra.plan.gaps import unit_noise

# (back end, short settings, one row of series or of trials)
Rehearsal = Callable[[Backend, Settings, Array], object]
_LENGTH = 8192


def rehearsals(backend: Backend, settings: Settings, work: Rehearsal) -> list[Callable[[], object]]:
    """On a plain series and, if the settings look for them, on one with a gap and a break."""

    def rehearse(faulty: bool) -> None:
        short = _shortened(settings)
        work(backend, short, _series(backend, short, faulty))

    looks = settings.nan_policy == "omit" or settings.cuts == "auto"
    return [partial(rehearse, faulty) for faulty in (False, True)[: 1 + looks]]


def _shortened(settings: Settings) -> Settings:
    if settings.length <= _LENGTH:
        return settings
    layout, tapers, segments = settings.layout, min(settings.tapers, 24), settings.segments
    output = frequency_grid(_LENGTH, settings.two_sided)
    if settings.task == "smooth":
        edge = layout.output.left
        output = Grid(_LENGTH, _LENGTH - (edge != "wrap"), edge, edge)
    count = 0 if settings.cuts == "auto" else min(len(settings.cuts), 8)
    cuts = tuple(output.size * (i + 1) // (count + 1) for i in range(count))
    return replace(
        settings,
        length=_LENGTH,
        tapers=tapers,
        layout=replace(
            layout, output=output, stride=min(layout.stride, 2), gap=min(layout.gap, tapers)
        ),
        cuts=cuts if count else settings.cuts,
        breaks=settings.breaks[:count],
        halfwidth=settings.halfwidth if isinstance(settings.halfwidth, str) else 64.0,
        segments=replace(
            segments,
            length=_LENGTH,
            hop=max(segments.hop * _LENGTH // settings.length, 1),
            window=segments.window
            and window_of((segments.window.weights[:, :_LENGTH] + 1).tobytes()),
        ),
    )


def _series(backend: Backend, settings: Settings, faulty: bool) -> Array:
    """White noise and a line."""
    xp, length = backend.xp, settings.length
    if settings.pooled:
        length *= max(min(settings.segments.trials, 8 * _LENGTH // length), 1)
    series, time = backend.constant(unit_noise(length, settings.two_sided)), backend.arange(length)
    if faulty and settings.cuts == "auto":
        spectrum = backend.transform(series, length)
        low = backend.arange(spectrum.shape[1]) < length / 4
        series = backend.inverse(xp.where(low, 10.0 * spectrum, spectrum), length)
    if faulty and settings.nan_policy == "omit":
        series = xp.where(xp.abs(time - length / 3) < 8, math.nan, series)
    return series + 5.0 * xp.sin(2.0 * time)


def no_rehearsal(backend: Backend, settings: Settings, series: Array) -> None:
    """For a task whose rows are never very long, and are checked as they are."""
