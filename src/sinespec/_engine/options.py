"""The caller's options, as one checked object. `choices` fits them to the data."""

import math
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args, get_origin

from numpy.typing import ArrayLike

from sinespec._backends.cpu import usable_cores
from sinespec._backends.protocols import Array
from sinespec._engine.checks import is_integer, number, one_of, whole_number
from sinespec._estimator.common.segments import Average, Detrend
from sinespec._estimator.common.settings import NanPolicy

Halfwidth = Literal["local", "plugin"] | float | Array | ArrayLike
TaperChoice = Literal["auto", "asymptotic"] | int
BreakChoice = Literal["auto"] | Sequence[float] | float
Scaling = Literal["density", "spectrum"]
Method = Literal["auto", "paper"]
Edges = Literal["reflect", "boundary"]
Axes = int | str | Sequence[int | str] | None
WindowChoice = str | float | tuple[Any, ...] | Array | ArrayLike | None
DetrendChoice = Detrend | Callable[[Any], Any] | None
Jit = Literal["auto", True, False]
Device = str | Sequence[str] | None

SHORTEST = 16  # samples
_DETRENDS: dict[object, Detrend] = {None: False, "c": "constant", "l": "linear"}  # as in SciPy
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_UNITS |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """The keyword arguments of `sinespec.psd`, which documents them.

    A field that is a ``Literal`` or a ``bool`` is checked against its annotation.
    """

    method: Method = "auto"
    halfwidth: Halfwidth = "local"
    tapers: TaperChoice = "auto"
    breaks: BreakChoice = ()
    edges: Edges = "reflect"
    detrend: DetrendChoice = "constant"
    nan_policy: NanPolicy = "propagate"
    lines: bool = True
    pool: Axes = None
    share: Axes = None
    nperseg: int | None = None
    noverlap: int | None = None
    average: Average = "mean"
    window: WindowChoice = None
    jit: Jit = "auto"
    device: Device = None
    workers: int | None = None
    max_memory: int | str | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.type is bool or get_origin(field.type) is Literal:
                allowed = get_args(field.type) or (True, False)
                value = one_of(field.name, getattr(self, field.name), allowed)
                object.__setattr__(self, field.name, value)
        for name, least in ("nperseg", SHORTEST), ("noverlap", -sys.maxsize):
            value = getattr(self, name)
            if value is not None:
                given = number(value) or math.inf
                value = int(given) if math.isfinite(given) else value  # as in SciPy
                object.__setattr__(self, name, whole_number(name, value, least))
        if not callable(self.detrend):
            known = isinstance(self.detrend, str | None)
            detrend = _DETRENDS.get(self.detrend, self.detrend) if known else self.detrend
            object.__setattr__(self, "detrend", one_of("detrend", detrend, get_args(Detrend)))
        self.cards()
        self.threads()
        self.budget()

    @property
    def own_detrend(self) -> Callable[[Any], Any] | None:
        return self.detrend if callable(self.detrend) else None

    def cards(self) -> tuple[int, ...] | Literal["auto"] | None:
        """The GPUs that ``device`` names: none for the CPU, and ``None`` for where the data is."""
        device = self.device
        if device is None:
            return None
        if isinstance(device, str) and device in ("cpu", "auto"):
            return () if device == "cpu" else "auto"
        names = device if isinstance(device, list | tuple) and device else [device]
        found = [
            re.fullmatch(r"cuda(?::(\d+))?", name) if isinstance(name, str) else None
            for name in names
        ]
        if not all(found):
            raise ValueError(
                f"device={device!r} is not known; use None, 'cpu', 'cuda', 'cuda:1', 'auto', or a "
                "list such as ['cuda:0', 'cuda:1']."
            )
        return tuple(dict.fromkeys(int(match[1] or 0) for match in found if match))

    def threads(self) -> int:
        """``workers`` on this machine."""
        cores, workers = usable_cores(), self.workers
        if workers is None:
            return cores
        if not is_integer(workers) or workers == 0 or workers < -cores:
            raise ValueError(
                f"workers={workers!r} is impossible; give a number of threads, or -1 to {-cores} "
                "to count back from all cores."
            )
        return int(workers if workers > 0 else cores + 1 + workers)

    def budget(self) -> int | None:
        """``max_memory`` in bytes."""
        given = self.max_memory
        if given is None:
            return None
        amount = number(given)
        if isinstance(given, str):
            match = re.fullmatch(r"\s*(\d+\.?\d*)\s*([kmgt]i?|)b?\s*", given.lower())
            amount = float(match[1]) * _UNITS[match[2]] if match else None
        if amount is None or not 1 <= amount < math.inf:
            raise ValueError(
                f"max_memory={given!r} is impossible; give bytes, or text such as '256MB'."
            )
        return int(amount)
