"""The model from which gaps are filled: the default estimate, whatever rule the caller chose."""

from dataclasses import replace

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array
from sinespec._estimator.coefficients.guard import guard
from sinespec._estimator.coefficients.line_removal import Rest, without_lines
from sinespec._estimator.coefficients.logs import sine_logs
from sinespec._estimator.coefficients.plan.tapers import sines_for
from sinespec._estimator.coefficients.scale import remove_trend
from sinespec._estimator.common.grid import frequency_grid
from sinespec._estimator.common.segments import Segments
from sinespec._estimator.common.settings import Addition, Settings
from sinespec._estimator.log_rule.rules import apply_rule

_TAPERS = 6  # more would steady the model, and blur the peaks that it must carry across a gap


def pilot(backend: Backend, settings: Settings, series: Array) -> tuple[Array, Array]:
    """The part of ``series`` that is trend and lines, and the log density of the rest."""
    length = series.shape[1]
    layout = replace(
        settings.layout,
        output=frequency_grid(length, settings.two_sided),
        boundary=False,
        stride=1 + (length >= 64),
    )
    plain = Settings(
        "psd",
        length,
        settings.two_sided,
        1.0,
        layout,
        Segments(length, length),
        tapers=min(_TAPERS, length // 8),
        detrend="constant",
        # No test for bumps: a false one would be drawn into the gaps, and grow with each round.
        additions=settings.additions & Addition.LINES | Addition.GUARD | Addition.WEIGHTED_MEAN,
    )
    rest = without_lines(backend, remove_trend(backend, series, "constant"), plain)
    return _modelled(backend, series, rest, plain)


@fused
def _modelled(backend: Backend, series: Array, rest: Rest, plain: Settings) -> tuple[Array, Array]:
    (sine,) = sine_logs(backend, rest.y, plain.margin, None, sines_for(plain))
    multitaper = guard(backend, sine, rest.y, plain.margin, sines_for(plain)).logs
    return series - rest.series, apply_rule(backend, multitaper, None, (), plain).values
