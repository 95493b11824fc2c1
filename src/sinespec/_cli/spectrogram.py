"""``sinespec spectrogram``: from files to densities over time."""

from functools import partial
from typing import Annotated

from sinespec._api import spectrogram as api
from sinespec._cli.batch import Job, run_batch
from sinespec._cli.console import say
from sinespec._cli.flags import (
    Files,
    Hardware,
    Input,
    Output,
    Plot,
    Segments,
    Zoom,
    option,
    with_groups,
)
from sinespec._cli.summary import heading


@with_groups
def spectrogram(
    files: Files,
    *,
    output: Output = None,
    plot: Plot = None,
    zoom: Zoom,
    source: Input,
    smooth: Annotated[bool, option("Estimator", "Smooth in time and frequency.")] = True,
    tapers: Annotated[int, option("Estimator", "More give less noise, and wider ridges.")] = 1,
    segments: Segments,
    hardware: Hardware,
) -> None:
    """Estimate the spectrum of each segment of every channel; by default of 256 samples."""

    def process(job: Job) -> None:
        recording = job.recording
        options = {**segments.at(recording.fs), **job.running}
        result = api.spectrogram(recording, smooth=smooth, tapers=tapers, **options)
        size = f"{len(result.times)} segments by {len(result.frequencies)} frequencies"
        say(f"{heading(str(job.file), recording)}; {size}")
        job.write(result.save, partial(result.plot, **vars(zoom)))

    run_batch(files, source, hardware, output, plot, process, zoom.unfit)
