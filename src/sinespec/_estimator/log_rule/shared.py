"""The local rule for many rows at once. Their evidence is a sum, and gives one set of weights.

Each row is still smoothed from its own data, so no peak is carried from one to another.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array, Operand
from sinespec._estimator.coefficients.envelope import Envelope
from sinespec._estimator.coefficients.noise import Noise
from sinespec._estimator.coefficients.plan.envelope import envelope_for
from sinespec._estimator.coefficients.plan.periodogram import periodogram_for
from sinespec._estimator.common.formulas import clip
from sinespec._estimator.common.schema import Field, packed, unpacked
from sinespec._estimator.common.settings import MOST_MISSING, Settings
from sinespec._estimator.log_rule.local import contested
from sinespec._estimator.log_rule.plan.local import LOST_WEIGHT, LocalPlan, local_plan
from sinespec._estimator.moments.raw import Raw
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.evidence import passed, ratio_for
from sinespec._estimator.smoothing.lags import LOUDEST
from sinespec._estimator.smoothing.plan.gate import gate_on
from sinespec._estimator.smoothing.pyramid import pyramid

# Times a row's own threshold, from which its feature is not diluted by the other rows. Lower keeps
# fainter ones, and narrows the smoothing of all. Means of trials have lighter tails.
_PLAIN, _POOLED_PLAIN = 1.8, 1.3
_MARGIN = 2.0  # as in a row's own check; less, since a ratio to its own tapers has a light tail
_ROWS_WORTH = 0.5  # of their independent number, since channels are more alike in some bands


class Evidence(NamedTuple):
    """Sums over the rows that have a spectrum."""

    rows: Array
    logs: Array
    ratios: Array  # (bins): the periodogram over the multitaper estimate, for the check
    excess: Array  # see `Envelope`
    details: tuple[Array, ...]  # squared, at each level
    errors: tuple[Array, ...]  # squared: what each bandwidth but the last changes
    plain: tuple[Array, ...]  # the part of that which is beyond doubt in one row alone


def _plan(settings: Settings) -> LocalPlan:
    layout = settings.layout
    return local_plan(layout.grid.reflecting(), settings.tapers, layout.stride, bumps=True)


def _sizes(settings: Settings) -> list[int]:
    grid, levels = settings.layout.grid.reflecting(), _plan(settings).ladder.levels
    return [grid.size, *(each.grid.coarser().size for each in levels)]


def evidence_schema(settings: Settings) -> Any:
    sizes, envelope = _sizes(settings), envelope_for(settings)
    errors = tuple(Field(sizes[each.level]) for each in _plan(settings).ladder.bandwidths[:-1])
    excess = Field(len(envelope.membership) * 2 * len(envelope.shares))
    return Evidence._make(
        [
            Field(),
            Field(sizes[0]),
            Field(settings.layout.output.size),
            excess,
            tuple(map(Field, sizes[:-1])),
            errors,
            errors,
        ]
    )


def weights_schema(settings: Settings) -> Any:
    """Each bandwidth but the widest; and last the periodogram, where all rows together reject
    them.
    """
    sizes = _sizes(settings)
    weights = (Field(sizes[each.level]) for each in _plan(settings).ladder.bandwidths[1:])
    return (*weights, Field(settings.layout.output.size))


def _changes(backend: Backend, plan: LocalPlan, logs: Array) -> tuple[list[Array], list[Array]]:
    levels = pyramid(backend, logs, plan.ladder)
    pairs = zip(plan.ladder.bandwidths, plan.risks[:-1], strict=False)
    details = [
        levels[j] - convolve(backend, levels[j + 1], step.refine)
        for j, step in enumerate(plan.ladder.levels)
    ]
    return details, [convolve(backend, levels[each.level], risk.bias) for each, risk in pairs]


@fused
def evidence_of(backend: Backend, settings: Settings, raw: Raw) -> Array:
    """The table of one row's `Evidence`; zeros for a bad or dead one."""
    xp, logs, channels = backend.xp, raw.multitaper.logs, raw.channels
    assert raw.periodogram is not None
    ratios = raw.periodogram.power * convolve(
        backend, xp.exp(-logs), periodogram_for(settings).to_bins
    )
    ratios = xp.minimum(ratios, LOUDEST)
    logs = logs - xp.mean(logs, axis=1, keepdims=True)
    logs = logs if raw.noise_ratio is None else logs * raw.noise_ratio
    shape = (logs.shape[0], evidence_schema(settings).excess.width)
    excess = xp.zeros(shape, dtype=backend.real, device=backend.device)
    if raw.envelope is not None:
        excess = xp.reshape(raw.envelope.excess, shape)
    details, errors = (
        tuple(each * each for each in part) for part in _changes(backend, _plan(settings), logs)
    )
    plan, noise, plain = _plan(settings), raw.noise(settings), []
    for each, risk, squares in zip(plan.ladder.bandwidths, plan.risks, errors, strict=False):
        usual: Operand = (
            (_POOLED_PLAIN if settings.pooled else _PLAIN)
            * plan.margins[each.level]
            * risk.bias_noise
        )
        if noise is not None:
            usual = usual * noise.factor(backend, "detail", each.level, squares.shape[1])
        plain.append(xp.maximum(convolve(backend, squares, risk.spread) - usual, 0.0))
    table = packed(
        xp, Evidence(xp.ones_like(logs[:, :1]), logs, ratios, excess, details, errors, tuple(plain))
    )
    votes = (channels.missing <= MOST_MISSING) & ~channels.constant
    return xp.where(votes, table, 0.0)


