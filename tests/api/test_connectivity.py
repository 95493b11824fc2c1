"""Coherence against time, phase locking, and partial and multiple coherence."""

import dask.array as da
import numpy as np
import pytest
from scipy import signal

import sinespec


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def test_a_coherogram_follows_a_coherence_that_comes_and_goes(tmp_path):
    x, other = noise(2, 30000)
    y = other + np.roll(x, 1) * (abs(np.arange(30000) - 15000) < 6000)
    f, t, coherence = found = sinespec.coherogram(x, y, nperseg=64)
    during, outside = abs(t - 15000) < 5000, abs(t - 15000) > 7000
    assert coherence[:, during].mean() == pytest.approx(0.5, abs=0.05)
    assert coherence[:, outside].mean() < 0.02
    assert 0 <= coherence.min() <= coherence.max() <= 1
    np.testing.assert_allclose(found.phase[4:-4, during].mean(1), -2 * np.pi * f[4:-4], atol=0.2)
    lazy = sinespec.coherogram(da.from_array(x, 7000), y, nperseg=64)
    np.testing.assert_allclose(lazy.coherence, coherence, atol=1e-9)
    found.save(tmp_path / "a.npz")
    np.testing.assert_array_equal(sinespec.load(tmp_path / "a.npz").threshold(), found.threshold())
    assert found.plot().axes[0].collections[0].get_clim() == (0, 1)


def test_a_coherogram_does_not_depend_on_its_spans(monkeypatch):
    x, y = noise(2, 30000)
    wanted = sinespec.coherogram(x, x + y, nperseg=32).coherence
    monkeypatch.setattr("sinespec._api.spans.AT_ONCE", 1)
    np.testing.assert_allclose(
        sinespec.coherogram(x, x + y, nperseg=32).coherence, wanted, atol=1e-9
    )


def test_a_coherogram_takes_shorter_spans_to_keep_within_max_memory():
    x, y = noise(2, 200000)
    wanted = sinespec.coherogram(x, x + y, nperseg=32).coherence
    found = sinespec.coherogram(x, x + y, nperseg=32, max_memory="32MB").coherence
    np.testing.assert_allclose(found, wanted, atol=1e-9)


@pytest.mark.parametrize("pool", [None, 1])
def test_unrelated_channels_seldom_pass_the_coherograms_threshold(pool):
    x, y = signal.lfilter([1], [1, -0.9], noise(2, 4, 3, 12000))
    found = sinespec.coherogram(x, y, nperseg=64, pool=pool)
    assert np.mean(found.coherence > found.threshold(0.95)) < 0.06


@pytest.mark.parametrize("measure", ["plv", "ppc", "wpli"])
def test_phase_locking_is_the_direct_sum(measure):
    x = noise(3, 20, 64)
    x[1] += np.roll(x[0], 2, -1)
    z = np.fft.rfft(signal.detrend(x, type="constant") * signal.get_window("hann", 64))
    cross = z[:, None].conj() * z
    unit, lagged = cross / abs(cross), cross.imag
    pairs = (unit[:, :, :, None] * unit[:, :, None].conj()).real.sum((2, 3)) - 20
    with np.errstate(invalid="ignore"):
        wanted = {
            "plv": abs(unit.mean(2)),
            "ppc": pairs / (20 * 19),
            "wpli": abs(lagged.sum(2)) / abs(lagged).sum(2),
        }[measure]
    options = {"pool": 1, "window": "hann", "measure": measure}
    for given in x, da.from_array(x, (2, 7, -1)):
        found = np.asarray(sinespec.coherence_matrix(given, **options).values)
        np.testing.assert_allclose(found[0, 1:, 1:-1], wanted[0, 1:, 1:-1], atol=1e-9)
    band = sinespec.coherence_matrix(x, 64, bands=[(4, 8)], max_memory="4MB", **options)
    assert band[0, 1, 0] == pytest.approx(wanted[0, 1, 4:9].mean())
    with pytest.raises(ValueError, match="Give pool= or nperseg="):
        sinespec.coherence_matrix(x[:, 0], measure=measure)


@pytest.mark.parametrize("options", [{}, {"bands": [(0.1, 0.4)]}, {"nperseg": 128}])
def test_given_the_middle_of_a_chain_its_ends_are_unrelated(options, tmp_path):
    x = np.cumsum(noise(3, 8192), axis=0)
    sinespec.csd_matrix(x, **options).save(tmp_path / "a.npz")
    for matrix in (
        sinespec.load(tmp_path / "a.npz"),
        sinespec.csd_matrix(da.from_array(x, (2, -1)), **options),
    ):
        partial = np.asarray(matrix.partial_coherence()).mean(-1)
        np.testing.assert_allclose(partial[0], [1, 1 / 4, 0], atol=0.04)
        multiple = np.asarray(matrix.multiple_coherence()).mean(-1)
        np.testing.assert_allclose(multiple, [1 / 2, 3 / 4, 2 / 3], atol=0.04)


def test_many_channels_get_a_wider_mean_and_a_singular_matrix_a_remedy():
    x = noise(16, 2048)
    x[:2] += np.cos(0.9 * np.arange(2048))
    assert sinespec.csd_matrix(x).multiple_coherence()[2:].max() < 0.45
    referenced = sinespec.csd_matrix(x[:5] - x[:5].mean(0))
    with pytest.raises(ValueError, match="average reference"):
        referenced.partial_coherence()
    assert np.isfinite(referenced.pick(slice(4)).partial_coherence()).all()


def test_bursts_in_two_unrelated_channels_seldom_pass_the_threshold():
    gain = 1 + 4 * (np.sin(np.arange(20000) / 222) > 0.9)
    found = sinespec.coherogram(*noise(2, 40, 20000) * gain, nperseg=128)
    assert np.mean(found.coherence > found.threshold()) < 0.06


def test_a_burst_of_coherence_of_nine_deviations_is_kept():
    """It fills 10 bins of 20 frames, which are 100 independent products."""
    coherence, (f, t) = 1 - np.exp(-81 / 200), (np.fft.rfftfreq(20000), np.arange(20000))
    band = np.fft.irfft(np.fft.rfft(noise(30, 20000, seed=1)) * (abs(f - 0.2) < 5 / 128))
    shared = band * (abs(t - 9000) < 640) * (coherence**-0.5 - 1) ** -0.5
    f, t, found = sinespec.coherogram(*noise(2, 30, 20000) + shared, nperseg=128)
    shown = found[:, abs(f - 0.2) < 5 / 128][..., abs(t - 9000) < 640].mean(axis=(1, 2))
    assert np.mean(shown > coherence / 2) >= 0.85
