"""``sinespec info``: what a file holds, without reading its samples where that can be avoided."""

import sys
from pathlib import Path

import typer

from sinespec._cli.console import in_flags, reporting, say
from sinespec._cli.flags import Files
from sinespec._files.readers.formats import format_of
from sinespec._files.readers.limits import ReadError
from sinespec._files.readers.stream import Request
from sinespec._files.recording import reading, streams_of
from sinespec._files.tables import titled

_LISTED = 80


def info(files: Files) -> None:
    """List each file's arrays and channels, and say how it would be read."""
    failures: list[str] = []
    for file in files:
        with reporting(str(file), failures):
            _describe(file)
    if failures:
        raise typer.Exit(1)


def _describe(file: Path) -> None:
    request = Request(file)
    with reading(request):
        say(f"{file}: {format_of(request).name}")
        try:
            streams = streams_of(file, request)
        except ReadError as error:
            if not request.contents:
                raise
            streams = []
            request.notes.append(f"It needs a choice: {error}")
    lines = [f"  array {each}" for each in request.contents]
    for stream in streams:
        rate = f"at {stream.fs:.9g} Hz" if stream.fs else "at no stated rate"
        pairs = zip(stream.numbers or (), titled(stream.names, stream.units), strict=True)
        lines += [
            f"  {number}: {title}, {stream.data.shape[1]} samples {rate}" for number, title in pairs
        ]
    for line in lines[:_LISTED] + [f"  and {len(lines) - _LISTED} more"] * (len(lines) > _LISTED):
        say(line)
    for note in dict.fromkeys(request.notes):
        say(f"note: {file}: {in_flags(note)}", sys.stdout)
