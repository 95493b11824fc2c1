"""Tables, archives and plots."""

import csv
import dataclasses
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import sinespec
from tests.truth import noise, tone

NAMES = ("=SUM(A1)", "_$x^$;@y", "Ø")


@pytest.fixture
def spectrum():
    x = noise(3, 512) + tone(512, 100.5, 40)[0]
    return sinespec.Recording(x, 128.0, NAMES, ("uV", "m/s", "")).estimate(breaks=[40], tapers=5)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def assert_same(got, wanted):
    for field in dataclasses.fields(wanted):
        np.testing.assert_equal(getattr(got, field.name), getattr(wanted, field.name))


def test_archive_reads_back_whole(spectrum, tmp_path):
    for each in (
        spectrum,
        sinespec.estimate(noise(2, 100, 3, complex_valued=True).astype("c8"), axis=1),
    ):
        each.save(tmp_path / "s.npz")
        assert_same(sinespec.load(tmp_path / "s.npz"), each)


def test_saving_from_a_device(xp, tmp_path):
    spectrum = xp.estimate(noise(2, 100))
    spectrum.save(tmp_path / "s.npz")
    np.testing.assert_array_equal(sinespec.load(tmp_path / "s.npz").psd, xp.get(spectrum.psd))


def test_an_archive_of_format_1_opens():
    """The file holds unit noise and a sinusoid of power 8 at 20 Hz, 128 samples at 100 Hz."""
    spectrum = sinespec.load(Path(__file__).with_name("format-1.npz"))
    assert (spectrum.channels, spectrum.units, spectrum.fs) == (("Cz",), ("uV",), 100)
    assert spectrum.options["breaks"] == (30,)
    assert spectrum.lines.frequency == pytest.approx([20], abs=0.1)
    assert spectrum.band_power(0, 50) == pytest.approx([9], rel=0.15)
    assert (spectrum.interval()[0] < spectrum.psd).all()


def test_other_files_are_refused(spectrum, tmp_path):
    np.savez(tmp_path / "samples.npz", x=[1])
    np.savez(tmp_path / "future.npz", format_version=2)
    spectrum.save(cut := tmp_path / "cut.npz")
    cut.write_bytes(cut.read_bytes()[:3000])
    for name, message in ("samples", "sinespec.read"), ("future", "upgrade"), ("cut", "damaged"):
        with pytest.raises(ValueError, match=message):
            sinespec.load(tmp_path / f"{name}.npz")
    with pytest.raises(ValueError, match=r"end it in \.csv or \.npz"):
        spectrum.save(tmp_path / "s.xlsx")


def test_table_is_exact_and_names_stay_text(spectrum, tmp_path):
    spectrum.save(tmp_path / "s.csv")
    header, *rows = csv.reader((tmp_path / "s.csv").read_text("utf-8-sig").splitlines())
    assert header == ["frequency (Hz)", "'=SUM(A1) (uV^2/Hz)", "_$x^$;@y ((m/s)^2/Hz)", "Ø"]
    np.testing.assert_array_equal(np.array(rows, float).T, [spectrum.frequencies, *spectrum.psd])


def test_a_failed_write_leaves_the_old_file(spectrum, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError("disk full")

    (path := tmp_path / "s.csv").write_text("old")
    monkeypatch.setattr(np, "savetxt", fail)
    with pytest.raises(OSError, match="disk full"):
        spectrum.save(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_curves(spectrum):
    figure = spectrum.plot(log_frequency=True)
    figure.canvas.draw()  # the second name is not valid mathematics
    top, second, _, bottom = figure.axes  # each channel has a unit of its own
    np.testing.assert_allclose(top.lines[0].get_ydata(), spectrum.psd[0, 1:])
    np.testing.assert_allclose(bottom.lines[2].get_ydata(), spectrum.halfwidth[2, 1:])
    assert top.lines[1].get_xdata() == pytest.approx([25.125], abs=0.01)
    labels = [text.get_text() for text in second.get_legend().get_texts()]
    assert labels == [r"_\$x^\$;@y", "95% interval", "line", "break"]
    assert second.get_ylabel() == "density ((m/s)²/Hz)"
    assert (bottom.get_xlabel(), bottom.get_xscale()) == ("frequency (Hz)", "log")
    assert spectrum.plot(channels="=SUM(A1)").axes[0].get_ylabel() == "density (uV²/Hz)"
    with pytest.raises(ValueError, match="channels holds 3"):
        spectrum.plot(channels=[3])


def test_heat_map_keeps_a_narrow_line():
    spectrum = sinespec.estimate(noise(8, 20000) + tone(20000, 3000, 40)[0])
    cells = spectrum.plot().axes[0].collections[0].get_array()
    np.testing.assert_allclose(cells.max(axis=1), 10 * np.log10(spectrum.psd.max(axis=1)))


@pytest.mark.parametrize("count", [1, 9])
def test_flat_channels_can_be_drawn(count):
    with pytest.warns(RuntimeWarning, match="constant"):
        figure = sinespec.estimate(np.zeros((count, 64))).plot()
    figure.canvas.draw()
    assert figure.axes[1].get_xlim() == (0, 0.5)
