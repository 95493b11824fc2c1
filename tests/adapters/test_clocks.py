"""Objects keep their clocks, and a call says what a read would note."""

import warnings

import mne
import numpy as np
import pytest
from scipy import signal

import sinespec

with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
    import obspy

mne.set_log_level("error")
X = np.random.default_rng(0).normal(size=(3, 4000))


def trace(data, after=0.0, channel="BHZ"):
    return obspy.Trace(
        data.copy(),
        {
            "channel": channel,
            "sampling_rate": 20,
            "starttime": obspy.UTCDateTime(2024, 1, 1) + after,
        },
    )


def raw(data):
    return mne.io.RawArray(1e-5 * data, mne.create_info(len(data), 250.0, "eeg"))


def test_a_padded_trace_has_no_delay_and_is_not_changed():
    whole, late = trace(X[0]), trace(X[0, 100:], 5.0)
    late.trim(whole.stats.starttime, whole.stats.endtime, pad=True)
    before = late.copy()
    with pytest.warns(RuntimeWarning, match="different times"):
        assert abs(sinespec.cross(whole, late).delay) < 0.01
    assert late.stats == before.stats
    np.testing.assert_array_equal(late.data.mask, before.data.mask)


def test_an_offset_within_a_sample_and_bad_channels_are_said():
    with pytest.warns(RuntimeWarning, match="0.02 s after"):
        sinespec.psd(obspy.Stream([trace(X[0]), trace(X[1], 0.02, "BHN")]))
    marked = raw(X)
    marked.info["bads"] = ["1"]
    with pytest.warns(RuntimeWarning, match="marked as bad: 1"):
        sinespec.psd(marked)


def test_a_join_moves_no_later_time():
    joined = mne.concatenate_raws([raw(X[:1]), raw(X[1:2])])
    joined._data[0, 6000] = 1.0
    with pytest.warns(RuntimeWarning, match="joined at 16 s"):
        _, times, density = sinespec.spectrogram(joined, nperseg=64, nan_policy="omit")
    assert times[np.nanargmax(density[0].sum(0))] == pytest.approx(24, abs=0.2)


def test_epochs_are_paired_by_their_events_and_keep_their_names():
    epochs = mne.make_fixed_length_epochs(raw(X), 1.0, preload=True)
    with pytest.warns(RuntimeWarning, match="the 14 that they share"):
        found = sinespec.cross(epochs.copy().drop([0]), epochs.copy().drop([15]))
    assert found.coherence.min() > 0.999
    assert sinespec.cross(epochs.copy().pick([0]), epochs.get_data()).coherence.shape == (3, 126)
    assert sinespec.estimate(epochs, pool=())["1"].psd.shape == (16, 126)
    assert sinespec.spectrogram(epochs, nperseg=50, pool=0).pick("2").psd.shape == (26, 5)


def test_a_list_of_objects_has_their_rate():
    assert sinespec.psd([trace(X[0]), trace(X[1])])[0][-1] == 10
    assert sinespec.psd([trace(X[0]), trace(X[1, :3000], 900)], pool=0)[0][-1] == 10


@pytest.mark.parametrize(
    "given",
    [
        {"nperseg": 333, "noverlap": 333 / 2},
        {"nperseg": 256, "noverlap": -64},
        {"nperseg": 256, "return_onesided": 0},
    ],
)
def test_scipys_forms_of_argument(given):
    (f, ours), (grid, theirs) = (
        each(X[0], np.array([100.0]), **given) for each in (sinespec.psd, signal.welch)
    )
    np.testing.assert_allclose(f, np.ravel(grid))
    assert ours.mean() == pytest.approx(theirs.mean(), rel=0.05)


@pytest.mark.parametrize("window", ["boxcar", "hann", ("tukey", 0.25)])
@pytest.mark.parametrize("place", [40.2, 40.5])
def test_a_tone_between_bins_has_its_power_under_nfft(window, place):
    x = 2 * np.sin(2 * np.pi * place / 256 * np.arange(4000)) + 0.1 * X[0]
    assert sinespec.psd(x, 1, window, nfft=2048, scaling="spectrum")[1].max() == pytest.approx(
        2, rel=0.15
    )
