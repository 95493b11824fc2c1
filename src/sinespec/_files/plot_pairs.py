"""Drawing pairs: coherence, a Bode plot, and the matrix of all."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sinespec._adapters.unwrap import bare
from sinespec._backends.arrays import to_host
from sinespec._engine.checks import one_of
from sinespec._files import drawing
from sinespec._files.drawing import Columns, Limits
from sinespec._files.tables import by_pair, column_titles, names_of

_MOST_MAPS = 8
_DECIBELS = 20 / np.log(10)


def plot_cross(
    result: Any, kind: str, channels: Any, log_frequency: bool, style: str, ax: Any, limits: Limits
) -> Any:
    """The phase, and the error of the gain, are drawn only where the coherence is above chance."""
    bode = one_of("kind", kind, ("coherence", "bode")) == "bode"
    f, order = drawing.shown_bins(result.frequencies, limits, log_frequency)
    fields = result.coherence, result.threshold(), result.transfer, result.transfer_stderr
    arrays = [by_pair(result, each) for each in fields]
    every = names_of(result, len(arrays[0]), "pair")
    rows, columns = drawing.chosen_rows(every, channels), Columns.of(f, log_frequency)
    coherence, threshold, transfer, stderr = (each[rows][:, order] for each in arrays)
    names, label = [every[row] for row in rows], "gain (dB)" if bode else "coherence"
    with np.errstate(divide="ignore"):
        upper = _DECIBELS * np.log(abs(transfer)) if bode else coherence
    upper, clear = np.where(np.isfinite(upper), upper, np.nan), coherence > threshold
    # Each column has the phase of its mean direction, since a mean of angles fails at ±180°.
    turns = np.where(clear, np.exp(1j * np.angle(transfer)), np.nan)
    phase = np.degrees(np.arctan2(columns.mean(turns.imag), columns.mean(turns.real)))
    margin = 1.96 * columns.mean(np.where(clear, np.minimum(stderr, 1.0), np.nan))
    is_map = drawing.as_map(style, len(rows))
    panels = (
        drawing.stacked_axes([3.6, 1.8]) if ax is None else drawing.given_axes(ax, 1, "panel")[:2]
    )
    top, *below = panels

    if is_map:
        columns.heat_map(
            top, columns.highest(upper), names, label, **({} if bode else {"vmin": 0, "vmax": 1})
        )
        for axes in below:
            columns.heat_map(axes, phase, names, "phase (°)", cmap="twilight", vmin=-180, vmax=180)
    else:
        curves, centres, few = [], columns.mean(f), len(rows) <= drawing.MOST_CURVES
        for i in range(len(rows)):
            curves.append(columns.curve(top, upper[i], f"C{i}"))
            if few and bode:
                gain = columns.mean(upper[i])
                columns.band(
                    top, gain - _DECIBELS * margin[i], gain + _DECIBELS * margin[i], f"C{i}"
                )
            elif few:
                top.plot(centres, columns.mean(threshold[i]), ":", color=f"C{i}", linewidth=0.8)
            for axes in below:
                axes.plot(centres, phase[i], ".", color=f"C{i}", markersize=1.5, rasterized=True)
                if few and bode:
                    ends = phase[i] - np.degrees(margin[i]), phase[i] + np.degrees(margin[i])
                    axes.vlines(centres, *ends, f"C{i}", alpha=0.22, rasterized=True)
        if bode:
            key = {"95% interval": top.fill_between([], [], color="grey", alpha=0.25, linewidth=0)}
        else:
            key = {"95% threshold": top.plot([], [], "k:")[0]}
            top.set_ylim(0, 1.02)
        drawing.legend(top, curves, names, key if few else {})
        top.set_ylabel(label)
        for axes in below:
            axes.set(ylabel="phase (°)", ylim=(-185, 185), yticks=range(-180, 181, 90))
    columns.label(panels, result.frequency_unit, False)
    return top.figure


def _coherences(result: Any, values: Any) -> Any:
    if result.quantity == "csd":
        roots = np.sqrt(np.einsum("aaf->af", values).real)
        with np.errstate(all="ignore"):
            values = values / roots / roots[:, None]
    return abs(values) ** 2 if np.iscomplexobj(values) else values


def plot_matrix(result: Any, names: Sequence[str] | None, ax: Any, limits: Limits) -> Any:
    if result.values.ndim != 3:
        raise ValueError("A list of pairs has no matrix to draw; leave out pairs=.")
    f, order = drawing.shown_bins(result.frequencies, limits)
    order = np.sort(order) if result.bands else order
    values = _coherences(result, to_host(bare(result.values))[..., order])
    titles = np.array(column_titles(result, "–"))[order].tolist()
    if len(f) > _MOST_MAPS and not result.bands:
        values = values.mean(axis=2, keepdims=True)
        titles = [f"mean over {f[0]:.4g}–{f[-1]:.4g} {result.frequency_unit}".strip()]
    if ax is None:
        columns = min(len(titles), 3)
        rows = -(-len(titles) // columns)
        figure = drawing.pyplot().figure(
            figsize=(1 + 4.5 * columns, 4.5 * rows), layout="constrained"
        )
        ax = [figure.add_subplot(rows, columns, i + 1) for i in range(len(titles))]
    panels = drawing.given_axes(ax, len(titles), "bands")[: len(titles)]
    labels = [str(each) for each in names or result.channels or range(len(values))]
    for i, axes in enumerate(panels):
        image = axes.imshow(values[:, :, i], vmin=0, vmax=1)
        axes.set_title(drawing.literal(titles[i]))
        for axis in axes.xaxis, axes.yaxis:
            drawing.name_ticks(axis, labels)
        axes.tick_params("x", rotation=90)
    panels[0].figure.colorbar(
        image, ax=panels, label=getattr(result, "measure", "coherence"), shrink=0.7
    )
    return panels[0].figure
