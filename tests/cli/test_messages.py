"""Messages name the channel, and a remedy that exists where the user is."""

import re

import edfio
import numpy as np
import pytest
from typer.testing import CliRunner

import sinespec
from sinespec._cli.app import app
from tests.truth import noise


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = noise(5, 2000) + noise(2000, seed=1)
    x[3] += np.arange(2000)
    signals = [edfio.EdfSignal(row, 100, label=name) for name, row in zip("abcd", x, strict=False)]
    edfio.Edf([*signals, edfio.EdfSignal(x[4, :20], 1, label="slow")]).write("x.edf")

    def run(line):
        result = CliRunner().invoke(app, line.split())
        assert result.exit_code == 0, result.output
        return result.output

    return run


def test_remedies_are_flags_and_slow_channels_are_skipped(run):
    said = run("psd x.edf --band 8-13")
    assert "'slow' is left out: at 1 Hz it does not reach 13 Hz" in said
    assert "a drift in channel 'd'" in said
    assert "use --detrend linear" in said
    assert "=" not in said


def test_a_number_means_the_files_channel_in_every_flag(run):
    assert "against b" in run("coherence x.edf -c 2,3,1 --reference 2 --no-lines --halfwidth 2")
    assert "'slow' is left out" in run("coherence x.edf --reference b")


@pytest.mark.parametrize(
    "command",
    [
        "psd",
        "spectrogram",
        "coherence",
        "coherence --reference 1",
        "coherence --reference 1 --against-time",
        "psd --share",
    ],
)
def test_plots_zoom(run, command, monkeypatch):
    from matplotlib.figure import Figure

    drawn, save = [], Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda self, *a, **k: drawn.append(self) or save(self, *a, **k)
    )
    assert "wrote" in run(f"{command} x.edf -c 1,2 --fmin 5 --fmax 20 --plot a.png")
    axes = drawn[0].axes[0]
    if command == "coherence":  # a map of the mean over those frequencies
        assert re.fullmatch(r"\D*5(\.\d+)?\D+(19\.\d+|20)\D*", axes.get_title())
    else:
        is_picture = command.startswith("spectrogram") or "time" in command
        assert (axes.get_ylim() if is_picture else axes.get_xlim()) == pytest.approx((5, 20), abs=1)


def test_a_bent_trend_is_a_drift_and_a_trigger_is_no_sweep():
    time = np.linspace(0, 1, 20000)
    with pytest.warns(RuntimeWarning, match="a drift"):
        sinespec.psd(50 * time + 50 * time**2 + 3 * np.sin(400 * time) + noise(20000))
    with pytest.warns(RuntimeWarning, match="as a trigger"):
        sinespec.psd(1.0 * (np.sin(200 * time**3) > 0.99))


def test_a_tall_table_gets_a_hint():
    with pytest.warns(RuntimeWarning, match="give axis=0"):
        sinespec.psd(noise(1000, 64))


@pytest.mark.parametrize("options", [{}, {"nperseg": 64}])
def test_a_matrix_speaks_only_of_x(options):
    with pytest.warns(RuntimeWarning) as said:
        sinespec.coherence_matrix(noise(3, 500) * [[1], [0], [1]], **options)
    assert [str(each.message)[:27] for each in said] == ["x is constant in channel 1,"]
