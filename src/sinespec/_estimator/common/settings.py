"""What one call is to compute, checked and with every automatic choice made. It is plain data."""

from dataclasses import dataclass
from enum import Flag, auto
from typing import Literal

from sinespec._estimator.common.grid import Layout, Order
from sinespec._estimator.common.segments import Detrend, Segments, Window

NanPolicy = Literal["propagate", "raise", "omit"]
TaskName = Literal["psd", "estimate", "multitaper", "log_derivative", "smooth"]
MOST_MISSING = 0.5  # of a channel's samples, that nan_policy="omit" bridges
LINE_MARGIN = 24  # entries of the FFT that the fit of a line reads to each side


class Addition(Flag):
    """What we add to the paper's estimator. docs/accuracy.md has the scores without each."""

    WEIGHTED_MEAN = auto()
    LINES = auto()
    GUARD = auto()
    ENVELOPE = auto()
    BUMPS = auto()  # the local rule's test for modest peaks
    COMBS = auto()
    LEVEL = auto()
    STEEP = auto()
    EVENT = auto()
    CHECK = auto()
    LAGS = auto()
    TOTAL = auto()

    @property
    def label(self) -> str:
        return str(self.name).lower().replace("_", " ")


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
    segments: Segments
    halfwidth: float | Literal["local", "plugin", "array"] = "local"
    order: Order = (0, 2)
    tapers: int = 1
    breaks: tuple[float, ...] = ()
    cuts: tuple[int, ...] | Literal["auto"] = ()
    detrend: Detrend = False
    nan_policy: NanPolicy = "propagate"
    additions: Addition = Addition(0)  # noqa: RUF009
    shared: bool = False  # whether the rule's weights come with the data, from many rows
    paired: bool = False  # whether the spectra are a step towards those of pairs
    carrier: bool = False  # whether a mean that is to be kept is set aside, so that it cannot leak

    @property
    def lines(self) -> bool:
        return Addition.LINES in self.additions

    @property
    def pooled(self) -> bool:
        return self.segments.pooled

    @property
    def window(self) -> Window | None:
        return self.segments.window

    @property
    def weighted_trend(self) -> bool:
        return Addition.WEIGHTED_MEAN in self.additions and not self.window

    @property
    def removed(self) -> Detrend:
        """The trend that the transformed series lacks."""
        return "constant" if self.carrier else self.detrend

    @property
    def margin(self) -> int:
        """Entries of the FFT needed beyond each end."""
        return max(
            self.tapers + 2 * self.paired, LINE_MARGIN if self.lines and not self.pooled else 5
        )
