"""Each binary format, written by its usual library."""

import sys

import edfio
import h5py
import numpy as np
import pymseed
import pytest
import soundfile
from scipy.io import savemat

import sinespec
from tests.truth import noise

X = noise(2, 1000)
COUNTS = (1000 * X).astype("int32")


def write_edf(path):
    signal, file = (
        (edfio.BdfSignal, edfio.Bdf) if path.suffix == ".bdf" else (edfio.EdfSignal, edfio.Edf)
    )
    signals = [
        signal(row, 100, label=name, physical_dimension="uV")
        for name, row in zip("ab", X, strict=True)
    ]
    file([*signals, signal(X[0, :50], 5, label="slow")], annotations=[]).write(path)


def write_sound(path):
    soundfile.write(path, X.T / 8, 100, subtype="PCM_24")


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file["run/volts"], file["run/flags"] = X.T, np.zeros(40)
        file["run"].attrs["sample_rate"] = 100
        file["run/volts"].attrs.update(units="uV", channel_names=["a", "b"])


def write_mat(path):
    savemat(path, {"run": {"a": X[0], "b": X[1], "Fs": 100, "units": "uV"}, "rpm": 1800})


def write_mat73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in ("x", X.T), ("fs", [[100.0]]):
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("unit", data=[[117], [86]], dtype="u2").attrs["MATLAB_class"] = (
            np.bytes_("char")
        )
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_npz(path):
    np.savez(path, data=X, t=np.arange(1000) / 100, labels=["a", "b"])


def write_miniseed(path, stretches=((0, 1000),)):
    traces = pymseed.MS3TraceList()
    for name, row in zip("NZ", COUNTS, strict=True):
        for start, stop in stretches:
            traces.add_data(
                f"FDSN:XX_TEST__H_H_{name}",
                row[start:stop],
                "i",
                100.0,
                starttime=10**18 + start * 10**7,
            )
    traces.to_file(str(path), format_version=2, max_record_length=512)


FORMATS = {
    "x.edf": (write_edf, X, 2e-4, ("a", "b"), "uV"),
    "x.bdf": (write_edf, X, 1e-6, ("a", "b"), "uV"),
    "x.WAV": (write_sound, X / 8, 2e-7, ("channel 1", "channel 2"), "FS"),
    "x.flac": (write_sound, X / 8, 2e-7, ("channel 1", "channel 2"), "FS"),
    "x.h5": (write_hdf5, X, 0, ("a", "b"), "uV"),
    "x.mat": (write_mat, X, 0, ("run/a", "run/b"), "uV"),
    "v73.mat": (write_mat73, X, 0, ("x 1", "x 2"), "uV"),
    "x.npz": (write_npz, X, 0, ("a", "b"), ""),
    "x.mseed": (write_miniseed, COUNTS, 0, ("XX_TEST__H_H_N", "XX_TEST__H_H_Z"), "counts"),
    "XX.TEST.2001.252": (write_miniseed, COUNTS, 0, ("XX_TEST__H_H_N", "XX_TEST__H_H_Z"), "counts"),
}


@pytest.fixture
def written(tmp_path):
    def written(name):
        FORMATS[name][0](tmp_path / name)
        return tmp_path / name

    return written


@pytest.mark.parametrize("name", FORMATS)
def test_samples_rate_names_and_units(written, name):
    _, samples, tolerance, channels, unit = FORMATS[name]
    path = written(name)
    recording = sinespec.read(path)[0]
    np.testing.assert_allclose(recording.data, samples, atol=tolerance, rtol=0)
    assert (recording.fs, recording.channels, recording.units) == (100, channels, (unit, unit))
    (part,) = sinespec.read(path, channels=[2, channels[0]], start=1, stop=2.5)
    np.testing.assert_array_equal(part.data, recording.data[::-1, 100:250])


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("kept", [0, 0.02, 0.63])
def test_a_truncated_file_is_a_one_line_error(written, name, kept):
    path = written(name)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match=rf"^{path}: [^\n]*(empty|cut short)[^\n]*$"):
        sinespec.read(path)


def test_mixed_rates_stay_apart(written):
    fast, slow = sinespec.read(written("x.edf"))
    assert (fast.data.shape, slow.data.shape, slow.fs, slow.channels) == (
        (2, 1000),
        (1, 50),
        5,
        ("slow",),
    )


def test_discontinuous_edf_keeps_its_gap(written):
    path = written("x.edf")
    whole = sinespec.read(path)[0].data
    raw = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    path.write_bytes(raw.replace(b"+9\x14\x14\0", b"+12\x14\x14"))
    recording = sinespec.read(path)[0]
    np.testing.assert_array_equal(recording.data, np.insert(whole, [900] * 300, np.nan, axis=1))
    assert "discontinuous" in recording.notes[0]


