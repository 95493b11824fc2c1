"""CuPy beside NumPy: every task and option, first calls, fused kernels, Dask, the command line."""

import contextlib
import re

import numpy as np
import pytest
from typer.testing import CliRunner

import sinespec
from gpu_tests.processes import run_fresh
from sinespec._backends.cuda import CudaBackend, cuda_backend
from sinespec._backends.fusion.check import agrees
from sinespec._backends.fusion.records import arrays_in
from sinespec._cli.app import app
from sinespec._cli.signals import SMOOTH, STEEP, simulate
from sinespec._estimator.common.formulas import mix
from tests.engine.test_channels import N, mixed_batch
from tests.truth import noise, tone

OPTIONS = [
    {},
    {"halfwidth": "plugin"},
    {"breaks": "auto"},
    {"breaks": [0.2], "edges": "boundary"},
    {"halfwidth": 0.02, "tapers": "asymptotic", "lines": False, "detrend": False},
    {"halfwidth": np.linspace(0.005, 0.05, N // 2 + 1), "tapers": 4, "detrend": "linear"},
    {"nan_policy": "omit"},
    {"nan_policy": "raise"},
    {"nperseg": 200},
    {"nperseg": 128, "average": "median", "tapers": 5},
]


def name(options):
    return ",".join(f"{key}={np.size(v) > 9 or v}" for key, v in options.items())


def assert_every_kernel_is_trusted(xp):
    verdicts = cuda_backend(0, xp.precision)._trusted
    assert verdicts
    assert all(verdicts.values())


@pytest.mark.parametrize("options", OPTIONS, ids=name)
def test_agrees_with_numpy_and_every_kernel_is_trusted(xp, options):
    x = mixed_batch().astype(xp.precision)
    wanted, got = sinespec.estimate(x.astype(float), **options), xp.estimate(x, **options)
    np.testing.assert_allclose(xp.get(got.psd), wanted.psd, rtol=xp.tolerance(1e-7, 0.02))
    np.testing.assert_allclose(xp.get(got.stderr), wanted.stderr, atol=xp.tolerance(1e-7, 0.02))
    assert_every_kernel_is_trusted(xp)


@pytest.mark.parametrize(
    "task",
    [
        lambda x: sinespec.multitaper(x)[1],
        lambda x: sinespec.log_derivative(x, 1000, order=1)[1],
        lambda x: sinespec.log_derivative(x, 1000, order=2, halfwidth="plugin")[1],
        lambda x: sinespec.smooth(x, 30.0, edges="wrap", order=(0, 4)),
        lambda x: sinespec.psd(x[:2] + 1j * x[2:])[1],
        lambda x: sinespec.psd(x + 0 / (x < 2.2), nan_policy="omit")[1],
    ],
)
def test_other_tasks_agree_with_numpy(xp, task):
    x = (noise(4, 1000) + tone(1000, 200.3, 25)[0]).astype(xp.precision)
    with np.errstate(invalid="ignore"):
        wanted = task(x).astype(float)
    error = abs(xp.get(task(xp.put(x))) - wanted) / (abs(wanted) + np.median(abs(wanted)))
    assert error.max() < xp.tolerance(1e-7, 0.01)
    assert_every_kernel_is_trusted(xp)


@pytest.mark.filterwarnings("ignore:.*spectrum of")
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_recording_like_signals_agree_with_numpy(cupy, dtype):
    n = 5800
    mains = sum(tone(n, 290.2 * k, 60 - 5 * k, k)[0] for k in range(1, 9))
    eeg = simulate(SMOOTH["eeg"], n, 3)
    x = np.vstack([np.round(300 * eeg), 30 * eeg + mains, 1e-6 * simulate(STEEP["red4"], n, 2)])
    x = x.astype(dtype)
    apart = abs(np.log(sinespec.psd(cupy.asarray(x))[1].get() / sinespec.psd(x)[1]))
    assert np.percentile(apart, 99.9) < (0.03 if dtype == "float32" else 1e-7)


def test_the_first_call_of_a_process_is_right_and_quiet():
    program = """
        import numpy as np, sinespec
        x = np.random.default_rng(0).standard_normal((64, 8192), np.float32)
        got = sinespec.psd(x, fs=1000, device="auto")[1]
        print(abs(np.log(got / sinespec.psd(x, fs=1000)[1])).max())
        print(len(sinespec._backends.cuda._workers))
    """
    error, cards_used = run_fresh(program).split()
    assert (float(error) < 1e-3, cards_used) == (True, "1")


@pytest.mark.parametrize("chunks", ["x", "__import__('cupy').asarray(x)"])
def test_dasks_threads_may_make_the_first_call_together(chunks):
    program = f"""
        import dask.array as da, numpy as np, sinespec
        x = np.random.default_rng(0).standard_normal((16, 2048)) + np.sin(np.arange(2048))
        lazy = sinespec.psd(da.from_array({chunks}, (2, -1), asarray=False), device="cuda")[1]
        got = np.array(lazy.compute(num_workers=8).tolist())
        print(abs(np.log(got / sinespec.psd(x)[1])).max())
    """
    assert float(run_fresh(program)) < 1e-7


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda source: source + "nonsense", "failed"),
        (lambda source: re.sub(r"(= v\d+) - (v\d+;)", r"\1 + \2", source), "disagrees"),
    ],
)
def test_a_faulty_kernel_gives_way_with_one_warning(cupy, edit, message):
    backend = CudaBackend(0, "float64")
    backend.compile = lambda source: CudaBackend.compile(backend, edit(source))
    base, other, weight = noise(3, 2, 50)
    arrays = [cupy.asarray(each) for each in (base, other, weight)]
    with pytest.warns(RuntimeWarning, match=f"kernel mix {message}"):
        first = mix(backend, *arrays).get()
    second = mix(backend, *arrays).get()
    np.testing.assert_allclose([first, second], [(1 - weight) * base + weight * other] * 2)


