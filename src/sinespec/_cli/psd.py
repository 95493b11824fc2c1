"""``sinespec psd``: from files to a summary, tables and plots."""

from pathlib import Path
from typing import Annotated, Any, cast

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
    listed,
    option,
    value,
    with_groups,
)
from sinespec._cli.summary import band_lines, summarise
from sinespec._files.tables import write_bands, write_density


@with_groups
def psd(
    files: Files,
    *,
    output: Output = None,
    plot: Plot = None,
    log_frequency: LogFrequency = False,
    style: Style = "auto",
    zoom: Zoom,
    per_decade: Annotated[float | None, option("Output", "Rows of the table in a decade.")] = None,
    per_octave: Annotated[int | None, option("Output", "IEC 61260's bands, such as 3.")] = None,
    band: Band = None,
    source: Input,
    method: Annotated[str, option("Estimator", "auto, or paper for the paper's own.")] = "auto",
    halfwidth: Annotated[str, option("Estimator", "local, plugin, or Hz.")] = "local",
    tapers: Annotated[str, option("Estimator", "auto, asymptotic, or a number.")] = "auto",
    breaks: Annotated[
        list[str] | None, option("Estimator", "auto, or frequencies in Hz with commas.")
    ] = None,
    edges: Annotated[str, option("Estimator", "reflect or boundary.")] = "reflect",
    lines: Lines = True,
    share: Annotated[
        bool, option("Estimator", "One smoothing for all channels.", "--share")
    ] = False,
    average: Annotated[str, option("Estimator", "mean, or median to ignore bursts.")] = "mean",
    segments: Segments,
    hardware: Hardware,
) -> None:
    """Estimate the spectrum of every channel of each file. With --band, the table is of powers."""
    estimator = {
        "method": method,
        "halfwidth": value(halfwidth),
        "tapers": value(tapers),
        "breaks": "auto" if breaks == ["auto"] else list(map(value, listed(breaks))),
        "edges": edges,
        "lines": lines,
        "share": 0 if share else None,
        "average": average,
    }
    with reporting():
        bands = bands_in(band)
        rebinned = per_decade is not None or per_octave is not None
        if rebinned and (bands or not output or output.suffix.lower() != ".csv"):
            raise ValueError(
                "--per-decade or --per-octave shapes the table of densities; give -o NAME.csv, "
                "and no --band."
            )

    def process(job: Job) -> None:
        recording = job.recording
        spectrum = recording.estimate(**estimator, **segments.at(recording.fs), **job.running)
        powers = spectrum.band_power(*zip(*bands, strict=True)) if bands else None
        for line in [
            *summarise(str(job.file), recording, spectrum),
            *band_lines(recording, bands, powers),
        ]:
            say(line)

        def save(path: Path) -> None:
            if powers is not None and path.suffix.lower() == ".csv":
                write_bands(path, recording.channels, recording.units, bands, powers)
            elif rebinned:
                write_density(
                    path, spectrum, *spectrum.rebin(per_decade=per_decade, per_octave=per_octave)
                )
            else:
                spectrum.save(path)

        job.write(
            save,
            lambda: spectrum.plot(
                log_frequency=log_frequency, style=cast(Any, style), **vars(zoom)
            ),
        )

    run_batch(
        files,
        source,
        hardware,
        output,
        plot,
        process,
        lambda each: beyond_nyquist(bands, each) or zoom.unfit(each),
    )
