"""pandas: time runs down the index of a DataFrame or Series, and each column is a channel."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sinespec._adapters.labelled import rate_of
from sinespec._adapters.source import LAST_AXIS, Labels, Source


class Frame(Source):
    """Results are NumPy arrays, with frequency in the place of time."""

    def __init__(self, name: str, frame: Any) -> None:
        values = frame.to_numpy()
        kinds = {each.kind for each in (frame.dtypes if frame.ndim == 2 else [frame.dtype])}
        if values.dtype == object and kinds <= set("biuf"):  # nullable or mixed columns
            values = frame.to_numpy(float, na_value=np.nan)
        elif frame.ndim == 2 and not kinds <= set("biufc"):
            others = [str(key) for key, each in frame.dtypes.items() if each.kind not in "biufc"]
            raise TypeError(
                f"{name} has the columns {others}, which are not numeric; drop them, or make the "
                "time the index with set_index."
            )
        super().__init__(name, values)
        self._frame, self._dated = frame, frame.index.dtype.kind in "mM"

    def time_axis(self, dim: Any, axis: Any) -> int:
        """A dated index is time. Any other frame is as its array: time runs along the last axis."""
        return super().time_axis(dim, 0 if self._dated and axis is LAST_AXIS else axis)

    def rate(self, axis: int) -> float | None:
        index = self._frame.index
        if axis or not self._dated or len(index) < 2:
            return None
        return rate_of(index.name or "index", (index - index[0]).to_numpy())

    def start(self, axis: int) -> np.datetime64 | np.timedelta64 | None:
        return self._frame.index[0].to_numpy() if self._dated and not axis else None

    def keep(self, axis: int, part: slice) -> None:
        super().keep(axis, part)
        self._frame = self._frame.iloc[(slice(None),) * axis + (part,)]

    def labels(self, axis: int, pooled: Sequence[int] = ()) -> Labels:
        names = (
            tuple(map(str, self._frame.axes[1 - axis]))
            if self._frame.ndim == 2 and not pooled
            else None
        )
        return Labels(names, None, "Hz" if self._dated and not axis else "")
