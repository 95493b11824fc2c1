"""xarray, pandas and PyTorch."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sinespec
from tests.truth import noise

X = noise(400, 2) + np.sin(np.arange(400))[:, None]
WANTED = sinespec.estimate(X, 50, axis=0)
STEPS = np.arange(400)


def labelled(time=STEPS / 50):
    coords = {"time": time, "site": ["a", "b"], "depth": ("site", [1, 2]), "stage": ("time", STEPS)}
    return xr.DataArray(X, coords, ("time", "site"), name="speed", attrs={"units": "m/s"})


@pytest.mark.parametrize(
    "time",
    [
        STEPS / 50 + 1000,
        STEPS * np.timedelta64(20, "ms"),
        np.datetime64("2024-01-01") + STEPS * np.timedelta64(20, "ms"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"dim": "time"}, {"axis": 0}])
def test_labels_are_kept_and_the_rate_comes_from_the_coordinate(time, options):
    f, psd = sinespec.psd(labelled(time), **options)
    assert (psd.dims, set(psd.coords)) == (("frequency", "site"), {"frequency", "site", "depth"})
    np.testing.assert_allclose(f, WANTED.frequencies)
    np.testing.assert_allclose(psd, WANTED.psd)


def test_a_given_rate_of_one_is_not_taken_for_the_default():
    assert sinespec.psd(labelled(), 1.0)[0][-1] == 0.5


def test_spectrum_is_labelled():
    spectrum = sinespec.estimate(labelled())
    assert (spectrum.channels, spectrum.units) == (("a", "b"), ("m/s", "m/s"))
    np.testing.assert_allclose(
        spectrum.band_power(5, 10).sel(site="b"), WANTED.band_power(5, 10)[1]
    )
    np.testing.assert_allclose(spectrum.interval()[0].sel(site="b"), WANTED.interval()[0][:, 1])
    assert sinespec.smooth(spectrum.log_psd, 5, axis=0).dims == ("frequency", "site")


def test_warnings_use_the_labels():
    with pytest.warns(RuntimeWarning, match="constant in channel 'b'"):
        sinespec.psd(labelled() * xr.DataArray([1, 0], dims="site"))


def test_errors():
    with pytest.raises(ValueError, match="'time' does not rise evenly"):
        sinespec.psd(labelled(STEPS + (STEPS > 9)))
    with pytest.raises(ValueError, match="dim='t' is not a dimension"):
        sinespec.psd(labelled(), dim="t")
    with pytest.raises(TypeError, match=r"Dataset.*speed"):
        sinespec.psd(labelled().to_dataset())


@pytest.mark.parametrize("dtype", ["float32", "float64", "bfloat16"])
def test_tensors_come_back_as_tensors(dtype):
    torch = pytest.importorskip("torch", reason="PyTorch is not installed")
    x = torch.tensor(X, dtype=getattr(torch, dtype), requires_grad=True)
    spectrum = sinespec.estimate(x, 50, axis=0)
    results = [
        *sinespec.psd(x, 50, axis=0),
        *spectrum.lines,
        *spectrum.interval(),
        spectrum.band_power(5, 10),
    ]
    assert all(isinstance(each, torch.Tensor) for each in results)
    assert spectrum.psd.dtype == (torch.float64 if dtype == "float64" else torch.float32)
    np.testing.assert_allclose(results[-1], WANTED.band_power(5, 10), rtol=0.01)


def test_a_falling_coordinate_is_read_in_order():
    x = labelled() * np.exp(1j * STEPS)[:, None]
    xr.testing.assert_allclose(sinespec.psd(x[::-1])[1], sinespec.psd(x)[1])


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
def test_a_frames_dated_index_is_time(zone):
    dates = pd.date_range("2024-01-01", periods=400, freq="20ms", tz=zone)
    frame = pd.DataFrame(X, dates, ["a", "b"])
    spectrum = sinespec.estimate(frame)
    assert (spectrum.channels, spectrum.fs, spectrum.frequency_unit) == (("a", "b"), 50, "Hz")
    np.testing.assert_allclose(spectrum.psd, WANTED.psd)
    np.testing.assert_allclose(sinespec.psd(frame["b"].astype("Float64"))[1], WANTED.psd[:, 1])
    with pytest.raises(ValueError, match="does not rise evenly"):
        sinespec.psd(frame.drop(dates[9:20]))
    with pytest.raises(TypeError, match=r"\['index'\].*set_index"):
        sinespec.psd(frame.reset_index())


def test_pooling_by_name_bands_and_the_spectrogram_are_labelled():
    x = xr.concat([labelled(), labelled() * 2], "trial")
    spectrum = sinespec.estimate(x, pool="trial")
    assert (spectrum.psd.dims, spectrum.channels) == (("frequency", "site"), ("a", "b"))
    np.testing.assert_allclose(spectrum.psd, sinespec.psd(x.data, 50, axis=1, pool=0)[1])
    assert spectrum.band_power([1, 4], [4, 8]).sel(band="4-8").dims == ("site",)
    assert spectrum.rebin(per_decade=3)[1].dims == ("frequency", "site")
    density = sinespec.spectrogram(labelled(), nperseg=100, noverlap=0).psd
    assert density.dims == ("frequency", "site", "time")
    np.testing.assert_allclose(density.time, [1, 3, 5, 7])


def test_mne_epochs_are_pooled_unasked():
    import mne

    x = noise(30, 2, 200)
    epochs = mne.EpochsArray(x, mne.create_info(["Fz", "Oz"], 250, "eeg"), verbose="error")
    spectrum = sinespec.estimate(epochs)
    assert (spectrum.channels, spectrum.fs) == (("Fz", "Oz"), 250)
    np.testing.assert_allclose(spectrum.psd, sinespec.psd(x, 250, pool=0)[1])
    assert sinespec.psd(epochs, pool=())[1].shape == (30, 2, 101)


def test_pairs_broadcast_by_name_and_refuse_other_times():
    x = labelled()
    result = sinespec.cross(x.sel(site="a", drop=True), x)
    assert (result.coherence.dims, result.delay.dims) == (("frequency", "site"), ("site",))
    np.testing.assert_allclose(result.csd, sinespec.csd(X[:, :1], X, 50, axis=0)[1])
    matrix = sinespec.coherence_matrix(x, bands=[(1, 20)]).values
    assert matrix.sel(x="b", y="b").item() == pytest.approx(1)
    with pytest.raises(ValueError, match="x is sampled at 50 and y at 25"):
        sinespec.cross(x, labelled(STEPS / 25))
    with pytest.raises(ValueError, match="coordinates of x and y differ"):
        sinespec.cross(x, labelled(STEPS / 50 + 1))


def test_a_host_array_that_offers_only_dlpack():
    x = np.random.default_rng(0).normal(size=(2, 300))

    class Capsule:
        __dlpack__, __dlpack_device__ = x.__dlpack__, x.__dlpack_device__

    np.testing.assert_array_equal(sinespec.psd(Capsule())[1], sinespec.psd(x)[1])
