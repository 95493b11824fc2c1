"""``sinespec demo``: four signals whose spectra are known, estimated here and by Welch's method."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from sinespec._api import spectra
from sinespec._cli.batch import PICTURES
from sinespec._cli.console import reporting, say
from sinespec._cli.outputs import check_template
from sinespec._cli.signals import SMOOTH, STEEP, log_errors, simulate, tuned_welch
from sinespec._files.drawing import pyplot, save_figure

_LENGTH = 16384
_CHANNELS = {
    "EEG-like": SMOOTH["eeg"],
    "resonances": SMOOTH["modes"],
    "step": SMOOTH["step"],
    "100 dB filter": STEEP["antialias"],
}


def demo(
    plot: Annotated[Path, typer.Option(help="Where to save the plot.")] = Path("sinespec-demo.png"),
    device: Annotated[str, typer.Option(help="cpu, auto or cuda.")] = "auto",
) -> None:
    """Estimate a built-in signal, print the error beside Welch's, and save a plot."""
    from scipy.signal import welch

    with reporting():
        check_template("--plot", plot, PICTURES)
        pyplot().switch_backend("agg")
        x = np.vstack(
            [simulate(each, _LENGTH, 1, seed) for seed, each in enumerate(_CHANNELS.values())]
        )
        f, psd = spectra.psd(x, device=device)
        figure, panels = pyplot().subplots(2, 2, figsize=(10, 6), sharex=True, layout="constrained")
        say(f"Mean square of ln(estimate / truth), {_LENGTH} samples; tuned Welch knows the truth.")
        say(f"{'channel':14}{'sinespec':>10}{'tuned Welch':>14}{'default Welch':>16}")
        for row, ((name, density), axes) in enumerate(
            zip(_CHANNELS.items(), panels.flat, strict=True)
        ):
            one = slice(row, row + 1)
            ours, default = (
                np.mean(log_errors(at, each, density, _LENGTH) ** 2)
                for at, each in ((f, psd[one]), welch(x[one]))
            )
            tuned, tuned_f, tuned_psd = tuned_welch(x[one], density)
            say(f"{name:14}{ours:10.4f}{tuned:14.4f}{default:16.4f}")
            axes.semilogy(
                tuned_f[1:-1],
                tuned_psd[0, 1:-1],
                color="darkgrey",
                linewidth=1,
                label="tuned Welch",
            )
            axes.semilogy(f[1:-1], psd[row, 1:-1], color="C0", label="sinespec")
            axes.semilogy(f, 2 * density(f), "k--", linewidth=0.7, label="truth")
            axes.set_title(name)
        panels[0, 0].legend()
        figure.supxlabel("frequency (cycles per sample)")
        figure.supylabel("density")
        save_figure(figure, plot)
        say(f"wrote {plot}")
