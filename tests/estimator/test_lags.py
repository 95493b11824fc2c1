"""Echoes, second paths, rhythms and single events, beside their closed forms."""

import numpy as np
import pytest
from scipy import signal

import sinespec

pytestmark = pytest.mark.filterwarnings("ignore:.*x has:RuntimeWarning", "ignore:The spectrum of")
N, LAG = 8192, 301


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("route", [{}, {"nperseg": 4096}])
def test_an_echo_is_in_the_cepstrum_and_its_ripple_within_the_interval(route):
    white = noise(4, 2 * N + LAG)
    found = sinespec.estimate(white[:, LAG:] + 0.2 * white[:, :-LAG], **route)
    assert np.fft.irfft(np.log(found.psd))[:, LAG].mean() == pytest.approx(0.2, rel=0.2)
    truth = 2 * abs(1 + 0.2 * np.exp(2j * np.pi * found.frequencies * LAG)) ** 2
    low, high = found.interval()
    assert np.mean((low < truth) & (truth < high)) > 0.85


def test_an_echo_in_one_band_stays_there():
    white = noise(4 * N + LAG)
    low = signal.lfilter(*signal.butter(8, 0.4), white[LAG:] + 0.3 * white[:-LAG])
    f, density = sinespec.psd(low + 0.1 * noise(4 * N, seed=1))
    ripple = 2 * np.log(density / density.mean()) * np.cos(2 * np.pi * f * LAG)
    assert ripple[f < 0.15].mean() == pytest.approx(0.6, rel=0.25)
    assert abs(ripple[f > 0.35].mean()) < 0.06


def test_a_second_path_is_in_the_impulse_response_and_in_the_matrix():
    drive = noise(2 * N + 80)
    x, y = drive[80:], 0.25 * drive[:-80] + noise(2 * N, seed=1)
    response = np.fft.irfft(sinespec.cross(x, x + y).transfer)
    assert response[[0, 80]] == pytest.approx([1, 0.25], rel=0.15)
    matrix = sinespec.csd_matrix([x, x + y]).values
    assert np.fft.irfft(matrix[0, 1])[80] / 2 == pytest.approx(0.25, rel=0.25)
    assert np.linalg.eigvalsh(matrix.T).min() > 0


def test_a_rhythm_of_power_keeps_its_depth():
    x = noise(40000) * (1 + 0.2 * np.sin(2 * np.pi * np.arange(40000) / 350))
    _, t, density = sinespec.spectrogram(x, nperseg=64, noverlap=32)
    power = density.mean(0) / density.mean()
    assert 2 * abs(np.mean(power * np.exp(2j * np.pi * t / 350))) == pytest.approx(0.39, rel=0.15)


def test_one_event_is_its_periodogram(xp):
    t = np.maximum(np.arange(N) - 900, 0)
    modes = np.array([0.03, 0.045, 0.07, 0.11, 0.15])
    x = sum(np.exp(-0.1 * f * t) * np.sin(2 * np.pi * f * t) for f in modes)
    tops = (modes * N).round().astype(int)
    found = xp.psd(x + 1e-4 * noise(N))
    np.testing.assert_allclose(found[tops], signal.periodogram(x)[1][tops], 0.15)


def test_an_early_step_has_no_shoulders():
    step = 500.0 * (np.arange(N) < 40)
    ours, truth = sinespec.psd(step + noise(N))[1], signal.periodogram(step)[1] + 2
    ratio = ours[1:].reshape(16, -1).mean(1) / truth[1:].reshape(16, -1).mean(1)
    assert np.all(abs(10 * np.log10(ratio)) < 4)


@pytest.mark.parametrize("length", [100, 1024])
@pytest.mark.parametrize("both_ends", [False, True])
def test_band_power_holds_impacts_that_the_tapers_miss(length, both_ends):
    x, at = 1e-3 * noise(8, length), length // 50
    x[:, at : at + 5] += np.sin(np.pi * np.arange(1, 6) / 6)
    x = x + both_ends * x[:, ::-1]
    np.testing.assert_allclose(sinespec.estimate(x).band_power(0, 0.5), x.var(1), 0.1)


def test_a_weak_second_path_is_kept_at_a_short_lag():
    drive, own = noise(2, 12, 2 * N)
    size = 13 / (2 * N) ** 0.5
    found = sinespec.cross(drive, 0.5 * drive + size * np.roll(drive, 10, axis=1) + 0.85 * own)
    assert np.fft.irfft(found.transfer)[:, 10].min() > size / 2


def test_pooled_trials_keep_an_early_transient_beside_a_line():
    time = np.arange(512)
    x = noise(12, 512) + 2.5 * np.sin(1.57 * time + 9 * noise(12, 1, seed=1))
    x[0] += 25 * np.exp(-time / 20)
    assert sinespec.psd(x, pool=0)[1].sum() / 512 == pytest.approx(x.var(1).mean(), rel=0.07)
