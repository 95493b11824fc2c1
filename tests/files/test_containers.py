"""HDF5, MAT, netCDF and NPZ: nothing is guessed in silence, and only what is asked is read."""

import h5py
import numpy as np
import pytest
import scipy.sparse
import xarray as xr
from scipy.io import savemat

import sinespec
from tests.truth import noise

X = noise(2, 300)
STEPS = np.arange(300)


@pytest.fixture
def read(tmp_path):
    """Reads an HDF5 file of these arrays, each a value or a value and its attributes."""

    def read(arrays, edit=lambda file: None, **options):
        with h5py.File(tmp_path / "x.h5", "w") as file:
            for name, value in arrays.items():
                value, attributes = value if isinstance(value, tuple) else (value, {})
                file[name] = value
                file[name].attrs.update(attributes)
            edit(file)
        (recording,) = sinespec.read(tmp_path / "x.h5", **options)
        return recording

    return read


@pytest.fixture
def read_mat(tmp_path):
    def read_mat(variables, **options):
        savemat(tmp_path / "x.mat", variables)
        return sinespec.read(tmp_path / "x.mat", **options)[0]

    return read_mat


@pytest.mark.parametrize(
    ("arrays", "fs", "source"),
    [
        ({"x": X, "rate": 30, "sr": 1200}, 1200, "sr"),
        ({"x": X, "dt": (2, {"units": "ms"})}, 500, "dt"),
        ({"x": X, "time": (STEPS * 4, {"units": "ms"})}, 250, "time"),
        ({"x": X, "time_ns": 10**18 + STEPS * 10**6}, 1000, "time_ns"),
        ({"x": X, "time": (STEPS, {"units": "hours since 2020-01-01"})}, 1 / 3600, "time"),
        ({"x": (X.T, {"dT": 0.01}), "gps_time": 1e9 + STEPS / 100}, 100, "x/dT"),
        ({"a/data": X.T, "a/starting_time": (0.0, {"rate": 40.0})}, 40, "a/starting_time/rate"),
    ],
)
def test_the_rate_and_where_it_came_from(read, arrays, fs, source):
    recording = read(arrays)
    np.testing.assert_array_equal(recording.data, X)
    assert recording.fs == pytest.approx(fs)
    assert f"the rate from {source!r}" in " ".join(recording.notes)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"x": X, "fs": 100, "sample_rate": 200}, "'fs' gives .* 'sample_rate' .*--fs"),
        ({"x": noise(64, 100), "fs": 1}, r"\(64, 100\).*--axis"),
        ({"x": noise(4, 100, 5), "fs": 1}, r"\(4, 100, 5\).*--axis"),
        ({"x": noise(40, 100), "positions": noise(120), "fs": 1}, "longest.*largest.*--dataset"),
        ({"x": (X, {"dx": 2.0})}, "no sample rate"),
    ],
)
def test_two_plausible_readings_are_refused(read, arrays, message):
    with pytest.raises(ValueError, match=message):
        read(arrays)


def test_named_axes_beat_the_longest(read):
    x = noise(64, 100)
    np.testing.assert_array_equal(
        read({"x": (x, {"Dimensions": ["time", "locus"]}), "fs": 1}).data, x.T
    )


def test_declared_scales_and_fills_are_applied(read):
    packed = {"scale_factor": 0.5, "add_offset": 1.0, "_FillValue": 7}
    wanted = np.where(STEPS == 7, np.nan, STEPS / 2 + 1)
    np.testing.assert_array_equal(read({"x": (STEPS, packed), "fs": 1}).data[0], wanted)
    nwb = {
        "a/data": (X.T, {"conversion": 2.0, "offset": 0.0}),
        "a/channel_conversion": [1, 3.0],
        "fs": 1,
    }
    np.testing.assert_array_equal(read(nwb, dataset="a").data, X * [[2], [6]])


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf(tmp_path, engine):
    pytest.importorskip(engine, reason=f"{engine} writes the file")
    time = np.datetime64("2020-01-01", "ns") + STEPS * np.timedelta64(10, "m")
    level = xr.DataArray(np.where(STEPS == 9, np.nan, X[0]), {"time": time}, attrs={"units": "m"})
    packing = {"level": {"dtype": "int16", "scale_factor": 0.001, "_FillValue": -32767}}
    level.to_dataset(name="level").to_netcdf(tmp_path / "x.nc", engine=engine, encoding=packing)
    (recording,) = sinespec.read(tmp_path / "x.nc")
    assert (recording.fs, recording.channels, recording.units) == (
        pytest.approx(1 / 600),
        ("level",),
        ("m",),
    )
    np.testing.assert_allclose(recording.data[0], level, atol=6e-4)


