"""What the functions of pairs compute on one block."""

from collections.abc import Callable
from functools import partial

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.pairs import matrix
from sinespec._estimator.pairs.bands import series_coefficients, trial_coefficients
from sinespec._estimator.pairs.gaps import loss_widths
from sinespec._estimator.pairs.member import from_table, member_parts, member_table, prepared
from sinespec._estimator.pairs.plan import TAPERS
from sinespec._estimator.pairs.pooled import pair_parts, pair_sums, relate_sums
from sinespec._estimator.pairs.records import relate_records
from sinespec._estimator.pairs.relate import Relation
from sinespec._estimator.settings import Settings
from sinespec._estimator.tasks import Column, Outcome, Summing, Task, in_bins
from sinespec._estimator.units import Report

_PAIR_LOAD, _MEMBER_LOAD = 5, 2  # the memory of a row, over that of a spectrum


def member_task(settings: Settings, subject: str) -> Task:
    """One table for each channel, from which any pair with it can be related."""
    width = 1 + sum(part.width for part in member_parts(settings))
    return Task(settings, member_table, (Column(width),), member_table, _MEMBER_LOAD, (subject,))


def pair_summing(settings: Settings) -> Summing:
    return Summing(settings, pair_sums, pair_parts(settings))


def pair_task(settings: Settings, ready: tuple[bool, bool], wanted: tuple[str, ...]) -> Task:
    """The ``wanted`` fields of a `Relation`, from x and y, each as samples or ``ready`` from
    `member_task`; or under pooling from the one table of `pair_summing`. Any halfwidths come last.
    """
    size = settings.layout.output.size
    columns = (
        Column(
            1 if name == "delay" else size, "complex" if name in Relation._fields[:3] else "real"
        )
        for name in wanted
    )
    compute = partial(_related, ready, wanted)
    return Task(settings, compute, tuple(columns), _rehearse, _PAIR_LOAD, ("x", "y"))


def _rehearse(backend: Backend, settings: Settings, series: Array) -> None:
    inputs = [pair_sums(backend, settings, series, series)] if settings.pooling else [series] * 2
    if settings.halfwidth == "array":
        inputs.append(settings.spacing * (backend.arange(settings.layout.output.size) + 1.0))
    _related((False, False), (), backend, settings, *inputs)


def _quiet(backend: Backend, model: Array) -> Report:
    zero = backend.xp.zeros_like(backend.xp.abs(model[:, :1]))
    return Report(zero, zero)


def _related(
    ready: tuple[bool, bool],
    wanted: tuple[str, ...],
    backend: Backend,
    settings: Settings,
    *inputs: Array,
) -> Outcome:
    halfwidth = in_bins(backend, settings, inputs[-1] if settings.halfwidth == "array" else None)
    if settings.pooling:
        relation, *reports = relate_sums(backend, settings, inputs[0], halfwidth)
    else:
        (x, about_x), (y, about_y) = (
            (from_table(backend, settings, each), _quiet(backend, each))
            if done
            else prepared(backend, settings, each, halfwidth)
            for done, each in zip(ready, inputs, strict=False)
        )
        with backend.stage("pairs"):
            relation, reports = (
                relate_records(backend, settings, x, y, halfwidth),
                [about_x, about_y],
            )
    return [getattr(relation, name) for name in wanted], reports


def band_task(settings: Settings, bins: tuple[int, ...]) -> Task:
    """The coefficients at these bins, of each series or, under pooling, of each stretch."""
    width = len(bins) * (1 if settings.pooling else TAPERS)
    if loss := loss_widths(settings):
        width += len(bins) + loss[1]
    columns, rehearsal = (Column(width, "complex"),), partial(_in_bands, (1, 2, 3, 4))
    return Task(settings, partial(_in_bands, bins), columns, rehearsal, _MEMBER_LOAD)


def _in_bands(
    bins: tuple[int, ...], backend: Backend, settings: Settings, samples: Array
) -> Outcome:
    if settings.pooling:
        return [trial_coefficients(backend, settings, bins, samples)], _quiet(backend, samples)
    found, report = prepared(backend, settings, samples)
    return [series_coefficients(backend, settings, bins, found)], report


class MatrixTasks:
    """The steps of `matrix`, for so many ``pairs``."""

    def __init__(self, settings: Settings, pairs: int) -> None:
        self.summing = Summing(settings, matrix.sensor_sums, matrix.sensor_parts(settings))
        size, plan = settings.layout.output.size, settings.envelope
        sensor = (*[Column(size)] * 4, Column(len(plan.membership) * len(plan.shares)), Column(1))
        every = Column(matrix.FAMILIES * matrix.taper_count(settings) * size, "complex")
        weights = Column(sum(matrix.weight_widths(settings)))

        def task(compute: Callable[..., Outcome], *columns: Column) -> Task:
            return Task(settings, compute, columns, _rehearse_matrix, _MEMBER_LOAD)

        self.sensors = task(_sensors, *sensor, *[every] * (not settings.pooling))
        self.trials = task(partial(_unreported, matrix.of_trial, (settings,)), every)
        self.tests = task(partial(_unreported, matrix.tested, (settings, pairs)), weights, weights)
        self.weights = task(partial(_unreported, matrix.shared_weights, (pairs,)), weights)
        entry = Column(size, "complex")
        self.entries = task(partial(_unreported, matrix.blended, (settings,)), entry)


def _sensors(backend: Backend, settings: Settings, samples: Array) -> Outcome:
    if settings.pooling:
        return matrix.of_sums(backend, settings, samples)
    found, report = prepared(backend, settings, samples)
    return matrix.of_record(backend, settings, found), report


def _unreported(
    stage: Callable[..., Array | list[Array]],
    given: tuple[object, ...],
    backend: Backend,
    _: Settings,
    *inputs: Array,
) -> Outcome:
    result = stage(backend, *given, *inputs)
    return result if isinstance(result, list | tuple) else [result], _quiet(backend, inputs[0])


def _rehearse_matrix(backend: Backend, settings: Settings, series: Array) -> None:
    if settings.pooling:
        matrix.of_trial(backend, settings, series[:, : settings.length])
        series = matrix.sensor_sums(backend, settings, series)
    sensor = matrix.Sensor(*_sensors(backend, settings, series)[0][: len(matrix.Sensor._fields)])
    own = backend.xp.concat([sensor.root, sensor.noise], axis=1)
    inputs = backend.xp.astype(sensor.root / 2, backend.complex), own, own
    weights = matrix.shared_weights(backend, 1, *matrix.tested(backend, settings, 1, *inputs))
    matrix.blended(backend, settings, *inputs, weights)
