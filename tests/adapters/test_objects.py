"""Objects bring their rate, time axis, names, units and clock."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sinespec
from tests.files.test_fields import X, raw, traces
from tests.truth import noise

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
SOURCE = noise(3000)


def patch():
    import dascore

    time = np.datetime64("2024-01-01") + np.arange(500) * np.timedelta64(10, "ms")
    coords = {"time": time, "distance": [0.0, 1.0]}
    return dascore.Patch(
        data=X.T, coords=coords, dims=("time", "distance"), attrs={"data_units": "m"}
    )


def evoked():
    import mne

    return mne.EvokedArray(X, raw().info, verbose="error")


def epochs():
    import mne

    return mne.EpochsArray(X[None], raw().info, verbose="error")


OBJECTS = {
    "Stream": (traces, "...b", ""),
    "Raw": (raw, "b", "V"),
    "Evoked": (evoked, "b", "V"),
    "Epochs": (epochs, "b", "V"),
    "Patch": (patch, "distance 1", "m"),
    "Recording": (lambda: sinespec.Recording(X, 100.0, ("a", "b"), ("g", "g")), "b", "g"),
}


@pytest.mark.parametrize("kind", OBJECTS)
def test_in_every_function(kind):
    make, name, unit = OBJECTS[kind]
    thing = make()
    second = sinespec.estimate(thing)[name]
    assert (second.fs, second.units, second.frequency_unit) == (100, (unit,), "Hz")
    assert second.band_power(0, 50) == pytest.approx(X[1].var(), rel=0.1)
    for function in [
        "psd",
        "multitaper",
        "log_derivative",
        "spectrogram",
        "coherence_matrix",
        "csd_matrix",
    ]:
        assert getattr(sinespec, function)(thing)[0][-1] == 50
    assert sinespec.coherence(thing, thing)[0][-1] == 50
    with pytest.warns(RuntimeWarning, match="fs=200 is used as given.* 100 Hz"):
        assert sinespec.psd(thing, 200)[0][-1] == 100


def test_a_trace_is_one_series_and_a_contrary_axis_is_named():
    np.testing.assert_array_equal(sinespec.psd(traces()[1]), sinespec.psd(X[1], 100))
    wide = sinespec.Recording(noise(20, 99), 5.0, ("a",) * 20, ("",) * 20)
    with pytest.warns(RuntimeWarning, match="axis=0 is used as given"):
        sinespec.psd(wide, axis=0)


def test_different_rates_are_refused():
    stream = traces()
    stream[1].stats.sampling_rate = 200
    with pytest.raises(ValueError, match="100 and y at 200"):
        sinespec.cross(*stream, fs=100)
    with pytest.raises(ValueError, match=r"different rates.*sinespec.read"):
        sinespec.psd(stream)


def dated(kind, start, stop, late=0.0):
    times = pd.Timestamp("2020") + pd.to_timedelta((np.arange(start, stop) + late) * 10, "ms")
    if kind == "ObsPy":
        import obspy

        return obspy.Trace(SOURCE[start:stop], {"sampling_rate": 100, "starttime": str(times[0])})
    series = pd.Series(SOURCE[start:stop], times.rename("time"))
    return series if kind == "pandas" else series.to_xarray()


@pytest.mark.parametrize("first", ["pandas", "xarray", "ObsPy"])
@pytest.mark.parametrize("second", ["pandas", "xarray", "ObsPy"])
def test_dated_series_are_matched_by_their_times(first, second):
    with pytest.warns(RuntimeWarning, match="the 20 s that they share"):
        found = sinespec.cross(dated(first, 0, 2500), dated(second, 500, 3000))
    assert (float(found.delay), len(found.frequencies)) == (0, 1001)
    with pytest.warns(RuntimeWarning, match="0.003 s after"):
        sinespec.cross(dated(first, 0, 500), dated(second, 0, 500, 0.3))
    with pytest.raises(ValueError, match="share no time"):
        sinespec.cross(dated(first, 0, 500), dated(second, 600, 1100))


@pytest.mark.parametrize("rate", [(), (100,)])
def test_falling_times_keep_the_sign_of_a_delay_and_of_a_tone(rate):
    time = {"time": np.arange(1024) / 100}
    x, y = (xr.DataArray(each, time) for each in (SOURCE[5:1029], SOURCE[:1024]))
    for pair in (x[::-1], y[::-1]), (x, y[::-1]), (x[::-1], y.data[::-1]):
        assert float(sinespec.cross(*pair, *rate).delay) == pytest.approx(0.05)
    f, psd = sinespec.psd((x + 5 * np.exp(40j * np.pi * x.time))[::-1], *rate)
    assert float(f[np.argmax(psd.data)]) == pytest.approx(20, abs=0.1)
