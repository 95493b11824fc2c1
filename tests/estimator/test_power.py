"""Peaks and tones are kept, and so is their power."""

import numpy as np
import pytest
from scipy import signal

import sinespec
from sinespec._cli.signals import bump, simulate
from tests.truth import noise, tone

PHASES = np.linspace(0, 6, 8)[:, None]
SIGNALS = {
    "decaying": lambda t, f: np.cos(f * t + PHASES) * np.exp(-4 * t),
    "gated": lambda t, f: np.cos(f * t + PHASES) * (t < 0.2),
    "beating": lambda t, f: np.cos(f * t + PHASES) * (1 + 0.8 * np.cos(46 * t)),
    "vibrato": lambda t, f: np.cos(f * t + 2 * np.sin(9 * t + PHASES)),
    "half a cycle": lambda t, f: np.cos(np.pi * t + PHASES),
    "a cycle and a half": lambda t, f: np.cos(3 * np.pi * t + PHASES),
    "at Nyquist": lambda t, f: np.cos(np.pi * len(t) * t) + 0 * PHASES,
    "near Nyquist": lambda t, f: np.cos(np.pi * (len(t) - 0.8) * t + PHASES),
    "complex, near zero": lambda t, f: np.exp(-1j * (14 * t + PHASES)),
    "complex, at Nyquist": lambda t, f: np.exp(1j * (np.pi * len(t) * t + PHASES)),
}


@pytest.mark.filterwarnings("ignore:x has")
@pytest.mark.parametrize("n", [1000, 33000])
@pytest.mark.parametrize("name", SIGNALS)
def test_psd_and_band_power_integrate_to_the_variance(xp, name, n):
    x = SIGNALS[name](np.arange(n) / n, 1.234 * n) + 0.02 * noise(8, n)
    spectrum = xp.estimate(x)
    whole = xp.get(spectrum.band_power(-0.5 if np.iscomplexobj(x) else 0, 0.5))
    np.testing.assert_allclose(xp.get(spectrum.psd).sum(axis=1) / n, x.var(axis=1), rtol=0.1)
    np.testing.assert_allclose(whole, x.var(axis=1), rtol=0.1)


def test_a_wandering_hum_keeps_its_power_beside_far_more(xp):
    n, pole = 30000, np.exp(-1 / 3000)
    drift = signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], noise(12, n, seed=2))
    x = np.sin(2 * np.pi * np.cumsum(0.2 + 1.5 / n * drift, axis=1)) + 0.3 * noise(12, n)
    x += simulate(lambda f: 1e4 / (1 + (f / 0.01) ** 4), n, 12)
    near = abs(np.fft.rfftfreq(n) - 0.2) < 0.008
    np.testing.assert_allclose(xp.psd(x)[:, near].sum(axis=1) / n, 0.5, rtol=0.2)


def test_every_harmonic_of_a_comb_keeps_its_power(xp):
    n, base = 16384, 50.3
    waves, powers = zip(*(tone(n, base * k, 36, k * k) for k in range(1, 151)), strict=True)
    owner = np.rint(np.arange(n // 2 + 1) / base).astype(int)
    found = np.bincount(owner, xp.psd(sum(waves) + noise(n)) - 2)[1:151] / n
    np.testing.assert_allclose(found, powers, rtol=0.2)


def test_a_sine_of_two_cycles_peaks_at_its_own_bin(xp):
    psd = xp.psd(np.sin(4 * np.pi * np.arange(1000) / 1000), 1000)
    assert (psd.argmax(), psd.sum()) == (2, pytest.approx(0.5, rel=0.02))


def test_the_lowest_bins_of_a_random_walk(xp):
    psd = xp.psd(noise(200, 2048).cumsum(axis=1), axis=-1)[:, 3:7]
    assert abs(np.log(psd * 2 * np.sin(np.pi * np.arange(3, 7) / 2048) ** 2).mean()) < np.log(2)


@pytest.mark.parametrize("complex_valued", [False, True])
def test_deep_modulation_beats_and_pulses_keep_their_power(xp, complex_valued):
    n, (rate, phase) = 3000, np.random.default_rng(0).uniform(0.5, 2, (2, 12, 1))
    time = np.arange(n) / n
    envelopes = [
        1 + np.sin(2 * np.pi * (rate * time + phase)),
        1 + np.exp(2j * np.pi * (rate * time + phase)),
        np.exp(-(((time - 0.5) * 3 * rate) ** 2)),
    ]
    x = np.vstack(envelopes) * np.exp(2j * np.pi * 700.3 * time) + 0.05 * noise(36, n)
    x = x if complex_valued else x.real
    spectrum = xp.estimate(x)
    np.testing.assert_allclose(xp.get(spectrum.psd).sum(axis=1) / n, x.var(axis=1), rtol=0.04)
    np.testing.assert_allclose(xp.get(spectrum.band_power(0.2, 0.3)), x.var(axis=1), rtol=0.05)
    assert (xp.get(spectrum.lines.power) > 0).all()


def test_a_tone_too_weak_for_a_line_still_shows(xp):
    x = np.array([tone(4096, 800, 16, phase)[0] for phase in range(200)]) + noise(200, 4096)
    assert np.mean(xp.psd(x)[:, 797:804].max(axis=1) > 4) > 0.9


def test_the_interval_holds_the_top_of_a_modest_peak(xp):
    density = bump(0.04, 0.0028, 2)
    low, high = (
        xp.get(each)[:, 100] for each in xp.estimate(simulate(density, 2500, 200)).interval()
    )
    assert np.mean((low < 2 * density(0.04)) & (2 * density(0.04) < high)) > 0.7


def test_a_high_peak_does_not_leak_into_the_next_band_of_short_epochs():
    f = np.fft.rfftfreq(2000, 1 / 250)
    gains = np.sqrt([1 / (1 + f), 30 * np.exp(-((f - 10.5) ** 2) / 0.5)])[:, None]
    rest, alpha = np.fft.irfft(np.fft.rfft(noise(2, 500, 2000)) * gains)[..., :250]
    first, second = (
        sinespec.estimate(x, 250).band_power(4, 8).mean() for x in (rest + alpha, rest)
    )
    assert first / second < 1.3  # a flat taper gives 2


def test_a_linear_trend_is_removed_without_harm_to_red_or_high_passed_noise():
    white, drift = noise(60, 4096), np.linspace(0, 500, 1024)
    f, red = sinespec.psd(
        signal.lfilter([1], [1, -0.99], white)[:, -1024:] + drift, detrend="linear"
    )
    truth = 2 / abs(1 - 0.99 * np.exp(-2j * np.pi * f)) ** 2
    assert np.mean((red / truth)[:, 40:]) == pytest.approx(1, abs=0.04)
    high = signal.sosfilt(signal.butter(4, 0.05, "high", output="sos"), white)[:, -1024:]
    assert np.median(sinespec.psd(high + drift, detrend="linear")[1][:, 1]) < 1e-7


@pytest.mark.filterwarnings("ignore:x has")
def test_an_early_artefact_does_not_raise_the_wandering_mains_beside_it():
    t = np.arange(6000)
    x = noise(8, 6000) + 40 * np.cos(1.571 * t + PHASES) * (1 + 0.8 * np.sin(t / 500 + PHASES))
    x[:, 200:203] += 300
    f, density = sinespec.psd(x)
    band = abs(f - 0.25) < 0.01
    wanted = signal.periodogram(x)[1][:, band].sum(1)
    np.testing.assert_allclose(density[:, band].sum(1), wanted, rtol=0.1)
