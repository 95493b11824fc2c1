"""Stages compiled for the CPU: their results, their cache, and when they are chosen."""

import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.fft

import sinespec
from sinespec._backends.fusion import backend as fused_backend
from sinespec._backends.fusion.llvm import backend, compiler
from sinespec._engine import resources
from tests.engine.test_channels import mixed_batch

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*(x|y) has:RuntimeWarning", "ignore:The spectrum of"),
    pytest.mark.filterwarnings("error:The compiled stage"),
]
NOISE = np.random.default_rng(0).normal(size=(8, 256))
ANSWER = "define i64 @step() {{\n  ret i64 {}\n}}"


def transforms(x, length):
    def stage(backend, x):
        spectrum = backend.transform(x, length)
        return [spectrum, backend.inverse(spectrum, length)]

    vectors = backend.vector_backend("float64", 4)
    return map(np.asarray, vectors._execute(vectors._record(stage, [x]), [x]))


def test_the_fft_is_scipys_at_every_length_and_at_large_primes():
    rng = np.random.default_rng(0)
    for length in [*range(2, 2050), 4099, 2 * 8191, 65537, 131071]:
        x = rng.normal(size=(1, length))
        x = x + 1j * x[:, ::-1] if length % 3 == 0 else x
        spectrum, back = transforms(x, length)
        assert abs(spectrum - scipy.fft.fft(x)[:, : spectrum.shape[1]]).max() < 1e-12 * length
        assert abs(back - x).max() < 1e-11


@pytest.mark.parametrize(
    ("call", "is_complex"),
    [
        (lambda x, **how: sinespec.estimate(x, **how).stderr, False),
        (lambda x, **how: sinespec.psd(x, **how)[1], True),
        (lambda x, **how: sinespec.psd(x, breaks="auto", nan_policy="omit", **how)[1], False),
        (lambda x, **how: sinespec.spectrogram(x, **how).psd, False),
    ],
)
def test_compiled_stages_agree_with_numpy(call, is_complex):
    x = mixed_batch()
    x = x + 1j * x[::-1] if is_complex else x
    np.testing.assert_allclose(call(x, jit=True), call(x, jit=False), 1e-5)


def test_a_bad_channel_leaves_its_neighbours_in_the_vector_alone():
    x = NOISE + 3 * np.sin(np.arange(256))
    bad = x.copy()
    bad[0, 5], bad[2], bad[5, 9], bad[6] = np.nan, 0, np.inf, 1e100 * x[6]
    good = [1, 3, 4, 7]
    found, wanted = (sinespec.psd(each, jit=True)[1] for each in (bad, x))
    np.testing.assert_allclose(found[good], wanted[good], 1e-9)
    assert np.isnan(found[[0, 5]]).all()


def test_code_that_disagrees_gives_way_with_a_warning(monkeypatch):
    monkeypatch.setattr(fused_backend, "agrees", lambda *_: False)
    monkeypatch.setattr(backend, "vector_backend", backend.VectorBackend)
    with pytest.warns(RuntimeWarning, match="disagrees with the portable code"):
        found = sinespec.psd(NOISE, jit=True)[1]
    np.testing.assert_allclose(found, sinespec.psd(NOISE, jit=False)[1], 1e-9)


def test_auto_goes_by_the_calls_size_and_needs_no_llvmlite(monkeypatch):
    used = []
    monkeypatch.setattr(
        backend,
        "VectorWorker",
        lambda each, made=backend.VectorWorker: used.append(1) or made(each),
    )
    sinespec.psd(NOISE)
    assert not used
    monkeypatch.setattr(resources, "_RECORDS_REPAY", NOISE.size)
    sinespec.psd(NOISE)
    assert not used  # the check of the code must be repaid too
    monkeypatch.setattr(resources, "_CHECK_ROWS", 0)
    sinespec.psd(NOISE)
    assert used == [1]
    monkeypatch.setitem(sys.modules, "llvmlite.binding", None)
    sinespec.psd(NOISE)
    assert used == [1]
    with pytest.raises(ImportError, match=r"jit=True needs llvmlite.*fast"):
        sinespec.psd(NOISE, jit=True)


def test_too_little_memory_is_refused_as_without_compiling():
    with pytest.raises(MemoryError, match="max_memory=1000"):
        sinespec.psd(NOISE, jit=True, max_memory=1000)


def test_a_damaged_or_unwritable_cache_costs_only_time(tmp_path, monkeypatch):
    monkeypatch.setenv("SINESPEC_CACHE", str(tmp_path))
    code = compiler._cached(ANSWER.format(1), "one")
    (tmp_path / "one").write_bytes((tmp_path / "one").read_bytes()[:-9] + bytes(9 * [7]))
    assert compiler._cached(ANSWER.format(1), "one") == code
    assert (tmp_path / "one").read_bytes()[32:] == code
    monkeypatch.setenv("SINESPEC_CACHE", str(tmp_path / "one" / "below a file"))
    assert compiler._cached(ANSWER.format(1), "one") == code
    tmp_path.chmod(0o777)
    monkeypatch.setenv("SINESPEC_CACHE", str(tmp_path))
    assert compiler.cache_folder() is None


def answer(number):
    import ctypes

    return ctypes.CFUNCTYPE(ctypes.c_int64)(compiler.address_of_code(ANSWER.format(number)))()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_and_forked_workers_compile_at_once(tmp_path, monkeypatch):
    monkeypatch.setenv("SINESPEC_CACHE", str(tmp_path))
    numbers = [*range(10, 30)] * 2
    with ThreadPoolExecutor(3) as threads:
        here = threads.map(answer, numbers)
        with multiprocessing.get_context("fork").Pool(2) as workers:
            assert workers.map_async(answer, numbers).get(60) == list(here) == numbers


@pytest.mark.parametrize(
    ("lanes", "target"),
    [
        (8, ("x86_64-unknown-linux-gnu", "skylake-avx512", "")),
        (2, ("aarch64-unknown-linux-gnu", "generic", "+neon")),
    ],
)
def test_the_text_compiles_for_other_processors(monkeypatch, lanes, target):
    import llvmlite.binding as llvm

    texts, compiled = set(), compiler.address_of_code
    for module in backend, sys.modules[backend.VectorRecorder.__module__]:
        monkeypatch.setattr(
            module, "address_of_code", lambda text: texts.add(text) or compiled(text)
        )
    monkeypatch.setattr(
        backend, "vector_backend", lambda kind, _: backend.VectorBackend(kind, lanes)
    )
    sinespec.psd(NOISE, jit=True)
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = compiler.machine_for(*target)
    assert len(texts) > 50
    for text in texts:
        assert compiler.object_code(text, "step", machine).startswith(b"\x7fELF")
