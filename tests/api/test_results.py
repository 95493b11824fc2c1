"""Choosing channels of a result, labelling it, and storing it."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sinespec
from tests.truth import noise

NAMES = ("Fz", "Cz", "Pz", "Oz", "T7")
RECORDING = sinespec.Recording(noise(5, 1000), 100.0, NAMES, ("uV",) * 5)
RESULTS = {
    "spectrum": (sinespec.estimate, "psd"),
    "cross": (lambda x, **more: sinespec.cross(x, x, **more), "csd"),
    "spectrogram": (sinespec.spectrogram, "psd"),
    "coherence": (lambda x: sinespec.coherence_matrix(x, bands=[(8, 13), (13, 30)]), "values"),
    "csd": (sinespec.csd_matrix, "values"),
}


@pytest.mark.parametrize("kind", list(RESULTS)[:3])
@pytest.mark.parametrize("axis", [0, 1])
def test_some_channels_are_as_if_estimated_alone(xp, kind, axis):
    make, field = RESULTS[kind]
    whole = make(xp.put(np.moveaxis(RECORDING.data, 1, axis)), axis=axis)
    for key in [slice(4), [3, -5], *[2] * (kind != "spectrogram")]:
        part = RECORDING.data[key]
        wanted = make(xp.put(part if axis else part.T), axis=-axis)
        np.testing.assert_allclose(
            xp.get(getattr(whole[key], field)), xp.get(getattr(wanted, field)), 1e-3
        )
        assert whole[key].axis == wanted.axis


@pytest.mark.parametrize("kind", RESULTS)
def test_names_follow_and_the_repr_is_short(kind):
    result = RESULTS[kind][0](RECORDING)
    assert result[["Oz", 0]].channels == ("Oz", "Fz")
    assert result[:4].channels == NAMES[:4]
    assert len(repr(result)) < 90
    with pytest.raises(KeyError, match="choose from Fz"):
        result["O1"]


def test_a_named_channel_keeps_its_lines_and_powers():
    data = RECORDING.data + np.outer(np.array("Oz") == NAMES, 4 * np.sin(np.arange(1000)))
    spectrum = sinespec.estimate(
        xr.DataArray(data, {"channel": list(NAMES), "time": np.arange(1000)})
    )
    assert spectrum["Oz"].lines.power == pytest.approx([8], rel=0.1)
    powers = spectrum["Oz"].band_power({"tone": (0.15, 0.17), "rest": (0.3, 0.5)})
    assert {name: float(each) for name, each in powers.items()} == pytest.approx(
        {"tone": 8, "rest": 0.4}, rel=0.2
    )
    with pytest.raises(TypeError):
        iter(spectrum)


def test_tuples_still_unpack_and_index_as_tuples():
    result, matrix = sinespec.spectrogram(RECORDING), sinespec.csd_matrix(RECORDING)
    assert result[2] is result[-1] is result.psd is result._asdict()["psd"]
    assert [len(each) for each in (result[:2], result[1:], result[:], matrix[:2])] == [2, 2, 3, 2]
    np.testing.assert_array_equal(matrix["Cz", "Oz"], matrix.values[1, 3])
    np.testing.assert_array_equal(matrix["Cz"]["Oz"], matrix.values[1, 3])
    np.testing.assert_array_equal(matrix[["Oz", "Cz"]].values[1, 0], matrix.values[1, 3])


@pytest.mark.parametrize("kind", RESULTS)
def test_to_xarray(kind):
    make, field = RESULTS[kind]
    result = make(RECORDING)
    array = result.to_xarray()[kind if field == "values" else field]
    np.testing.assert_array_equal(array.sel({array.dims[0]: "Oz"}), getattr(result, field)[3])
    np.testing.assert_array_equal(array["frequency"], result.frequencies)


@pytest.mark.parametrize("kind", list(RESULTS)[2:])
def test_tuples_are_stored_whole(tmp_path, kind):
    result = RESULTS[kind][0](RECORDING)
    result.save(tmp_path / "a.npz")
    loaded = sinespec.load(tmp_path / "a.npz")
    assert type(loaded) is type(result)
    np.testing.assert_equal(vars(loaded), vars(result))
    np.testing.assert_array_equal(loaded[-1], result[-1])
    result.save(tmp_path / "a.csv")
    cells = (tmp_path / "a.csv").read_text().splitlines()[1].split(",")
    assert float(cells[2]) == pytest.approx(result[-1][0, int(kind == "coherence"), 0].real)


def test_a_stored_cross_spectrum_of_format_1_opens_whole():
    path = Path(__file__).parents[1] / "files" / "cross-format-1.npz"
    loaded = sinespec.load(path)
    with np.load(path) as stored:
        for name in set(stored) - {"description", "cross_format_version"}:
            np.testing.assert_array_equal(getattr(loaded, name), stored[name])
    np.testing.assert_allclose(loaded.transfer_h2, loaded.transfer / loaded.coherence)
    assert np.isfinite(loaded.transfer_stderr).all()


def test_the_bare_arrays_that_commands_once_wrote_open_too(tmp_path):
    np.savez(
        tmp_path / "a.npz", frequencies=[1.0], coherence=np.ones((2, 2, 1)), channels=["a", "b"]
    )
    assert sinespec.load(tmp_path / "a.npz")["a", "b"] == [1]


@pytest.mark.parametrize("kind", RESULTS)
def test_pick_always_means_channels(kind):
    make, field = RESULTS[kind]
    result = make(RECORDING)
    whole = getattr(result, field)
    for key in slice(2), [0, 1], ["Fz", "Cz"]:
        part = result.pick(key)
        assert (type(part), part.channels) == (type(result), NAMES[:2])
        np.testing.assert_array_equal(
            getattr(part, field), whole[:2, :2] if field == "values" else whole[:2]
        )
    assert result.pick(1).channels == result.pick("Cz").channels == ("Cz",)


def test_a_third_index_of_a_matrix_is_the_frequency():
    matrix = sinespec.csd_matrix(RECORDING)
    assert matrix[0, "Cz", 100] == matrix.values[0, 1, 100]
    for key in (0, 1, 100, 0), (0, [1, 2], 100):
        with pytest.raises(IndexError, match="index values"):
            matrix[key]
