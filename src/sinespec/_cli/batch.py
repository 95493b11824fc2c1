"""Going through the files of a command: reading, reporting, and writing what comes of each."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import typer

from sinespec._cli.console import in_flags, reporting, say
from sinespec._cli.flags import Hardware, Input
from sinespec._cli.outputs import Outputs, check_template
from sinespec._engine.options import SHORTEST
from sinespec._files.drawing import literal, pyplot, save_figure
from sinespec._files.readers.stream import TAKEN
from sinespec._files.recording import Recording, read
from sinespec._files.storage import SUFFIXES

PICTURES = (".png", ".pdf", ".svg")
_LONG_WORK = 2**24  # samples; a fiftieth of that if gaps must be filled


@dataclass(frozen=True)
class Job:
    """One recording, where its results go if they are wanted, and the options for running."""

    file: Path
    recording: Recording
    table: Path | None
    picture: Path | None
    running: dict[str, Any]

    def write(self, save: Callable[[Path], None], draw: Callable[[], Any]) -> None:
        if self.table:
            save(self.table)
            say(f"  wrote {self.table}")
        if self.picture:
            figure = draw()
            figure.suptitle(literal(self.file.name))
            save_figure(figure, self.picture)
            say(f"  wrote {self.picture}")


def run_batch(
    files: Sequence[Path],
    source: Input,
    hardware: Hardware,
    output: Path | None,
    plot: Path | None,
    process: Callable[[Job], None],
    unfit: Callable[[Recording], str] = lambda _: "",
) -> None:
    """A file that fails is reported, the others go on, and the exit status is then 1.

    ``unfit`` says why a recording cannot be used, if it cannot.
    """
    with reporting():
        check_template("--output", output, SUFFIXES)
        check_template("--plot", plot, PICTURES)
        running = hardware.checked()
        if plot:
            pyplot().switch_backend("agg")
    outputs = Outputs(files)
    failures: list[str] = []
    for file in files:
        recordings = []
        with reporting(str(file), failures):
            recordings = read(file, **source.for_read())
            for note in recordings[0].notes:
                # What was taken from a container is part of the summary.
                say(
                    f"note: {file}: {in_flags(note)}",
                    sys.stdout if note.startswith(TAKEN) else sys.stderr,
                )
        for recording in _usable(file, recordings, unfit):
            with reporting(str(file), failures):
                table, picture = (
                    each and outputs.claim(each, file, recording, len(recordings) > 1)
                    for each in (output, plot)
                )
                if source.double:
                    wide = recording.data.astype(np.result_type(recording.data, float))
                    recording = replace(recording, data=wide)
                bar = hardware.progress
                bar = sys.stderr.isatty() and _is_long(recording) if bar is None else bar
                process(Job(file, recording, table, picture, {**running, "progress": bar}))
    if failures:
        raise typer.Exit(1)


def _usable(
    file: Path, recordings: list[Recording], unfit: Callable[[Recording], str]
) -> list[Recording]:
    """Channels that cannot be used are left out with a note, unless there are no others."""
    reasons = [
        f"{each.data.shape[1]} samples are too few"
        if each.data.shape[1] < SHORTEST
        else unfit(each)
        for each in recordings
    ]
    if all(reasons):
        return recordings
    for each, reason in zip(recordings, reasons, strict=True):
        if reason:
            say(
                f"note: {file}: {', '.join(map(repr, each.channels))} is left out: {reason}.",
                sys.stderr,
            )
    return [each for each, reason in zip(recordings, reasons, strict=True) if not reason]


def _is_long(recording: Recording) -> bool:
    size = recording.data.size
    return size > _LONG_WORK or (size > _LONG_WORK // 50 and bool(np.isnan(recording.data).any()))
