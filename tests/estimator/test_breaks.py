import numpy as np
import pytest

import sinespec
from sinespec._cli.signals import SMOOTH, simulate
from tests.truth import errors, noise, rms

N = 4096
INNER = np.arange(1, N // 2) / N


def step(fold, place=0.2):
    return lambda f: np.where(f < place, fold, 1.0)


@pytest.mark.parametrize("rule", ["local", "plugin", 0.02, np.full(N // 2 + 1, 0.02)])
def test_a_given_break_halves_the_error_beside_it(xp, rule):
    x = simulate(SMOOTH["step"], N, 16)
    near = abs(INNER - 0.2) <= 0.01
    plain, broken = (
        np.mean(errors(xp.psd(x, halfwidth=rule, breaks=each), SMOOTH["step"], N)[:, near] ** 2)
        for each in ((), [0.2])
    )
    assert broken < plain / 2


@pytest.mark.parametrize("rule", ["local", "plugin", 0.03])
def test_estimate_is_continuous_through_the_touch_points(xp, rule):
    logs = np.log(xp.psd(simulate(step(30), N, 8), halfwidth=rule, breaks=[0.2], edges="boundary"))
    steps = abs(np.diff(logs[:, 1:-1]))
    assert (steps.argmax(axis=1) == int(0.2 * N) - 1).all()
    assert np.sort(steps)[:, -2].max() < 0.04


@pytest.mark.parametrize("rule", ["local", "plugin", 0.05])
def test_boundary_edges_follow_a_slope_to_the_end(xp, rule):
    def density(f):
        return np.exp(-14 * f)

    x = simulate(density, N, 32)
    mirrored, one_sided = (
        errors(xp.psd(x, halfwidth=rule, edges=edges), density, N)[:, -10:].mean()
        for edges in ("reflect", "boundary")
    )
    assert abs(one_sided) < min(0.08, mirrored)


def test_found_breaks_belong_to_their_channels(xp):
    places = np.linspace(0.08, 0.42, 20)
    x = np.vstack([simulate(step(10, at), N, 1, seed) for seed, at in enumerate(places)])
    spectrum = xp.estimate(np.vstack([x, noise(1, N)]), 2.0, breaks="auto")
    channel, frequency = map(xp.get, spectrum.breaks)
    assert channel.tolist() == list(range(20))
    assert np.mean(abs(frequency / 2 - places) * N <= 8) >= 0.9
    logs = xp.get(spectrum.log_psd)
    assert np.median(abs(logs[:20, 6:] - logs[:20, :-6]).max(axis=1)) == pytest.approx(
        np.log(10), abs=0.2
    )
    unbroken = np.log(xp.psd(noise(1, N), 2.0))
    np.testing.assert_allclose(logs[20:], unbroken, atol=xp.tolerance(1e-10, 1e-4))


@pytest.mark.parametrize("breaks", ["auto", [-0.3, 0.1]])
def test_breaks_of_a_complex_spectrum(xp, breaks):
    f = np.fft.fftfreq(N)
    density = np.where((f >= -0.3) & (f < 0.1), 30.0, 1.0)
    x = np.fft.ifft(np.fft.fft(noise(2, N, complex_valued=True)) * np.sqrt(density))
    spectrum = xp.estimate(x, breaks=breaks)
    np.testing.assert_allclose(xp.get(spectrum.breaks.frequency), [-0.3, 0.1] * 2, atol=8 / N)
    clear = (abs(f + 0.3) > 8 / N) & (abs(f - 0.1) > 8 / N)
    assert rms(np.log(xp.get(spectrum.psd) / density)[:, clear]) < 0.08


def test_continuous_spectra_rarely_report_a_break(xp):
    x = np.vstack([simulate(each, N, 6) for name, each in SMOOTH.items() if name != "step"])
    assert len(set(xp.get(xp.estimate(x, breaks="auto").breaks.channel))) <= 0.05 * len(x)


def test_too_short_a_series_has_no_breaks_to_find(xp):
    assert xp.estimate(noise(2, 16), breaks="auto").breaks.channel.shape == (0,)


def test_a_found_break_gives_most_of_the_gain_of_a_given_one(xp):
    x, near = simulate(step(30), N, 48), abs(INNER - 0.2) <= 0.01
    plain, found = (
        np.mean(errors(xp.psd(x, breaks=each), step(30), N)[:, near] ** 2) for each in ((), "auto")
    )
    assert found < plain / 3


def test_the_tapers_do_not_leak_across_a_high_jump_that_is_given():
    x = simulate(lambda f: np.where(f < 0.2, 1e4, 1.0), 4096, 40, seed=4)
    beside = sinespec.psd(x, breaks=[0.2])[1][:, 820:840]
    assert np.log(beside / 2).mean() == pytest.approx(0, abs=0.12)
