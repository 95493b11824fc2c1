"""The flags that several commands share, in groups."""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from sinespec._engine.options import Options
from sinespec._engine.resources import resources_for
from sinespec._files.recording import Recording

_SECONDS = {"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400}


def option(panel: str, text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel)


Files = Annotated[list[Path], typer.Argument(help="Recordings, in any format that can be read.")]
Output = Annotated[
    Path | None, option("Output", "Write a .csv table or an .npz archive.", "--output", "-o")
]
Plot = Annotated[Path | None, option("Output", "Save a plot as .png, .pdf or .svg.")]
Style = Annotated[str, option("Output", "Plot curves, or a map; auto goes by their number.")]
LogFrequency = Annotated[
    bool, option("Output", "Plot frequency on a log scale.", "--log-frequency")
]
Lines = Annotated[bool, option("Estimator", "Find sinusoids and keep their power.")]
Band = Annotated[list[str] | None, option("Output", "Such as 8-13, in Hz; several with commas.")]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each parameter that is a dataclass as the flags that are its fields."""
    groups = {}
    flat: list[inspect.Parameter] = []
    for each in inspect.signature(command).parameters.values():
        if is_dataclass(each.annotation) and isinstance(each.annotation, type):
            groups[each.name] = each.annotation
            flat += inspect.signature(each.annotation).parameters.values()
        else:
            flat.append(each)

    @functools.wraps(command)
    def run(**flags: Any) -> None:
        built = {
            name: group(**{field.name: flags.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**flags, **built)

    keywords = [each.replace(kind=each.KEYWORD_ONLY) for each in flat]
    run.__dict__["__signature__"] = inspect.Signature(keywords)
    run.__annotations__ = {each.name: each.annotation for each in flat}
    return run


def value(text: str) -> Any:
    """A number if ``text`` is one, else the word, which the estimator checks."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text


def listed(values: list[str] | None) -> list[str]:
    return [part.strip() for value in values or () for part in value.split(",")]


def bands_in(texts: list[str] | None) -> list[tuple[float, float]]:
    bands = []
    for text in listed(texts):
        if not (
            match := re.fullmatch(r"(-?[\d.]+(?:e-?\d+)?)\s*[-–:]\s*(-?[\d.]+(?:e-?\d+)?)", text)
        ):
            raise ValueError(f"--band {text} is not known; write it like 8-13.")
        bands.append((float(match[1]), float(match[2])))
    return bands


@dataclass(frozen=True)
class Input:
    fs: Annotated[float | None, option("Input", "Sample rate in Hz, if the file has none.")] = None
    channels: Annotated[
        list[str] | None,
        option("Input", "Names, or numbers from 1, with commas.", "--channels", "-c"),
    ] = None
    dataset: Annotated[
        list[str] | None, option("Input", "Arrays of HDF5, MAT or NPZ; by default the longest.")
    ] = None
    start: Annotated[float | None, option("Input", "Seconds from the first sample.")] = None
    stop: Annotated[float | None, option("Input", "Seconds from the first sample.")] = None
    axis: Annotated[
        int | None, option("Input", "Time axis of an array; by default the longest.")
    ] = None
    missing: Annotated[
        list[str] | None,
        option("Input", "A value that means no data, or CHANNEL=VALUE of a flag."),
    ] = None
    double: Annotated[bool, option("Input", "Compute float32 data in float64.", "--double")] = False
    time_column: Annotated[str | None, option("Text", "Name, number, or none.")] = None
    date_order: Annotated[str | None, option("Text", "dmy or mdy.")] = None
    delimiter: Annotated[str | None, option("Text", "A character, tab, space or none.")] = None
    decimal: Annotated[str | None, option("Text", "The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, option("Text", "Such as cp1251.")] = None

    def for_read(self) -> dict[str, Any]:
        lists = {"channels": listed(self.channels) or None, "dataset": listed(self.dataset)}
        given = {name: each for name, each in vars(self).items() if name != "double"}
        return {**given, **lists, "missing": self.missing or ()}


@dataclass(frozen=True)
class Segments:
    nperseg: Annotated[
        str | None, option("Estimator", "A segment: samples, or a time such as 2s.")
    ] = None
    noverlap: Annotated[str | None, option("Estimator", "Their overlap, likewise.")] = None
    window: Annotated[
        str | None, option("Estimator", "One taper of SciPy's, such as hann or kaiser,8.")
    ] = None
    detrend: Annotated[str, option("Estimator", "constant, linear or none.")] = "constant"
    nan_policy: Annotated[str, option("Estimator", "omit, propagate or raise.")] = "omit"

    def at(self, fs: float) -> dict[str, Any]:
        return {
            "nperseg": _samples("--nperseg", self.nperseg, fs),
            "noverlap": _samples("--noverlap", self.noverlap, fs),
            "window": self.window and _window(*map(value, listed([self.window]))),
            "detrend": False if self.detrend.lower() in ("none", "false") else self.detrend,
            "nan_policy": self.nan_policy,
        }


def _window(name: Any, *parameters: Any) -> Any:
    return (name, *parameters) if parameters else name


def beyond_nyquist(bands: list[tuple[float, float]], recording: Recording) -> str:
    """Why a recording cannot give these bands, if it cannot."""
    top = max((abs(limit) for band in bands for limit in band), default=0)
    return f"at {recording.fs:g} Hz it does not reach {top:g} Hz" * (2 * top > recording.fs)


@dataclass(frozen=True)
class Zoom:
    fmin: Annotated[float | None, option("Output", "The lowest frequency to plot, in Hz.")] = None
    fmax: Annotated[float | None, option("Output", "The highest.")] = None

    def unfit(self, recording: Recording) -> str:
        return beyond_nyquist([(0, max(self.fmin or 0, 0))], recording)


def _samples(flag: str, text: str | None, fs: float) -> int | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d+)|(\d*\.?\d+)\s*(ms|s|min|h|d)", text.strip())):
        raise ValueError(
            f"{flag} {text} is not known; give samples, or a time in ms, s, min, h or d."
        )
    return int(match[1]) if match[1] else round(float(match[2]) * _SECONDS[match[3]] * fs)


@dataclass(frozen=True)
class Hardware:
    device: Annotated[
        str, option("Hardware", "cpu, auto, cuda, cuda:1, or several with commas.")
    ] = "cpu"
    workers: Annotated[int | None, option("Hardware", "CPU threads; by default all.")] = None
    max_memory: Annotated[str | None, option("Hardware", "Working memory, such as 500MB.")] = None
    jit: Annotated[
        bool | None, option("Hardware", "Compile for the CPU; by default where that pays.")
    ] = None
    progress: Annotated[
        bool | None, option("Output", "A bar; by default on long work at a terminal.")
    ] = None

    def checked(self) -> dict[str, Any]:
        """The options but ``progress``, once it is known that the device can be used."""
        options: dict[str, Any] = {
            "device": listed([self.device]) if "," in self.device else self.device,
            "workers": self.workers,
            "max_memory": self.max_memory,
            "jit": "auto" if self.jit is None else self.jit,
        }
        resources_for(Options(**options))
        return options
