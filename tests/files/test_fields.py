"""Formats that a field's own library writes and reads."""

import sys

import numpy as np
import pytest

import sinespec
from tests.truth import noise

pytestmark = pytest.mark.filterwarnings("ignore")  # the libraries' own, as they write
X = noise(2, 500).astype("f4")


def raw():
    import mne

    return mne.io.RawArray(X, mne.create_info(["a", "b"], 100, "eeg"), verbose="error")


def traces():
    import obspy

    return obspy.Stream(
        [
            obspy.Trace(row, {"sampling_rate": 100, "channel": name})
            for name, row in zip("ab", X, strict=True)
        ]
    )


def write_brainvision(path):
    X.T.tofile(path.with_suffix(".eeg"))
    common = "DataFile=x.eeg\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=2"
    path.with_suffix(".vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
    )
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\n{common}\n"
        "MarkerFile=x.vmrk\nSamplingInterval=10000\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        "[Channel Infos]\nCh1=a,,1,V\nCh2=b,,1,V\n"
    )


def write_tdms(path):
    import nptdms

    with nptdms.TdmsWriter(str(path)) as file:
        file.write_segment(
            [
                nptdms.ChannelObject("g", name, row, {"wf_increment": 0.01})
                for name, row in zip("ab", X, strict=True)
            ]
        )


def write_sigmf(path):
    X.T.tofile(path.with_suffix(".sigmf-data"))
    fields = '"core:datatype":"rf32_le","core:sample_rate":100,'
    fields += '"core:num_channels":2,"core:version":"1.0.0"'
    path.write_text(
        f'{{"global":{{{fields}}},"captures":[{{"core:sample_start":0}}],"annotations":[]}}'
    )


def write_das(path):
    import dascore

    time = np.datetime64("2024-01-01") + np.arange(500) * np.timedelta64(10, "ms")
    coords = {"distance": [0.0, 1.0], "time": time}
    dascore.Patch(
        data=X, coords=coords, dims=("distance", "time"), attrs={"gauge_length": 1.0}
    ).io.write(path, "DASDAE")


FORMATS = {
    "x_raw.fif": (lambda path: raw().save(path), "mne", "eeg"),
    "x.vhdr": (write_brainvision, "mne", "eeg"),
    "x.sac": (lambda path: traces()[0].write(str(path), "SAC"), "obspy", "seismic"),
    "x.sgy": (lambda path: traces().write(str(path), "SEGY", data_encoding=5), "obspy", "seismic"),
    "x.tdms": (write_tdms, "nptdms", "tdms"),
    "x.sigmf-meta": (write_sigmf, "sigmf", "sigmf"),
    "x.h5": (write_das, "dascore", "das"),
}


@pytest.mark.parametrize("name", FORMATS)
def test_samples_and_rate_and_the_extra_that_is_needed(tmp_path, monkeypatch, name):
    write, module, extra = FORMATS[name]
    write(path := tmp_path / name)
    (recording,), (part,) = sinespec.read(path), sinespec.read(path, channels=1, start=1, stop=2)
    np.testing.assert_array_equal(recording.data, X[: 1 if name == "x.sac" else 2])
    np.testing.assert_array_equal(part.data, X[:1, 100:200])
    assert recording.fs == pytest.approx(100)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"\[{extra}\]"):
        sinespec.read(path)


def test_the_libraries_objects_become_recordings():
    import mne

    (recording,) = sinespec.read(raw().set_annotations(mne.Annotations(1, 0.5, "BAD_blink")))
    assert (recording.channels, recording.units, np.isnan(recording.data).sum()) == (
        ("a", "b"),
        ("V", "V"),
        100,
    )
    np.testing.assert_array_equal(sinespec.read(traces(), channels="b")[0].data, X[1:])


def test_an_unknown_binary_file_is_not_blamed_on_its_encoding(tmp_path):
    np.arange(4000, dtype="<i2").tofile(path := tmp_path / "x.bin")
    with pytest.raises(ValueError, match=r"not text.*known format"):
        sinespec.read(path)


@pytest.mark.parametrize(
    ("properties", "of_group", "times"),
    [
        ({"wf_increment": 10.0, "wf_xunit_string": "ms"}, {}, None),
        ({}, {"SampleRate": 100.0}, None),
        ({}, {}, np.arange(500) / 100),
        ({"wf_increment": 1.0}, {}, np.datetime64("2024", "us") + np.arange(500) * 10**4),
    ],
)
def test_tdms_tells_its_rate_in_several_ways(tmp_path, properties, of_group, times):
    from nptdms import ChannelObject, GroupObject, TdmsWriter

    clock = [] if times is None else [ChannelObject("g", "Time", times)]
    with TdmsWriter(str(path := tmp_path / "x.tdms")) as file:
        file.write_segment(
            [GroupObject("g", of_group), *clock, ChannelObject("g", "a", X[0], properties)]
        )
    (recording,) = sinespec.read(path)
    assert (recording.fs, recording.channels) == (pytest.approx(100), ("g/a",))


@pytest.mark.parametrize("kind", ["SAC", "SLIST"])
def test_seismic_files_with_no_telling_name_and_a_step_that_is_not_round(tmp_path, kind):
    trace = traces()[0]
    trace.stats.sampling_rate = 3000
    trace.write(str(path := tmp_path / "trace.001"), kind)
    (recording,) = sinespec.read(path)
    assert recording.fs == 3000
    np.testing.assert_allclose(recording.data, X[:1], rtol=1e-6)