@fused
def shared_weights(backend: Backend, settings: Settings, table: Array) -> Array:
    """From the table of `Evidence` to that of the bandwidths' weights."""
    xp, plan, envelope = backend.xp, _plan(settings), envelope_for(settings)
    rows = xp.maximum(table[:, :1], 1.0)
    mean = unpacked(evidence_schema(settings), table / rows)
    excess = xp.reshape(mean.excess, (table.shape[0], len(envelope.membership), -1))
    noise = Noise(Envelope(rows, excess, rows, rows, rows), envelope)
    common = _changes(backend, plan, mean.logs)

    independent = _independent(backend, mean.details[0], common[0][0], rows)
    worth = xp.maximum(_ROWS_WORTH * independent, 1.0)

    def real(squares: Array, of_mean: Array, level: int, variance: float, around: Any) -> Array:
        """What noise does not explain. What the rows have in common is far less noisy than each."""
        usual = variance * noise.factor(backend, "detail", level, squares.shape[1])
        single = plan.margins[level]
        own = convolve(backend, squares, around) - usual * (1.0 + (single - 1.0) / xp.sqrt(worth))
        seen = convolve(backend, of_mean * of_mean, around) - usual * single / worth
        return xp.maximum(xp.maximum(own, seen), 0.0)

    lost: list[Operand] = [0.0]
    for j, step in enumerate(plan.ladder.levels):
        variance = plan.thresholds[j] / plan.margins[j]
        energy = real(mean.details[j], common[0][j], j, variance, plan.energies[j])
        lost.append(convolve(backend, LOST_WEIGHT * energy + lost[j], step.coarsen_positive))

    def biases() -> Iterator[Operand]:
        for each, risk, *changes in zip(
            plan.ladder.bandwidths, plan.risks, mean.errors, common[1], mean.plain, strict=False
        ):
            bias = real(changes[0], changes[1], each.level, risk.bias_noise, risk.spread)
            bias = xp.maximum(bias, changes[2] * rows)
            finer = lost[each.level]
            yield bias + convolve(backend, cast(Array, finer), risk.spread) if each.level else bias
        yield 0.0

    weights = contested(backend, plan, biases(), _sizes(settings), noise, None)
    return packed(xp, [*weights, _rejected(backend, settings, mean.ratios, independent)])


def _independent(backend: Backend, squares: Array, of_mean: Array, rows: Array) -> Array:
    """How many independent rows these are worth, by how far their finest detail cancels."""
    xp = backend.xp
    alone, together = (
        xp.mean(each, axis=1, keepdims=True) for each in (xp.sqrt(squares), xp.abs(of_mean))
    )
    return clip(xp, (2 / math.pi) * (alone / (together + backend.tiny)) ** 2, 1.0, rows)


def _rejected(backend: Backend, settings: Settings, ratios: Array, rows: Array) -> Array:
    """From 0 to 1 at each bin: whether the mean of the ``ratios`` shows what the tapers blur."""
    xp, plan, gate = backend.xp, periodogram_for(settings), gate_on(settings.layout.output)
    usual = convolve(backend, convolve(backend, ratios, plan.to_points), plan.flank)
    usual = xp.maximum(convolve(backend, usual, plan.to_bins), 1.0)
    needed = ratio_for((backend.constant(gate.places) + _MARGIN) / rows) - 1.0
    return xp.minimum(
        convolve(backend, passed(backend, ratios / usual - 1.0, needed), gate.spread), 1.0
    )
