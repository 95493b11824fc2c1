"""What a source gives. Densities are two-sided, and of the scaled series without its lines."""

from typing import NamedTuple

from sinespec._backends.protocols import Array
from sinespec._estimator.coefficients.envelope import Envelope
from sinespec._estimator.coefficients.guard import Guarded
from sinespec._estimator.coefficients.health import TimeProfile
from sinespec._estimator.coefficients.line_search import LineTable
from sinespec._estimator.coefficients.noise import Noise
from sinespec._estimator.coefficients.periodogram import Periodogram
from sinespec._estimator.coefficients.plan.envelope import envelope_for
from sinespec._estimator.coefficients.scale import Channels
from sinespec._estimator.common.settings import Settings


class Raw(NamedTuple):
    """A field is ``None`` if no channel has such a thing, or no later step needs it."""

    channels: Channels
    multitaper: Guarded  # θ_MT, which is smoothed
    periodogram: Periodogram | None = None  # by which the result is checked
    lines: LineTable | None = None
    envelope: Envelope | None = None
    profile: TimeProfile | None = None
    single: Array | None = None  # (rows, bins): θ₁, the first sine taper's log estimate
    combs: Array | None = None  # (rows, points): from 0 to 1, how surely lines crowd there
    noise_ratio: Array | None = None  # (rows, 1): one trial's deviation over that of pooled logs
    carrier: Array | None = None  # (rows, 1): the power of the mean; see `Settings.carrier`
    rejected: Array | None = None  # (rows, bins): where rows that share reject the tapers' blur

    def noise(self, settings: Settings) -> Noise | None:
        return None if self.envelope is None else Noise(self.envelope, envelope_for(settings))
