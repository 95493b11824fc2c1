"""The commands of ``sinespec``."""

import json
import re
from typing import Annotated

import typer

from sinespec._backends import cards
from sinespec._backends.cpu import usable_cores
from sinespec._cli import bench as benchmark
from sinespec._cli.coherence import coherence
from sinespec._cli.console import reporting, say
from sinespec._cli.demo import demo
from sinespec._cli.info import info
from sinespec._cli.psd import psd
from sinespec._cli.spectrogram import spectrogram

app = typer.Typer(
    help="Adaptive power spectra of many-channel recordings.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(psd)
app.command()(spectrogram)
app.command()(coherence)
app.command()(info)
app.command()(demo)


@app.command()
def devices() -> None:
    """Say what hardware can be used, or why not."""
    say(f"cpu: {usable_cores()} cores")
    for index, name in enumerate(cards.gpu_names() or [""]):
        problem = cards.cuda_problem(index)
        say(f"cuda:{index}: {name}" if not problem else f"cuda:{index}: cannot be used: {problem}.")


@app.command()
def bench(
    shape: Annotated[
        list[str] | None, typer.Option(help="CHANNELSxSAMPLES; may be repeated.")
    ] = None,
    signal: Annotated[
        str, typer.Option(help="recording: red noise with a line; or white.")
    ] = "recording",
    repeats: Annotated[int, typer.Option(min=1, help="Timed rounds; the median is given.")] = 5,
    device: Annotated[str, typer.Option(help="cpu, auto, cuda or cuda:1.")] = "auto",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")] = False,
) -> None:
    """Time psd beside the FFT floor, Welch and MNE, and the other functions beside SciPy's."""
    with reporting():
        shapes = []
        for text in shape or ():
            if not (match := re.fullmatch(r"([1-9]\d*)[x×](\d+)", text)):
                raise ValueError(f"--shape {text} is not known; write it like 64x65536.")
            shapes.append((int(match[1]), int(match[2])))
        results = benchmark.run_benchmark(shapes or benchmark.SHAPES, signal, repeats, device)
        for line in (
            json.dumps(results, indent=1).splitlines() if as_json else benchmark.tables(results)
        ):
            say(line)
