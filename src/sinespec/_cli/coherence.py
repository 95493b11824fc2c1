"""``sinespec coherence``: every channel of a file against one, or against all."""

from functools import partial
from typing import Annotated, Any

import numpy as np

from sinespec._api.coherogram import coherogram
from sinespec._api.matrix import coherence_matrix
from sinespec._api.pairs import cross
from sinespec._cli.batch import Job, run_batch
from sinespec._cli.console import reporting, say
from sinespec._cli.flags import (
    Band,
    Files,
    Hardware,
    Input,
    Lines,
    LogFrequency,
    Output,
    Plot,
    Segments,
    Style,
    Zoom,
    bands_in,
    beyond_nyquist,
    option,
    value,
    with_groups,
)
from sinespec._cli.summary import heading
from sinespec._files.recording import Recording
from sinespec._files.tables import column_titles

_LISTED = 8


@with_groups
def coherence(
    files: Files,
    *,
    reference: Annotated[
        str | None, option("Pairs", "A channel's name, or its number in the file.")
    ] = None,
    against_time: Annotated[
        bool, option("Pairs", "With a reference: in each segment.", "--against-time")
    ] = False,
    output: Output = None,
    plot: Plot = None,
    bode: Annotated[bool, option("Output", "Plot the gain from the reference.", "--bode")] = False,
    log_frequency: LogFrequency = False,
    style: Style = "auto",
    zoom: Zoom,
    band: Band = None,
    source: Input,
    halfwidth: Annotated[str, option("Estimator", "With a reference: local, or Hz.")] = "local",
    lines: Lines = True,
    segments: Segments,
    hardware: Hardware,
) -> None:
    """Relate each channel to a reference. Without one, take all pairs: quickly, with --band."""
    with reporting():
        bands = bands_in(band)
        if (reference and bands) or ((bode or halfwidth != "local") and not reference):
            raise ValueError(
                "--band is for all pairs, and --bode and --halfwidth are for a --reference; give "
                "one of the two."
            )
        if against_time and (bode or halfwidth != "local" or not reference):
            raise ValueError("--against-time needs a --reference, and no --bode or --halfwidth.")
        if segments.window and not reference:
            raise ValueError("--window is for pairs with a --reference; give one, or leave it out.")

    def unfit(recording: Recording) -> str:
        if len(recording.channels) < 2:
            return "it is alone at its rate"
        if reference and _row_of(reference, recording) is None:
            return "the reference has another rate"
        return beyond_nyquist(bands, recording) or zoom.unfit(recording)

    def process(job: Job) -> None:
        recording = job.recording
        if len(recording.channels) < 2:
            raise ValueError(
                f"{recording.channels[0]!r} is alone at its rate; coherence needs two channels."
            )
        options = {**segments.at(recording.fs), **job.running, "lines": lines}
        if reference and against_time:
            del options["lines"]
            result = coherogram(*_two_sides(job, reference), **options)
            say(
                f"  {len(result.times)} segments; above chance in "
                f"{np.mean(result.coherence > result.threshold()):.0%} of the plane"
            )
            job.write(result.save, partial(result.plot, **vars(zoom)))
        elif reference:
            drawing = {"log_frequency": log_frequency, "style": style, **vars(zoom)}
            drawing["kind"] = "bode" if bode else "coherence"
            _against(job, reference, {**options, "halfwidth": value(halfwidth)}, drawing)
        else:
            del options["window"]
            _all_pairs(job, bands, options, zoom)

    run_batch(files, source, hardware, output, plot, process, unfit)


def _row_of(reference: str, recording: Recording) -> int | None:
    """A number is the channel's in the file, as it is for --channels."""
    for known in recording.channels, tuple(map(str, recording.numbers)):
        if reference in known:
            return known.index(reference)
    return None


def _two_sides(job: Job, reference: str) -> tuple[Recording, Recording]:
    """The reference, and all other channels."""
    recording, names = job.recording, job.recording.channels
    if (row := _row_of(reference, recording)) is None:
        known = [f"{number}: {name}" for number, name in zip(recording.numbers, names, strict=True)]
        raise ValueError(
            f"--reference {reference} is no channel among those read; choose from "
            f"{', '.join(known[:80])}."
        )
    say(f"{heading(str(job.file), recording)}, against {names[row]}")
    x, y = (
        Recording(
            recording.data[rows],
            recording.fs,
            tuple(names[i] for i in rows),
            tuple(recording.units[i] for i in rows),
        )
        for rows in ([row], [i for i in range(len(names)) if i != row])
    )
    return x, y


def _against(job: Job, reference: str, options: dict[str, Any], drawing: dict[str, Any]) -> None:
    x, y = _two_sides(job, reference)
    result, others = cross(x, y, **options), y.channels
    coherent, values = result.coherence > result.threshold(), result.coherence
    for i, name in enumerate(others[:_LISTED]):
        delay = f"; lags {x.channels[0]} by {result.delay[i]:.4g} s" * bool(
            np.isfinite(result.delay[i])
        )
        peak = f"{values[i].max():.2f} at {result.frequencies[values[i].argmax()]:.5g} Hz"
        say(f"  {name}: coherent at {coherent[i].mean():.0%} of frequencies, at most {peak}{delay}")
    if len(others) > _LISTED:
        say(f"  and {len(others) - _LISTED} more channels")
    job.write(result.save, partial(result.plot, **drawing))


def _all_pairs(
    job: Job, bands: list[tuple[float, float]], options: dict[str, Any], zoom: Zoom
) -> None:
    names = job.recording.channels
    say(heading(str(job.file), job.recording))
    result = coherence_matrix(job.recording, bands=bands or None, **options)
    heads = column_titles(result)
    first, second = np.triu_indices(len(names), 1)
    values = result.values[first, second]
    for head, column in (
        zip(heads, values.T, strict=True) if bands else [("all frequencies", values.mean(axis=1))]
    ):
        best = np.nan_to_num(column).argmax()
        pair = f"{names[first[best]]} with {names[second[best]]}"
        say(f"  {head}: median {np.nanmedian(column):.2f}; most {column[best]:.2f}, {pair}")
    job.write(result.save, partial(result.plot, **vars(zoom)))
