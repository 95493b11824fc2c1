import numpy as np
import pytest
from scipy import signal

import sinespec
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


def test_a_click_a_gap_and_silence_stay_in_their_stretches(xp):
    x = noise(4000)
    x[1250], x[2150], x[3000:3100] = 300, np.nan, 0
    options = {"nperseg": 100, "noverlap": 0}
    level = np.median(spectrogram(xp, x, nan_policy="omit", **options)[2], axis=0)
    assert [
        np.flatnonzero(each).tolist() for each in (level > 10, np.isnan(level), level == 0)
    ] == [[12], [21], [30]]
    with pytest.warns(RuntimeWarning, match=r"channel 0 \(stretch 21\)"):
        spectrogram(xp, x, **options)


def test_plot():
    figure = sinespec.spectrogram(noise(10, 2000)).plot(
        channels=["$b$"], names=["a", "$b$", *"cdefghij"]
    )
    assert figure.axes[0].get_title("left") == r"\$b\$"
    figure.canvas.draw()
