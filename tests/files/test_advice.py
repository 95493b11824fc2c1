"""Following a reader's advice is safe, and what a format's library knows is not dropped."""

import decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import sinespec

X = np.random.default_rng(0).normal(size=1200).round(3)


def table(tmp_path, times):
    pd.DataFrame({"time (s)": times, "a": X[: len(times)]}).to_csv(
        path := tmp_path / "a.csv", index=False
    )
    return path


def test_a_late_step_is_ordinary(tmp_path):
    (found,) = sinespec.read(
        table(tmp_path, 0.002 * (np.arange(600) + 0.55 * (np.arange(600) > 300)))
    )
    assert found.fs == pytest.approx(500, rel=0.003)
    assert "vary a little" in str(found.notes)


def test_only_the_time_that_is_wanted_is_judged(tmp_path):
    path = table(tmp_path, np.r_[np.arange(600) / 100, 10 + np.arange(600) / 93])
    with pytest.raises(ValueError, match="uneven"):
        sinespec.read(path)
    for window, fs, first in ({"stop": 7}, 100, 0), ({"start": 9}, 93, 600):
        (found,) = sinespec.read(path, **window)
        assert found.fs == pytest.approx(fs)
        np.testing.assert_array_equal(found.data[0], X[first : first + 600])
    assert "a pause of 4.01" in str(sinespec.read(path, fs=100)[0].notes)


def test_a_wrapped_series_is_one_channel_even_where_its_numbers_touch(tmp_path):
    series = np.cumsum(X)
    np.savetxt(tmp_path / "a.dat", series.reshape(-1, 12), "%14.7E", "")
    np.testing.assert_allclose(
        sinespec.read(tmp_path / "a.dat", fs=12)[0].data, [series], 1e-6, 1e-12
    )
    assert len(sinespec.read(tmp_path / "a.dat", fs=12, axis=0)[0].data) == 12


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_zarrs_fill_values_and_unwritten_chunks_are_gaps(tmp_path):
    values = np.where(np.arange(1200) < 50, np.nan, X)
    data = xr.Dataset({"v": ("time", values)}, {"time": np.arange(1200) / 10})
    data.to_zarr(tmp_path / "a.zarr", encoding={"v": {"_FillValue": -9999.0}})
    np.testing.assert_array_equal(sinespec.read(tmp_path / "a.zarr")[0].data[0], values)
    array = zarr.create_array(tmp_path / "b.zarr", shape=(1200,), chunks=(200,), dtype="f8")
    array[:400], array[600:] = X[:400], X[600:]
    assert np.isnan(sinespec.read(tmp_path / "b.zarr", fs=1)[0].data).sum() == 200


def test_parquet_keeps_every_column_and_its_unit(tmp_path):
    exact = [decimal.Decimal(f"{each:.3f}") for each in X]
    pd.DataFrame({"acc (g)": X, "acc (m/s2)": exact}).to_parquet(tmp_path / "a.parquet")
    (found,) = sinespec.read(tmp_path / "a.parquet", fs=1)
    assert found.units == ("g", "m/s2")
    np.testing.assert_allclose(found.data, [X, X])


@pytest.mark.parametrize("negative", ["(1.25)", "1.25-"])
def test_a_negative_number_as_in_accounts_is_not_offered_as_missing(tmp_path, negative):
    cells = [negative if i % 5 == 2 else f"{i % 7}.5" for i in range(40)]
    (tmp_path / "x.csv").write_text(
        "\n".join(["t,x", *(f"{i / 10},{each}" for i, each in enumerate(cells))])
    )
    with pytest.raises(ValueError, match=r"line 4 .* leading minus\.$"):
        sinespec.read(tmp_path / "x.csv")
