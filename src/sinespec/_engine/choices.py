"""Fitting the options to the data's length, and making the automatic choices."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from sinespec._backends.arrays import is_host, to_host
from sinespec._engine.alerts import warn
from sinespec._engine.checks import check_halfwidths, is_integer, number, one_of, positive
from sinespec._engine.options import SHORTEST, Options
from sinespec._engine.windows import window_for, window_length
from sinespec._estimator.coefficients.plan import lines as line_limits
from sinespec._estimator.common.grid import Grid, Layout, frequency_grid
from sinespec._estimator.common.segments import MANY, Segments
from sinespec._estimator.common.settings import Addition, Settings, TaskName
from sinespec._estimator.log_rule.plan.sections import bounds
from sinespec._estimator.smoothing.plan.paper_kernels import check_order

SCIPY_NPERSEG = 256
ADDITIONS = ~Addition(0)  # the ablation in docs/measure takes out one at a time
_SHORTEST_COMB = 512  # samples; in fewer there are too few bins to tell a comb from noise
# Trials times tapers that make the logarithm's own noise small. More tapers would only blur.
POOLED_POWERS, _MOST_POOLED_TAPERS = 16, 6
# From so many that share a smoothing, the tapers are halved. Such rows are there to be averaged,
# which takes out noise and leaves blur.
_MANY_ROWS = 128
# By least length. More tapers lower the variance and allow a longer stride, but blur more bins.
_AUTOMATIC_TAPERS = ((2**15, 24), (4096, 12), (256, 6), (64, 4), (SHORTEST, 3))


def _with_halfwidth(settings: Settings, halfwidth: Any, rules: tuple[str, ...]) -> Settings:
    if isinstance(halfwidth, str) and halfwidth in rules:
        return replace(settings, halfwidth=one_of("halfwidth", halfwidth, rules))
    if (single := number(halfwidth)) is not None:
        check_halfwidths(single, single, settings)
        return replace(settings, halfwidth=single / settings.spacing)
    values = np.asarray(halfwidth) if is_host(halfwidth) else halfwidth
    size = settings.layout.output.size
    if not values.shape or (is_host(values) and values.dtype.kind not in "iuf"):
        choices = "".join(f"{rule!r}, " for rule in rules)
        raise ValueError(
            f"halfwidth={halfwidth!r} is not known; give {choices}a number or an array of {size}."
        )
    if is_host(values) and values.size:  # on a device they are checked with the one read-back
        check_halfwidths(float(values.min()), float(values.max()), settings)
    return replace(settings, halfwidth="array")


def _with_breaks(settings: Settings, breaks: Any, low: float, high: float) -> Settings:
    layout, size = settings.layout, settings.layout.output.size
    if isinstance(breaks, str) and breaks == "auto" and settings.task != "smooth":
        given, cuts = [], []
    else:
        places = np.atleast_1d(np.asarray(breaks) if is_host(breaks) else to_host(breaks))
        if places.ndim > 1 or places.dtype.kind not in "iuf":
            auto = "" if settings.task == "smooth" else ", or 'auto'"
            raise ValueError(f"breaks={breaks!r} is not known; give a flat list of numbers{auto}.")
        given = sorted({float(place) for place in places})
        for place in given:
            if not (low <= place <= high if layout.output.wraps else low < place < high):
                raise ValueError(
                    f"breaks holds {place:g}; a break must lie between {low:g} and {high:g}."
                )
        cuts = [math.ceil(place / settings.spacing - 1e-9) for place in given]
        cuts = sorted(cut % size if layout.output.wraps else cut for cut in cuts)
    least = layout.least_length(settings.order)
    if (cuts or layout.boundary) and min(
        b - a for a, b in pairwise(bounds(layout, tuple(cuts)))
    ) < least:
        name = f"breaks={given}" if cuts else "edges='boundary'"
        raise ValueError(
            f"{name} leaves too few points to smooth: each section between breaks and ends needs "
            f"{least * settings.spacing:g} ({least} points). Drop a break or use more data."
        )
    if isinstance(breaks, str):
        return replace(settings, cuts="auto")
    return replace(settings, breaks=tuple(given), cuts=tuple(cuts))


def _taper_count(tapers: Any, length: int) -> int:
    if _is(tapers, "auto"):
        return next(count for least, count in _AUTOMATIC_TAPERS if length >= least)
    if _is(tapers, "asymptotic"):
        return round(math.pow(length, 8 / 15))
    if not is_integer(tapers) or not 1 <= tapers < length:
        raise ValueError(
            f"tapers={tapers!r} is impossible; give 'auto', 'asymptotic' or a whole number from 1 "
            f"to {length - 1}."
        )
    return int(tapers)


def _length_and_hop(options: Options, samples: int, pooled: bool) -> tuple[int, int]:
    """The length of a segment, and the hop from one to the next. One segment may be the whole."""
    length, overlap = options.nperseg or window_length(options.window), options.noverlap
    if length is None and overlap is not None:
        length = min(SCIPY_NPERSEG, samples)
    if length is None and options.average == "median" and not pooled:
        # Enough segments for a burst to be in few of them, and more of both as the record grows.
        length = max(2 ** int(math.log2(max(min(samples / 32, 8 * samples**0.5), 1))), SHORTEST)
    elif length is None:
        return samples, samples
    if length > samples >= SHORTEST:
        warn([f"nperseg={length} is more than the {samples} samples of x, which are taken whole."])
        return samples, samples
    if overlap is not None and overlap >= length:
        raise ValueError(f"noverlap={overlap} is impossible; give less than nperseg, {length}.")
    return min(length, samples), length - (length // 2 if overlap is None else overlap)


def segments_for(options: Options, samples: int, pooled: tuple[int, ...] = ()) -> Segments:
    """For series of so many ``samples``. ``pooled`` are the sizes of the axes that count trials."""
    if samples < SHORTEST:
        raise ValueError(
            f"x has {samples} samples along its time axis; at least {SHORTEST} are needed. If time "
            "runs along another axis, give axis=."
        )
    length, hop = _length_and_hop(options, samples, bool(pooled))
    count = Segments(length, hop).count(samples)
    trials = count * math.prod(pooled)
    return Segments(
        length,
        hop,
        pooled=bool(pooled) or length < samples,
        axes=len(pooled),
        per_series=min(count, MANY * -(-length // hop)),
        trials=trials if options.average == "median" else min(trials, MANY),
        average=options.average,
        window=window_for(options.window, length),
        function=options.own_detrend,
    )


def _additions(task: TaskName, segments: Segments, options: Options) -> Addition:
    """All but those that the task, the length or the caller's own choices rule out."""
    if task == "multitaper" or options.method == "paper":
        return Addition(0)
    additions, length = ADDITIONS, segments.length
    if not options.lines or options.window is not None or length < line_limits.SHORTEST:
        additions &= ~(Addition.LINES | Addition.COMBS)
    if segments.pooled or segments.window:
        additions &= ~(Addition.COMBS | Addition.STEEP)
    if segments.pooled:
        additions &= ~Addition.LEVEL
    if segments.pooled and segments.window:  # a tone's height is then the window's own
        additions &= ~Addition.TOTAL
    if length < _SHORTEST_COMB or not _is(options.tapers, "auto"):
        additions &= ~Addition.COMBS
    if not _is(options.halfwidth, "local"):  # whoever chooses a halfwidth may blur what they like
        additions &= ~(Addition.COMBS | Addition.STEEP | Addition.CHECK | Addition.TOTAL)
        additions &= ~(Addition.LAGS | Addition.EVENT)
    if task == "log_derivative":  # a false bump costs a derivative far more than a true one gains
        additions &= Addition.WEIGHTED_MEAN | Addition.LINES | Addition.GUARD | Addition.ENVELOPE
    return additions


