"""Drawing a spectrogram: a panel for each channel."""

from typing import Any

import numpy as np

from sinespec._adapters.unwrap import bare
from sinespec._api.spectrum import density_units
from sinespec._backends.arrays import to_host
from sinespec._files import drawing
from sinespec._files.drawing import Limits, edges_of, with_unit
from sinespec._files.tables import names_of, time_unit

_MOST_PANELS, _MOST_COLUMNS = 8, 1200


def plot_spectrogram(
    result: Any, channels: Any, names: Any, axis: int | None, ax: Any, limits: Limits
) -> Any:
    """Each column shows the highest density of its stretches, so that no click is lost."""
    every, t, psd = (to_host(bare(each)) for each in result)
    axis = result.axis if axis is None else axis
    if not -psd.ndim <= axis < psd.ndim or psd.shape[axis] != len(every):
        raise ValueError(
            f"axis={axis} is not that of frequency in {psd.shape}; give the one that is."
        )
    psd = np.moveaxis(psd, axis, -2).reshape(-1, len(every), len(t))
    names, (f, order) = list(names or names_of(result, len(psd))), drawing.shown_bins(every, limits)
    units = density_units(result.units or [""] * len(psd), result.frequency_unit)
    rows = drawing.chosen_rows(names, channels)[: _MOST_PANELS if channels is None else None]
    if ax is None:
        panels = drawing.stacked_axes([1.6 + 1.4 / len(rows)] * len(rows))
    else:
        panels = drawing.given_axes(ax, len(rows), "channels")[: len(rows)]
    starts = np.arange(0, len(t), -(-len(t) // _MOST_COLUMNS))
    edges = edges_of(t, 2 * t[0])[np.r_[starts, len(t)]], edges_of(f, abs(every[1]))
    for row, axes in zip(rows, panels, strict=True):
        with np.errstate(divide="ignore"):
            decibels = 10 * np.log10(np.fmax.reduceat(psd[row, order], starts, axis=1))
        shown = decibels[np.isfinite(decibels)]
        low, high = np.percentile(shown, [2, 99.9]) if shown.size else (0, 1)
        mesh = axes.pcolormesh(*edges, decibels, vmin=low, vmax=high, rasterized=True)
        label = with_unit("density", f"dB re {units[row]}" if units[row] else "dB")
        axes.figure.colorbar(mesh, ax=axes, label=label, pad=0.01)
        axes.set_title(drawing.literal(names[row]), loc="left", fontsize="small")
        axes.set_ylabel(with_unit("frequency", result.frequency_unit))
    left_out = channels is None and len(rows) < len(psd)
    remark = f"; the first {len(rows)} of {len(psd)} channels" * left_out
    panels[-1].set_xlabel(with_unit("time", time_unit(result)) + remark)
    return panels[0].figure
