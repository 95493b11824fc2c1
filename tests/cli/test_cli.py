import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import sinespec
from sinespec._cli.app import app
from sinespec._cli.psd import psd
from tests.files.test_binary import write_edf
from tests.truth import noise, tone

X = noise(2, 1000) + tone(1000, 250, 40)[0]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", X)
    return lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False)


def test_summary_table_and_plot(run):
    result = run("psd x.npy --fs 200 -o out.csv --plot out.png --progress")
    assert result.exit_code == 0
    assert "2 channels of 1000 samples at 200 Hz" in result.stdout
    assert "lines at 50" in result.stdout
    assert "2/2" in result.stderr
    np.testing.assert_allclose(
        np.loadtxt("out.csv", delimiter=",", skiprows=1).T, np.vstack(sinespec.psd(X, 200))
    )
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_every_option_has_a_flag_that_reaches_the_estimator(run):
    options = {
        *inspect.signature(sinespec.estimate).parameters,
        *inspect.signature(sinespec.read).parameters,
    }
    assert options - set(inspect.signature(psd).parameters) == {"x", "dim", "pool", "path"}
    flags = "--halfwidth 9.5 --tapers 3 --breaks 30,70 --edges boundary --detrend none --no-lines"
    assert (
        run(
            f"psd x.npy --fs 200 -c 2 --stop 4 -o s.npz {flags} --workers 1 --max-memory 1GB"
        ).exit_code
        == 0
    )
    wanted = sinespec.psd(
        X[1:, :800],
        200,
        halfwidth=9.5,
        tapers=3,
        breaks=[30, 70],
        edges="boundary",
        detrend=False,
        lines=False,
    )
    np.testing.assert_array_equal(sinespec.load("s.npz").psd, wanted[1])


def test_a_batch_goes_on_past_bad_files_and_keeps_every_output(run):
    write_edf(Path("x.edf"))
    Path("bad.edf").write_bytes(Path("x.edf").read_bytes()[:2000])
    Path("again").mkdir()
    write_edf(Path("again/x.edf"))
    result = run("psd bad.edf absent.wav x.edf again/x.edf -o s.csv")
    assert result.exit_code == 1
    assert [line.split(": ")[:2] for line in result.stderr.splitlines()] == [
        ["error", "bad.edf"],
        ["error", "absent.wav"],
    ]
    assert {path.name for path in Path().glob("*.csv")} == {
        f"s_x_{rate}Hz{copy}.csv" for rate in (5, 100) for copy in ("", "_2")
    }


@pytest.mark.parametrize("output", ["in.csv", "./in.csv", "link.csv"])
def test_an_input_is_never_replaced(run, output):
    np.savetxt("in.csv", X.T, delimiter=",")
    Path("link.csv").symlink_to("in.csv")
    before = Path("in.csv").read_bytes()
    result = run(f"psd in.csv --fs 1 -o {output}")
    assert (result.exit_code, Path("in.csv").read_bytes()) == (1, before)
    assert "is one of the inputs" in result.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "give --fs"),
        ("--fs 0", "--fs 0.0"),
        ("--fs 1 --tapers lots", "--tapers lots"),
        ("--fs 1 -o out.xls", "end it in .csv or .npz"),
        ("--fs 1 --plot nowhere/p.png", "no folder nowhere"),
        ("--fs 1 --device cuda:99", "cannot be used"),
    ],
)
def test_errors_are_one_line(run, flags, message):
    result = run(f"psd x.npy {flags}")
    assert result.exit_code == 1
    (line,) = result.stderr.splitlines()
    assert message in line


def test_demo_beats_welch_and_saves_a_plot(run):
    errors = np.array([line.split()[-3:] for line in run("demo").stdout.splitlines()[2:6]], float)
    assert (errors[:, 0] < errors[:, 1:].min(axis=1)).all()
    assert Path("sinespec-demo.png").stat().st_size > 10_000


def test_devices(run):
    assert [line.partition(": ")[0] for line in run("devices").stdout.splitlines()][:2] == [
        "cpu",
        "cuda:0",
    ]


def test_bench(run):
    results = json.loads(run("bench --shape 2x600 --repeats 1 --device cpu --json").stdout)
    assert [case["dtype"] for case in results["cases"]] == ["float32", "float64"]
    assert set(results["cases"][0]["later_ms"]) == {"psd", "psd, jit", "FFT floor", "welch", "MNE"}
    assert {"fft", "smoothing"} < set(results["cases"][0]["stage_ms"])
    assert set(results["others"]["later_ms"]) == {"spectrogram", "coherence", "csd_matrix"}
    assert set(results["others"]["later_ms"]["csd_matrix"]) == {
        "sinespec",
        "sinespec, jit",
        "SciPy",
    }
    assert "psd / welch" in run("bench --shape 2x600 --repeats 1 --signal recording").stdout