def test_data_behind_a_link_or_in_a_compound_is_not_passed_over(read, tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["x"] = X
    small = {"fs": 1, "gains": np.ones(20)}
    np.testing.assert_array_equal(
        read(small, lambda file: file.update(x=h5py.ExternalLink("other.h5", "x"))).data, X
    )
    table = np.rec.fromarrays([STEPS / 8, *X], names="time,a,b")
    recording = read({"gains": np.ones(20), "table": table})
    np.testing.assert_array_equal(recording.data, X)
    assert (recording.fs, recording.channels) == (8, ("table/a", "table/b"))
    with pytest.raises(ValueError, match=r"link 'x' .* missing"):
        read(small, lambda file: file.update(x=h5py.ExternalLink("gone.h5", "x")))


def test_a_missing_virtual_source_is_refused(read):
    layout = h5py.VirtualLayout((300,), float)
    layout[:] = h5py.VirtualSource("gone.h5", "x", (300,))
    with pytest.raises(ValueError, match=r"gone\.h5, which is missing"):
        read({"fs": 1}, lambda file: file.create_virtual_dataset("x", layout))


def test_a_little_of_a_vast_array_is_read_and_what_was_never_written_is_a_gap(read):
    def vast(file):
        file.create_dataset("x", (2 * 10**8, 1000), "f4", chunks=(100, 10))[1000:1300, 7] = X[0]

    recording = read({"fs": 100}, vast, channels=8, start=10, stop=14)
    np.testing.assert_array_equal(recording.data[0], np.r_[X[0].astype("f4"), [np.nan] * 100])
    assert "never written" in recording.notes[-1]


@pytest.mark.parametrize("container", ["cell", "struct"])
def test_matlab_trials_are_named_and_can_be_chosen(read_mat, container):
    runs = np.array([(X,), (2 * X,), (3 * X,)], [("x", object)])
    variables = {
        "runs": runs if container == "struct" else runs["x"],
        "geometry": noise(320),
        "fs": 1,
    }
    with pytest.raises(ValueError, match=r"'runs' holds 3 arrays.*--dataset.* runs/1"):
        read_mat(variables)
    name = "runs/2/x" if container == "struct" else "runs/2"
    np.testing.assert_array_equal(read_mat(variables, dataset=name).data, 2 * X)


def test_matlab_sparse_and_logical_arrays_are_no_channels(read_mat):
    others = {"mask": X[0] > 0, "links": scipy.sparse.eye(300).tocsc()}
    assert read_mat({"x": X[0], "fs": 1, **others, "more": others}).channels == ("x",)


def test_a_matlab_datenum_counts_days(read_mat):
    assert read_mat({"x": X, "time": 738000 + STEPS / 24}).fs == pytest.approx(1 / 3600)


def test_version_7_3_has_cells_and_the_same_axes_as_version_5(read, read_mat):
    def matlab(kind, **more):
        return {"MATLAB_class": np.bytes_(kind), **more}

    x = noise(1, 40, 50)
    old = read_mat({"x": x, "fs": 1}, axis=1)
    others = {
        "ok": (np.ones(99, "u1"), matlab("logical")),
        "handle": (np.ones(99, "u4"), matlab("table", MATLAB_object_decode=3)),
    }
    np.testing.assert_array_equal(
        read({"x": (x.T, matlab("double")), "fs": 1, **others}, axis=1).data, old.data
    )
    assert old.data.shape == (50, 40)

    def cell(file):
        file["run"] = np.array([[file["#refs#/a"].ref]], h5py.ref_dtype)
        file["run"].attrs.update(matlab("cell"))

    arrays = {"#refs#/a": (X.T, matlab("double")), "gains": np.ones(20), "fs": 1}
    np.testing.assert_array_equal(read(arrays, cell).data, X)


@pytest.mark.parametrize(
    "arrays",
    [
        {"x": (X, {"sampling_interval": 0.5, "sampling_interval_unit": "ms"})},
        {"x": (X, {"dt": 500.0, "time_units": "us"})},
        {"x": (X, {"dt": 0.0005, "time_units": "days since 2000-01-01"})},
        {"x": X, "sample_rate": (0.002, {"units": "MHz"})},
        {"x": (X, {"time_unit": "ms"}), "time": STEPS / 2},
        {"x": X, "Tinterval": 0.0005},
    ],
)
def test_the_unit_of_a_rate_may_stand_beside_it(read, arrays):
    assert read(arrays).fs == pytest.approx(2000)


@pytest.mark.parametrize(
    "beside", [{"rate": 29.95, "rpm": 1797}, {"interval": 10}, {"dt": 2.0, "dt_units": "ticks"}]
)
def test_what_is_likely_no_sample_rate_is_not_taken(read, beside):
    with pytest.raises(ValueError, match="no sample rate"):
        read({"x": (X, beside)})


def test_counts_beside_a_gain_are_not_called_volts(read):
    counts, stated = (100 * X).astype("i2"), {"fs": 5, "units": "V"}
    recording = read({"x": (counts, {**stated, "gain": 1e-3})})
    assert recording.units == ("counts", "counts")
    assert "'x/gain' is not applied" in " ".join(recording.notes)
    assert read({"x": (X, {**stated, "gain": 1e-3})}).units == ("V", "V")


def test_flags_invalid_values_and_the_default_fill_are_no_signal(read):
    x = X.copy()
    x[0, 5], x[1, 7] = 9.969209968386869e36, -60
    flags = np.ones(X.shape, "i1"), {"flag_values": [0, 1]}
    recording = read({"x": (x, {"valid_min": -50.0}), "quality": flags}, fs=1)
    np.testing.assert_array_equal(recording.data, np.where(x == X, X, np.nan))


@pytest.mark.parametrize(
    "beside",
    [
        {"distance": 2.0 * STEPS},
        {"nt": 40},
        {"n_channels": 300},
        {"x": STEPS / 2, "t": np.arange(40) / 5},
    ],
    ids=lambda each: ",".join(each),
)
def test_more_channels_than_samples(read, beside):
    data = noise(300, 40)
    np.testing.assert_array_equal(read({"strain": data, "fs": 5, **beside}).data, data)


def test_nwb_series_have_time_first_and_may_share_their_times(read):
    data, marks = noise(40, 300), {"conversion": 1.0, "resolution": -1.0}

    def link(file):
        file["b/timestamps"] = h5py.SoftLink("/a/timestamps")

    arrays = {"a/data": (data, marks), "a/timestamps": np.arange(40) / 5, "b/data": (data, marks)}
    recording = read(arrays, link)
    assert (recording.fs, recording.data.shape) == (5, (600, 40))
