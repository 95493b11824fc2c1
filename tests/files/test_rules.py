"""The rules that hold for text, arrays and TDMS alike."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import sinespec
from tests.truth import noise

A, B = noise(2, 200).round(3)
TIME = np.arange(200) / 50


def as_text(path, columns, fs):
    header = [f"{name} ({unit})" if unit else name for name, (_, unit) in columns.items()]
    rows = (
        ",".join(map(str, row)) for row in zip(*(each for each, _ in columns.values()), strict=True)
    )
    path.write_text("\n".join([f"Sample rate: {fs} Hz"] * bool(fs) + [",".join(header), *rows, ""]))


def as_hdf5(path, columns, fs):
    with h5py.File(path, "w") as file:
        file.attrs.update({"fs": fs} if fs else {})
        for name, (values, unit) in columns.items():
            file[name] = values
            file[name].attrs.update({"units": unit} if unit else {})


def as_tdms(path, columns, fs):
    from nptdms import ChannelObject, TdmsWriter

    step = {"wf_increment": 1 / (fs or 1)}
    with TdmsWriter(str(path)) as file:
        file.write_segment(
            [
                ChannelObject("g", name, values, {"unit_string": unit, **step})
                for name, (values, unit) in columns.items()
            ]
        )


@pytest.fixture(params=[as_text, as_hdf5, as_tdms])
def read(request, tmp_path):
    def read(fs=None, **columns):
        request.param(tmp_path / "file", {**columns, "a": (A, "")}, fs)
        (found,) = sinespec.read(tmp_path / "file")
        return (
            found.fs,
            sorted(each.removeprefix("g/") for each in found.channels),
            " ".join(found.notes),
        )

    return read


def test_a_clock_is_known_by_what_it_does_and_its_unit_counts(read):
    assert read(Tid=(1000 * TIME, "ms"), T=(20 + B, "K"))[:2] == (50, ["T", "a"])
    assert read(50, b=(B, ""), Nummer=(np.arange(200), ""))[:2] == (50, ["a", "b"])


def test_what_rises_unevenly_is_a_channel(read):
    assert read(50, b=(B, ""), rain=(abs(B).cumsum(), "mm"))[1] == ["a", "b", "rain"]


def test_rounded_times_give_their_mean_rate(read):
    assert read(time=(np.floor(TIME * 10 + 1e-9) / 10, "s"))[0] == pytest.approx(50, rel=0.005)


def test_two_witnesses_never_differ_in_silence(read):
    fs, _, notes = read(400, time=(TIME, "s"))
    assert (fs, "400 Hz" in notes, "50 Hz" in notes) == (50, True, True)
    assert read(50, time=(1000 * TIME, ""))[0] == 50


def test_a_clock_inside_a_matrix_and_signal_under_any_name(tmp_path):
    np.save(tmp_path / "x.npy", np.c_[TIME, A, B])
    (found,) = sinespec.read(tmp_path / "x.npy", channels=3)
    assert (found.fs, found.data.tolist()) == (50, [B.tolist()])
    savemat(tmp_path / "x.mat", {"channels": np.c_[A, B], "fs": 50})
    assert sinespec.read(tmp_path / "x.mat")[0].data.shape == (2, 200)


def test_bounds_geometry_and_an_index_are_no_signal(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["time"], file["edges"], file["a"] = TIME, np.c_[TIME, TIME + 0.02], A
        file["time"].attrs["bounds"] = "edges"
    assert sinespec.read(tmp_path / "x.h5")[0].channels == ("a",)
    trial = {"trial": np.array([A, B]), "fsample": 50, "grad": {"coilpos": noise(300, 3)}}
    savemat(tmp_path / "x.mat", {"data": trial})
    np.testing.assert_array_equal(sinespec.read(tmp_path / "x.mat")[0].data, [A, B])
    with h5py.File(tmp_path / "store.h5", "w") as file:
        frame = file.create_group("df")
        frame["axis1"], frame["block0_values"] = np.arange(200) * 20000, np.c_[A, B]
        frame["block0_items"], frame.attrs["pandas_type"] = [b"a", b"b"], "frame"
        frame["axis1"].attrs["kind"] = "datetime64[us]"
    (found,) = sinespec.read(tmp_path / "store.h5")
    assert (found.fs, found.channels) == (50, ("a", "b"))


BODY = [f"{a},{b}" for a, b in zip(A, B, strict=True)]
TABLES = {
    "a padded preamble": ["Logger,", "7,", "-------,", "Sample rate: 50 Hz,", "a,b", *BODY],
    "a rule under the header": ["fs = 50", "a,b", "-----,-----", *BODY],
    "a label before the names": [";SampleRate,50", ";Headers,a,b", *BODY],
    "a rate in a sentence": ["Data logged at 50 Hz; notch at 60 Hz", "a,b", *BODY],
    "counters": [
        "fs,50,,",
        "Frame,Sub Frame,a,b",
        *(f"{i // 4},{i % 4},{row}" for i, row in enumerate(BODY)),
    ],
    "flags": ["fs,50,", "a,b,flag", *(row + ",M"[: 1 + (i == 20)] for i, row in enumerate(BODY))],
    "full-width brackets": ["fs=50", "a\uff08g\uff09,b\uff3bg\uff3d", *BODY],
    "no-break spaces": [
        "Sample\u00a0rate:\u00a050",
        "a\u00a0(g) b\u00a0(g)",
        *(row.replace(",", " ") for row in BODY),
    ],
    "units twice": ["fs=50", "a (g),b (g)", "g,g", *BODY],
    "no name for the time": [
        ",a,b",
        "Second,g,g",
        *(f"{t},{row}," for t, row in zip(TIME, BODY, strict=True)),
    ],
}


@pytest.mark.parametrize("name", TABLES)
def test_the_table_is_the_long_regular_block(tmp_path, name):
    (path := tmp_path / "x.csv").write_text("\n".join([*TABLES[name], ""]), "utf-8")
    (found,) = sinespec.read(path)
    assert (found.fs, found.channels, found.data.tolist()) == (
        50,
        ("a", "b"),
        [A.tolist(), B.tolist()],
    )


def test_a_start_a_rate_and_a_setting_are_neither_samples_nor_names(tmp_path):
    lines = ["# Site: harbour", "1600000000.0", "50.0", *map(str, A), ""]
    (path := tmp_path / "x.csv").write_text("\n".join(lines))
    (found,) = sinespec.read(path)
    assert (found.fs, found.channels, found.data.tolist()) == (50, ("column 1",), [A.tolist()])


def test_a_spoilt_column_stops_only_itself(tmp_path):
    (path := tmp_path / "x.csv").write_text(
        "\n".join(["a,b", *BODY[:99], "0.5,oops", *BODY[99:], ""])
    )
    assert sinespec.read(path, fs=1, channels="a")[0].data[0, 99] == 0.5
    with pytest.raises(ValueError, match="line 101 has 'oops'"):
        sinespec.read(path, fs=1, channels="b")
