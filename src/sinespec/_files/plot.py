"""Drawing a spectrum: curves for a few channels, a heat map for many."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sinespec._adapters.unwrap import bare
from sinespec._api.spectrum import Spectrum
from sinespec._backends.arrays import to_host
from sinespec._engine.checks import is_integer
from sinespec._estimator.plans import Floats
from sinespec._extras import require
from sinespec._files.atomic import atomic

_MOST_CURVES, _MOST_COLUMNS = 6, 900


class _View(NamedTuple):
    """The chosen channels at the frequencies drawn, rising. Marks are (row, frequency)."""

    frequencies: Floats
    log_psd: Floats
    stderr: Floats
    halfwidth: Floats
    names: list[str]
    unit: str
    lines: list[tuple[int, float]]
    breaks: list[tuple[int, float]]


def pyplot() -> Any:
    return require("matplotlib.pyplot", "plot", "Plotting")


def save_figure(figure: Any, path: Path) -> None:
    """Write the figure atomically, and close it."""
    try:
        with atomic(path) as draft:
            figure.savefig(draft, format=path.suffix[1:].lower(), dpi=110)
    finally:
        pyplot().close(figure)


def literal(text: str) -> str:
    """Matplotlib would read what lies between two dollar signs as mathematics."""
    return "".join(each if each.isprintable() else " " for each in text).replace("$", r"\$")


def plot_spectrum(spectrum: Spectrum, channels: Any, log_frequency: bool) -> Any:
    view = _view(spectrum, channels, log_frequency)
    many = len(view.names) > _MOST_CURVES
    figure, (top, bottom) = pyplot().subplots(
        2,
        sharex=True,
        figsize=(10, 8 if many else 6),
        height_ratios=(2 if many else 3, 1),
        layout="constrained",
    )
    unit = f" ({literal(spectrum.frequency_unit)})" if spectrum.frequency_unit else ""
    if log_frequency:
        bottom.set_xscale("log")
    (_heat_maps if many else _curves)(view, top, bottom, f"halfwidth{unit}", log_frequency)
    bottom.set(xlabel=f"frequency{unit}", xlim=view.frequencies[[0, -1]])
    return figure


def chosen_rows(names: list[str], channels: Any) -> list[int]:
    if channels is None:
        return list(range(len(names)))
    rows = []
    for each in (
        [channels]
        if isinstance(channels, str) or not np.iterable(channels)
        else list(channels) or [channels]
    ):
        if not (
            each in names
            if isinstance(each, str)
            else is_integer(each) and -len(names) <= each < len(names)
        ):
            raise ValueError(
                f"channels holds {each!r}; give indices below {len(names)}, or names such as "
                f"{names[0]!r}."
            )
        rows.append(names.index(each) if isinstance(each, str) else each % len(names))
    return rows


def _view(spectrum: Spectrum, channels: Any, log_frequency: bool) -> _View:
    names, units = spectrum._names(), spectrum._density_units()
    rows = chosen_rows(names, channels)
    frequencies = to_host(bare(spectrum.frequencies))
    order = np.argsort(frequencies)
    order = order[frequencies[order] > 0] if log_frequency else order
    shared = {units[row] for row in rows}
    unknown = f"unit²/{spectrum.frequency_unit}" if spectrum.frequency_unit else ""
    unit = (units[rows[0]] if len(shared) == 1 else "") or unknown
    labels = [
        f"{names[row]} ({units[row]})" if len(shared) > 1 and units[row] else names[row]
        for row in rows
    ]

    def chosen(values: Any) -> Floats:
        picked = spectrum._host(values)[rows][:, order].astype(float)
        return np.where(np.isfinite(picked), picked, np.nan)

    def marks(table: Any) -> list[tuple[int, float]]:
        pairs = zip(to_host(table.channel), to_host(table.frequency), strict=True)
        return [
            (rows.index(row), float(at))
            for row, at in pairs
            if row in rows and (at > 0 or not log_frequency)
        ]

    return _View(
        frequencies[order],
        chosen(spectrum.log_psd),
        chosen(spectrum.stderr),
        chosen(spectrum.halfwidth),
        [literal(label.replace("^2", "²")) for label in labels],
        literal(unit.replace("^2", "²")),
        marks(spectrum.lines),
        marks(spectrum.breaks),
    )


def _curves(view: _View, top: Any, bottom: Any, halfwidth_label: str, _: bool) -> None:
    f, handles, labels = view.frequencies, [], list(view.names)
    for row, log_psd in enumerate(view.log_psd):
        colour, margin = f"C{row}", 1.96 * view.stderr[row]
        handles += top.plot(f, np.exp(log_psd), color=colour, linewidth=0.9)
        top.fill_between(
            f,
            np.exp(log_psd - margin),
            np.exp(log_psd + margin),
            color=colour,
            alpha=0.25,
            linewidth=0,
            rasterized=True,
        )
        bottom.plot(f, view.halfwidth[row], color=colour, linewidth=0.9)
        places = [at for each, at in view.lines if each == row]
        above = np.clip(np.searchsorted(f, places), 1, len(f) - 1)
        heights = 1.5 * np.exp(np.maximum(log_psd[above - 1], log_psd[above]))
        top.plot(places, heights, "v", color=colour, markersize=4)
    for row, at in view.breaks:
        top.axvline(at, color=f"C{row}", linestyle=":", linewidth=1)
    keys = {"95% interval": top.fill_between([], [], color="grey", alpha=0.25, linewidth=0)}
    if view.lines:
        keys["line"] = top.plot([], [], "kv", markersize=4)[0]
    if view.breaks:
        keys["break"] = top.plot([], [], "k:")[0]
    legend = top.legend(
        [*handles, *keys.values()],
        [" "] * len(labels) + list(keys),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
    )
    for text, label in zip(legend.get_texts(), labels, strict=False):
        text.set_text(label)  # set afterwards, since a legend drops names that start with "_"
    for axes, label in (
        (top, f"density ({view.unit})" if view.unit else "density"),
        (bottom, halfwidth_label),
    ):
        axes.set(ylabel=label, yscale="log" if np.isfinite(view.log_psd).any() else "linear")
        axes.grid(alpha=0.3)


def _heat_maps(
    view: _View, top: Any, bottom: Any, halfwidth_label: str, log_frequency: bool
) -> None:
    """Each column of cells shows its highest density and least halfwidth, so no line is lost."""
    from matplotlib.colors import LogNorm

    f, count = view.frequencies, len(view.names)
    spaced = np.geomspace if log_frequency else np.linspace
    starts = np.unique(np.searchsorted(f, spaced(f[0], f[-1], _MOST_COLUMNS, endpoint=False)))
    starts = starts[starts < len(f)]
    edges = np.r_[f[0], (f[starts[1:] - 1] + f[starts[1:]]) / 2, f[-1]]
    decibels = np.fmax.reduceat(view.log_psd, starts, axis=1) * 10 / np.log(10)
    halfwidth = np.fmin.reduceat(view.halfwidth, starts, axis=1)
    drawn = np.isfinite(decibels).any()
    low, high = np.nanpercentile(decibels, [1, 99.9]) if drawn else (0, 1)
    panels = (
        (top, decibels, f"density (dB re {view.unit or '1'})", {"vmin": low, "vmax": high}, 32),
        (
            bottom,
            halfwidth,
            halfwidth_label,
            {"norm": LogNorm() if drawn else None, "cmap": "cividis"},
            12,
        ),
    )
    for axes, values, label, style, most_names in panels:
        mesh = axes.pcolormesh(edges, np.arange(count + 1) - 0.5, values, rasterized=True, **style)
        axes.figure.colorbar(mesh, ax=axes, label=label, pad=0.01)
        named = range(0, count, -(-count // most_names))
        axes.set_yticks(named, [view.names[row] for row in named], fontsize="x-small")
        axes.invert_yaxis()
    for marks, symbol, label in (view.lines, "v", "line"), (view.breaks, "|", "break"):
        if marks:
            rows, places = zip(*marks, strict=True)
            top.plot(places, rows, symbol, color="red", markersize=3, label=label)
    if view.lines or view.breaks:
        top.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize="small"
        )
