import dataclasses

import numpy as np
import pytest

from sinespec._cli.signals import SMOOTH, STEEP, simulate
from tests.truth import errors, noise, tone


@pytest.mark.parametrize("name", ["ar2", "ar4", "modes", "step"])
def test_intervals_cover_the_truth_and_are_no_wider_than_needed(xp, name):
    spectrum = xp.estimate(simulate(SMOOTH[name], 2048, 48))
    low, high = (xp.get(bound)[:, 1:-1] for bound in spectrum.interval())
    truth = 2 * SMOOTH[name](np.arange(1, 1024) / 2048)
    assert 0.92 < np.mean((low <= truth) & (truth <= high)) < 0.98
    needed = np.quantile(abs(errors(xp.get(spectrum.psd), SMOOTH[name], 2048)), 0.95)
    assert np.median(np.log(high / low)) / 2 < 1.5 * needed


@pytest.mark.parametrize(
    "options", [{"halfwidth": "plugin"}, {"halfwidth": 0.02}, {"breaks": [0.3]}]
)
def test_intervals_under_other_options(xp, options):
    spectrum = xp.estimate(simulate(SMOOTH["ar2"], 2048, 48), **options)
    miss = abs(errors(xp.get(spectrum.psd), SMOOTH["ar2"], 2048))
    assert 0.9 < np.mean(miss < 1.96 * xp.get(spectrum.stderr)[:, 1:-1]) < 0.995


def test_interval_of_a_line_is_that_of_its_power(xp):
    wave, power = tone(1024, 200, 35)
    spectrum = xp.estimate(wave + noise(200, 1024), 1024)
    scatter = np.std(xp.get(spectrum.lines.power) / power)
    assert np.median(xp.get(spectrum.stderr)[:, 200]) == pytest.approx(scatter, rel=0.25)


@pytest.mark.parametrize("name", ["ar4", "modes", "eeg"])
@pytest.mark.parametrize("amplitude", [0, 2])
def test_psd_integrates_to_the_variance(xp, name, amplitude):
    x = simulate(SMOOTH[name], 16384, 16) + amplitude * np.sin(np.arange(16384))
    assert np.mean(xp.psd(x, 4.0).sum(axis=1) * 4 / 16384 / x.var(axis=1)) == pytest.approx(
        1, abs=0.03
    )


def test_band_power_is_unbiased_at_a_sharp_peak_and_counts_lines(xp):
    n, density = 2048, SMOOTH["modes"]
    x = simulate(density, n, 400) + np.sqrt(2) * np.sin(2 * np.pi * 0.3 * np.arange(n))
    spectrum = xp.estimate(x, 10.0)
    for low, high, line in (0.03, 0.07, 0), (0.28, 0.32, 1), (0.31, 0.5, 0):
        wanted = 2 * density(np.linspace(low, high, 10001)).mean() * (high - low) + line
        assert xp.get(spectrum.band_power(10 * low, 10 * high)).mean() == pytest.approx(
            wanted, rel=0.04
        )


@pytest.mark.parametrize("complex_valued", [False, True])
@pytest.mark.parametrize("n", [128, 129])
def test_bands_of_white_noise_are_their_widths_and_add_up(xp, complex_valued, n):
    spectrum = xp.estimate(noise(2000, n, complex_valued=complex_valued), detrend=False)
    first = -0.5 if complex_valued else 0
    below, above, whole = (
        xp.get(spectrum.band_power(*band))
        for band in ((first, 0.4871), (0.4871, 0.5), (first, 0.5))
    )
    np.testing.assert_allclose(below + above, whole, rtol=1e-5)
    assert whole.mean() == pytest.approx(1, abs=0.02)
    assert above.mean() == pytest.approx(0.0129 / (0.5 - first), rel=0.1)


@pytest.mark.parametrize("detrend", [False, "constant"])
def test_band_power_is_unbiased_in_the_end_bins(xp, detrend):
    spectrum = xp.estimate(noise(6000, 32), 32.0, axis=-1, tapers=3, detrend=detrend)
    for band in (0, 0.5), (0.5, 1.5), (15.5, 16):
        wanted = (band[1] - band[0]) / 16
        assert xp.get(spectrum.band_power(*band)).mean() == pytest.approx(wanted, rel=0.05)


@pytest.mark.parametrize("tapers", [3, 4, 6])
def test_band_power_is_unbiased_behind_the_leakage_guard(xp, tapers):
    spectrum = xp.estimate(simulate(STEEP["antialias"], 2048, 100), tapers=tapers)
    assert xp.get(spectrum.band_power(0.4, 0.5)).mean() == pytest.approx(2e-11, rel=0.03)


def test_fields_agree_and_are_frozen(xp):
    x = noise(2, 500) + np.sin(np.arange(500))
    spectrum = xp.estimate(x, 3.0)
    np.testing.assert_array_equal(xp.get(spectrum.psd), xp.psd(x, 3.0))
    np.testing.assert_allclose(np.exp(xp.get(spectrum.log_psd)), xp.get(spectrum.psd), rtol=1e-5)
    np.testing.assert_allclose(xp.get(spectrum.frequencies), np.fft.rfftfreq(500, 1 / 3), rtol=1e-6)
    with pytest.raises(dataclasses.FrozenInstanceError):
        spectrum.psd = None


def test_bands_come_along_a_new_axis_and_as_shares(xp):
    spectrum = xp.estimate(noise(500, 3) + 3 * np.sin(np.arange(500))[:, None], 100, axis=0)
    low, high = [0, 8, 20], [8, 20, 50]
    alone = np.transpose(
        [xp.get(spectrum.band_power(*band)) for band in zip(low, high, strict=True)]
    )
    np.testing.assert_allclose(xp.get(spectrum.band_power(low, high)), alone, rtol=1e-6)
    shares = xp.get(spectrum.band_power(low, high, relative=True))
    np.testing.assert_allclose(shares, alone / alone.sum(axis=1, keepdims=True), rtol=1e-5)


@pytest.mark.parametrize("n", [1000, 1001])
def test_rebinning_keeps_power(xp, n):
    spectrum = xp.estimate(noise(2, n) + 3 * np.sin(np.arange(n)), 10)
    psd, edges = xp.get(spectrum.psd), np.array([0, 0.003, 1, 1.7, 5])
    f, coarse = map(xp.get, spectrum.rebin(edges=edges))
    np.testing.assert_allclose(f, [0.0015, 0.5015, 1.35, 3.35], rtol=1e-6)
    np.testing.assert_allclose(coarse @ np.diff(edges), psd.sum(axis=1) * 10 / n, rtol=1e-5)
    f, coarse = map(xp.get, spectrum.rebin(per_decade=7))
    np.testing.assert_allclose(f[7:] / f[:-7], 10, rtol=1e-5)
    widths = f * (10 ** (1 / 14) - 10 ** (-1 / 14))
    np.testing.assert_allclose(coarse @ widths, psd.sum(axis=1) * 10 / n, rtol=1e-3)
    with pytest.raises(ValueError, match=r"edges=\[2, 1\].* 0 to 5"):
        spectrum.rebin(edges=[2, 1])
