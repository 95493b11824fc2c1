"""What a file may not do: unpack to far more than its size, or name files in other folders."""

import os
from pathlib import Path
from typing import IO

# Unpacked bytes: always allowed; allowed for each packed byte; and never passed, unless the file is
# nearly so large itself. Measurements pack by a factor of ten or so, and a bomb by a thousand.
_ALWAYS, _PER_BYTE, _MOST, _UNPACKED = 256 * 10**6, 200, 16 * 10**9, 16


class ReadError(ValueError):
    """A file that cannot be read as it is; the message gives the cause and the remedy."""


class Budget:
    """The bytes that one read may unpack, over all the files and layers that it opens."""

    def __init__(self, path: Path) -> None:
        self._path, self._spent, self._limit = path, 0, 0

    def spend(self, size: int) -> None:
        """Call this before the memory is taken."""
        self._spent += size
        if self._spent > _ALWAYS and not self._limit:
            files = self._path.rglob("*") if self._path.is_dir() else [self._path]
            stored = sum(each.stat().st_size for each in files)
            self._limit = max(_ALWAYS, min(_PER_BYTE * stored, _MOST), _UNPACKED * stored)
        if self._spent > (limit := self._limit or _ALWAYS):
            raise ReadError(
                f"it unpacks to more than {limit / 1e6:.0f} MB, the limit for a file of its size. "
                "If you trust it, unpack it yourself, or load it with its own library."
            )

    def drain(self, source: IO[bytes], target: IO[bytes] | None = None) -> None:
        """Spend what ``source`` unpacks to, and write that to any ``target``."""
        while block := source.read(2**20):
            self.spend(len(block))
            if target:
                target.write(block)


def check_beside(header: Path, named: str | os.PathLike[str]) -> None:
    """Refuse a name that leads out of the header's folder. Links are the user's, and may."""
    folders = header.absolute().parent, header.parent.resolve(), header.resolve().parent
    target = Path(os.path.normpath(folders[0] / named))
    if not any(target.is_relative_to(os.path.normpath(each)) for each in folders):
        raise ReadError(
            f"it names {str(named)!r}, which is not in its folder. If you trust it, put that file "
            "or a link to it there, and correct the name."
        )
