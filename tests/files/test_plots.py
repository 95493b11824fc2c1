"""Every plot zooms, goes into the caller's figure, and says what it shows."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import sinespec
from tests.api.test_results import RECORDING, RESULTS
from tests.truth import noise


@pytest.mark.parametrize("kind", RESULTS)
def test_ax_fmin_and_fmax(kind):
    figure, ax = plt.subplots()
    result = RESULTS[kind][0](RECORDING)
    result = result["Oz"] if kind == "spectrogram" else result
    assert result.plot(ax=ax, fmin=5, fmax=20) is figure
    figure.canvas.draw()
    assert plt.get_fignums() == [figure.number]
    if kind in ("coherence", "csd"):
        assert ax.get_title() == ("8–13 Hz" if kind == "coherence" else "mean over 5–20 Hz")
        assert ax.get_yticklabels()[0].get_text() == "Fz"
    else:
        axis = ax.yaxis if kind == "spectrogram" else ax.xaxis
        assert axis.get_label_text() == "frequency (Hz)"
        np.testing.assert_allclose(axis.get_view_interval(), (5, 20), atol=0.3)
    with pytest.raises(ValueError, match=r"fmin=60.*nothing to draw"):
        result.plot(fmin=60)


def test_each_unit_has_its_own_scale_and_all_maps_run_downwards():
    data = noise(20, 500) * np.repeat([1e-13, 1e-5], 10)[:, None]
    mixed = sinespec.Recording(data, 100.0, tuple(map(str, range(20))), ("T",) * 10 + ("V",) * 10)
    figures = sinespec.estimate(mixed).plot(), sinespec.cross(data[0], mixed).plot()
    tesla, volts = (each.collections[0].get_clim() for each in figures[0].axes[:2])
    assert -285 < tesla[0] < tesla[1] < -270 < -125 < volts[0]
    assert all(each.axes[i].yaxis_inverted() for each in figures for i in (0, 1))


def test_curves_for_any_number_and_a_dense_one_keeps_its_peak():
    x = noise(30, 2**15) + np.sin(np.arange(2**15))
    spectrum = sinespec.estimate(x)
    top = spectrum.plot(style="curves").axes[0]
    curves = [each for each in top.lines if each.get_linestyle() == "-"]
    assert (len(curves), len(curves[0].get_xdata())) == (30, 600)
    assert np.max(top.collections[0].get_segments()) == pytest.approx(spectrum.psd[0].max())


def test_a_spectrogram_of_one_stretch_has_a_width():
    assert sinespec.spectrogram(noise(256), 128).plot().axes[0].get_xlim() == (0, 2)


def test_the_bode_plot_shows_the_error():
    x, rest = noise(2, 1000)
    found = sinespec.cross(x, 2 * x + rest)
    heights = found.plot("bode").axes[0].collections[0].get_paths()[0].vertices[:, 1]
    wanted = 20 * np.log10(abs(found.transfer) * np.exp(1.96 * found.transfer_stderr))
    assert heights.max() == pytest.approx(wanted.max())
