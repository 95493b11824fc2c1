"""Print the tables of method.md, the paper's claims by simulation: python docs/measure/theory.py"""

import numpy as np
from accuracy import errors, table

import sinespec
from sinespec._cli.signals import SMOOTH, simulate

ROUGHNESS = 3 / 5  # ∫κ² of the (0, 2) kernel
DENSITY = SMOOTH["ar2"]


def variance():
    n, halfwidth, rows = 2**15, 0.01, []
    x = simulate(SMOOTH["white"], n, 600)
    for tapers in (1, 2, 4, 8, 16, 32):
        logs = np.log(sinespec.psd(x, tapers=tapers, halfwidth=halfwidth, lines=False)[1])
        measured = logs[:, 1000:-1000].var() * n * halfwidth / ROUGHNESS
        rows.append([tapers, f"{measured:.2f}", f"{(1 + 1 / (2 * tapers)) ** 2:.2f}"])
    table(["K", "V, simulated", "(1 + 1/2K)²"], rows)


def least_error(x, tapers):
    """The error at the best fixed halfwidth: the vertex of a parabola through the best three."""
    trials = x.shape[1] ** -0.2 * np.geomspace(0.11, 0.33, 7)
    options = {"tapers": tapers, "lines": False}
    scores = np.log([np.mean(errors(x, DENSITY, halfwidth=h, **options) ** 2) for h in trials])
    best = scores.argmin()
    assert 0 < best < len(trials) - 1
    below, middle, above = scores[best - 1 : best + 2]
    return np.exp(middle - (above - below) ** 2 / (8 * (above - 2 * middle + below)))


def rate_and_gain():
    lengths, rows = [2**10, 2**12, 2**14, 2**16, 2**18], []
    for n in lengths:
        x = simulate(DENSITY, n, 96 if n > 2**14 else 400, seed=n)
        one, many = least_error(x, 1), least_error(x, "asymptotic")
        adaptive = [
            np.mean(errors(x, DENSITY, halfwidth=rule, tapers=tapers) ** 2)
            for rule, tapers in (("plugin", "asymptotic"), ("local", "auto"))
        ]
        rows.append([one, many, *adaptive, one / many])
    slopes = np.polyfit(np.log(lengths), np.log(rows)[:, :4], 1)[0]
    table(
        [
            "N",
            "one taper, best h",
            "N^(8/15) tapers, best h",
            "the same, plug-in",
            "default",
            "gain over one taper",
        ],
        [
            [n, *(f"{each:.2e}" for each in row[:4]), f"{row[4]:.2f}"]
            for n, row in zip(lengths, rows, strict=True)
        ]
        + [["slope in ln N", *(f"{each:.2f}" for each in slopes), ""]],
    )


if __name__ == "__main__":
    variance()
    rate_and_gain()