@pytest.mark.parametrize("faulty", [False, True])
def test_long_rows_are_checked_on_a_short_stand_in(cupy, monkeypatch, faulty):
    class Fresh(CudaBackend):
        def compile(self, source):
            wrong = faulty and "SINE_LOGS" in source
            return super().compile(
                source.replace("log(power)", "log(2 * power)") if wrong else source
            )

    def noted(device, kernel, stage, arguments):
        checked.extend(each.size // len(each) for each in arrays_in(arguments))
        return agrees(device, kernel, stage, arguments)

    checked, x = [], noise(1, 2**18) + np.sin(np.arange(2**18))
    monkeypatch.setattr("sinespec._backends.cuda._backends", {(0, "float64"): Fresh(0, "float64")})
    monkeypatch.setattr("sinespec._backends.fusion.backend.agrees", noted)
    with pytest.warns(RuntimeWarning, match="disagrees") if faulty else contextlib.nullcontext():
        got = sinespec.psd(cupy.asarray(x))[1].get()
    np.testing.assert_allclose(got, sinespec.psd(x)[1], rtol=1e-6)
    assert faulty or max(checked) < 2**15


@pytest.mark.filterwarnings("ignore:cupyx.allow_synchronize")
@pytest.mark.parametrize("options", OPTIONS[:4], ids=name)
def test_nothing_waits_but_the_back_ends_own_looks(xp, options, monkeypatch):
    import cupyx

    x, read, looks = xp.put(mixed_batch()), CudaBackend.read, []
    wanted = sinespec.estimate(x, **options).psd

    def look(backend, values):
        looks.append(values.size)
        with cupyx.allow_synchronize(True):
            return read(backend, values)

    monkeypatch.setattr(CudaBackend, "read", look)
    with cupyx.allow_synchronize(False):
        got = sinespec.estimate(x, **options).psd
    assert len(looks) <= 8
    np.testing.assert_array_equal(got.get(), wanted.get())


def test_cpu_on_request_and_back(cupy):
    got = sinespec.psd(cupy.asarray(noise(2, 300)), device="cpu")[1]
    np.testing.assert_array_equal(got.get(), sinespec.psd(noise(2, 300))[1])


def test_the_callers_stream_is_used(cupy):
    with cupy.cuda.Stream(non_blocking=True):
        got = sinespec.psd(2 * cupy.asarray(noise(2, 300)))[1].get()
    np.testing.assert_allclose(got, sinespec.psd(2 * noise(2, 300))[1], rtol=1e-7)


def test_dask_with_cupy_chunks(cupy):
    da = pytest.importorskip("dask.array")
    x, halfwidth = noise(6, 1000) + np.sin(np.arange(1000)), np.linspace(0.01, 0.1, 501)
    chunks = da.from_array(cupy.asarray(x), ((2, 0, 4), 250), asarray=False)
    lazy = sinespec.estimate(chunks, halfwidth=cupy.asarray(halfwidth))
    local = sinespec.estimate(x, halfwidth=halfwidth)
    np.testing.assert_allclose(lazy.psd.compute().get(), local.psd, rtol=1e-7)
    np.testing.assert_allclose(lazy.interval()[1].compute().get(), local.interval()[1], rtol=1e-7)
    np.testing.assert_allclose(lazy.band_power(0, 0.2).compute().get(), local.band_power(0, 0.2))
    np.testing.assert_allclose(lazy.lines, local.lines)


def test_the_command_line_writes_the_cpus_table(tmp_path):
    x = noise(3, 2000) + tone(2000, 400.2, 40)[0]
    x[1, 500:560] = np.nan
    np.save(tmp_path / "x.npy", x)
    tables = []
    for device in ("cpu", "cuda"):
        table, plot = tmp_path / f"{device}.csv", tmp_path / f"{device}.png"
        flags = ["--fs", "100", "--device", device, "-o", str(table), "--plot", str(plot)]
        assert CliRunner().invoke(app, ["psd", str(tmp_path / "x.npy"), *flags]).exit_code == 0
        assert plot.stat().st_size
        tables.append(np.loadtxt(table, delimiter=",", skiprows=1))
    np.testing.assert_allclose(*tables, rtol=1e-6)


def test_cuda_tensors():
    torch = pytest.importorskip("torch", reason="needs a card, and PyTorch built for CUDA")
    if not torch.cuda.is_available():
        pytest.skip("needs a card, and PyTorch built for CUDA")
    got = sinespec.psd(torch.tensor(noise(2, 300), device="cuda"))[1]
    assert got.is_cuda
    np.testing.assert_allclose(got.cpu(), sinespec.psd(noise(2, 300))[1], rtol=1e-7)


def test_the_benchmark_sets_the_card_beside_cupyx():
    result = CliRunner().invoke(
        app, ["bench", "--shape", "4x2048", "--repeats", "1", "--device", "cuda"]
    )
    assert result.exit_code == 0
    assert re.search(r"On .*\n.*psd \| +cupyx welch \| +cuFFT", result.stdout)
    assert re.search(r"GPU sinespec \| +cupyx \|.*\n.*\n\| +spectrogram", result.stdout)
    assert re.search(r"cold cache \| warm cache \|\n.*\n\| +psd \| +\d", result.stdout)
