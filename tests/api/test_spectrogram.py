import tracemalloc

import dask.array as da
import numpy as np
import pytest
from scipy import signal

import sinespec
from sinespec._cli.scenes import SPECTRAL, share_kept, spectral_scene
from sinespec._engine import tiles
from sinespec._estimator.spectrogram.plan import REACH
from tests.truth import noise


def spectrogram(xp, x, *arguments, **options):
    return [xp.get(each) for each in sinespec.spectrogram(xp.put(x), *arguments, **options)]


@pytest.mark.parametrize(
    "options",
    [{}, {"nperseg": 101, "noverlap": 33}, {"nfft": 400}, {"return_onesided": False}, {"axis": 0}],
    ids=str,
)
def test_layout_times_and_level_are_scipys(xp, options):
    x = np.moveaxis(noise(2, 5000), -1, options.get("axis", -1))
    ours, theirs = spectrogram(xp, x, 7.3, **options), signal.spectrogram(x, 7.3, **options)
    for axis in 0, 1:
        np.testing.assert_allclose(ours[axis], theirs[axis], rtol=1e-6)
    assert ours[2].shape == theirs[2].shape
    assert ours[2].mean() == pytest.approx(theirs[2].mean(), rel=0.04)


def test_a_changing_process_is_followed_with_far_less_error(xp):
    n, x, white = 30000, np.zeros(30000), noise(30000)
    pull = 1.8 * np.cos(np.linspace(0.4, 2.2, n))
    for i in range(2, n):
        x[i] = pull[i] * x[i - 1] - 0.81 * x[i - 2] + white[i]

    def error(f, t, density):
        delay = np.exp(-2j * np.pi * f[1:-1, None])
        truth = 2 / abs(1 - pull[t.astype(int)] * delay + 0.81 * delay**2) ** 2
        return np.mean(np.log(density[1:-1] / truth) ** 2)

    assert error(*spectrogram(xp, x, nperseg=512)) < 0.15 * error(
        *signal.spectrogram(x, nperseg=512)
    )


@pytest.mark.parametrize("seconds", [10, 60])
def test_a_chirps_ridge_stays_within_a_bin(xp, seconds):
    time = np.arange(1000 * seconds) / 1000
    f, t, density = spectrogram(
        xp, signal.chirp(time, 30, seconds, 400) + 0.1 * noise(len(time)), 1000
    )
    assert abs(f[density.argmax(axis=0)] - (30 + 370 * t / seconds)).max() < f[1]


def test_a_click_a_gap_and_silence_stay_in_their_segments(xp):
    x = noise(4000)
    x[1250], x[2150], x[3000:3100] = 300, np.nan, 0
    options = {"nperseg": 100, "noverlap": 0}
    level = np.median(spectrogram(xp, x, nan_policy="omit", **options)[2], axis=0)
    assert [
        np.flatnonzero(each).tolist() for each in (level > 10, np.isnan(level), level == 0)
    ] == [[12], [21], [30]]
    with pytest.warns(RuntimeWarning, match=r"channel 0 \(1 of 40 segments\)"):
        spectrogram(xp, x, **options)


def test_plot():
    figure = sinespec.spectrogram(noise(10, 2000)).plot(
        channels=["$b$"], names=["a", "$b$", *"cdefghij"]
    )
    assert figure.axes[0].get_title("left") == r"\$b\$"
    figure.canvas.draw()


def test_steady_features_are_kept_and_none_invented(xp):
    def share(kind, least=0.5):
        scenes = [spectral_scene(kind, 128, 64, seed) for seed in range(12)]
        return share_kept(
            lambda x: np.median(spectrogram(xp, x, nperseg=128)[2], -1) / 2, scenes, least
        )

    assert np.mean([share(kind) for kind in SPECTRAL]) > 0.9
    assert share("nothing", 1) == 0


def test_gliding_harmonics_keep_their_contrast(xp):
    time = np.arange(16000) / 16000
    pitch = 140 * np.exp(0.2 * np.sin(11 * time))
    x = sum(np.sin(k * (np.cumsum(pitch) * np.pi / 8000 + k)) for k in range(1, 14)) + noise(16000)

    def contrast(f, t, density):
        at = pitch[(t * 16000).astype(int)] / f[1]
        top, low = (np.rint(np.outer(np.arange(2, 12) + h, at)).astype(int) for h in (0, 0.5))
        return np.log(
            np.take_along_axis(density, top, 0) / np.take_along_axis(density, low, 0)
        ).mean()

    options = {"nperseg": 512, "noverlap": 256}
    wanted = contrast(*sinespec.spectrogram(x, 16000, smooth=False, **options))
    wanted -= np.euler_gamma  # by which the log of unsmoothed noise runs low
    assert contrast(*spectrogram(xp, x, 16000, **options)) > 0.85 * wanted


