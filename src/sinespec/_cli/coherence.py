"""``sinespec coherence``: every channel of a file against one, or against all."""

from functools import partial
from typing import Annotated, Any

import numpy as np

from sinespec._adapters.source import Labels, Source
from sinespec._api.matrix import coherence_matrix
from sinespec._api.pairs import cross
from sinespec._cli.batch import Job, run_batch
from sinespec._cli.console import reporting, say
from sinespec._cli.flags import (
    Band,
    Files,
    Hardware,
    Input,
    Output,
    Plot,
    Stretches,
    bands_in,
    option,
    with_groups,
)
from sinespec._cli.summary import heading
from sinespec._files.tables import write_matrix

_LISTED = 8


@with_groups
def coherence(
    files: Files,
    *,
    reference: Annotated[
        str | None, option("Pairs", "A channel's name, or its number from 1.")
    ] = None,
    output: Output = None,
    plot: Plot = None,
    bode: Annotated[bool, option("Output", "Plot the gain from the reference.", "--bode")] = False,
    log_frequency: Annotated[
        bool, option("Output", "Plot frequency on a log scale.", "--log-frequency")
    ] = False,
    band: Band = None,
    source: Input,
    stretches: Stretches,
    hardware: Hardware,
) -> None:
    """Relate each channel to a reference. Without one, take all pairs: quickly, with --band."""
    with reporting():
        bands = bands_in(band)
        if (reference and bands) or (bode and not reference):
            raise ValueError(
                "--band is for all pairs, and --bode for a --reference; give one of the two."
            )

    def process(job: Job) -> None:
        recording = job.recording
        if len(recording.channels) < 2:
            raise ValueError(
                f"{recording.channels[0]!r} is alone at its rate; coherence needs two channels."
            )
        options = {**stretches.at(recording.fs), **job.running, "axis": -1}
        say(heading(str(job.file), recording))
        if reference:
            _against(job, reference, options, "bode" if bode else "coherence", log_frequency)
        else:
            _all_pairs(job, bands, options)

    run_batch(files, source, hardware, output, plot, process)


def _against(
    job: Job, reference: str, options: dict[str, Any], kind: str, log_frequency: bool
) -> None:
    data, fs, names = job.recording.data, job.recording.fs, job.recording.channels
    numbers = [str(i + 1) for i in range(len(names))]
    if reference not in (*names, *numbers):
        raise ValueError(
            f"--reference {reference} is no channel; choose from {', '.join(names[:80])}."
        )
    row = [*names, *numbers].index(reference) % len(names)
    others = (*names[:row], *names[row + 1 :])
    x = Source("x", data[row : row + 1], Labels(names[row : row + 1]))
    result = cross(
        x, Source("y", np.delete(data, row, axis=0), Labels(others, None, "Hz")), fs, **options
    )
    coherent, values = result.coherence > result.threshold(), result.coherence
    for i, name in enumerate(others[:_LISTED]):
        delay = f"; lags {names[row]} by {result.delay[i]:.4g} s" * bool(
            np.isfinite(result.delay[i])
        )
        peak = f"{values[i].max():.2f} at {result.frequencies[values[i].argmax()]:.5g} Hz"
        say(f"  {name}: coherent at {coherent[i].mean():.0%} of frequencies, at most {peak}{delay}")
    if len(others) > _LISTED:
        say(f"  and {len(others) - _LISTED} more channels")
    job.write(result.save, partial(result.plot, kind, log_frequency=log_frequency))


def _all_pairs(job: Job, bands: list[tuple[float, float]], options: dict[str, Any]) -> None:
    recording, names = job.recording, job.recording.channels
    x = Source("x", recording.data, Labels(names))
    result = coherence_matrix(x, recording.fs, bands=bands or None, **options)
    heads = [f"{low:g}-{high:g} Hz" for low, high in bands] or [
        f"{each:.9g} Hz" for each in result.frequencies
    ]
    first, second = np.triu_indices(len(names), 1)
    values = result.values[first, second]
    for head, column in (
        zip(heads, values.T, strict=True) if bands else [("all frequencies", values.mean(axis=1))]
    ):
        best = np.nan_to_num(column).argmax()
        pair = f"{names[first[best]]} with {names[second[best]]}"
        say(f"  {head}: median {np.nanmedian(column):.2f}; most {column[best]:.2f}, {pair}")
    job.write(partial(write_matrix, result, names, heads), partial(result.plot, names=names))
