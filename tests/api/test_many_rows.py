"""Shared smoothing, pooled spectrograms, unequal trials, live streams, octaves and whitening."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy import signal

import sinespec

pytestmark = pytest.mark.filterwarnings("ignore:.*(x|y) has:RuntimeWarning")
RESONANCE = [1], [1, -1.2, 0.9]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def resonant(*shape, seed=0):
    return signal.lfilter(*RESONANCE, noise(*shape[:-1], shape[-1] + 200, seed=seed))[..., 200:]


def test_sharing_lowers_the_error_and_gives_one_halfwidth():
    x = resonant(48, 1024)
    truth = 2 * abs(signal.freqz(*RESONANCE, np.fft.rfftfreq(1024), fs=1)[1]) ** 2
    alone, shared = (sinespec.estimate(x, share=each) for each in (None, 0))
    errors = [np.mean(np.log(each.psd / truth)[:, 1:-1] ** 2) for each in (alone, shared)]
    assert errors[1] < errors[0]
    assert np.mean(np.isclose(shared.halfwidth, np.median(shared.halfwidth, axis=0))) > 0.9


def test_sharing_depends_on_no_block_chunk_or_bad_row():
    x = resonant(12, 512)
    wanted = sinespec.psd(x, share=0)[1]
    bad = np.r_[x, np.zeros((1, 512)), np.full((1, 512), np.nan)]
    with pytest.warns(RuntimeWarning):
        np.testing.assert_allclose(sinespec.psd(bad, share=0)[1][:12], wanted, 1e-9)
    np.testing.assert_allclose(sinespec.psd(x, share=0, max_memory="3MB")[1], wanted, 1e-9)
    np.testing.assert_allclose(sinespec.psd(da.from_array(x, 5), share=0)[1], wanted, 1e-9)
    np.testing.assert_allclose(sinespec.psd(x.T, axis=0, share=1)[1].T, wanted, 1e-9)
    with pytest.raises(ValueError, match="share=0"):
        sinespec.psd(x, share=0, halfwidth=0.1)


def test_a_pooled_spectrogram_shows_a_drop_on_the_inputs_clock(tmp_path):
    time = np.arange(1200) / 200 - 2
    x = xr.DataArray(
        noise(80, 1200) * np.where(abs(time - 1) < 0.6, 0.7, 1), {"time": time}, ["trial", "time"]
    )
    found = sinespec.spectrogram(x, nperseg=64, noverlap=32, pool="trial")
    density = found.to_xarray().psd[1:-1]
    assert density.sel(time=slice(0.7, 1.3)).mean() == pytest.approx(0.49 / 100, rel=0.06)
    assert density.sel(time=slice(None, 0)).mean() == pytest.approx(1 / 100, rel=0.04)
    assert float(found.times[0]) == pytest.approx(0.16)
    shown = found.plot(baseline=(None, 0)).axes[0]
    assert shown.get_xlim()[0] < -1.8
    assert np.ma.median(shown.collections[0].get_array().min(axis=1)) == pytest.approx(
        -3.1, abs=0.7
    )
    found.save(tmp_path / "a.npz")
    np.testing.assert_allclose(sinespec.load(tmp_path / "a.npz").clock, found.clock)
    lazy = sinespec.spectrogram(x.chunk(trial=30), nperseg=64, noverlap=32, pool="trial")
    np.testing.assert_allclose(lazy.psd, found.psd, 1e-8)


def test_each_sample_of_unequal_trials_counts_alike_in_a_list_or_padded():
    lengths = np.random.default_rng(0).integers(200, 900, 30)
    trials = [noise(2, n, seed=n) * n**0.5 for n in lengths]
    f, density = sinespec.psd(trials, pool=0)
    np.testing.assert_allclose(density.sum(1) * f[1], np.hstack(trials).var(1), 0.04)
    padded = np.array(
        [
            np.pad(each, ((0, 0), (0, 900 - each.shape[1])), constant_values=np.nan)
            for each in trials
        ]
    )
    np.testing.assert_allclose(sinespec.psd(padded, pool=0, nan_policy="omit")[1], density)
    np.testing.assert_allclose(sinespec.psd([*map(da.from_array, trials)], pool=0)[1], density)
    doubled = [2 * each for each in trials]
    np.testing.assert_allclose(sinespec.csd(trials, doubled, pool=0)[1], 2 * density, 1e-6)
    np.testing.assert_allclose(
        sinespec.csd_matrix(trials, pool=0)[0, 0].real.mean(), density[0].mean(), 0.05
    )
    with pytest.warns(RuntimeWarning, match="Trial 30 is shorter"):
        sinespec.psd([*trials, noise(2, 30)], pool=0)


@pytest.mark.parametrize("options", [{}, {"window": "hann", "noverlap": 16}, {"detrend": False}])
def test_an_accumulator_equals_one_call_at_any_time(options):
    x, live, done = 3 + resonant(2, 6000), sinespec.Accumulator(50, nperseg=64, **options), 0
    for stop in 70, 71, 400, 560, 561, 1500, 1503, 1530, 6000:
        live.add(x[:, done:stop])
        wanted, done = sinespec.estimate(x[:, :stop], 50, nperseg=64, **options), stop
        np.testing.assert_allclose(live.estimate().psd, wanted.psd, 1e-7)
        assert live.estimate().options == wanted.options


def test_accumulators_merge_and_refuse_a_wrong_block_without_loss():
    x = resonant(2, 3, 2048)
    first, second = (sinespec.Accumulator(nperseg=64) for _ in x)
    first.add(x[0])
    second.add(x[1])
    for wrong in x[0, :2], x[0].astype("float32"), 1j * x[0]:
        with pytest.raises(ValueError, match="nothing that was added is lost"):
            first.add(wrong)
    wanted = sinespec.psd(x, nperseg=64, pool=0)[1]
    np.testing.assert_allclose(first.merge(second).estimate().psd, wanted, 0.01)
    with pytest.raises(ValueError, match="other differs"):
        first.merge(sinespec.Accumulator(nperseg=128))


@pytest.mark.parametrize(("count", "centre"), [(1, 1000), (3, 1000), (6, 1000 * 10**0.025)])
def test_octave_bands_are_those_of_the_standard(count, centre):
    f, density = sinespec.estimate(noise(2**14), 16000).rebin(per_octave=count)
    assert np.isclose(f, centre).sum() == 1
    np.testing.assert_allclose(f[1:] / f[:-1], 10 ** (0.3 / count))
    np.testing.assert_allclose(density[f > 100], 1 / 8000, 0.1)


@pytest.mark.parametrize("length", [3000, 30000])
def test_whitening_flattens_other_samples_and_notches_a_line_narrowly(length):
    x = resonant(2, 40000) + 30 * np.sin(0.4 * np.arange(40000))
    spectrum = sinespec.estimate(x[:, :10000])
    white = spectrum.whiten(x[:, -length:])
    np.testing.assert_allclose(white.var(1), 1, 0.1)
    density = signal.welch(white, nperseg=64)[1].mean(0)[2:-1]
    assert 1.2 < density.min() < density.max() < 3
    np.testing.assert_allclose(
        spectrum.whiten(da.from_array(x[:, -length:], (1, 999))), white, atol=1e-9
    )


@pytest.mark.parametrize("kind", ["highpass", "lowpass"])
def test_the_ends_of_steep_noise_do_not_leak_when_it_is_whitened(kind):
    white = noise(2, 30000)
    x = signal.sosfilt(signal.butter(4, 0.1, kind, output="sos"), white[0]) + 1e-7 * white[1]
    whitened = sinespec.estimate(x[2000:16000]).whiten(x[16000:])
    assert whitened.var() == pytest.approx(1, rel=0.1)
    assert abs(whitened).max() < 6


def test_a_tone_too_faint_for_any_one_row_is_shown_by_all():
    phases = np.random.default_rng(0).uniform(0, 7, (64, 1))
    x = noise(64, 8192) + np.sqrt(12 / 8192) * np.cos(
        2 * np.pi * 1500 / 8192 * np.arange(8192) + phases
    )
    alone, shared = (sinespec.psd(x, share=each)[1][:, 1500].mean() / 2 for each in (None, 0))
    assert alone < 2
    assert shared == pytest.approx(1 + 3, rel=0.2)


def test_copies_of_one_row_are_no_evidence():
    x = noise(8, 2048) + np.zeros((32, 1, 1))
    assert np.mean(np.log(sinespec.psd(x, share=0)[1][..., 1:-1] / 2) ** 2) < 0.015


def test_a_source_that_is_kept_gives_what_one_computed_twice_does():
    x = noise(40, 2048) + np.sin(np.arange(2048))
    kept, twice = (sinespec.estimate(x, share=0, max_memory=each) for each in (None, "1GB"))
    np.testing.assert_allclose(kept.psd, twice.psd, rtol=1e-9)
