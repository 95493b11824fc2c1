"""Warnings and errors drawn from the one report that a call reads back."""

import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sinespec._engine.checks import check_halfwidths
from sinespec._engine.events import find_events
from sinespec._estimator.common.settings import MOST_MISSING, Settings
from sinespec._estimator.spectra.units import Report

_LISTED = 20
_WORST_MISMATCH = 0.3  # in log units, between the integral of a psd and the variance
_WIDEST_WITH_GAPS = 75  # decibels; across more, the solver does not find the mean of a gap
# Gaps are regular from this figure on, plus the second over the root of the length. One in three
# missing gives 0.25, and is estimated badly; one in four gives 0.11, and is not.
_REGULAR, _BY_CHANCE = 0.15, 3.0
Namer = Callable[[int], str]


def index_namer(shape: tuple[int, ...]) -> Namer:
    """Names a channel by its index, or by its indices if there are several channel axes."""
    if len(shape) < 2:
        return str
    return lambda row: str(tuple(int(i) for i in np.unravel_index(row, shape)))


def _listed(mask: NDArray[np.bool_], name: Namer, detail: Callable[..., str] = lambda _: "") -> str:
    rows = np.flatnonzero(mask)
    more = f" and {len(rows) - _LISTED} more" if len(rows) > _LISTED else ""
    names = ", ".join(name(int(row)) + detail(row) for row in rows[:_LISTED])
    return f"channel{'s' * (len(rows) > 1)} {names}{more}"


def warn(sentences: list[str]) -> None:
    """One warning, attributed to the first caller outside this package."""
    if not sentences:
        return
    frame: Any = sys._getframe()
    depth = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "sinespec":
        frame, depth = frame.f_back, depth + 1
    warnings.warn(" ".join(sentences), RuntimeWarning, stacklevel=depth)


def raise_alerts(
    table: NDArray[Any], settings: Settings, name: Namer, whole: bool, subject: str
) -> None:
    """Say what went wrong in which channels. ``whole`` means that no other chunk has more."""
    report: Any = Report.from_table(table, settings.length)
    if settings.halfwidth == "array":
        check_halfwidths(
            float(report.least_halfwidth.min()), float(report.greatest_halfwidth.max()), settings
        )
    refused = report.missing > MOST_MISSING
    constant = (report.constant > 0) & ~refused
    warn(_bad_channels(refused, constant, report, settings, name, whole, subject))
    good = ~(refused | constant)
    with np.errstate(all="ignore"):
        warn(_out_of_range(report, good, table.dtype, name))
        warn(_left_out(report, good, name))
        warn(_regular_gaps(report, good, settings, name, subject))
        warn(_gaps_in_pairs(report, good, settings, name, subject))
        warn(_events(report, good, settings, name, subject))


def invalid_frames(counts: NDArray[Any], total: int, settings: Settings, name: Namer) -> None:
    """``counts`` are each channel's segments of a spectrogram that have a missing sample."""
    if not counts.any():
        return
    where = _listed(counts > 0, name, lambda row: f" ({counts[row]} of {total} segments)")
    problem = f"x has NaN, infinite or masked samples in {where}"
    if settings.nan_policy == "raise":
        raise ValueError(f"{problem}, and nan_policy='raise'. Fill them first.")
    warn([f"{problem}, so those segments are NaN. A shorter nperseg= loses less around a gap."])


def power_of_matrix(ratios: NDArray[Any], names: Sequence[str] | None) -> None:
    """``ratios`` are each channel's power in the cross-spectral matrix, over that of its psd."""
    if (off := np.isfinite(ratios) & (abs(np.log(ratios)) > _WORST_MISMATCH)).any():
        name = str if names is None else lambda row: repr(names[row])
        where = _listed(off, name, lambda row: f" ({ratios[row]:.0%})")
        problem = f"The matrix has the wrong share of the variance of {where}"
        cause = "since the taper that all channels share weighs a transient by its place"
        warn([f"{problem}, {cause}. Give window='boxcar' with no nperseg=, or cut it out."])


