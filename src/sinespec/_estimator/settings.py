"""What one call is to compute, checked and with every automatic choice made."""

from dataclasses import dataclass
from typing import Literal

from sinespec._estimator.breaks.plan.segments import Layout
from sinespec._estimator.envelope.plan import EnvelopePlan, envelope_plan
from sinespec._estimator.lines import plan as lines
from sinespec._estimator.pooling.plan import Pooling
from sinespec._estimator.power.plan import PowerPlan, power_plan
from sinespec._estimator.prepare.plan import Detrend
from sinespec._estimator.smoothing.paper_legendre_boundary import Order
from sinespec._estimator.tapers.plan import Tapers, tapers

NanPolicy = Literal["propagate", "raise", "omit"]
TaskName = Literal["psd", "estimate", "multitaper", "log_derivative", "smooth"]


@dataclass(frozen=True)
class Settings:
    """``halfwidth`` is a rule's name, a number of bins, or "array" if it comes with the data.

    ``spacing`` is the distance between output points in the caller's units; ``cuts`` are the first
    points after the ``breaks``, which are in those units.
    """

    task: TaskName
    length: int
    two_sided: bool
    spacing: float
    layout: Layout
    halfwidth: float | Literal["local", "plugin", "array"] = "local"
    order: Order = (0, 2)
    tapers: int = 1
    breaks: tuple[float, ...] = ()
    cuts: tuple[int, ...] | Literal["auto"] = ()
    detrend: Detrend = False
    nan_policy: NanPolicy = "propagate"
    lines: bool = False
    combs: bool = False  # whether to lean towards a single taper where lines crowd
    ends: bool = False  # and at a steep peak at zero or Nyquist
    bumps: bool = True  # whether the local rule looks for modest peaks
    paired: bool = False  # whether the spectra are a step towards those of pairs
    pooling: Pooling | None = None  # then ``length`` is that of one trial or stretch

    @property
    def margin(self) -> int:
        """Entries of the FFT needed beyond each end."""
        return max(
            self.tapers + 2 * self.paired, lines.MARGIN if self.lines and not self.pooling else 5
        )

    @property
    def multitaper(self) -> Tapers:
        guarded = self.task != "multitaper"
        return tapers(
            self.length, self.two_sided, self.tapers, self.layout.stride, self.detrend, guarded
        )

    @property
    def guards(self) -> Tapers:
        """As `multitaper`, but with the three tapers or more that a guard needs."""
        return tapers(self.length, self.two_sided, max(self.tapers, 3), 1, self.detrend, True)

    @property
    def power(self) -> PowerPlan:
        return power_plan(self.length, self.two_sided, self.tapers, self.layout.stride)

    @property
    def envelope(self) -> EnvelopePlan:
        return envelope_plan(self.length, self.two_sided, self.tapers, self.layout.stride)

    @property
    def single_taper(self) -> Tapers:
        return tapers(self.length, self.two_sided, 1, 1, self.detrend, False)
