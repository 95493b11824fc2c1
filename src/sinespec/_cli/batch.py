"""Going through the files of a command: reading, reporting, and writing what comes of each."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import typer

from sinespec._cli.console import reporting, say
from sinespec._cli.flags import Hardware, Input
from sinespec._cli.outputs import Outputs, check_template
from sinespec._engine.options import SHORTEST
from sinespec._files.plot import literal, pyplot, save_figure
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
) -> None:
    """A file that fails is reported, the others go on, and the exit status is then 1."""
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
                say(f"note: {file}: {note}", sys.stdout if note.startswith(TAKEN) else sys.stderr)
        for recording in _long_enough(file, recordings):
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


def _long_enough(file: Path, recordings: list[Recording]) -> list[Recording]:
    """Channels too short to estimate are left out, unless there are no others."""
    usable = [each for each in recordings if each.data.shape[1] >= SHORTEST]
    for short in (each for each in recordings if usable and each not in usable):
        names, length = ", ".join(map(repr, short.channels)), short.data.shape[1]
        say(f"note: {file}: {names} is left out: {length} samples are too few.", sys.stderr)
    return usable or recordings


def _is_long(recording: Recording) -> bool:
    size = recording.data.size
    return size > _LONG_WORK or (size > _LONG_WORK // 50 and bool(np.isnan(recording.data).any()))