def test_miniseed_gaps_are_kept_and_overlaps_merged(tmp_path):
    write_miniseed(tmp_path / "gap.mseed", [(0, 400), (450, 1000)])
    wanted = np.where((np.arange(1000) // 50) == 8, np.nan, COUNTS)
    np.testing.assert_array_equal(sinespec.read(tmp_path / "gap.mseed")[0].data, wanted)
    write_miniseed(tmp_path / "overlap.mseed", [(0, 500), (450, 1000)])
    (merged,) = sinespec.read(tmp_path / "overlap.mseed", channels=["HHN", "XX.TEST..HHZ"])
    np.testing.assert_array_equal(merged.data, COUNTS)
    assert "overlap by 50" in merged.notes[0]


def test_npy_is_mapped_and_needs_a_rate(tmp_path):
    np.save(path := tmp_path / "x.npy", X.reshape(100, 20))
    with pytest.raises(ValueError, match="--fs"):
        sinespec.read(path)
    (guessed,), (told,) = sinespec.read(path, fs=5), sinespec.read(path, fs=5, axis=1)
    assert isinstance(told.data, np.memmap)
    assert (guessed.data.shape, told.data.shape) == ((20, 100), (100, 20))
    assert "--axis" in guessed.notes[0]


def test_choosing(written):
    path = written("x.h5")
    assert sinespec.read(path, dataset="flags")[0].data.shape == (1, 40)
    assert "file says 100 Hz" in sinespec.read(path, fs=50)[0].notes[-1]
    for options, message in (
        ({"dataset": "amps"}, "no data set 'amps'; choose from run/flags, run/volts"),
        ({"channels": "c"}, "no channel 'c'; choose from 1: a, 2: b"),
        ({"start": 20}, "it lasts 10 s"),
        ({"start": 2, "stop": 1}, "start=2, stop=1"),
    ):
        with pytest.raises(ValueError, match=message):
            sinespec.read(path, **options)


@pytest.mark.parametrize(
    ("name", "module"),
    [("x.edf", "edfio"), ("x.flac", "soundfile"), ("x.h5", "h5py"), ("x.mseed", "pymseed")],
)
def test_a_missing_extra_is_named(written, monkeypatch, name, module):
    path = written(name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"needs {module}.*\[io\]"):
        sinespec.read(path)


@pytest.mark.parametrize(
    "spell",
    [
        lambda text: text.replace(b".", b","),
        lambda text: text.strip().ljust(8, b"\0"),
        lambda text: b" " * 8,
    ],
)
def test_an_odd_edf_range_is_understood_or_the_unit_is_not_claimed(tmp_path, spell):
    path = tmp_path / "x.edf"
    edfio.Edf(
        [edfio.EdfSignal(X[0], 100, physical_dimension="uV", physical_range=(-5.5, 5.5))]
    ).write(path)
    raw = path.read_bytes()
    path.write_bytes(raw.replace(b"-5.5    ", spell(b"-5.5    "), 1))
    (recording,) = sinespec.read(path)
    blank = not spell(b"-5.5    ").strip()
    assert recording.units == (("counts",) if blank else ("uV",))
    np.testing.assert_allclose(recording.data[0] * (11 / 65535 if blank else 1), X[0], atol=3e-4)


def test_miniseed_that_fails_its_integrity_check_is_refused(written):
    path = written("x.mseed")
    raw = bytearray(path.read_bytes())
    start = int.from_bytes(raw[44:46], "big")
    raw[start + 11] ^= 1  # the last sample, as the first frame states it
    path.write_bytes(raw)
    with pytest.raises(ValueError, match=r"damaged.*integrity"):
        sinespec.read(path)


@pytest.mark.parametrize(("late", "shapes"), [(7, [(2, 1000)]), (360_000, [(1, 1000)] * 2)])
def test_channels_are_aligned_by_their_times(tmp_path, late, shapes):
    traces = pymseed.MS3TraceList()
    for name, row, start in zip("NZ", COUNTS, (0, late), strict=True):
        traces.add_data(f"FDSN:XX_T__H_H_{name}", row, "i", 100.0, starttime=10**18 + start * 10**7)
    traces.to_file(str(tmp_path / "x.mseed"), format_version=2)
    recordings = sinespec.read(tmp_path / "x.mseed")
    assert [each.data.shape for each in recordings] == shapes
    np.testing.assert_array_equal(
        recordings[-1].data[-1, late % 1000 :], COUNTS[1, : 1000 - late % 1000]
    )


@pytest.mark.parametrize(("channels", "kind"), [(64, "WAV"), (2, "RF64")])
def test_a_cut_wav_of_many_channels_or_rf64_is_refused(tmp_path, channels, kind):
    soundfile.write(path := tmp_path / "x.wav", noise(500, channels) / 8, 100, "FLOAT", format=kind)
    assert sinespec.read(path)[0].data.shape == (channels, 500)
    path.write_bytes(path.read_bytes()[:-1024])
    with pytest.raises(ValueError, match="cut short"):
        sinespec.read(path)


def test_gsm_and_flac_of_unknown_length_are_read(tmp_path, written):
    soundfile.write(tmp_path / "gsm.wav", np.sin(np.arange(3200) / 5) / 2, 8000, "GSM610")
    assert sinespec.read(tmp_path / "gsm.wav")[0].data.std() == pytest.approx(0.35, abs=0.03)
    path = written("x.flac")
    raw = bytearray(path.read_bytes())
    raw[22:26] = bytes(4)
    path.write_bytes(raw)
    np.testing.assert_allclose(sinespec.read(path)[0].data, X / 8, atol=2e-7)


@pytest.mark.parametrize("name", FORMATS)
def test_a_file_is_known_by_its_first_bytes(written, name):
    path = written(name)
    wanted = sinespec.read(path)[0].data
    np.testing.assert_array_equal(sinespec.read(path.rename(path.parent / "x.csv"))[0].data, wanted)
