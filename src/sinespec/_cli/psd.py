"""``sinespec psd``: from files to a summary, tables and plots."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from sinespec._cli.console import reporting, say
from sinespec._cli.outputs import Outputs, check_template
from sinespec._cli.summary import summarise
from sinespec._engine.options import Options
from sinespec._engine.resources import resources_for
from sinespec._files.plot import literal, pyplot, save_figure
from sinespec._files.recording import Recording, read
from sinespec._files.storage import SUFFIXES

PICTURES = (".png", ".pdf", ".svg")
_LONG_WORK = 2**24  # samples; a fiftieth of that if gaps must be filled


def _option(panel: str, text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel)


def _value(text: str) -> Any:
    """A number if ``text`` is one, else the word, which the estimator checks."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text


def _listed(values: list[str] | None) -> list[str]:
    return [part.strip() for value in values or () for part in value.split(",")]


def psd(
    files: Annotated[
        list[Path],
        typer.Argument(help="EDF, BDF, WAV, FLAC, HDF5, MAT, miniSEED, NPY, NPZ or text."),
    ],
    output: Annotated[
        Path | None, _option("Output", "Write a .csv table or an .npz archive.", "--output", "-o")
    ] = None,
    plot: Annotated[Path | None, _option("Output", "Save a plot as .png, .pdf or .svg.")] = None,
    log_frequency: Annotated[
        bool, _option("Output", "Plot frequency on a log scale.", "--log-frequency")
    ] = False,
    progress: Annotated[
        bool | None, _option("Output", "A bar; by default on long work at a terminal.")
    ] = None,
    fs: Annotated[
        float | None, _option("Input", "Sample rate in Hz, if the file has none.")
    ] = None,
    channels: Annotated[
        list[str] | None,
        _option("Input", "Names, or numbers from 1, with commas.", "--channels", "-c"),
    ] = None,
    dataset: Annotated[
        list[str] | None, _option("Input", "Arrays of HDF5, MAT or NPZ; by default the longest.")
    ] = None,
    start: Annotated[float | None, _option("Input", "Seconds from the first sample.")] = None,
    stop: Annotated[float | None, _option("Input", "Seconds from the first sample.")] = None,
    axis: Annotated[
        int | None, _option("Input", "Time axis of an array; by default the longest.")
    ] = None,
    missing: Annotated[
        list[str] | None,
        _option("Input", "A value that means no data, or CHANNEL=VALUE of a flag."),
    ] = None,
    double: Annotated[
        bool, _option("Input", "Compute float32 data in float64.", "--double")
    ] = False,
    time_column: Annotated[str | None, _option("Text", "Name, number, or none.")] = None,
    date_order: Annotated[str | None, _option("Text", "dmy or mdy.")] = None,
    delimiter: Annotated[str | None, _option("Text", "A character, tab, space or none.")] = None,
    decimal: Annotated[str | None, _option("Text", "The decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, _option("Text", "Such as cp1251.")] = None,
    halfwidth: Annotated[str, _option("Estimator", "local, plugin, or Hz.")] = "local",
    tapers: Annotated[str, _option("Estimator", "auto, asymptotic, or a number.")] = "auto",
    breaks: Annotated[
        list[str] | None, _option("Estimator", "auto, or frequencies in Hz with commas.")
    ] = None,
    edges: Annotated[str, _option("Estimator", "reflect or boundary.")] = "reflect",
    detrend: Annotated[str, _option("Estimator", "constant, linear or none.")] = "constant",
    nan_policy: Annotated[str, _option("Estimator", "omit, propagate or raise.")] = "omit",
    lines: Annotated[bool, _option("Estimator", "Find sinusoids and keep their power.")] = True,
    device: Annotated[
        str, _option("Hardware", "cpu, auto, cuda, cuda:1, or several with commas.")
    ] = "cpu",
    workers: Annotated[int | None, _option("Hardware", "CPU threads; by default all.")] = None,
    max_memory: Annotated[str | None, _option("Hardware", "Working memory, such as 500MB.")] = None,
) -> None:
    """Estimate the spectrum of every channel of each file."""
    source: dict[str, Any] = {
        "fs": fs,
        "channels": _listed(channels) or None,
        "dataset": _listed(dataset),
        "start": start,
        "stop": stop,
        "axis": axis,
        "missing": missing or (),
        "time_column": time_column,
        "date_order": date_order,
        "delimiter": delimiter,
        "decimal": decimal,
        "encoding": encoding,
    }
    hardware: dict[str, Any] = {
        "device": _listed([device]) if "," in device else device,
        "workers": workers,
        "max_memory": max_memory,
    }
    estimator = {
        "halfwidth": _value(halfwidth),
        "tapers": _value(tapers),
        "breaks": "auto" if breaks == ["auto"] else list(map(_value, _listed(breaks))),
        "edges": edges,
        "detrend": False if detrend.lower() in ("none", "false") else detrend,
        "nan_policy": nan_policy,
        "lines": lines,
    }
    with reporting():
        check_template("--output", output, SUFFIXES)
        check_template("--plot", plot, PICTURES)
        resources_for(Options(**hardware))
        if plot:
            pyplot().switch_backend("agg")

    outputs = Outputs(files)
    failures: list[str] = []

    def process(file: Path, recording: Recording, several: bool) -> None:
        table, picture = (
            each and outputs.claim(each, file, recording, several) for each in (output, plot)
        )
        if double:
            recording = replace(
                recording, data=recording.data.astype(np.result_type(recording.data, float))
            )
        bar = sys.stderr.isatty() and _is_long(recording) if progress is None else progress
        spectrum = recording.estimate(**estimator, **hardware, progress=bar)
        for line in summarise(str(file), recording, spectrum):
            say(line)
        if table:
            spectrum.save(table)
            say(f"  wrote {table}")
        if picture:
            figure = spectrum.plot(log_frequency=log_frequency)
            figure.suptitle(literal(file.name))
            save_figure(figure, picture)
            say(f"  wrote {picture}")

    for file in files:
        recordings = []
        with reporting(str(file), failures):
            recordings = read(file, **source)
            for note in recordings[0].notes:
                say(f"note: {file}: {note}", sys.stderr)
        for recording in recordings:
            with reporting(str(file), failures):
                process(file, recording, len(recordings) > 1)
    if failures:
        raise typer.Exit(1)


def _is_long(recording: Recording) -> bool:
    size = recording.data.size
    return size > _LONG_WORK or (size > _LONG_WORK // 50 and bool(np.isnan(recording.data).any()))
