"""What the functions of pairs and matrices compute on one block."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array
from sinespec._estimator.coefficients.families import Taper, transformed_trials
from sinespec._estimator.common.schema import (
    as_record,
    as_table,
    leaves,
    packed,
    unpacked,
    width_of,
)
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.moments.sums import moments_schema, summed_moments
from sinespec._estimator.pairs import frames, matrix
from sinespec._estimator.pairs.bands import series_coefficients, trial_coefficients
from sinespec._estimator.pairs.channel import (
    Transformed,
    pooled_channel,
    transformed,
    transformed_schema,
)
from sinespec._estimator.pairs.gaps import loss_schema
from sinespec._estimator.pairs.plan import TAPERS
from sinespec._estimator.pairs.pooled import pair_schema, pair_sums, relate_sums
from sinespec._estimator.pairs.records import relate_records
from sinespec._estimator.spectra.units import Report
from sinespec._estimator.tasks.rehearsal import no_rehearsal
from sinespec._estimator.tasks.spectra import Column, Outcome, Summing, Task, in_bins

_PAIR_LOAD, _CHANNEL_LOAD = 5, 2  # the memory of a row, over that of a spectrum


def channel_task(settings: Settings, subject: str) -> Task:
    """One table for each channel, from which any pair with it can be related."""
    columns = (Column(width_of(transformed_schema(settings))),)
    return Task(settings, _channel_table, columns, _channel_table, _CHANNEL_LOAD, (subject,))


def _channel_table(backend: Backend, settings: Settings, samples: Array) -> Outcome:
    found, report = transformed(backend, settings, samples)
    return [as_table(backend, found)], report


def pair_summing(settings: Settings) -> Summing:
    return Summing(settings, pair_sums, pair_schema(settings), 2)


def pair_task(settings: Settings, ready: tuple[bool, bool], wanted: tuple[str, ...]) -> Task:
    """The ``wanted`` fields of a `PairEstimate`, from x and y, each as samples or ``ready`` from
    `channel_task`; or under pooling from the one table of `pair_summing`. Any halfwidths come last.
    """
    size = settings.layout.output.size
    own = {"delay": Column(1)} | dict.fromkeys(
        ("coherency", "csd", "transfer"), Column(size, "complex")
    )
    columns = tuple(own.get(name, Column(size)) for name in wanted)
    series = tuple(not (each or settings.pooled) for each in ready)
    return Task(
        settings,
        partial(_related, ready, wanted),
        columns,
        _rehearse,
        _PAIR_LOAD,
        ("x", "y"),
        series,
    )


def _rehearse(backend: Backend, settings: Settings, series: Array) -> None:
    inputs = [pair_sums(backend, settings, series, series)] if settings.pooled else [series] * 2
    if settings.halfwidth == "array":
        inputs.append(settings.spacing * (backend.arange(settings.layout.output.size) + 1.0))
    _related((False, False), (), backend, settings, *inputs)


def _related(
    ready: tuple[bool, bool],
    wanted: tuple[str, ...],
    backend: Backend,
    settings: Settings,
    *inputs: Array,
) -> Outcome:
    halfwidth = in_bins(backend, settings, inputs[-1] if settings.halfwidth == "array" else None)
    if settings.pooled:
        relation, *reports = relate_sums(backend, settings, inputs[0], halfwidth)
    else:
        (x, about_x), (y, about_y) = (
            (as_record(backend, transformed_schema(settings), each), Report.blank(backend, each))
            if done
            else transformed(backend, settings, each, halfwidth)
            for done, each in zip(ready, inputs, strict=False)
        )
        with backend.stage("pairs"):
            relation = relate_records(backend, settings, x, y, halfwidth)
            reports = [about_x, about_y]
    return [getattr(relation, name) for name in wanted], reports


def band_task(settings: Settings, bins: tuple[int, ...]) -> Task:
    """The coefficients at these bins, of each series or, under pooling, of each segment."""
    width = len(bins) * (1 if settings.pooled else TAPERS)
    if loss := loss_schema(settings):
        width += len(bins) + loss.pattern.width
    columns, rehearsal = (Column(width, "complex"),), partial(_in_bands, (1, 2, 3, 4))
    return Task(settings, partial(_in_bands, bins), columns, rehearsal, _CHANNEL_LOAD)


def _in_bands(
    bins: tuple[int, ...], backend: Backend, settings: Settings, samples: Array
) -> Outcome:
    if settings.pooled:
        return [trial_coefficients(backend, settings, bins, samples)], Report.blank(
            backend, samples
        )
    found, report = transformed(backend, settings, samples)
    return [series_coefficients(backend, settings, bins, found)], report


def frame_task(settings: Settings) -> Task:
    """The `FrameMoments` of one segment of x and of y."""
    compute = partial(_unreported, frames.frame_moments, ())
    columns = (Column(width_of(frames.frame_schema(settings))),)
    return Task(settings, compute, columns, no_rehearsal, _PAIR_LOAD, ("",), (True, True))


def coherogram_task(settings: Settings, count: int) -> Task:
    """Each row has the `FrameMoments` of so many frames."""
    width = count * settings.layout.output.size
    compute = partial(_unreported, frames.coherency_in_time, ())
    columns = Column(width, "complex"), Column(width)
    return Task(settings, compute, columns, no_rehearsal, 3 * count, ("",), (False,))


class MatrixTasks:
    """The stages of `matrix`, for so many ``pairs``."""

    def __init__(self, settings: Settings, pairs: int) -> None:
        size, pooled = settings.layout.output.size, settings.pooled
        every = Column(len(Taper) * matrix.taper_count(settings) * size, "complex")
        votes, weights = (
            Column(width_of(matrix.weights_schema(settings, each))) for each in (True, False)
        )

        def task(stage: Callable[..., Any], *columns: Column, series: bool = False) -> Task:
            compute = partial(_unreported, stage, (pairs,) * (stage is matrix.pair_votes))
            return Task(
                settings, compute, columns, _rehearse_matrix, _CHANNEL_LOAD, series=(series,)
            )

        columns = Column(width_of(matrix.matrix_schema(settings))), *[every] * (not pooled)
        self.channels = Task(
            settings, _channels, columns, _rehearse_matrix, _CHANNEL_LOAD, series=(not pooled,)
        )
        self.trials = task(_of_trial, every, series=True)
        self.pair_votes = task(matrix.pair_votes, votes, votes)
        self.channel_votes = task(matrix.channel_votes, weights)
        self.weights = task(matrix.shared_weights, weights)
        self.factors = task(matrix.entry_factors, Column(3 * size), Column(size), Column(size))
        self.entries = task(matrix.entry, Column(size, "complex"))


def _channels(backend: Backend, settings: Settings, samples: Array) -> Outcome:
    if settings.pooled:
        return _of_sums(backend, settings, samples)
    found, report = transformed(backend, settings, samples)
    return _of_record(backend, settings, found), report


@fused
def _of_record(backend: Backend, settings: Settings, found: Transformed) -> list[Array]:
    every = matrix.every_coefficient(backend, settings, found.whole, found.mean)
    return [matrix.channel_of(backend, settings, found.channel, 1.0), every]


@fused
def _of_sums(backend: Backend, settings: Settings, table: Array) -> Outcome:
    sums = unpacked(moments_schema(settings), table)
    channel, report = pooled_channel(backend, settings, sums, None)
    return [matrix.channel_of(backend, settings, channel, sums.scale / settings.length)], report


@fused
def _of_trial(backend: Backend, settings: Settings, samples: Array) -> Array:
    """Of one trial a row, in the caller's units; NaN if it has a gap."""
    trial = transformed_trials(backend, settings, samples)
    every = matrix.every_coefficient(backend, settings, trial.y, trial.mean)
    return every * backend.xp.where(trial.invalid > 0, math.nan, trial.scale / settings.length)