def _is(value: Any, word: str) -> bool:
    return isinstance(value, str) and value == word


def _are_given(breaks: Any) -> bool:
    return not isinstance(breaks, str) and 0 not in np.shape(breaks)


def spectral_settings(
    task: TaskName,
    segments: Segments,
    two_sided: bool,
    fs: Any,
    options: Options,
    order: Any = 0,
    sharing: int = 0,
) -> Settings:
    """The settings of any task on a series. So many rows are ``sharing`` a smoothing."""
    length, pooling = segments.length, segments.pooled or segments.window
    fs = positive("fs", fs, "the sample rate")
    tapers, halfwidth, breaks = options.tapers, options.halfwidth, options.breaks
    if options.method == "paper":
        if pooling or _is(breaks, "auto"):
            raise ValueError(
                "method='paper' estimates one whole record, between breaks that are given. Leave "
                "out pool=, nperseg=, window=, average= and breaks='auto', or leave out method=."
            )
        tapers = "asymptotic" if _is(tapers, "auto") else tapers
        halfwidth = "plugin" if _is(halfwidth, "local") else halfwidth
    if options.window is not None:
        if not _is(tapers, "auto") and _taper_count(tapers, length) > 1:
            raise ValueError(f"tapers={tapers!r} and window= both choose the taper; give only one.")
        tapers = 1
    count = _taper_count(tapers, length)
    if _is(tapers, "auto") and count > _MOST_POOLED_TAPERS and _are_given(breaks):
        count //= 2  # more would leak across a high jump
    if sharing and (
        not _is(halfwidth, "local")
        or options.edges != "reflect"
        or isinstance(breaks, str)
        or _are_given(breaks)
    ):
        raise ValueError(
            f"share={options.share!r} shares the local rule over all frequencies. Leave out "
            "method=, halfwidth=, breaks= and edges=, or leave out share=."
        )
    if sharing >= _MANY_ROWS and _is(tapers, "auto"):
        count = max(count // 2, min(count, 3))
    if pooling and _is(tapers, "auto"):
        count = min(count, _MOST_POOLED_TAPERS, -(-POOLED_POWERS // segments.trials))
    derivative = one_of("order", order, (1, 2)) if task == "log_derivative" else 0
    boundary = options.edges == "boundary" and not two_sided
    local = _is(halfwidth, "local")
    # The estimate is smooth over about count / 2 bins; a chosen halfwidth is served more finely.
    stride = (
        1
        if task == "multitaper" or pooling
        else max(1, min(count // (3 if local else 8), length // 32))
    )
    while two_sided and length % stride and (isinstance(breaks, str) or np.size(breaks)):
        stride -= 1  # a section may run round the end of the grid
    settings = Settings(
        task,
        length,
        two_sided,
        fs / length,
        Layout(frequency_grid(length, two_sided), stride, (count + 4) // 2, boundary),
        segments,
        order=(derivative, derivative + 2),
        tapers=count,
        detrend=False if callable(options.detrend) else options.detrend or False,
        nan_policy=options.nan_policy,
        additions=_additions(task, segments, options),
        shared=sharing > 1,
    )
    if count not in line_limits.DETAIL_NOISE:
        settings = replace(settings, additions=settings.additions & ~Addition.COMBS)
    if Addition.CHECK in settings.additions and not (settings.detrend or settings.window):
        settings = replace(settings, carrier=True)
    settings = _with_halfwidth(settings, halfwidth, ("local", "plugin"))
    return _with_breaks(settings, breaks, -fs / 2 if two_sided else 0.0, fs / 2)


def _named(window: Any) -> str:
    return "array" if window_length(window) else str(window)


def described(
    options: Options, settings: Settings, pool: tuple[int, ...], trials: int
) -> dict[str, Any]:
    """The estimator's options in plain types, for a result's record of how it was made."""
    pooled: dict[str, Any] = {}
    if (segments := settings.segments).pooled or segments.window:
        pooled = {"pool": pool, "average": segments.average, "trials": trials}
        if segments.per_series > 1 or options.nperseg:
            pooled |= {"nperseg": settings.length, "noverlap": settings.length - segments.hop}
    return {
        "halfwidth": number(options.halfwidth) or settings.halfwidth,
        "tapers": str(options.tapers) if isinstance(options.tapers, str) else settings.tapers,
        "breaks": "auto" if settings.cuts == "auto" else settings.breaks,
        "edges": options.edges,
        "detrend": "function" if options.own_detrend else options.detrend,
        "nan_policy": options.nan_policy,
        "lines": options.lines,
        **({"method": "paper"} if options.method == "paper" else {}),
        **({} if options.window is None else {"window": _named(options.window)}),
        **(
            {} if options.share is None else {"share": tuple(np.atleast_1d(options.share).tolist())}
        ),
        **pooled,
    }


def smoothing_settings(
    length: int, two_sided: bool, options: Options, spacing: Any, order: Any, edges: Any
) -> Settings:
    """The settings of `sinespec.smooth`."""
    order = check_order(order)
    if two_sided:
        raise TypeError("values is complex; smooth its real and imaginary parts one at a time.")
    if length < 2 * order[1]:
        raise ValueError(
            f"values has {length} points along its axis; at least {2 * order[1]} are needed."
        )
    spacing = positive("spacing", spacing, "the distance between points")
    edges = one_of("edges", edges, ("reflect", "boundary", "wrap"))
    grid = Grid(length, length, "wrap", "wrap") if edges == "wrap" else Grid(length, length - 1)
    layout = Layout(grid, boundary=edges == "boundary")
    settings = _with_halfwidth(
        Settings("smooth", length, False, spacing, layout, Segments(length, length), order=order),
        options.halfwidth,
        (),
    )
    return _with_breaks(settings, options.breaks, 0.0, grid.span * spacing)
