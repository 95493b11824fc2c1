"""Drawing a spectrogram or a coherogram: a panel for each channel."""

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
    result: Any, channels: Any, names: Any, axis: int | None, ax: Any, limits: Limits, baseline: Any
) -> Any:
    """Each column shows the highest density of its segments, so that no click is lost."""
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
    times = edges_of(t, 2 * t[0])[np.r_[starts, len(t)]]
    edges = result._with(times=times).clock, edges_of(f, abs(every[1]))
    for row, axes in zip(rows, panels, strict=True):
        if hasattr(result, "coherence"):
            values = np.fmax.reduceat(psd[row, order], starts, axis=1)
            low, high = (0.0, 1.0)
            label = "coherence"
        else:
            values, low, high = _decibels(psd[row, order], starts, _within(baseline, result.clock))
            label = with_unit("density", f"dB re {units[row]}" if units[row] else "dB")
            label = label if baseline is None else "dB re baseline"
        colours = None if baseline is None else "RdBu_r"
        mesh = axes.pcolormesh(*edges, values, vmin=low, vmax=high, cmap=colours, rasterized=True)
        axes.figure.colorbar(mesh, ax=axes, label=label, pad=0.01)
        axes.set_title(drawing.literal(names[row]), loc="left", fontsize="small")
        axes.set_ylabel(with_unit("frequency", result.frequency_unit))
    left_out = channels is None and len(rows) < len(psd)
    remark = f"; the first {len(rows)} of {len(psd)} channels" * left_out
    panels[-1].set_xlabel(
        with_unit("time", time_unit(result) * (not isinstance(result.start, str))) + remark
    )
    return panels[0].figure


def _within(baseline: Any, clock: Any) -> Any:
    """Which frames the ``baseline`` holds. As in MNE, ``None`` stands for an end of the record."""
    if baseline is None:
        return None
    try:
        low, high = (
            np.asarray(end if each is None else each, clock.dtype)
            for each, end in zip(baseline, clock[[0, -1]], strict=True)
        )
        if (inside := (clock >= low) & (clock <= high)).any():
            return inside
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"baseline={baseline!r} holds no segment; give two times from {clock[0]} to {clock[-1]}."
    )


def _decibels(density: Any, starts: Any, baseline: Any) -> tuple[Any, float, float]:
    """With the limits of their colours."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if baseline is None:
            values = np.fmax.reduceat(density, starts, axis=1)
        else:  # a fall matters as much as a rise
            values = np.add.reduceat(density, starts, axis=1) / np.diff([*starts, density.shape[1]])
            values /= np.nanmean(density[:, baseline], axis=1, keepdims=True)
        decibels = 10 * np.log10(values)
    shown = decibels[np.isfinite(decibels)]
    low, high = np.percentile(shown, [2, 99.9]) if shown.size else (0, 1)
    most = np.percentile(abs(shown), 99.9) if shown.size else 1
    return (decibels, low, high) if baseline is None else (decibels, -most, most)