def _bad_channels(
    refused: NDArray[np.bool_],
    constant: NDArray[np.bool_],
    report: Any,
    settings: Settings,
    name: Namer,
    whole: bool,
    subject: str,
) -> list[str]:
    sentences = []
    if refused.any() and settings.nan_policy == "omit" and settings.pooled:
        problem = f"Every trial or segment has a missing sample in {_listed(refused, name)}"
        remedy = "Use a shorter nperseg, or estimate whole series, whose gaps are bridged."
        if whole and refused.all():
            raise ValueError(f"{problem}. {remedy}")
        sentences.append(f"{problem}, so the result there is NaN. {remedy}")
    elif refused.any() and settings.nan_policy == "omit":
        problem = (
            f"nan_policy='omit' bridges at most {MOST_MISSING:.0%} of the samples, but up to "
            f"{report.missing.max():.0%} are missing in {_listed(refused, name)}"
        )
        if whole and refused.all():
            raise ValueError(f"{problem}. Choose a part with fewer gaps.")
        sentences.append(f"{problem}, so the result there is NaN.")
    elif refused.any():
        argument = "values" if settings.task == "smooth" else subject
        problem = f"{argument} has NaN, infinite or masked samples in {_listed(refused, name)}"
        remedy = (
            "Fill them first."
            if settings.task == "smooth"
            else "Use nan_policy='omit' to estimate across gaps."
        )
        if settings.nan_policy == "raise":
            raise ValueError(f"{problem}, and nan_policy='raise'. {remedy}")
        sentences.append(f"{problem}, so the result there is NaN. {remedy}")
    if constant.any():
        result = "the log has no derivative" if settings.order[0] else "the psd there is 0"
        result += ", and its coherence NaN" * settings.paired
        sentences.append(f"{subject} is constant in {_listed(constant, name)}, so {result}.")
    return sentences


def _out_of_range(report: Any, good: NDArray[np.bool_], dtype: Any, name: Namer) -> list[str]:
    limits = np.finfo(dtype)
    outside = good & (
        (report.least_log < np.log(limits.smallest_normal))
        | (report.greatest_log > np.log(limits.max))
    )
    if not outside.any():
        return []
    least, greatest = report.least_log[outside].min(), report.greatest_log[outside].max()
    wider = "pass float64 data, " if dtype == np.float32 else ""
    return [
        f"The psd of {_listed(outside, name)} runs from 1e{least / np.log(10):.0f} to "
        f"1e{greatest / np.log(10):.0f}, which {dtype} cannot hold. Rescale x, {wider}or use "
        "estimate(...).log_psd, which is right."
    ]


def _left_out(report: Any, good: NDArray[np.bool_], name: Namer) -> list[str]:
    if not (most := good & (report.left_out > 0.5)).any():
        return []
    return [
        f"nan_policy='omit' leaves out up to {report.left_out[most].max():.0%} of the trials or "
        f"segments in {_listed(most, name)}, since each has a missing sample. A shorter nperseg= "
        "also uses what lies between the gaps, or before the padding."
    ]


def _regular_gaps(
    report: Any, good: NDArray[np.bool_], settings: Settings, name: Namer, subject: str
) -> list[str]:
    regular = good & (report.regular > _REGULAR + _BY_CHANCE / np.sqrt(settings.length))
    if not regular.any():
        return []
    return [
        f"{subject} has gaps that recur every few samples in {_listed(regular, name)}. They alias "
        "one frequency onto another, so the result and its error may be far out. If the channel "
        "was sampled more slowly, pass its own samples with their own fs."
    ]


def _gaps_in_pairs(
    report: Any, good: NDArray[np.bool_], settings: Settings, name: Namer, subject: str
) -> list[str]:
    wide = report.greatest_log - report.least_log > _WIDEST_WITH_GAPS * np.log(10) / 10
    wide &= good & (report.missing > 0)
    if not settings.paired or settings.pooled or not wide.any():
        return []
    return [
        f"{subject} has gaps and a spectrum that spans over {_WIDEST_WITH_GAPS} dB in "
        f"{_listed(wide, name)}, so its coherence may be too low, or just pass the threshold by "
        "mistake. Give nperseg=, which leaves out the segments with gaps."
    ]


def _events(
    report: Any, good: NDArray[np.bool_], settings: Settings, name: Namer, subject: str
) -> list[str]:
    """Each channel is named for its first fault only."""
    sentences, fs = [], settings.spacing * settings.length
    for event in find_events(report.profile, settings.length) if report.profile else ():
        found, good = event.found & good, good & ~event.found
        if found.any():
            sample = np.rint(event.sample)
            where = _listed(
                found,
                name,
                lambda row, at=sample, when=event.when: (
                    f" {when} sample {at[row]:.0f} (time {at[row] / fs:.6g})" * bool(when)
                ),
            )
            sentences.append(f"{subject} has {event.cause} in {where}. {event.remedy}")
    if (off := good & (abs(np.log(report.power_ratio)) > _WORST_MISMATCH)).any():
        ratios = dict.fromkeys(f"{each(report.power_ratio[off]):.0%}" for each in (np.min, np.max))
        sentences.append(
            f"The spectrum of {_listed(off, name)} integrates to {' to '.join(ratios)} of the "
            "variance. The likely cause is a transient at the very start or end: look at the "
            "samples there, and cut it off."
        )
    return sentences
