"""Talking to the terminal: one line for each error or warning, and no traceback."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from typing import TextIO

import typer

# What bad input, a missing extra or a missing GPU raise. Anything else is a fault of ours.
EXPECTED = (ValueError, TypeError, OSError, ImportError, MemoryError, RuntimeError)


def say(text: str, stream: TextIO | None = None) -> None:
    """Print one line. Names from a file cannot move the cursor, nor fail in a narrow encoding."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    line = "".join(each if each.isprintable() else " " for each in text)
    print(line.encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def complain(error: Exception, subject: str = "") -> None:
    message = (
        error.strerror
        if isinstance(error, OSError) and error.strerror and str(error.filename) == subject
        else str(error)
    )
    prefix = "" if not subject or message.startswith(f"{subject}:") else f"{subject}: "
    say(f"error: {prefix}{message}", sys.stderr)


@contextlib.contextmanager
def reporting(subject: str = "", failures: list[str] | None = None) -> Iterator[None]:
    """Show warnings and an expected error as single lines. The error exits with status 1, unless
    there is a list of ``failures`` to add the subject to.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        try:
            yield
        except EXPECTED as error:
            complain(error, subject)
            if failures is None:
                raise typer.Exit(1) from None
            failures.append(subject)
        finally:
            for message in dict.fromkeys(str(each.message) for each in caught):
                say(f"warning: {subject}{': ' * bool(subject)}{message}", sys.stderr)
