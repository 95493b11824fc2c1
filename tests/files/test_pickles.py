"""No file is unpickled, whatever its name. These pickles are harmless: they only name a class."""

import pickle
import sys
from fractions import Fraction

import h5py
import numpy as np
import pytest

import sinespec
from sinespec._files.readers.formats import FORMATS
from tests.files.test_fields import X, write_das

ENDINGS = sorted({".csv", ".snirf", ".pkl", *" ".join(each.endings for each in FORMATS).split()})
# The words by which DASCore, ObsPy and our own TDMS reader know their files.
BAIT = ["dascore.core.patch Patch", "obspy.core.stream", "SamplingFrequency[Hz]", Fraction(1, 3)]
_watchers = []


def _note(event, details):
    if event == "pickle.find_class" and _watchers:
        _watchers[-1].append(details)


@pytest.fixture(scope="module")
def _hook():
    sys.addaudithook(_note)  # which cannot be removed


@pytest.fixture
def unpickled(_hook):
    _watchers.append([])
    yield _watchers[-1]
    _watchers.pop()


def test_the_hook_sees_a_pickle(unpickled):
    pickle.loads(pickle.dumps(BAIT))
    assert unpickled == [("fractions", "Fraction")]


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("protocol", [0, 2, 4])
def test_a_pickle_is_refused_under_every_ending(tmp_path, unpickled, protocol):
    for ending in ENDINGS:
        (path := tmp_path / f"x{ending}").write_bytes(pickle.dumps(BAIT, protocol))
        with pytest.raises((ValueError, FileNotFoundError)) as refusal:
            sinespec.read(path)
        assert not protocol or "sigmf" in ending or ending in (".snirf", ".fif.gz") or (
            "pickle, and opening" in str(refusal.value)
        )  # fmt: skip
    assert ("fractions", "Fraction") not in unpickled


def test_dasdae_is_read_without_its_pickled_attributes(tmp_path, unpickled):
    write_das(path := tmp_path / "x.h5")
    with h5py.File(path, "a") as file:
        nodes = [file]
        file.visititems(lambda _, node: nodes.append(node))
        for node in nodes:
            node.attrs["_attrs_data_units"] = np.bytes_(pickle.dumps(BAIT, 0))
    unpickled.clear()
    (recording,) = sinespec.read(path)
    np.testing.assert_array_equal(recording.data, X)
    assert (recording.fs, unpickled) == (100, [])
    assert any("pickle" in note for note in recording.notes)


def test_plain_hdf5_with_a_fibres_words_is_not_given_to_pytables(tmp_path, unpickled):
    with h5py.File(path := tmp_path / "x.h5", "w") as file:
        file["data"], file["time"] = X, np.arange(500) / 100
        file.attrs["gauge_length"] = 1.0
        for node in file, file["data"]:
            node.attrs["note"] = np.bytes_(pickle.dumps(BAIT, 0))
    np.testing.assert_array_equal(sinespec.read(path)[0].data, X)
    assert ("fractions", "Fraction") not in unpickled
