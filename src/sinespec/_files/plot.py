"""Drawing a spectrum: a panel for each unit, with curves for a few channels or a map for many."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from sinespec._api.spectrum import Spectrum
from sinespec._backends.arrays import to_host
from sinespec._estimator.common.plans import Floats
from sinespec._files import drawing
from sinespec._files.drawing import Columns, Limits, with_unit


class _View(NamedTuple):
    """Some channels at the frequencies drawn. Marks are (row, frequency)."""

    log_psd: Floats
    stderr: Floats
    halfwidth: Floats
    names: list[str]
    lines: list[tuple[int, float]]
    breaks: list[tuple[int, float]]


def plot_spectrum(
    spectrum: Spectrum, channels: Any, log_frequency: bool, style: str, ax: Any, limits: Limits
) -> Any:
    f, order = drawing.shown_bins(spectrum.frequencies, limits, log_frequency)
    rows, columns = drawing.chosen_rows(spectrum._names(), channels), Columns.of(f, log_frequency)
    unknown = f"unit²/{spectrum.frequency_unit}" if spectrum.frequency_unit else ""
    groups: dict[str, list[int]] = {}
    for row, unit in zip(rows, np.array(spectrum._density_units())[rows].tolist(), strict=True):
        groups.setdefault(unit or unknown, []).append(row)
    maps = [drawing.as_map(style, len(each)) for each in groups.values()]
    if ax is None:
        heights = [(4.6 if each else 3.8) / len(maps) ** 0.5 for each in maps]
        *panels, bottom = drawing.stacked_axes([*heights, 2.2 if any(maps) else 1.5])
    else:
        panels, bottom = drawing.given_axes(ax, len(groups), "units")[: len(groups)], None

    views, drawn = _views(spectrum, [*groups.values(), list(chain(*groups.values()))], f, order), 0
    for axes, unit, view, is_map in zip(panels, groups, views, maps, strict=False):
        if is_map:
            _heat_map(axes, columns, view, unit)
        else:
            _curves(axes, columns, view, unit, drawn if ax is None else _curves_in(axes))
        drawn += len(view.names)
    if bottom is not None:
        _halfwidths(
            bottom, columns, views[-1], with_unit("halfwidth", spectrum.frequency_unit), any(maps)
        )
    columns.label([*panels, *[bottom] * (ax is None)], spectrum.frequency_unit, ax is not None)
    return panels[0].figure


def _curves_in(axes: Any) -> int:
    """So that a second spectrum on the caller's axes takes the next colours."""
    return sum(each.get_linestyle() == "-" for each in axes.lines)


def _views(spectrum: Spectrum, groups: list[list[int]], f: Floats, order: Any) -> list[_View]:
    arrays = [
        spectrum._host(each) for each in (spectrum.log_psd, spectrum.stderr, spectrum.halfwidth)
    ]
    tables = [
        list(zip(to_host(each.channel).tolist(), to_host(each.frequency).tolist(), strict=True))
        for each in (spectrum.lines, spectrum.breaks)
    ]

    def view(rows: list[int]) -> _View:
        picked = (each[rows][:, order].astype(float) for each in arrays)
        log_psd, stderr, halfwidth = (np.where(np.isfinite(each), each, np.nan) for each in picked)
        place = {row: i for i, row in enumerate(rows)}
        lines, breaks = (
            [(place[row], at) for row, at in table if row in place and f[0] <= at <= f[-1]]
            for table in tables
        )
        return _View(
            log_psd, stderr, halfwidth, np.array(spectrum._names())[rows].tolist(), lines, breaks
        )

    return list(map(view, groups))


def _curves(axes: Any, columns: Columns, view: _View, unit: str, first: int) -> None:
    few, curves, keys = len(view.names) <= drawing.MOST_CURVES, [], {}
    for row, log_psd in enumerate(view.log_psd):
        colour, margin = f"C{first + row}", 1.96 * view.stderr[row]
        curves.append(columns.curve(axes, log_psd, colour, logs=True))
        curves[-1].set_label(drawing.literal(view.names[row]))  # for a caller's own legend
        if few:
            low, high = (np.exp(columns.mean(log_psd + each)) for each in (-margin, margin))
            columns.band(axes, low, high, colour)
        if places := [at for each, at in view.lines if each == row]:
            above = np.searchsorted(columns.f, places)
            heights = 1.5 * np.exp(np.maximum(log_psd[np.maximum(above - 1, 0)], log_psd[above]))
            axes.plot(places, heights, "v", color=colour, markersize=4)
    for row, at in view.breaks:
        axes.axvline(at, color=f"C{first + row}", linestyle=":", linewidth=1)
    if few:
        keys["95% interval"] = axes.fill_between([], [], color="grey", alpha=0.25, linewidth=0)
    if view.lines:
        keys["line"] = axes.plot([], [], "kv", markersize=4)[0]
    if view.breaks:
        keys["break"] = axes.plot([], [], "k:")[0]
    drawing.legend(axes, curves, view.names, keys)
    _finish(axes, with_unit("density", unit), view)


def _finish(axes: Any, label: str, view: _View) -> None:
    axes.set(ylabel=label, yscale="log" if np.isfinite(view.log_psd).any() else "linear")
    axes.grid(alpha=0.3)


def _heat_map(axes: Any, columns: Columns, view: _View, unit: str) -> None:
    """Each column of cells shows its highest density, so that no line is lost."""
    decibels = columns.highest(view.log_psd) * 10 / np.log(10)
    low, high = np.nanpercentile(decibels, [1, 99.9]) if np.isfinite(decibels).any() else (0, 1)
    label = with_unit("density", f"dB re {unit or '1'}")
    columns.heat_map(axes, decibels, view.names, label, vmin=low, vmax=high)
    for marks, symbol, name in (view.lines, "v", "line"), (view.breaks, "|", "break"):
        if marks:
            rows, places = zip(*marks, strict=True)
            axes.plot(places, rows, symbol, color="red", markersize=3, label=name)
    if view.lines or view.breaks:
        axes.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize="small"
        )


def _halfwidths(axes: Any, columns: Columns, view: _View, label: str, is_map: bool) -> None:
    if is_map:
        norm = "log" if np.isfinite(view.halfwidth).any() else None
        columns.heat_map(
            axes, columns.lowest(view.halfwidth), view.names, label, norm=norm, cmap="cividis"
        )
        return
    for row, halfwidth in enumerate(view.halfwidth):
        columns.curve(axes, np.log(halfwidth), f"C{row}", logs=True)
    _finish(axes, label, view)
