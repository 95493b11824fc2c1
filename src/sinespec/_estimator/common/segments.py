"""How the samples are cut, detrended and windowed. One `Segments` is made for a call."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from sinespec._estimator.common.plans import Floats

Average = Literal["mean", "median"]
Detrend = Literal["constant", "linear", False]
MANY = 64  # trials or segments; no choice depends on how far a count is beyond this


@dataclass(frozen=True, eq=False)
class Window:
    """The caller's own taper, which is used in place of the sines."""

    weights: Floats  # (1, n), of mean square one
    bins: float  # that make one independent power: mean(w⁴)
    bandwidth: float  # in bins: a tone's power over its greatest density


@dataclass(frozen=True)
class Segments:
    """Each series is cut into segments of ``length``, one every ``hop`` samples.

    A whole record is one segment. If they are ``pooled``, their moments are summed, and so are
    those along the ``axes`` that come before time. The true count is kept in the moments; the two
    here stop at `MANY` independent ones, so that one compiled stage serves all long records.
    """

    length: int
    hop: int
    pooled: bool = False
    axes: int = 0
    per_series: int = 1
    trials: int = 1  # exact for a median, which is not summed
    to_end: bool = True  # whether one more segment ends with the series, if much would be left
    average: Average = "mean"
    window: Window | None = None
    # The caller's detrending along the last axis, which the engine applies as it reads.
    function: Callable[[Any], Any] | None = field(default=None, compare=False)

    def count(self, samples: int) -> int:
        """The segments in one series."""
        whole, left = divmod(samples - self.length, self.hop)
        return whole + 1 + (self.to_end and 4 * left > self.hop)

    def span(self, first: int, count: int, samples: int) -> slice:
        """The samples of ``count`` segments, from the ``first``."""
        stop = min((first + count - 1) * self.hop + self.length, samples)
        return slice(min(first * self.hop, stop - self.length), stop)

    def apart(self) -> "Segments":
        """The same cut, with the trials taken for channels."""
        return replace(self, axes=0)
