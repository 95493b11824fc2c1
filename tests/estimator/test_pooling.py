import numpy as np
import pytest
from scipy import signal

import sinespec
from sinespec._cli.signals import SMOOTH, STEEP, bump, simulate
from sinespec._engine import trials as streaming
from tests.truth import errors, noise, rms, tone


def epochs(density, n, trials, channels=4):
    return simulate(density, n, channels * trials, seed=2).reshape(channels, trials, n)


def coverage(xp, spectrum, density, n):
    miss = abs(errors(xp.get(spectrum.psd), density, n))
    return np.mean(miss < 1.96 * xp.get(spectrum.stderr)[:, 1 : (n + 1) // 2])


@pytest.mark.parametrize("name", ["ar2", "ar4", "eeg", "lowpass"])
@pytest.mark.parametrize(("n", "trials"), [(256, 100), (701, 5)])
def test_pooled_trials_beat_their_mean_periodogram_with_honest_intervals(xp, name, n, trials):
    x = epochs(SMOOTH[name], n, trials, 8)
    spectrum = xp.estimate(x, pool=1)
    plain = signal.welch(x, nperseg=n)[1].mean(axis=1)
    ours, theirs = (rms(errors(each, SMOOTH[name], n)) for each in (xp.get(spectrum.psd), plain))
    assert ours < 0.8 * theirs
    assert 0.9 < coverage(xp, spectrum, SMOOTH[name], n) < 0.995


@pytest.mark.parametrize("tapers", ["auto", 5])
def test_the_guard_holds_under_pooling(xp, tapers):
    x = epochs(STEEP["antialias"], 1024, 30)
    assert rms(errors(xp.psd(x, pool=1, tapers=tapers), STEEP["antialias"], 1024)) < 0.1


@pytest.mark.parametrize("trials", [2, 5])
def test_slight_leakage_all_along_a_steep_slope_is_taken_out_of_few_trials(xp, trials):
    x = epochs(STEEP["red4"], 512, trials, 24)
    assert abs(errors(xp.psd(x, pool=1), STEEP["red4"], 512)[:, 20:].mean()) < 0.04


def test_a_peak_that_no_single_trial_shows_is_kept_and_stays_in_its_band(xp):
    density = bump(0.04, 0.0028, 10)
    spectrum = xp.estimate(epochs(density, 250, 400, 1)[0], pool=0)
    assert xp.get(spectrum.psd)[10] == pytest.approx(2 * density(0.04), rel=0.35)
    for low, high in (0.016, 0.03), (0.03, 0.05), (0.05, 0.12):
        wanted = 2 * density(np.linspace(low, high, 999)).mean() * (high - low)
        assert xp.get(spectrum.band_power(low, high)) == pytest.approx(wanted, rel=0.1)


@pytest.mark.parametrize("average", ["mean", "median"])
@pytest.mark.parametrize(("place", "decibels"), [(30, 12), (60.3, 35), (99.5, 70)])
def test_a_line_whose_phase_differs_by_trial(xp, place, decibels, average):
    waves, powers = zip(*(tone(500, place, decibels, k * k) for k in range(200)), strict=True)
    spectrum = xp.estimate(np.array(waves) + noise(200, 500), 500, pool=0, average=average)
    _, frequency, power = map(xp.get, spectrum.lines)
    assert frequency == pytest.approx([place], abs=0.05)
    assert power == pytest.approx([powers[0]], rel=0.1)
    assert abs(np.log(xp.get(spectrum.continuum)[1:-1] * 250)).max() < 0.25


def test_resonances_are_no_lines(xp):
    assert xp.estimate(epochs(SMOOTH["modes"], 256, 60), pool=1).lines.power.shape == (0,)


def test_loud_trials_count_for_what_they_are_worth(xp):
    levels = np.where(np.arange(60) < 3, 100.0, 1.0)[:, None]
    spectrum = xp.estimate(
        epochs(SMOOTH["ar2"], 512, 60, 24) * np.sqrt(levels / levels.mean()), pool=1
    )
    assert abs(errors(xp.get(spectrum.psd), SMOOTH["ar2"], 512).mean()) < 0.04
    assert 0.9 < coverage(xp, spectrum, SMOOTH["ar2"], 512) < 0.99


@pytest.mark.parametrize("options", [{}, {"average": "median"}, {"halfwidth": "plugin"}], ids=str)
def test_a_trial_with_a_gap_is_left_out_or_spoils_its_channel(xp, options):
    x = noise(2, 40, 128)
    x[0, 20:, 5] = np.nan
    got = xp.psd(x, pool=1, nan_policy="omit", **options)
    np.testing.assert_allclose(got[0], xp.psd(x[0, :20], pool=0, **options), rtol=1e-3)
    with pytest.warns(RuntimeWarning, match="NaN.* channel 0,"):
        assert np.isnan(xp.psd(x, pool=1, **options)).all(axis=1).tolist() == [True, False]


def test_groups_and_axes_do_not_matter(xp, monkeypatch):
    x = noise(7, 2, 100, 11) * np.logspace(-3, 3, 11)
    wanted = xp.psd(x.transpose(1, 0, 3, 2).reshape(2, 77, 100), pool=1)
    monkeypatch.setattr(streaming, "_MEAN_GROUP", 300)
    np.testing.assert_allclose(xp.psd(x, axis=2, pool=(0, -1)), wanted, rtol=1e-3)


@pytest.mark.parametrize("breaks", [[0.2], "auto"])
def test_breaks_under_pooling(xp, breaks):
    spectrum = xp.estimate(epochs(SMOOTH["step"], 1000, 40), pool=1, breaks=breaks)
    np.testing.assert_allclose(xp.get(spectrum.breaks.frequency), [0.2] * 4, atol=0.002)
    assert np.median(abs(errors(xp.get(spectrum.psd), SMOOTH["step"], 1000))) < 0.03


@pytest.mark.parametrize("average", ["mean", "median"])
@pytest.mark.parametrize("noverlap", [None, 0, 448])
def test_segments_are_on_welchs_grid_unbiased_and_honest(xp, noverlap, average):
    x = simulate(SMOOTH["ar2"], 10000, 24)
    spectrum = xp.estimate(x, nperseg=512, noverlap=noverlap, average=average)
    np.testing.assert_allclose(xp.get(spectrum.frequencies), signal.welch(x, nperseg=512)[0])
    assert abs(errors(xp.get(spectrum.psd), SMOOTH["ar2"], 512).mean()) < 0.02
    assert 0.9 < coverage(xp, spectrum, SMOOTH["ar2"], 512) < 0.99


def test_slight_leakage_is_caught_once_thousands_of_segments_show_it():
    spectrum = sinespec.estimate(simulate(SMOOTH["ar4"], 2**19, 2), nperseg=128)
    trough = errors(spectrum.psd, SMOOTH["ar4"], 128)[:, 28:40]
    assert abs(trough.mean()) < 0.04


@pytest.mark.parametrize("complex_valued", [False, True])
def test_the_median_finds_the_level_under_a_burst_and_says_how(xp, complex_valued):
    x = noise(20000, complex_valued=complex_valued)
    x[7000:8200] *= 100
    spectrum = xp.estimate(x, average="median")
    np.testing.assert_allclose(xp.get(spectrum.psd)[1:-1], 1 if complex_valued else 2, rtol=0.1)
    assert (spectrum.options["nperseg"], spectrum.options["noverlap"]) == (512, 256)


def test_a_record_that_is_mostly_gaps_between_trials(xp):
    x = np.where(np.arange(40000) % 2000 < 600, noise(40000), np.nan)
    with pytest.warns(RuntimeWarning, match="leaves out up to 82% of the trials or segments"):
        assert xp.psd(x, nperseg=256, nan_policy="omit")[1:-1].mean() == pytest.approx(2, rel=0.05)
    with pytest.raises(ValueError, match=r"Every trial or segment.*shorter nperseg"):
        xp.psd(x, nperseg=1024, nan_policy="omit")


def test_an_array_of_halfwidths_runs_over_the_results_frequencies(xp):
    x = noise(300, 20, 2)
    one, many = (
        xp.psd(x, axis=0, pool=1, halfwidth=each) for each in (0.05, np.full((151, 1), 0.05))
    )
    np.testing.assert_allclose(one, many, rtol=0.01)


def test_masks_and_integers_in_segments():
    x = np.ma.masked_greater((100 * noise(2, 5000)).astype(int), 330)
    got, wanted = (
        sinespec.psd(each, nperseg=64, nan_policy="omit")[1]
        for each in (x, x.astype(float).filled(np.nan))
    )
    np.testing.assert_array_equal(got, wanted)


def test_segments_one_sample_apart_tell_no_more_than_those_an_eighth_apart():
    x = noise(12, 1000)
    dense, sparse = (sinespec.estimate(x, nperseg=400, noverlap=each) for each in (399, 350))
    assert np.median(dense.stderr) == pytest.approx(np.median(sparse.stderr), rel=0.2)
    assert rms(np.log(dense.psd / 2)) < 1.3 * rms(np.log(sparse.psd / 2))


def test_a_weak_line_beside_a_strong_one_is_shown():
    t = np.arange(16384)
    x = (
        noise(16384)
        + 30 * np.sin(2 * np.pi * 200.85 / 1024 * t)
        + 3 * np.sin(2 * np.pi * 198.9 / 1024 * t)
    )
    assert sinespec.psd(x, nperseg=1024)[1][199] > 0.5 * signal.welch(x, nperseg=1024)[1][199]
