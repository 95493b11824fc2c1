"""Whatever the data plainly show, the estimate shows."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

import sinespec
from sinespec._cli.scenes import SPECTRAL, share_kept, spectral_scene
from sinespec._cli.signals import simulate
from tests.truth import noise, tone

LAYOUTS = {
    "record": (4096, 1, {}),
    "segments": (256, 32, {"nperseg": 256}),
    "median": (256, 32, {"nperseg": 256, "average": "median"}),
}


@cache
def scenes(kind, n, count):
    return [spectral_scene(kind, n, count, seed) for seed in range(24)]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_plain_features_are_kept_and_few_invented(xp, layout):
    n, count, options = LAYOUTS[layout]

    def estimator(x):
        return xp.psd(x, **options) / 2

    kept = [share_kept(estimator, scenes(kind, n, count)) for kind in SPECTRAL]
    assert np.mean(kept) > 0.9
    assert min(kept) > 0.7
    assert share_kept(estimator, scenes("nothing", n, count), 1) < 0.1


def test_error_halfwidth_and_band_power_follow_where_it_gives_way(xp):
    wave, power = tone(4096, 800, 16)
    spectrum = xp.estimate(wave + noise(40, 4096), lines=False)
    low, high = (xp.get(each)[:, 800] for each in spectrum.interval())
    assert np.mean((low < 4096 * power) & (4096 * power < high)) > 0.9
    assert np.median(xp.get(spectrum.halfwidth)[:, 800]) * 4096 < 1
    assert np.median(xp.get(spectrum.halfwidth)[:, 1600]) * 4096 > 100
    band = xp.get(spectrum.band_power(798.5 / 4096, 801.5 / 4096))
    assert band.mean() == pytest.approx(power + 6 / 4096, rel=0.1)


@pytest.mark.parametrize("apart", [-4, 3, 5])
def test_a_tone_beside_a_pooled_line(xp, apart):
    waves = (tone(2**15, 64 * place, db + 18)[0] for place, db in ((99, 45), (99 + apart, 25)))
    psd = xp.psd(sum(waves) + noise(2**15), nperseg=512)
    assert 10 * np.log10(psd[99 + apart] / 2) == pytest.approx(25 - 2, abs=1.5)


@pytest.mark.filterwarnings("ignore:x has")
def test_the_lowest_band_of_short_steep_epochs(xp):
    x = simulate(lambda f: (0.0005 + f) ** -2.0, 1600, 200)[:, :400]
    wanted = 2 * (1 / 0.0105 - 1 / 0.0405)
    got = xp.get(xp.estimate(x).band_power(0.01, 0.04)).mean()
    assert got == pytest.approx(wanted, rel=0.2)


def test_the_lowest_bins_under_the_median(xp):
    psd = xp.psd(noise(4, 2**15).cumsum(axis=1), nperseg=256, average="median")[:, 3:8]
    assert (psd * 2 * np.sin(np.pi * np.arange(3, 8) / 256) ** 2).mean() == pytest.approx(
        1, abs=0.25
    )


def test_a_ripple_under_bursts(xp):
    time, echo = np.arange(6000) / 6000, [1, 0, 0, 0, 0, 0, 0, -0.6]
    places = np.random.default_rng(1).random((16, 12, 1))
    x = (0.03 + np.exp(-(((time - places) / 0.004) ** 2)).sum(0)) * signal.lfilter(
        echo, 1, noise(12, 6000)
    )
    truth = np.log(abs(np.fft.rfft(echo, 6000)) ** 2)
    assert np.polyfit(truth[1:-1], np.log(xp.psd(x)[:, 1:-1]).T, 1)[0].min() > 0.5


@pytest.mark.parametrize("start", [0, 300, 4000])
def test_a_ring_down_keeps_its_peak(xp, start):
    time = np.maximum(np.arange(8192) - start, 0)
    x = 30 * np.exp(-time / 150) * np.sin(0.7 * time) + noise(8192)
    top = round(0.7 / (2 * np.pi) * 8192)
    assert xp.psd(x)[top] == pytest.approx(2 * abs(np.fft.rfft(x)[top]) ** 2 / 8192, rel=0.3)


def test_a_heartbeat_under_a_burst_of_artefacts(xp):
    beats = np.exp(-(((np.arange(16000) % 200.5 - 100) / 6) ** 2))
    x = beats + 0.02 * noise(16000)
    x[7000:7600] += 2 * noise(600, seed=1)
    psd = xp.psd(x)
    assert psd[79:82].max() > 10 * psd[120]


@pytest.mark.parametrize("start", [0.03, 0.07, 0.5, 0.9])
def test_an_episode_counts_the_same_wherever_it_falls(xp, start):
    n = 15000
    x = signal.lfilter([1], [1, -1.8, 0.82], noise(n + 500))[500:]
    before = xp.get(xp.estimate(x).band_power(0.24, 0.36))
    episode = simulate(lambda f: 1.0 * (abs(f - 0.3) < 0.05), n, 1, seed=5)[0]
    episode *= abs(np.arange(n) / n - start - 0.03) < 0.03
    after = xp.estimate(x + episode * np.sqrt(before / episode.var()))
    assert xp.get(after.band_power(0.24, 0.36)) == pytest.approx(2 * before, rel=0.07)
    added = xp.get(after.psd) - xp.psd(x)  # near an end it is spread over its octaves
    assert added[1875:].sum() / n == pytest.approx(before, rel=0.2)


def test_the_tail_after_the_last_whole_segment_counts(xp):
    x = noise(4, 1000)
    x[:, 790:] *= 10
    assert xp.psd(x, nperseg=512).mean() > 8


@pytest.mark.parametrize("offset", [0.3 + 0.2j, 100.0])
def test_a_carrier_at_zero_stays_in_its_bin(xp, offset):
    x = offset + 0.01 * noise(4096, complex_valued=isinstance(offset, complex))
    psd = xp.psd(x, detrend=False)
    assert psd[0] / 4096 == pytest.approx(abs(offset) ** 2, rel=0.01)
    assert psd[1:].max() < 1e-3


def test_nfft_puts_a_peak_between_two_bins(xp):
    x = simulate(lambda f: 1 + 200 * np.exp(-((250 * f - 10.4) ** 2) / 0.5), 60000, 1)[0]
    f, psd = map(xp.get, sinespec.psd(xp.put(x), 250, nperseg=250, nfft=2048))
    assert f[psd.argmax()] == pytest.approx(10.4, abs=0.13)
    assert psd.sum() * f[1] == pytest.approx(x.var(), rel=0.03)