def _unreported(
    stage: Callable[..., Any],
    given: tuple[object, ...],
    backend: Backend,
    settings: Settings,
    *inputs: Array,
) -> Outcome:
    return leaves(stage(backend, settings, *given, *inputs)), Report.blank(backend, inputs[0])


def _rehearse_matrix(backend: Backend, settings: Settings, series: Array) -> None:
    if settings.pooled:
        _of_trial(backend, settings, series[:, : settings.length])
        series = summed_moments(backend, settings, series)
    xp, table = backend.xp, _channels(backend, settings, series)[0][0]
    channel = unpacked(matrix.matrix_schema(settings), table)
    common = matrix.common_to(xp, channel)[0]
    colour, relative = matrix.colours(xp, channel, common)
    own = packed(xp, [channel.continuum, channel.noise])
    cross = xp.astype(channel.continuum / 2, backend.complex)
    needed = matrix.channel_votes(backend, settings, colour, channel.noise)
    energy, opened = matrix.pair_votes(backend, settings, 1, cross, own, own)
    weights = matrix.shared_weights(backend, settings, energy, opened, needed)
    factors = matrix.entry_factors(backend, settings, packed(xp, common), weights, channel.noise)[0]
    matrix.entry(backend, settings, cross, relative, relative, weights, factors)
