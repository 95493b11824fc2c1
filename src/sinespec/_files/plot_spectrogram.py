"""Drawing a spectrogram: a panel for each channel."""

from typing import Any

import numpy as np

from sinespec._adapters.unwrap import bare
from sinespec._backends.arrays import to_host
from sinespec._files.plot import chosen_rows, literal, pyplot

_MOST_PANELS, _MOST_COLUMNS = 8, 1200


def plot_spectrogram(result: Any, channels: Any, names: Any, axis: int) -> Any:
    """Each column shows the highest density of its stretches, so that no click is lost."""
    f, t, psd = (to_host(bare(each)) for each in result)
    if not -psd.ndim <= axis < psd.ndim or psd.shape[axis] != len(f):
        raise ValueError(
            f"axis={axis} is not that of frequency in {psd.shape}; give the one that is."
        )
    psd = np.moveaxis(psd, axis, -2).reshape(-1, len(f), len(t))
    names = list(names or (f"channel {i}" for i in range(len(psd))))
    rows = chosen_rows(names, channels)[: _MOST_PANELS if channels is None else None]
    order, starts = np.argsort(f), np.arange(0, len(t), -(-len(t) // _MOST_COLUMNS))
    figure, panels = pyplot().subplots(
        len(rows),
        sharex=True,
        squeeze=False,
        figsize=(10, 2 + 1.6 * len(rows)),
        layout="constrained",
    )
    for row, axes in zip(rows, panels[:, 0], strict=True):
        with np.errstate(divide="ignore"):
            decibels = 10 * np.log10(np.fmax.reduceat(psd[row, order], starts, axis=1))
        shown = decibels[np.isfinite(decibels)]
        low, high = np.percentile(shown, [2, 99.9]) if shown.size else (0, 1)
        mesh = axes.pcolormesh(t[starts], f[order], decibels, vmin=low, vmax=high, rasterized=True)
        figure.colorbar(mesh, ax=axes, label="density (dB)", pad=0.01)
        axes.set_title(literal(names[row]), loc="left", fontsize="small")
        axes.set_ylabel("frequency")
    left_out = f" (the first {len(rows)} of {len(psd)} channels)" * (
        channels is None and len(rows) < len(psd)
    )
    panels[-1, 0].set_xlabel(f"time{left_out}")
    return figure
