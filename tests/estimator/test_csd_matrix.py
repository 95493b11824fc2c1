"""The cross-spectral matrix."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy import signal

import sinespec
from tests.truth import noise

TAPS = np.random.default_rng(3).normal(size=(5, 4))
VOTES = 1e-5  # the pairs vote on the weights in single precision
SOURCE = [1], [1, -1.2, 0.8]


def heard(length):
    source = signal.lfilter(*SOURCE, noise(length + 200))
    return np.array([np.convolve(source, each)[200 : 200 + length] for each in TAPS]) + noise(
        5, length, seed=1
    )


def truth(f):
    gains = np.array([signal.freqz(each, SOURCE[1], f, fs=1)[1] for each in TAPS])
    return 2 * (gains.conj()[:, None] * gains + np.eye(5)[..., None])


def coherency(matrix):
    roots = np.sqrt(np.einsum("aaf->af", matrix).real)
    return matrix / roots / roots[:, None]


@pytest.mark.parametrize(
    "options", [{}, {"nperseg": 256}, {"nperseg": 256, "window": "hann"}], ids=str
)
def test_it_is_hermitian_semidefinite_and_near_the_truth(xp, options):
    x = heard(8192) + 3 * np.sin(2.0 * np.arange(8192) + np.arange(5)[:, None])
    f, matrix = map(xp.get, sinespec.csd_matrix(xp.put(x), **options))
    np.testing.assert_array_equal(matrix, matrix.conj().swapaxes(0, 1))
    assert np.linalg.eigvalsh(coherency(matrix).T).min() > -xp.tolerance(1e-12, 1e-5)
    away, own = abs(f - 1 / np.pi) > 0.02, xp.estimate(x, **options)
    diagonal = np.einsum("aaf->af", matrix).real
    np.testing.assert_allclose(diagonal.sum(1), xp.get(own.psd).sum(1), 0.05)
    apart = abs(np.log(diagonal) - xp.get(own.log_psd)) / xp.get(own.stderr)
    assert np.mean(apart[:, away] < 2.8) > 0.9  # 1.96 √2, since both have errors
    error = np.mean(abs(coherency(matrix) - coherency(truth(f)))[..., away] ** 2)
    coarse, welch = signal.csd(x[:, None], x)
    apart = abs(coarse - 1 / np.pi) > 0.02
    assert error < np.mean(abs(coherency(welch) - coherency(truth(coarse)))[..., apart] ** 2) / 2
    at_tone = coherency(matrix)[0, 1, np.argmin(abs(f - 1 / np.pi))]
    assert at_tone == pytest.approx(np.exp(1j), abs=0.05)


def test_one_pairs_narrow_band_is_kept_among_many(xp):
    x, f = noise(8, 16384), np.fft.rfftfreq(16384)
    x[:2] += np.fft.irfft(
        np.fft.rfft(noise(16384, seed=2)) * 2 * np.exp(-(((f - 0.1) / 0.002) ** 2))
    )
    found = abs(coherency(xp.get(sinespec.csd_matrix(xp.put(x)).values))) ** 2
    assert found[0, 1, 1630:1646].mean() > 0.4
    assert found[0, 1, 3000:].max() < 0.1


def test_a_noisy_impact_keeps_its_gain():
    x, mode = np.zeros((5, 4096)), ([0, 1], [1, -1.8, 0.98])
    x[:, 40] = 1
    both = np.array(
        [x + 1e-4 * noise(5, 4096), signal.lfilter(*mode, x) + 0.1 * noise(5, 4096, seed=1)]
    )
    f, matrix = sinespec.csd_matrix(both, pool=1)
    wanted = abs(signal.freqz(*mode, f, fs=1)[1])
    gain = abs(matrix[0, 1] / matrix[0, 0]) / wanted
    assert gain[wanted.argmax()] == pytest.approx(1, abs=0.15)


def test_impacts_are_not_tapered(xp):
    force = np.zeros((4, 1024))
    force[:, 20] = 1
    x = np.array([force, signal.lfilter([1], [1, -1.5, 0.95], force)]) + 1e-5 * noise(2, 4, 1024)
    f, matrix = map(xp.get, sinespec.csd_matrix(xp.put(x), pool=1))
    wanted = signal.freqz([1], [1, -1.5, 0.95], f, fs=1)[1]
    assert np.median(abs(matrix[0, 1] / matrix[0, 0] / wanted - 1)) < 0.05


@pytest.mark.parametrize("options", [{}, {"nperseg": 128}], ids=str)
def test_labels_chunks_and_little_memory_change_nothing(options):
    x = heard(4096)
    wanted = sinespec.csd_matrix(x, **options).values
    labelled = xr.DataArray(
        da.from_array(x.T, (1500, 2)), {"time": np.arange(4096), "mic": [*"abcde"]}
    )
    found = sinespec.csd_matrix(labelled, **options)
    np.testing.assert_allclose(found.values.sel(x="b", y="e"), wanted[1, 4], VOTES)
    np.testing.assert_allclose(
        sinespec.csd_matrix(x, max_memory="7MB", **options).values, wanted, VOTES
    )


@pytest.mark.parametrize("options", [{}, {"nperseg": 128}], ids=str)
def test_a_bad_channel_spoils_only_its_own_entries(xp, options):
    x = heard(2048)
    invalid = np.vstack([x, np.full(2048, np.nan), np.ones(2048)])
    with pytest.warns(RuntimeWarning, match="channel 5.*channel 6"):
        matrix = xp.get(sinespec.csd_matrix(xp.put(invalid), **options).values)
    assert np.isnan(matrix[5]).all()
    assert not matrix[6, :5].any()
    wanted = xp.get(sinespec.csd_matrix(xp.put(x), **options).values)
    assert np.median(abs(matrix[:5, :5] / wanted - 1)) < 0.01


def test_a_segment_with_a_gap_in_any_channel_is_left_out(xp):
    x = heard(16384)
    x[0, 1000:3000] = x[3, 9000:10000] = np.nan
    f, matrix = map(xp.get, sinespec.csd_matrix(xp.put(x), nperseg=256, nan_policy="omit"))
    assert np.mean(abs(coherency(matrix) - coherency(truth(f))) ** 2) < 0.002


def test_refusals():
    with pytest.raises(MemoryError, match="fewer channels"):
        sinespec.csd_matrix(np.broadcast_to(0.0, (5000, 10**6)))
    with pytest.raises(ValueError, match="give nperseg"):
        sinespec.csd_matrix(noise(2, 99), nan_policy="omit")


@pytest.mark.parametrize("route", [{}, {"window": "hann"}], ids=str)
def test_coherent_red_channels_each_keep_their_own_power(route):
    for x in signal.lfilter([1], [1, -0.99], noise(25, 2, 3000))[..., -768:]:
        x[1] = signal.lfilter([0.2], [1, -0.8], x[0]) + 0.5 * x[1]
        wanted = sinespec.estimate(x, **route).psd.sum(1)
        found = np.einsum("iif->i", sinespec.csd_matrix(x, **route).values).real
        np.testing.assert_allclose(found, wanted, rtol=0.1)


def test_a_linear_trend_keeps_linear_relations():
    x, y = signal.lfilter([1], [1, -0.95], noise(2, 2000)) + np.linspace(0, 50, 2000)
    matrix = sinespec.csd_matrix([x, y, -x - y], detrend="linear").values
    assert np.all(abs(matrix.sum((0, 1))) < 1e-9 * np.einsum("iif->f", matrix).real)


@pytest.mark.filterwarnings("ignore:x has an impulse")
def test_a_transient_that_the_shared_taper_misses_is_named():
    x = signal.sosfilt(signal.butter(6, 0.05, output="sos"), noise(3, 8000))[:, 2000:]
    x[2] = noise(6000, seed=1) + 1000 * (np.arange(6000) == 150)
    with pytest.warns(RuntimeWarning, match=r"variance of channel 2 .*window='boxcar'"):
        sinespec.csd_matrix(x)
    matrix = sinespec.csd_matrix(x, window="boxcar").values
    assert matrix[2, 2].real.mean() / 2 == pytest.approx(x[2].var(), rel=0.05)
