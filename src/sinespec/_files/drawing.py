"""What all plots share: the axes, the range of frequency, and curves and maps of dense data."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sinespec._adapters.unwrap import bare
from sinespec._api.result import place_of
from sinespec._backends.arrays import to_host
from sinespec._engine.checks import number, one_of
from sinespec._estimator.common.plans import Floats
from sinespec._extras import require
from sinespec._files.atomic import atomic

Limits = tuple[float | None, float | None]
MOST_CURVES = 6  # that are drawn unasked, and with their intervals
_MOST_COLUMNS, _MOST_NAMES, _MOST_IN_LEGEND = 600, 32, 12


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


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({literal(unit.replace('^2', '²'))})" if unit else label


def chosen_rows(names: Sequence[str], channels: Any) -> list[int]:
    if channels is None or isinstance(channels, slice):
        return list(range(len(names)))[channels or slice(None)]
    rows, several = [], np.iterable(channels) and not isinstance(channels, str)
    for each in (list(channels) if several else []) or [channels]:
        try:
            rows.append(place_of(each, names, len(names)))
        except (LookupError, TypeError):
            raise ValueError(
                f"channels holds {each!r}; give indices below {len(names)}, or names such as "
                f"{names[0]!r}."
            ) from None
    return rows


def as_map(style: Any, count: int) -> bool:
    style = one_of("style", style, ("auto", "curves", "map"))
    return bool(style == "map" or (style == "auto" and count > MOST_CURVES))


def shown_bins(frequencies: Any, limits: Limits, positive: bool = False) -> tuple[Floats, Any]:
    """The frequencies within the limits, rising, and their places."""
    f, ends = to_host(bare(frequencies)), zip(limits, (-np.inf, np.inf), strict=True)
    low, high = (end if each is None else number(each) for each, end in ends)
    order = np.argsort(f)
    if low is not None and high is not None:
        order = order[(f[order] >= low) & (f[order] <= high) & ((f[order] > 0) | (not positive))]
    if low is None or high is None or not len(order):
        raise ValueError(
            f"fmin={limits[0]!r}, fmax={limits[1]!r} leaves nothing to draw; the frequencies run "
            f"from {f.min():g} to {f.max():g}."
        )
    return f[order], order


def given_axes(ax: Any, count: int, what: str) -> list[Any]:
    found = list(np.ravel(ax))
    if not all(hasattr(each, "pcolormesh") for each in found):
        raise TypeError(f"ax={ax!r} is no Axes; give one from matplotlib.pyplot.subplots.")
    if len(found) < count:
        raise ValueError(
            f"ax has {len(found)} Axes for {count} {what}; give as many, or choose fewer."
        )
    return found


def stacked_axes(heights: Sequence[float]) -> list[Any]:
    """A new figure of panels that share their x axis. Heights are in inches."""
    panels = pyplot().subplots(
        len(heights),
        sharex=True,
        squeeze=False,
        figsize=(10, 0.6 + sum(heights)),
        height_ratios=heights,
        layout="constrained",
    )[1]
    return list(panels[:, 0])


def edges_of(centres: Floats, lone_width: float = 1.0) -> Floats:
    if len(centres) == 1:
        return np.asarray(centres + np.array([-0.5, 0.5]) * lone_width)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.asarray(np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]])


class Columns(NamedTuple):
    """Frequencies gathered into about as many columns as the eye can part."""

    f: Floats
    starts: Any
    logarithmic: bool

    @classmethod
    def of(cls, f: Floats, logarithmic: bool) -> "Columns":
        marks = (np.geomspace if logarithmic else np.linspace)(f[0], f[-1], _MOST_COLUMNS, False)
        starts = np.unique(np.searchsorted(f, marks).clip(max=len(f) - 1))
        return cls(
            f,
            np.union1d(starts, 0) if len(f) > 2 * _MOST_COLUMNS else np.arange(len(f)),
            logarithmic,
        )

    def mean(self, values: Floats) -> Floats:
        known = np.isfinite(values)
        totals, counts = (
            np.add.reduceat(each, self.starts, axis=-1)
            for each in (np.where(known, values, 0), 1.0 * known)
        )
        return np.asarray(totals / np.where(counts > 0, counts, np.nan))

    def highest(self, values: Floats) -> Floats:
        return np.asarray(np.fmax.reduceat(values, self.starts, axis=-1))

    def lowest(self, values: Floats) -> Floats:
        return np.asarray(np.fmin.reduceat(values, self.starts, axis=-1))

    def curve(self, axes: Any, values: Floats, colour: str, logs: bool = False) -> Any:
        """A line through each column's mean, and a paler stroke over its range, so that a dense
        curve is no solid ink, and yet no peak is lost.
        """
        shown, centres = (np.exp if logs else np.asarray), self.mean(self.f)
        if len(self.starts) < len(self.f):
            ends = (shown(each(values)) for each in (self.lowest, self.highest))
            axes.vlines(centres, *ends, colour, linewidth=0.8, alpha=0.45, rasterized=True)
        return axes.plot(centres, shown(self.mean(values)), color=colour, linewidth=0.9)[0]

    def band(self, axes: Any, low: Floats, high: Floats, colour: str) -> None:
        axes.fill_between(
            self.mean(self.f), low, high, color=colour, alpha=0.22, linewidth=0, rasterized=True
        )

    def heat_map(
        self, axes: Any, values: Floats, names: Sequence[str], label: str, **style: Any
    ) -> None:
        """``values`` has a column for each of these. The first channel is at the top."""
        edges = edges_of(self.f)[np.r_[self.starts, len(self.f)]]
        rows = np.arange(len(values) + 1) - 0.5
        mesh = axes.pcolormesh(edges, rows, values, rasterized=True, **style)
        axes.figure.colorbar(mesh, ax=axes, label=label, pad=0.01)
        name_ticks(axes.yaxis, names)
        axes.set_ylim(rows[-1], rows[0])

    def label(self, panels: Sequence[Any], unit: str, each: bool) -> None:
        """The axis of frequency, named under the last panel or under ``each``."""
        for axes in panels:
            axes.set_xscale("log" if self.logarithmic else "linear")
            if len(self.f) > 1:
                axes.set_xlim(self.f[[0, -1]])
            if each or axes is panels[-1]:
                axes.set_xlabel(with_unit("frequency", unit))


def name_ticks(axis: Any, names: Sequence[str]) -> None:
    height = axis.axes.get_position().height * axis.axes.figure.bbox.height / axis.axes.figure.dpi
    places = range(0, len(names), -(-len(names) // int(np.clip(7 * height, 2, _MOST_NAMES))))
    axis.set_ticks(places, [literal(names[i]) for i in places], fontsize="x-small")


def legend(axes: Any, curves: Sequence[Any], names: Sequence[str], keys: dict[str, Any]) -> None:
    """Of the curves, unless they are too many to tell apart, and then of the ``keys``."""
    named = len(curves) if len(curves) <= _MOST_IN_LEGEND else 0
    labels = [*map(literal, names[:named]), *keys]
    box = axes.legend(
        [*curves[:named], *keys.values()],
        [" "] * len(labels),
        title=None if named else f"{len(curves)} channels",
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)  # set afterwards, since a legend drops names that start with "_"
