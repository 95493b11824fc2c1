"""What the functions of pairs compute on one block."""

from functools import partial

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.pairs.bands import series_coefficients, trial_coefficients
from sinespec._estimator.pairs.gaps import loss_widths
from sinespec._estimator.pairs.member import member_parts, member_table
from sinespec._estimator.pairs.plan import TAPERS
from sinespec._estimator.pairs.pooled import pair_parts, pair_sums, relate_sums
from sinespec._estimator.pairs.relate import Relation, relate_series
from sinespec._estimator.settings import Settings
from sinespec._estimator.tasks import Column, Outcome, Summing, Task
from sinespec._estimator.units import Report

_PAIR_LOAD, _MEMBER_LOAD = 5, 2  # the memory of a row, over that of a spectrum


def member_task(settings: Settings, subject: str) -> Task:
    """One table for each channel, from which any pair with it can be related."""
    width = 1 + sum(part.width for part in member_parts(settings))
    return Task(settings, member_table, (Column(width),), member_table, _MEMBER_LOAD, (subject,))


def pair_summing(settings: Settings) -> Summing:
    return Summing(settings, pair_sums, pair_parts(settings))


def pair_task(settings: Settings, prepared: tuple[bool, bool], wanted: tuple[str, ...]) -> Task:
    """The ``wanted`` fields of a `Relation`, from x and y, each as samples or ``prepared`` by
    `member_task`; or under pooling from the one table of `pair_summing`.
    """
    size = settings.layout.output.size
    columns = (
        Column(
            1 if name == "delay" else size, "complex" if name in Relation._fields[:3] else "real"
        )
        for name in wanted
    )
    compute = partial(_related, prepared, wanted)
    return Task(settings, compute, tuple(columns), _rehearse, _PAIR_LOAD, ("x", "y"))


def _rehearse(backend: Backend, settings: Settings, series: Array) -> None:
    inputs = [pair_sums(backend, settings, series, series)] if settings.pooling else [series] * 2
    _related((False, False), (), backend, settings, *inputs)


def _quiet(backend: Backend, model: Array) -> Report:
    zero = backend.xp.zeros_like(backend.xp.abs(model[:, :1]))
    return Report(zero, zero)


def _related(
    prepared: tuple[bool, bool],
    wanted: tuple[str, ...],
    backend: Backend,
    settings: Settings,
    *inputs: Array,
) -> Outcome:
    if settings.pooling:
        relation, *reports = relate_sums(backend, settings, inputs[0])
    else:
        members = [
            ([each], _quiet(backend, each)) if done else member_table(backend, settings, each)
            for done, each in zip(prepared, inputs, strict=True)
        ]
        reports = [report for _, report in members]
        with backend.stage("pairs"):
            tables = (arrays[0] for arrays, _ in members)
            relation = backend.in_pieces(partial(relate_series, backend, settings), *tables)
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
    (table,), report = member_table(backend, settings, samples)
    return [series_coefficients(backend, settings, bins, table)], report
