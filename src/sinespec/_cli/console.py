"""Talking to the terminal: one line for each error or warning, and no traceback."""

import contextlib
import re
import sys
import warnings
from collections.abc import Iterator
from typing import TextIO

import typer

from sinespec._engine.events import SET_TO_NAN

# What bad input, a missing extra or a missing GPU raise. Anything else is a fault of ours.
EXPECTED = (ValueError, TypeError, OSError, ImportError, MemoryError, RuntimeError)
_OPTIONS = (
    "average|axis|breaks|channels|delimiter|detrend|device|edges|fmax|fmin|fs|halfwidth|max_memory|method"
    "|missing|nan_policy|noverlap|nperseg|start|stop|tapers|window|workers"
)
_PHRASES = (
    (SET_TO_NAN, " Or choose a clean segment with --start and --stop."),
    (
        "Rescale x, pass float64 data, or use estimate(...).log_psd, which is right.",
        "Give --double.",
    ),
    ("bands=, or pairs=", "--band, or fewer --channels"),
    ("out pool=, ", "out "),
    (", use float32", ""),
    ("if it is no signal, leave it out", "if it is no signal, leave it out with --channels"),
    ("pass its own samples with their own fs", "save it at its own rate"),
)


def say(text: str, stream: TextIO | None = None) -> None:
    """Print one line. Names from a file cannot move the cursor, nor fail in a narrow encoding."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    line = "".join(each if each.isprintable() else " " for each in text)
    print(line.encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def in_flags(message: str) -> str:
    """A message's remedies as they are typed here, and not as they are in Python."""
    for python, command in _PHRASES:
        message = message.replace(python, command)
    message = re.sub(r" \(\w+= in Python\)", "", message)
    message = re.sub(r"(^|(?<=\. ))x (has|is) ", r"The recording \2 ", message)

    def flag(match: re.Match[str]) -> str:
        return f"--{match[1].replace('_', '-')} {match[2] or match[3]}".strip()

    return re.sub(rf"(?<![\w-])({_OPTIONS})=(?:'([^']*)'|([\w+-]*(?:\.\d+)?))", flag, message)


def complain(error: Exception, subject: str = "") -> None:
    message = (
        error.strerror
        if isinstance(error, OSError) and error.strerror and str(error.filename) == subject
        else str(error)
    )
    prefix = "" if not subject or message.startswith(f"{subject}:") else f"{subject}: "
    say(f"error: {prefix}{in_flags(message)}", sys.stderr)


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
                say(f"warning: {subject}{': ' * bool(subject)}{in_flags(message)}", sys.stderr)
