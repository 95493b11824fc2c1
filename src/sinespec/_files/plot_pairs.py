"""Drawing pairs: coherence, a Bode plot, and the matrix of all."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sinespec._adapters.unwrap import bare
from sinespec._backends.arrays import to_host
from sinespec._engine.checks import one_of
from sinespec._files.plot import chosen_rows, literal, pyplot
from sinespec._files.tables import by_pair

_MOST_CURVES, _MOST_MAPS, _MOST_NAMES = 6, 8, 32


def plot_cross(result: Any, kind: str, channels: Any, log_frequency: bool) -> Any:
    """The phase is drawn only where the coherence is above its threshold."""
    bode = one_of("kind", kind, ("coherence", "bode")) == "bode"
    coherence, threshold, transfer = (
        by_pair(result, each) for each in (result.coherence, result.threshold(), result.transfer)
    )
    names = list(result.channels or (f"pair {i}" for i in range(len(coherence))))
    rows, f = chosen_rows(names, channels), to_host(bare(result.frequencies))
    order = np.argsort(f)
    order = order[f[order] > 0] if log_frequency else order
    figure, (top, bottom) = pyplot().subplots(
        2, sharex=True, figsize=(10, 6), height_ratios=(2, 1), layout="constrained"
    )
    with np.errstate(divide="ignore"):
        upper = (20 * np.log10(abs(transfer)) if bode else coherence)[rows][:, order]
    phase = np.where(coherence > threshold, np.degrees(np.angle(transfer)), np.nan)[rows][:, order]
    label, labels = "gain (dB)" if bode else "coherence", [literal(names[row]) for row in rows]
    if len(rows) > _MOST_CURVES:
        for axes, values, title, style in (
            (top, upper, label, {} if bode else {"vmin": 0, "vmax": 1}),
            (bottom, phase, "phase (°)", {"cmap": "twilight", "vmin": -180, "vmax": 180}),
        ):
            step = -(-len(order) // 2000)
            mesh = axes.pcolormesh(
                f[order][::step], range(len(rows)), values[:, ::step], rasterized=True, **style
            )
            figure.colorbar(mesh, ax=axes, label=title, pad=0.01)
            _name_ticks(axes.yaxis, labels)
    else:
        for i in range(len(rows)):
            top.plot(f[order], upper[i], f"C{i}", linewidth=0.9)
            bottom.plot(f[order], phase[i], f"C{i}.", markersize=1.5, rasterized=True)
        handles = list(top.lines)
        if not bode:
            for i, row in enumerate(rows):
                top.plot(f[order], threshold[row, order], f"C{i}:", linewidth=0.8)
            handles, labels = [*handles, *top.plot([], [], "k:")], [*labels, "95% threshold"]
            top.set_ylim(0, 1.02)
        legend = top.legend(
            handles, [" "] * len(handles), loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        )
        for text, each in zip(legend.get_texts(), labels, strict=True):
            text.set_text(each)
        top.set_ylabel(label)
        bottom.set(ylabel="phase (°)", ylim=(-185, 185), yticks=range(-180, 181, 90))
    unit = f" ({literal(result.frequency_unit)})" if result.frequency_unit else ""
    bottom.set(xlabel=f"frequency{unit}", xscale="log" if log_frequency else "linear")
    return figure


def _name_ticks(axis: Any, names: Sequence[str]) -> None:
    places = range(0, len(names), -(-len(names) // _MOST_NAMES))
    axis.set_ticks(places, [names[i] for i in places], fontsize="x-small")


def plot_matrix(result: Any, names: Sequence[str] | None) -> Any:
    f, values = (to_host(bare(each)) for each in result)
    if values.ndim != 3:
        raise ValueError("A list of pairs has no matrix to draw; leave out pairs=.")
    values = abs(values) ** 2 if np.iscomplexobj(values) else values
    titles = [f"band about {each:g}" for each in f]
    if len(f) > _MOST_MAPS:
        values, titles = values.mean(axis=2, keepdims=True), ["mean over frequency"]
    labels = [literal(str(each)) for each in names or range(len(values))]
    columns = min(len(titles), 3)
    rows = -(-len(titles) // columns)
    figure = pyplot().figure(figsize=(1 + 4.5 * columns, 4.5 * rows), layout="constrained")
    for i, title in enumerate(titles):
        axes = figure.add_subplot(rows, columns, i + 1, title=title)
        image = axes.imshow(values[:, :, i], vmin=0, vmax=1)
        for axis in axes.xaxis, axes.yaxis:
            _name_ticks(axis, labels)
        axes.tick_params("x", rotation=90)
    figure.colorbar(image, ax=figure.axes, label="coherence", shrink=0.7)
    return figure
