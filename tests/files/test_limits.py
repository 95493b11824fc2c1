"""A small file cannot take much memory, and a header cannot name a file in another folder."""

import bz2
import gzip
import io
import json
import struct
import subprocess
import sys
import zipfile

import h5py
import mne
import numpy as np
import openpyxl
import pandas as pd
import pytest
import zarr
from scipy.io import savemat

import sinespec
from sinespec._files.readers import limits
from tests.truth import noise

pytestmark = pytest.mark.filterwarnings("ignore")  # the libraries' own, as they write
ZEROS = np.zeros(10**6)


def zipped(name, content, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as archive:
        archive.writestr(name, content)
    return packed.getvalue()


def workbook(path, cell, value=None):
    book = openpyxl.Workbook()
    for row in [("time", "a"), *zip(np.arange(300) / 10, noise(300), strict=True)]:
        book.active.append(row)
    book.active[cell].font, book.active[cell].value = openpyxl.styles.Font(bold=True), value
    book.save(path)


def hdf5(path, size=10**6):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", (size,), "f8", chunks=(10**5,), compression="gzip")[:10] = 1


def fif(path):
    mne.io.RawArray(ZEROS[None], mne.create_info(1, 1.0, "eeg"), verbose="error").save(
        path, buffer_size_sec=1e6
    )


BOMBS = {
    "x.gz": lambda path: path.write_bytes(gzip.compress(b"0\n" * 10**6)),
    "x.bz2": lambda path: path.write_bytes(bz2.compress(b"0\n" * 10**6)),
    "x.npz": lambda path: np.savez_compressed(path, ZEROS),
    "x.mat": lambda path: savemat(path, {"x": ZEROS}, do_compression=True),
    "x.parquet": lambda path: pd.DataFrame({"x": ZEROS}).to_parquet(path),
    "x.zarr": lambda path: zarr.create_array(path, shape=(10**6,), dtype="f8"),
    "x.xlsx": lambda path: workbook(path, "XFD1000", 1),
    "x.h5": hdf5,
    "x_raw.fif.gz": fif,
}


@pytest.mark.parametrize("name", BOMBS)
def test_what_unpacks_beyond_the_limit_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.setattr(limits, "_ALWAYS", 10**5)
    BOMBS[name](tmp_path / name)
    with pytest.raises(ValueError, match=r"unpacks to more than.*unpack it yourself"):
        sinespec.read(tmp_path / name, fs=1)


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_bombs_are_refused_under_a_cap_on_memory(tmp_path):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("a.csv", bytes(3 * 10**8))
    lying = packed.getvalue().replace(struct.pack("<I", 3 * 10**8), struct.pack("<I", 1000))
    (tmp_path / "a.zip").write_bytes(lying)
    workbook(tmp_path / "a.xlsx", "XFD1048576", 1)
    hdf5(tmp_path / "a.h5", 10**10)
    script = """if True:
        import os, resource, sys, h5py, openpyxl, pandas, sinespec
        sinespec.read
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 200 * 10**6,) * 2)
        for name in sorted(os.listdir(sys.argv[1])):
            try:
                sinespec.read(os.path.join(sys.argv[1], name), fs=1)
            except ValueError as error:
                print(error)
    """
    said = subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True)
    assert said.count("unpacks to more than 256 MB") == 2
    assert "larger than it declares" in said


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_other_methods_of_zip_are_read_unless_they_lie(tmp_path, method):
    text = "\n".join(str(k % 7) for k in range(4000))
    (path := tmp_path / "a.zip").write_bytes(honest := zipped("a.csv", text, method))
    assert sinespec.read(path, fs=1)[0].data.shape == (1, 4000)
    path.write_bytes(honest.replace(struct.pack("<I", len(text)), struct.pack("<I", 100)))
    with pytest.raises(ValueError, match="larger than it declares"):
        sinespec.read(path, fs=1)


def test_archives_do_not_nest_whatever_their_names(tmp_path):
    (tmp_path / "a.zip").write_bytes(zipped("inner", zipped("a.csv", "1\n3\n2\n")))
    with pytest.raises(ValueError, match="packed twice over"):
        sinespec.read(tmp_path / "a.zip", fs=1)


def test_a_styled_blank_cell_is_no_part_of_the_table(tmp_path):
    workbook(tmp_path / "a.xlsx", "XFD100000")
    assert sinespec.read(tmp_path / "a.xlsx")[0].data.shape == (1, 300)


@pytest.mark.parametrize("relative", [False, True])
def test_headers_name_only_files_beside_them(tmp_path, relative):
    (folder := tmp_path / "given").mkdir()
    np.ones(64, "<f4").tofile(tmp_path / "private")
    name = "../private" if relative else str(tmp_path / "private")
    stated = {"core:datatype": "rf32_le", "core:sample_rate": 1, "core:dataset": name}
    (folder / "a.sigmf-meta").write_text(json.dumps({"global": stated, "captures": []}))
    with h5py.File(folder / "b.h5", "w") as file:
        file.create_dataset("x", (64,), "<f4", external=[(name, 0, 256)])
    with h5py.File(folder / "c.h5", "w") as file:
        file["x"] = h5py.ExternalLink(name, "x")
    for path in folder.iterdir():
        with pytest.raises(ValueError, match="not in its folder"):
            sinespec.read(path, fs=1)


def test_wfdb_is_read_in_part_and_through_links(tmp_path):
    import wfdb  # which warns

    wfdb.wrsamp("r", 250, ["mV"], ["I"], x := noise(1000, 1), fmt=["16"], write_dir=str(tmp_path))
    (store := tmp_path / "store").mkdir()
    for i, each in enumerate([tmp_path / "r.hea", tmp_path / "r.dat"]):
        each.symlink_to(each.rename(store / f"key{i}"))
    (found,) = sinespec.read(tmp_path / "r.hea", start=1, stop=2)
    np.testing.assert_allclose(found.data, x.T[:, 250:500], atol=1e-3)