def test_without_typer_the_command_names_its_extra():
    script = "import sys; sys.modules['typer'] = None; from sinespec.__main__ import main; main()"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 1
    assert "[cli]" in result.stderr
    assert "Traceback" not in result.stderr


def test_segments_bands_and_decades(run):
    result = run("psd x.npy --fs 200 --nperseg 0.5s --average median --band 8-13,45-55 -o b.csv")
    assert "median of 19 segments of 100" in result.stdout
    assert Path("b.csv").read_text().startswith("channel,unit,8-13 Hz,45-55 Hz\n")
    spectrum = sinespec.estimate(X, 200, nperseg=100, average="median")
    table = np.loadtxt("b.csv", delimiter=",", skiprows=1, usecols=(2, 3))
    np.testing.assert_allclose(table, spectrum.band_power([8, 45], [13, 55]))
    run("psd x.npy --fs 200 --nperseg 100 --average median -o s.npz")
    assert sinespec.load("s.npz").options == {**spectrum.options, "nan_policy": "omit"}
    run("psd x.npy --fs 200 --per-decade 5 -o d.csv")
    wanted = np.vstack(sinespec.estimate(X, 200).rebin(per_decade=5))
    np.testing.assert_allclose(np.loadtxt("d.csv", delimiter=",", skiprows=1).T, wanted)
    for flags in "--band alpha", "--nperseg 2x", "--per-decade 3":
        assert f"{flags.split()[0]} " in run(f"psd x.npy --fs 200 {flags}").stderr


def test_spectrogram(run):
    assert run("spectrogram x.npy --fs 200 --nperseg 1s -o s.csv --plot s.png").exit_code == 0
    f, t, density = sinespec.spectrogram(X, 200, nperseg=200)
    table = np.loadtxt("s.csv", delimiter=",", skiprows=1).reshape(len(t), len(f), 4).T
    np.testing.assert_allclose(table[0, 0], t)
    np.testing.assert_allclose(table[2:], density)
    run("spectrogram x.npy --fs 200 --nperseg 1s -o s.npz")
    with np.load("s.npz") as archive:
        np.testing.assert_allclose(archive["psd"], density)


def test_coherence_with_a_reference_and_of_all_pairs(run):
    x = np.vstack([X, np.roll(X[0], 4) + noise(1000, seed=2)])
    np.save("x.npy", x)
    result = run("coherence x.npy --fs 200 --reference 1 -o c.npz --plot c.png")
    assert "by 0.02 s" in result.stdout
    loaded, wanted = sinespec.load("c.npz"), sinespec.cross(x[0], x[1:], 200)
    np.testing.assert_allclose(loaded.interval(), wanted.interval())
    np.testing.assert_allclose(loaded.delay, wanted.delay)
    assert (len(loaded.channels), loaded.frequency_unit) == (2, "Hz")
    run("coherence x.npy --fs 200 --reference 1 -o c.csv --plot b.png --bode --log-frequency")
    np.testing.assert_allclose(
        np.loadtxt("c.csv", delimiter=",", skiprows=1)[:, 5], wanted.coherence[1]
    )
    assert run("coherence x.npy --fs 200 --band 1-9,60-70 -o m.csv --plot m.png").exit_code == 0
    matrix = sinespec.coherence_matrix(x, 200, bands=[(1, 9), (60, 70)]).values
    table = np.loadtxt("m.csv", delimiter=",", skiprows=1, usecols=(2, 3))
    np.testing.assert_allclose(table, matrix[[0, 0, 1], [1, 2, 2]])
    assert run("coherence x.npy --fs 200 --plot f.png").exit_code == 0
    assert "--reference Cz is no channel" in run("coherence x.npy --fs 200 --reference Cz").stderr
    assert len(sinespec.cross(x[0], np.tile(x, (3, 1))).plot().axes) == 4


def test_info_lists_arrays_and_channels(run):
    np.savez("x.npz", x=X, fs=200, labels=["a", "b"], spare=np.ones(20))
    said = run("info x.npz").stdout
    assert all(
        each in said
        for each in ("array spare: (20,)", "2: b, 1000 samples at 200 Hz", "rate from 'fs'")
    )
    np.savez("x.npz", x=noise(40, 50))
    assert "needs a choice" in run("info x.npz").stdout


def test_a_slow_channel_is_left_out_and_a_wandering_hum_is_named(run):
    phase = 2 * np.pi * np.cumsum(60 + 0.4 * np.sin(np.arange(7000) / 300)) / 250
    np.savez("x.npz", x=noise(7000) + np.sin(phase), slow=noise(6), fs=250)
    result = run("psd x.npz --dataset x,slow --no-lines")
    assert (result.exit_code, "'slow' is left out" in result.stderr) == (0, True)
    assert re.search(r"a hum at (59|60)", result.stdout)
