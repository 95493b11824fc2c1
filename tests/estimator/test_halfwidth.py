import numpy as np
import pytest
from scipy import special

import sinespec
from sinespec._cli.signals import SMOOTH, STEEP, resonances, simulate, tuned_welch
from tests.truth import errors, explicit_multitaper, local_regression, noise, rms

RULES = ["local", "plugin", 0.02]


def error_ratio(xp, density, n, count=8, **options):
    x = simulate(density, n, count, seed=11)
    return np.mean(errors(xp.psd(x, **options), density, n) ** 2) / tuned_welch(x, density)[0]


@pytest.mark.parametrize("n", [2048, 2053, 3001])
@pytest.mark.parametrize("name", ["ar4", "eeg", "modes", "lowpass"])
def test_default_beats_tuned_welch(xp, name, n):
    assert error_ratio(xp, SMOOTH[name], n) < 0.65


def test_the_search_for_modest_peaks_leaves_long_white_noise_flatter_than_tuned_welch():
    x = simulate(SMOOTH["white"], 16384, 48, seed=1)
    ours = np.mean(errors(sinespec.psd(x)[1], SMOOTH["white"], 16384) ** 2)
    assert ours < 0.7 * tuned_welch(x, SMOOTH["white"])[0]


@pytest.mark.filterwarnings("ignore:The spectrum of")  # so short a record's level is uneven
@pytest.mark.parametrize("n", [40, 64])
def test_short_series_get_few_enough_tapers_to_keep_a_peak(xp, n):
    x = simulate(SMOOTH["ar4"], n, 64, seed=11)
    auto, six = (rms(errors(xp.psd(x, tapers=each), SMOOTH["ar4"], n)) for each in ("auto", 6))
    assert auto < 0.85 * six


@pytest.mark.parametrize("name", ["ar1", "ar4", "modes"])
def test_plugin_beats_tuned_welch(xp, name):
    assert error_ratio(xp, SMOOTH[name], 4096, halfwidth="plugin", tapers=4) < 0.8


@pytest.mark.filterwarnings("ignore:The spectrum of")
@pytest.mark.parametrize("name", STEEP)
def test_guard_holds_over_a_hundred_decibels(xp, name):
    assert error_ratio(xp, STEEP[name], 2048) < 0.6


def test_removing_the_mean_plants_no_peak_in_high_passed_data(xp):
    def density(f):
        return 1e-9 + 1 / (1 + (0.3 / (f + 0.01)) ** 30)

    x = simulate(density, 1024, 16) + 3
    assert abs(errors(xp.psd(x), density, 1024)[:, :5].mean()) < 0.3


def test_loud_ends_dig_no_dips_in_a_weak_band(xp):
    n = 8192
    loudness = 1 + 2 * (abs(np.arange(n) - n / 2) > 0.35 * n)
    x = simulate(lambda f: 1e7 / (1 + (f / 0.01) ** 8), n, 8) + loudness * noise(8, n)
    logs = np.log(xp.psd(x)[:, 1000:-1])
    assert (np.median(logs, axis=1) - logs.min(axis=1)).max() < 1.5


def test_lowest_frequencies_of_a_drift_keep_their_power(xp):
    x = np.arange(4096) / 40 + noise(4, 4096)
    with pytest.warns(RuntimeWarning, match="drift"):
        assert (xp.psd(x).sum(axis=1) / 4096 > 0.5 * x.var(axis=1)).all()


@pytest.mark.parametrize("n", [8192, 40000])
def test_a_narrow_peak_survives_in_a_flat_spectrum(xp, n):
    def density(f):
        return 1 + 10 * np.exp(-(((f - 0.2) * n / 6) ** 2) / 2)

    peak = xp.psd(simulate(density, n, 32))[:, round(0.2 * n)] / 2
    assert np.exp(np.log(peak).mean()) > 6


def test_given_halfwidth_smooths_the_corrected_log(xp):
    x = simulate(SMOOTH["ar2"], 1000, 1)[0]
    logs = np.log(explicit_multitaper(x, 5)[:501]) - special.digamma(5) + np.log(5)
    got = xp.psd(x, 10.0, halfwidth=0.2, tapers=5, lines=False, detrend=False)
    wanted = local_regression(logs, 20.0) + np.log(2 / 10)
    np.testing.assert_allclose(np.log(got)[30:-30], wanted[30:-30], atol=xp.tolerance(1e-10, 1e-4))


def test_plugin_halfwidth_is_that_of_equation_9(xp):
    n, density = 32768, lambda f: np.exp(3 * np.cos(8 * np.pi * f))
    spectrum = xp.estimate(simulate(density, n, 4), halfwidth="plugin", tapers=4)
    best = (15 * 1.26 / (n * (3 * (8 * np.pi) ** 2) ** 2)) ** 0.2
    at_extremes = xp.get(spectrum.halfwidth)[:, [n // 8, n // 4, 3 * n // 8]]
    assert np.median(at_extremes) == pytest.approx(best, rel=0.1)


def test_local_halfwidth_narrows_at_a_peak_and_can_be_given_back(xp):
    x = simulate(lambda f: 1 + resonances((100, 0.1, 0.002))(f), 8192, 2)
    spectrum = xp.estimate(x)
    halfwidth = xp.get(spectrum.halfwidth)
    assert (10 * halfwidth[:, 819] < halfwidth[:, 3000]).all()
    assert rms(np.log(xp.psd(x, halfwidth=spectrum.halfwidth) / xp.get(spectrum.psd))) < 0.08


@pytest.mark.parametrize("rule", RULES)
def test_asymptotic_tapers(xp, rule):
    spectrum = xp.estimate(simulate(SMOOTH["ar2"], 8192, 2), tapers="asymptotic", halfwidth=rule)
    assert spectrum.tapers == 122
    assert rms(errors(xp.get(spectrum.psd), SMOOTH["ar2"], 8192)) < 0.1


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("n", [2048, 2047])
def test_complex_input_has_two_sides(xp, rule, n):
    f = np.fft.fftfreq(n)
    density = np.exp(2 * np.sin(2 * np.pi * f))
    x = np.fft.ifft(np.fft.fft(noise(4, n, complex_valued=True)) * np.sqrt(density))
    assert rms(np.log(xp.psd(x, halfwidth=rule) / density)) < 0.14


@pytest.mark.parametrize("rule", ["local", "plugin"])
@pytest.mark.parametrize(("order", "bound"), [(1, 0.15), (2, 0.35)])
def test_log_derivative(xp, rule, order, bound):
    x = simulate(lambda f: np.exp(2 * np.cos(4 * np.pi * f)), 16383, 4)
    f, got = map(xp.get, sinespec.log_derivative(xp.put(x), 100.0, order=order, halfwidth=rule))
    rate = 4 * np.pi / 100
    wanted = 2 * rate**order * np.cos(rate * f + order * np.pi / 2)
    assert rms(got - wanted) < bound * rms(wanted)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("n", [16, 17, 23, 50, 97, 200])
def test_short_series_have_the_right_level(xp, rule, n):
    logs = np.log(xp.psd(noise(300, n), halfwidth=rule)[:, 1:-1] / 2)
    assert abs(logs.mean()) < 0.15


def test_plugin_does_not_jump_at_a_change_in_the_last_digit(xp):
    x = simulate(STEEP["antialias"], 1500, 1)
    logs = np.log(xp.psd(x * (1 + 1e-7 * noise(12, 1500)), halfwidth="plugin"))
    assert np.ptp(logs, axis=0).max() < xp.tolerance(0.02, 0.03)
