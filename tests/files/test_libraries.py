"""What each format's own library knows is used."""

import json

import numpy as np
import pytest

import sinespec
from tests.files.test_binary import write_miniseed
from tests.files.test_fields import X, raw, traces

pytestmark = pytest.mark.filterwarnings("ignore")  # the libraries' own, as they write


def read(path, **options):
    (found,) = sinespec.read(path, **options)
    return found.data, " ".join(found.notes), found


def test_mne_bad_channels_bad_stretches_of_one_and_joins():
    import mne

    marked = raw().set_annotations(mne.Annotations(1, 0.5, "BAD_pop", ch_names=[["b"]]))
    marked.info["bads"] = ["a"]
    data, notes, _ = read(marked)
    assert np.isnan(data).sum(axis=1).tolist() == [0, 50]
    assert "marked as bad: a" in notes
    data, notes, _ = read(mne.concatenate_raws([raw(), raw()]))
    assert np.isnan(data[:, 500]).all()
    assert data.shape == (2, 1000)  # no sample is added, so later times stay as they are
    np.testing.assert_array_equal(data[:, 550:], X[:, 50:])
    assert "joined at 5 s" in notes


def test_a_cut_fif_is_said_to_be_cut(tmp_path):
    raw().save(path := tmp_path / "x_raw.fif", buffer_size_sec=1)
    whole = path.read_bytes()
    path.write_bytes(whole[: whole.index(X[:, 300].astype(">f4").tobytes()) - 16])
    data, notes, _ = read(path)
    assert (data.shape, "cut short" in notes) == ((2, 300), True)


def test_obspy_calib_sac_units_logs_and_what_is_no_series(tmp_path):
    import obspy
    from obspy.io.sac import SACTrace

    stream = traces() + obspy.Trace(np.frombuffer(b"hello", "S1"), {"channel": "LOG"})
    stream[0].stats.calib = 2.5
    data, notes, found = read(stream)
    assert (len(data), found.units[0], "2.5" in notes, "LOG" in notes) == (2, "counts", True, True)
    SACTrace(data=X[0], delta=0.01, idep="ivel").write(str(path := tmp_path / "x.sac"))
    assert read(path)[2].units == ("nm/s",)
    SACTrace(data=X[0], delta=0.01, iftype="iamph").write(str(path))
    with pytest.raises(ValueError, match="a spectrum"):
        sinespec.read(path)


@pytest.mark.parametrize("kind", ["SACXY", "TSPAIR", "SH_ASC", "AH"])
def test_obspy_is_asked_before_a_file_is_refused(tmp_path, kind):
    traces()[0].write(str(path := tmp_path / "trace[1]"), kind)
    data, _, found = read(path)
    assert found.fs == pytest.approx(100)
    np.testing.assert_allclose(data, X[:1], rtol=1e-5)


def test_tdms_segments_that_pause_or_change_step(tmp_path):
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(str(path := tmp_path / "x.tdms")) as file:
        for start, step in (0, 0.01), (5, 0.01), (12, 0.01), (17, 0.02):
            timing = {"wf_increment": step, "wf_start_time": np.datetime64("2024", "s") + start}
            file.write_segment([ChannelObject("g", "a", X[0], timing)])
    first, second = sinespec.read(path)
    assert (first.fs, first.data.shape, second.fs) == (100, (1, 1700), 50)
    assert np.isnan(first.data[0, 1000:1200]).all()
    np.testing.assert_array_equal(second.data, X[:1])


def test_sigmf_lost_samples_header_bytes_and_doubles(tmp_path):
    x = X[0] + np.float64(1e-12)
    (tmp_path / "x.sigmf-data").write_bytes(
        b"head" + x[:100].tobytes() + b"more" * 2 + x[100:].tobytes()
    )
    keys = "core:sample_start", "core:global_index", "core:header_bytes"
    described = {
        "global": {"core:datatype": "rf64_le", "core:sample_rate": 100, "core:version": "1.0.0"},
        "captures": [dict(zip(keys, each, strict=True)) for each in ((0, 7, 4), (100, 147, 8))],
        "annotations": [],
    }
    (path := tmp_path / "x.sigmf-meta").write_text(json.dumps(described))
    np.testing.assert_array_equal(read(path)[0][0], np.insert(x, 100, np.full(40, np.nan)))


def test_a_sigmf_archive_of_whole_numbers(tmp_path):
    import sigmf

    (100 * X.T).astype("<i2").tofile(samples := tmp_path / "x.sigmf-data")
    described = sigmf.SigMFFile(
        data_file=samples, global_info={"core:datatype": "ci16_le", "core:sample_rate": 9}
    )
    described.add_capture(0)
    described.archive(str(tmp_path / "y.sigmf"))
    np.testing.assert_array_equal(read(tmp_path / "y.sigmf")[0][0], described.read_samples())


def test_consecutive_patches_are_one_recording_in_their_own_unit_of_time(tmp_path):
    import dascore

    def patch(start):
        coords = {"distance": [0.0, 1.0], "time": start + 4.0 * np.arange(500)}
        return dascore.Patch(
            data=X, coords=coords, dims=("distance", "time"), attrs={"gauge_length": 1.0}
        ).set_units(time="ms")

    dascore.write(dascore.spool([patch(0), patch(2400)]), path := tmp_path / "x.h5", "DASDAE")
    data, _, found = read(path)
    assert (found.fs, data.shape, np.isnan(data).sum()) == (250, (2, 1100), 200)


def test_edf_bad_stretches_and_trailing_zeros(tmp_path):
    import edfio

    signals = [
        edfio.EdfSignal(row.astype(float), 100, label=name)
        for name, row in zip("ab", X, strict=True)
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1, 0.5, "BAD_blink")]).write(
        path := tmp_path / "x.edf"
    )
    write_miniseed(seed := tmp_path / "x.mseed")
    before = [read(each)[0] for each in (path, seed)]
    assert np.isnan(before[0][:, 100:150]).sum() == np.isnan(before[0]).sum() == 100
    for each, wanted in zip((path, seed), before, strict=True):
        each.write_bytes(each.read_bytes() + bytes(5000))
        np.testing.assert_array_equal(read(each)[0], wanted)