@pytest.mark.parametrize("noverlap", [0, 32, 128])
def test_a_click_has_its_energy_wherever_it_falls_and_stays_in_its_frames(xp, noverlap):
    places, hop = np.arange(2000, 2256, 17), 256 - noverlap
    x = 0.001 * noise(len(places), 5000)
    x[np.arange(len(places)), places] = 10
    _, t, density = spectrogram(xp, x, noverlap=noverlap)
    np.testing.assert_allclose(density.sum(axis=(1, 2)) / 256 * hop, 100, rtol=0.06)
    quiet = density.mean(axis=1)[abs(t - places[:, None]) > 129]
    assert 1e-6 < quiet.min() < quiet.max() < 4e-6


def test_a_steep_spectrum_does_not_leak(xp):
    x = signal.sosfilt(signal.butter(8, 0.1, output="sos"), noise(30000))[2000:]
    x += 1e-4 * noise(28000, seed=1)
    assert np.median(spectrogram(xp, x)[2][50:-1]) == pytest.approx(2e-8, rel=0.1)


def test_unsmoothed_frames_under_a_window_are_scipys(xp):
    x, options = noise(2, 3000).cumsum(axis=1), {"window": "hann", "nperseg": 100}
    wanted = signal.spectrogram(x, 5, **options)[2]
    found = spectrogram(xp, x, 5, smooth=False, **options)[2]
    np.testing.assert_allclose(found, wanted, xp.tolerance(1e-7, 2e-2), 1e-9 * wanted.max())


@pytest.mark.parametrize("frames", [1, 2, 3])
@pytest.mark.parametrize("complex_valued", [False, True])
def test_very_short_records_have_the_right_level(xp, frames, complex_valued):
    density = spectrogram(xp, noise(40, 32 + 224 * frames, complex_valued=complex_valued))[2]
    assert density.shape[-1] == frames
    assert np.log(density[:, 1:-1]).mean() == pytest.approx(np.log(2 - complex_valued), abs=0.05)
    assert np.log(density[:, 1:-1]).var() < 0.5


def test_dead_frames_do_not_spoil_their_neighbours(xp):
    x = noise(8, 20000)
    x[:, 5000:7000], x[:, 12000:15000] = np.nan, 0
    density = spectrogram(xp, x, nperseg=100, noverlap=0, nan_policy="omit")[2][:, 1:-1]
    np.testing.assert_allclose(density[..., [49, 70, 119, 150]].mean(axis=(0, 1)), 2, rtol=0.1)


def test_tiles_chunks_and_far_samples_change_nothing(monkeypatch):
    x, options = noise(2, 28 * 1000), {"nperseg": 32, "nan_policy": "omit"}
    x[0, 9000:9500], x[1, 14000] = np.nan, 50
    whole = sinespec.spectrogram(x, **options).psd
    lazy = sinespec.spectrogram(da.from_array(x, (1, 5000)), **options).psd
    np.testing.assert_allclose(lazy.compute(), whole, 1e-9)
    start = sinespec.spectrogram(x[:, : 28 * 600 + 4], **options).psd
    np.testing.assert_allclose(start[..., : 600 - REACH], whole[..., : 600 - REACH], 1e-9)
    monkeypatch.setattr(tiles, "_TILE", 32 * 250)
    monkeypatch.setattr(tiles, "_HOST_ROUND", 32 * 1200)
    np.testing.assert_allclose(sinespec.spectrogram(x, **options).psd, whole, 1e-9)


def test_memory_beyond_the_result_is_bounded():
    x = noise(2**22).astype("f4")
    sinespec.spectrogram(x[:300])  # the first call imports
    tracemalloc.start()
    result = sinespec.spectrogram(x, max_memory="12MB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - result.psd.nbytes < 12e6


@pytest.mark.parametrize(
    ("height", "rate", "least"), [(4, 0.15, 0.5), (8, 0.4, 0.8), (40, 1.2, 0.9)]
)
def test_a_tone_that_drifts_keeps_its_height(height, rate, least):
    """It stands so high over the noise in a frame, and moves by up to so many bins in each."""
    bins = 64 + 40 * np.sin(rate / 40 * np.arange(60000) / 224)
    x = noise(3, 60000) + np.sqrt(height / 64) * np.cos(2 * np.pi * np.cumsum(bins) / 256)
    smooth, raw = (sinespec.spectrogram(x, smooth=each) for each in (True, False))
    on_it = ..., np.rint(bins[raw.times.astype(int)]).astype(int), np.arange(len(raw.times))
    assert least < (smooth.psd[on_it].mean() - 2) / (raw.psd[on_it].mean() - 2) < 1.1
