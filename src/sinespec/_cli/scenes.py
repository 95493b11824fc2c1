"""Scenes with one plain feature on a random background, to measure how many an estimate keeps.

A feature is 7 to 12 standard deviations strong to a test that knows its place and shape, in
``count`` pieces of ``n`` samples. It is kept if the estimate shows half of it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sinespec._cli.signals import Density, simulate
from sinespec._estimator.common.plans import Floats

SPECTRAL, PAIRED = ("peak", "dip", "tone", "sideband", "comb"), ("band", "dip", "tone")


class Scene(NamedTuple):
    samples: Floats  # of a pair, two rows
    shown: Callable[[Floats], float]  # the share, from a two-sided density or a coherence


class _Stage:
    def __init__(self, n: int, count: int, seed: int) -> None:
        self.n, self.count, self.random = n, count, np.random.default_rng([seed, n])
        self.f = np.fft.rfftfreq(n)
        self.centre = self.between(max(n / 50, 20), 0.4 * n)
        self.away = abs(self.f * n - self.centre)

    def between(self, low: float, high: float) -> float:
        return float(low * (high / low) ** self.random.random())

    def background(self) -> Density:
        corner = self.between(0.01, 0.1)
        power = self.between(0.1, 2.4)
        floor = self.between(1e-4, 0.1)
        return lambda f: floor + (1 + (f / corner) ** 2) ** (-power / 2)

    def noise(self, density: Density) -> Floats:
        seed = int(self.random.integers(2**31))
        return np.asarray(simulate(density, self.n * self.count, 1, seed)[0])

    def tone(self, place: float, height: float, under: Density) -> Floats:
        turns = place * np.arange(self.n * self.count) / self.n + self.random.random()
        level = under(np.array(place / self.n))
        return np.asarray(2 * np.sqrt(height * level / self.n) * np.sin(2 * np.pi * turns))

    def bell(self, least: float) -> tuple[Density, Any]:
        """Its shape, and the bins of its core."""
        width = self.between(least, max(self.centre / 8, 1.1 * least))
        return lambda f: np.exp(
            -(((f * self.n - self.centre) / width) ** 2) / 2
        ), self.away <= width

    def size(self, evidence: Callable[[float], float], most: float) -> float:
        """The size at which the log likelihood ratio of each piece makes the feature plain."""
        sizes = np.geomspace(most / 300, most, 60)
        needed = self.random.uniform(7, 12) ** 2 / 2 / self.count
        return float(np.interp(needed, [evidence(each) for each in sizes], sizes))


def _deviance(log_ratio: Floats) -> float:
    return float(np.sum(np.exp(log_ratio) - 1 - log_ratio))


def spectral_scene(kind: str, n: int, count: int, seed: int) -> Scene:
    """For the kind "nothing", what is shown is the greatest error, in units of 3 dB."""
    stage = _Stage(n, count, seed)
    base, f = stage.background(), stage.f
    if kind in ("peak", "dip"):
        sign, (bell, core) = (
            (1, stage.bell(1.5)) if kind == "peak" else (-1, stage.bell(3 + 9 / count))
        )
        size = sign * stage.size(lambda size: _deviance(sign * size * bell(f)), 6)
        x = stage.noise(lambda f: base(f) * np.exp(size * bell(f)))
        return Scene(
            x, lambda s: float(np.log(s / base(f))[core].sum() / size / bell(f)[core].sum())
        )
    x = stage.noise(base)
    if kind == "nothing":
        return Scene(x, lambda s: float(abs(np.log2(s / base(f)))[n // 50 : -n // 50].max()))
    if kind == "comb":
        spacing, height = stage.between(4, 10), stage.between(8, 100)
        teeth = spacing * np.arange(3, min(100, 0.45 * n / spacing))
        x += sum(stage.tone(each, height, base) for each in teeth)
        tops, troughs = np.rint([teeth, teeth + spacing / 2]).astype(int)

        def contrast(density: Floats) -> float:
            logs = np.log(density / base(f))
            return float(np.mean(logs[tops] - logs[troughs]) / np.log(height / 2))

        return Scene(x, contrast)
    height = 1.5 * stage.size(lambda size: _deviance(np.log1p(size)), 200)  # Hann keeps 2 / 3
    if kind == "sideband":
        height *= stage.between(3, 100)
        x += stage.tone(stage.centre + stage.between(3, 6), height * stage.between(10, 100), base)
    x += stage.tone(stage.centre, height, base)
    return Scene(x, lambda s: float((s / base(f) - 1)[stage.away <= 1].sum() / (0.8 * height)))


def pair_scene(kind: str, n: int, count: int, seed: int) -> Scene:
    """For the kind "nothing", what is shown is the greatest coherence, in units of 0.25."""
    stage = _Stage(n, count, seed)
    colours, f = (stage.background(), stage.background()), stage.f
    if kind in ("tone", "nothing"):
        x = np.array([stage.noise(each) for each in colours])
        if kind == "nothing":
            return Scene(x, lambda c: float(4 * c[n // 50 : -n // 50].max()))
        height = stage.size(lambda size: 2 * size - np.log1p(2 * size), 200)
        x += [stage.tone(stage.centre, 1.5 * height, each) for each in colours]
        return Scene(x, lambda c: float(c[stage.away <= 1].max() * (1 + 1 / height) ** 2))
    (bell, core), around = stage.bell(2 + 8 / count), 0.85 * (kind == "dip")

    def coherency(size: float, f: Floats) -> Floats:
        return around + size * bell(f) * (-around or 1)

    def evidence(size: float) -> float:
        near, spare = coherency(size, f), 1 - around**2
        return float(np.sum(2 * (1 - around * near) / spare - 2 - np.log((1 - near**2) / spare)))

    size, fine = stage.size(evidence, 0.98), np.fft.rfftfreq(2 * n * count)
    first, own = np.fft.rfft(stage.random.standard_normal((2, 2 * n * count)))
    second = coherency(size, fine) * first + np.sqrt(1 - coherency(size, fine) ** 2) * own
    x = np.fft.irfft(np.sqrt([each(fine) for each in colours]) * [first, second])[:, : n * count]
    wanted = (coherency(size, f) ** 2 - around**2)[core].sum()
    return Scene(x, lambda c: float((c - around**2)[core].sum() / wanted))


def share_kept(
    estimator: Callable[[Floats], Floats], scenes: list[Scene], least: float = 0.5
) -> float:
    """With scenes of "nothing" and a ``least`` of one, it is the share with something invented."""
    estimates = estimator(np.array([each.samples for each in scenes]))
    pairs = zip(scenes, estimates, strict=True)
    return float(np.mean([scene.shown(estimate) >= least for scene, estimate in pairs]))
