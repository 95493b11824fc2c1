"""MNE's ``Epochs``: (epochs, channels, time), with a rate and names, pooled over the epochs."""

from collections.abc import Sequence
from typing import Any

from sinespec._adapters.source import Labels, Source


class Epochs(Source):
    """Results are NumPy arrays, in MNE's SI units."""

    def __init__(self, name: str, epochs: Any) -> None:
        super().__init__(name, epochs.get_data(copy=False))
        self._epochs = epochs

    def rate(self, axis: int) -> float:
        return float(self._epochs.info["sfreq"])

    def trial_axes(self, pool: Any, axis: int) -> tuple[int, ...]:
        return super().trial_axes(0 if pool is None else pool, axis)

    def labels(self, axis: int, pooled: Sequence[int] = ()) -> Labels:
        names = tuple(self._epochs.ch_names) if tuple(pooled) == (0,) else None
        return Labels(names, None, "Hz")
