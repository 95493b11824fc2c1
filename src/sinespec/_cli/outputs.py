"""Naming the output files of a batch, so that none replaces an input or another output."""

from collections.abc import Sequence
from pathlib import Path

from sinespec._files.recording import Recording


class Outputs:
    """One file gets the name given. Several get it with the input's name, or the rate, added."""

    def __init__(self, inputs: Sequence[Path]) -> None:
        self._inputs = inputs
        self._written: set[str] = set()

    def claim(
        self, template: Path, source: Path, recording: Recording, several_rates: bool
    ) -> Path:
        parts = [template.stem]
        if len(self._inputs) > 1:
            parts.append(source.stem)
        if several_rates:
            parts.append(f"{recording.fs:g}Hz")
        path, copy = template.with_stem("_".join(parts)), 1
        while str(path).casefold() in self._written:
            copy += 1
            path = template.with_stem("_".join([*parts, str(copy)]))
        if path.exists() and any(each.exists() and path.samefile(each) for each in self._inputs):
            raise ValueError(f"the output {path} is one of the inputs; choose another name.")
        self._written.add(str(path).casefold())
        return path


def check_template(flag: str, path: Path | None, suffixes: Sequence[str]) -> None:
    """Refuse at once what could be written only after all the work."""
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{flag} {path} has no known format; end it in {' or '.join(suffixes)}.")
    if not path.parent.is_dir():
        raise ValueError(
            f"{flag} {path} cannot be written: there is no folder {path.parent}. Make it first."
        )
