"""Smoothing a source's logs between any breaks, at the halfwidths that the rule chooses."""

from typing import NamedTuple

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.log_rule.break_blend import blend_cuts
from sinespec._estimator.log_rule.break_search import Cuts
from sinespec._estimator.log_rule.paper_boundary import Fit
from sinespec._estimator.log_rule.rules import apply_rule
from sinespec._estimator.moments.raw import Raw


class Smoothed(NamedTuple):
    fit: Fit  # the log continuum, or its derivative
    cuts: Cuts
    side_variance: Array | None = None  # (rows, bins): from not knowing where a found break is

    @property
    def broken(self) -> bool:
        return not isinstance(self.cuts, tuple) or bool(self.cuts)

    def off_breaks(
        self, backend: Backend, settings: Settings, values: Array, step: int = 1, reach: int = 0
    ) -> Array:
        """``values`` at every ``step``-th bin, but zero where a taper smears a jump, and for
        ``reach`` bins more.
        """
        xp, size, reach = backend.xp, settings.layout.output.size, reach + 2 * settings.layout.gap
        cuts = self.cuts
        for cut in cuts if isinstance(cuts, tuple) else xp.unstack(cuts[:, :, None], axis=1):
            near = (
                step * backend.arange(values.shape[1], xp.int64) - cut + reach
            ) % size <= 2 * reach
            values = xp.where(near & (cut < size), 0.0, values)
        return values


def smooth_logs(
    backend: Backend, settings: Settings, raw: Raw, halfwidth: Array | None, cuts: Cuts
) -> Smoothed:
    """The rules know the noise of one trial, so pooled logs are magnified to have as much."""
    logs, single, ratio = raw.multitaper.logs, raw.single, raw.noise_ratio
    if ratio is not None:
        logs, single = logs * ratio, None if single is None else single * ratio
    with backend.stage("smoothing"):
        companion = single if settings.halfwidth == "plugin" else halfwidth
        fit = apply_rule(backend, logs, companion, cuts, settings, raw.noise(settings))
    if ratio is not None:
        return Smoothed(fit._replace(values=fit.values / ratio), cuts)
    if isinstance(cuts, tuple) or single is None or settings.order[0]:
        return Smoothed(fit, cuts)
    with backend.stage("breaks"):
        return Smoothed(*blend_cuts(backend, fit, single, cuts))
