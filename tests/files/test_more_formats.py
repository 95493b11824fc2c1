"""Workbooks, Parquet, Zarr, compressed tables, MP3 and WFDB; and formats that are only named."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import sinespec
from tests.truth import noise

pytestmark = pytest.mark.filterwarnings("ignore")  # the libraries' own, as they write
X = noise(2, 300).round(3)
FRAME = pd.DataFrame(
    {"a": X[0], "b": X[1]}, pd.date_range("2024", periods=300, freq="20ms", name="time")
)


def write_wfdb(path):
    import wfdb

    scales = {"fmt": ["16"] * 2, "adc_gain": [1000] * 2, "baseline": [0] * 2}
    wfdb.wrsamp("x", 50, ["mV"] * 2, ["a", "b"], X.T, write_dir=str(path.parent), **scales)


WRITERS = {
    "x.xlsx": FRAME.to_excel,
    "x.parquet": lambda path: FRAME.rename_axis(None).to_parquet(path, row_group_size=70),
    "x.zarr": lambda path: FRAME.to_xarray().to_zarr(path, zarr_format=2),
    "third.zarr": lambda path: FRAME.to_xarray().to_zarr(path),
    "x.csv.gz": FRAME.to_csv,
    "x.csv.xz": FRAME.to_csv,
    "x.zip": FRAME.to_csv,
    "x.hea": write_wfdb,
    "x.dat": write_wfdb,
}


@pytest.mark.parametrize("name", WRITERS)
def test_samples_rate_and_names_whole_and_in_part(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    (whole,), (part,) = sinespec.read(path), sinespec.read(path, channels="b", start=2, stop=5)
    assert (whole.fs, whole.channels) == (50, ("a", "b"))
    np.testing.assert_allclose(whole.data, X)
    np.testing.assert_allclose(part.data, X[1:, 100:250])


def test_zarr_reads_only_the_chunks_that_are_asked_and_no_pickles(tmp_path):
    import zarr

    array = zarr.create_array(
        path := tmp_path / "x.zarr", data=noise(20000), chunks=(5000,), zarr_format=2
    )
    array.attrs["fs"] = 1000
    (path / "3").write_bytes(b"spoilt")
    np.testing.assert_array_equal(sinespec.read(path, start=5, stop=6)[0].data[0], array[5000:6000])
    described = json.loads((path / ".zarray").read_text())
    (path / ".zarray").write_text(json.dumps({**described, "filters": [{"id": "pickle"}]}))
    with pytest.raises(ValueError, match="pickle"):
        sinespec.read(path)


def test_mp3(tmp_path):
    import soundfile

    soundfile.write(path := tmp_path / "x.mp3", 0.5 * np.sin(np.pi / 4 * np.arange(16000)), 8000)
    spectrum = sinespec.read(path.rename(tmp_path / "sound"))[0].estimate()
    assert spectrum.band_power(990, 1010) == pytest.approx(0.125, rel=0.15)


def test_several_sheets_or_members_need_a_choice(tmp_path):
    with (
        pd.ExcelWriter(book := tmp_path / "x.xlsx") as writer,
        zipfile.ZipFile(tmp_path / "x.zip", "w") as archive,
    ):
        for name, frame in ("one", FRAME), ("two", -FRAME):
            frame.to_excel(writer, sheet_name=name)
            archive.writestr(name, frame.to_csv())
    for path in book, tmp_path / "x.zip":
        with pytest.raises(ValueError, match=r"one, two.*--dataset"):
            sinespec.read(path)
        np.testing.assert_allclose(sinespec.read(path, dataset="two")[0].data, -X)


@pytest.mark.parametrize(
    ("head", "words"),
    [
        (b"    -1\n    58\nMic\n", "UFF.*pyuff"),
        (b"ABF2\0\0", "Axon.*pyabf"),
        (b"ARROW1\0", "Feather"),
    ],
)
def test_a_known_format_that_is_not_read_is_named_with_the_way_round(tmp_path, head, words):
    (path := tmp_path / "x").write_bytes(head + b"1.0 2.0\n" * 50)
    with pytest.raises(ValueError, match=words):
        sinespec.read(path)
