"""Streaming, the budget, and running out of memory."""

import threading

import numpy as np
import pytest

import sinespec
from gpu_tests.processes import run_fresh
from sinespec._backends import cuda
from sinespec._engine import resources
from tests.engine.test_channels import mixed_batch
from tests.truth import noise


@pytest.mark.parametrize("device", ["cuda", "auto", ["cuda:0", "cuda:1"]], ids=str)
def test_a_memory_map_streams_through_in_blocks(tmp_path, device, request):
    if isinstance(device, list):
        request.getfixturevalue("second_card")
    np.save(tmp_path / "x.npy", noise(101, 8192) + np.sin(np.arange(8192)))
    x = np.load(tmp_path / "x.npy", mmap_mode="r")
    got, wanted = sinespec.estimate(x, device=device, max_memory="50MB"), sinespec.estimate(x)
    assert type(got.psd) is np.ndarray
    np.testing.assert_allclose(got.psd, wanted.psd, rtol=1e-7)
    np.testing.assert_allclose(got.lines, wanted.lines, rtol=1e-7)


def test_calls_share_their_workers_until_those_are_released(pool):
    def worker_threads():
        return {each for each in threading.enumerate() if each.name.startswith("sinespec-cuda")}

    held, before = [], pool.total_bytes()
    for length in [4096] * 6 + [4000, 4200, 4400, 4600, 4800, 5000]:
        sinespec.psd(noise(64, length).astype("f4"), device="cuda", max_memory="30MB")
        held.append(pool.total_bytes() - before)
    assert max(held) <= 30e6
    threads = worker_threads()
    assert len(threads) == 2
    sinespec.release()
    assert pool.total_bytes() <= before
    for thread in threads:
        thread.join(10)
    assert not worker_threads()


def test_a_later_call_sets_nothing_up(hostcuda, monkeypatch):
    x, both, run = noise(64, 4096), threading.Barrier(2, timeout=300), cuda.StreamingWorker.run

    def in_step(*arguments):
        """Or a quick worker may take both blocks, and leave the other's setting up for later."""
        both.wait()
        return run(*arguments)

    monkeypatch.setattr(cuda.StreamingWorker, "run", in_step)
    for _ in range(3):
        with hostcuda.counting() as counts:
            sinespec.psd(x, device="cuda")
    kinds = "streams", "fft_plans", "pinned_mallocs", "mallocs"
    assert {each: counts[each] for each in kinds} == dict.fromkeys(kinds, 0)


@pytest.mark.parametrize("cap", [10**6, 10**4])
def test_pinned_buffers_have_a_cap(monkeypatch, pool, cap):
    monkeypatch.setattr(cuda, "PINNED_BYTES", cap)
    x = noise(12 if cap < 10**6 else 80, 4096)
    np.testing.assert_allclose(sinespec.psd(x, device="cuda")[1], sinespec.psd(x)[1], rtol=1e-7)
    pinned = [sum(each.nbytes for each in worker._buffers.values()) for worker in cuda._workers[0]]
    assert 0 < max(pinned) <= cap


@pytest.mark.parametrize(
    "task",
    [
        lambda x, **limit: sinespec.psd(x, **limit),
        lambda x, **limit: sinespec.psd(x.reshape(2, -1, 1500).transpose(1, 2, 0), axis=1, **limit),
        lambda x, **limit: sinespec.psd(x + 0 / (x[0] < 2.5), nan_policy="omit", **limit),
        lambda x, **limit: sinespec.estimate(x, **limit),
        lambda x, **limit: sinespec.estimate(x, halfwidth="plugin", breaks=[0.2], **limit),
        lambda x, **limit: sinespec.estimate(x, breaks="auto", **limit),
        lambda x, **limit: sinespec.multitaper(x, **limit),
        lambda x, **limit: sinespec.log_derivative(x, **limit),
        lambda x, **limit: sinespec.smooth(x, np.linspace(3, 50, 1500), breaks=[99], **limit),
    ],
)
def test_the_pools_peak_is_within_the_model(cupy, task, monkeypatch):
    model, figures = resources.memory_needed, []
    monkeypatch.setattr(
        resources, "memory_needed", lambda *a: figures.append(model(*a)) or model(*a)
    )
    x, pool = cupy.asarray(np.tile(mixed_batch(), (2, 1)), "float32"), cupy.cuda.MemoryPool()
    cupy.fft.config.get_plan_cache().clear()
    with cupy.cuda.using_allocator(pool.malloc):
        result = task(x)
    cupy.fft.config.get_plan_cache().clear()
    assert 0 < pool.total_bytes() - pool.used_bytes() < len(x) * figures[0][1]
    del result


def test_max_memory_holds(cupy):
    x, pool = cupy.asarray(noise(128, 16384), "float32"), cupy.cuda.MemoryPool()
    cupy.fft.config.get_plan_cache().clear()
    with cupy.cuda.using_allocator(pool.malloc):
        psd = sinespec.psd(x, max_memory="32MB")[1]
    assert pool.total_bytes() - psd.nbytes < 32e6


def shortages(cupy):
    return [
        cupy.cuda.memory.OutOfMemoryError(1, 1),
        cupy.cuda.runtime.CUDARuntimeError(2),
        cupy.cuda.driver.CUDADriverError(2),
        cupy.cuda.cublas.CUBLASError(3),
        cupy.cuda.cufft.CuFFTError(2),
    ]


@pytest.mark.parametrize("resident", [True, False])
def test_memory_may_run_out_anywhere_in_any_librarys_words(cupy, resident):
    x = cupy.asarray(mixed_batch()) if resident else mixed_batch()
    allocate, made, failing = cupy.cuda.get_allocator(), [], {}

    def allocator(size):
        made.append(size)
        if len(made) in failing:
            raise failing[len(made)]
        return allocate(size)

    def call():
        made.clear()
        return cupy.asnumpy(sinespec.estimate(x, device="cuda").psd)

    cupy.cuda.set_allocator(allocator)
    try:
        _, wanted = call(), call()
        # The last is for the frequencies, and those before it for the results.
        places = [*np.linspace(1, len(made) - 5, 8).astype(int), len(made) - 3, len(made) - 2]
        for place, error in zip(places, shortages(cupy) * 2, strict=True):
            failing = {place: error}
            np.testing.assert_allclose(call(), wanted, rtol=1e-9)
            assert len(made) > place
        failing = {9: cupy.cuda.runtime.CUDARuntimeError(700)}
        with pytest.raises(cupy.cuda.runtime.CUDARuntimeError):
            call()
    finally:
        cupy.cuda.set_allocator(allocate)


@pytest.mark.usefixtures("hostcuda")
@pytest.mark.parametrize("megabytes", ["8", "12", "20"])
def test_a_small_card_gives_the_same_result(megabytes):
    program = """
        import cupy, numpy as np, sinespec
        from sinespec._engine import resources
        resources.memory_needed = lambda *_: (0, 1)  # so that the shortage is a surprise
        x = np.random.default_rng(0).normal(size=(64, 4096)) + np.sin(np.arange(4096))
        wanted = sinespec.psd(x)[1]
        np.testing.assert_allclose(sinespec.psd(x, device="cuda")[1], wanted, rtol=1e-7)
        np.testing.assert_allclose(sinespec.psd(cupy.asarray(x))[1].get(), wanted, rtol=1e-7)
        print("same")
    """
    assert run_fresh(program, HOSTCUDA_MEMORY_MB=megabytes) == "same\n"


def test_results_count_against_the_free_memory(cupy, pool):
    x = cupy.asarray(noise(1024, 1024))
    pool.set_limit(pool.total_bytes() + 20 * 2**20)
    with pytest.raises(MemoryError, match=r"free memory, less 25\.\d MB for the result"):
        sinespec.estimate(x)


def test_auto_says_when_a_channel_is_too_long_for_the_card(pool):
    sinespec.psd(noise(64), device="cuda")
    pool.set_limit(pool.total_bytes() + 4 * 2**20)
    x = noise(200_000)
    with pytest.warns(RuntimeWarning, match="used the CPU, because the GPU had too little"):
        np.testing.assert_array_equal(sinespec.psd(x, device="auto")[1], sinespec.psd(x)[1])
    with pytest.raises(MemoryError, match="One channel of 200000 samples"):
        sinespec.psd(x, device="cuda")


def test_split_blocks_are_not_counted_as_free(cupy, pool):
    backend = cuda.cuda_backend(0, "float32")
    pool.set_limit(pool.total_bytes() + 40 * 2**20)
    cupy.empty(32 * 2**20, "u1")
    sliver = cupy.empty(8 * 2**20, "u1")
    assert backend.room(30 * 2**20, 2**20) <= 8 * 2**20
    del sliver
    assert backend.room(30 * 2**20, 2**20) == 30 * 2**20


@pytest.mark.usefixtures("hostcuda")
def test_another_allocator_may_hold_all_the_memory():
    program = """
        import cupy, numpy as np, sinespec
        other = cupy.cuda.MemoryPool()
        cupy.cuda.set_allocator(other.malloc)
        other.malloc(cupy.cuda.Device().mem_info[0] - 512)  # cached at once, as by RMM's pool
        x = np.random.default_rng(0).normal(size=(8, 4096))
        np.testing.assert_allclose(sinespec.psd(cupy.asarray(x))[1].get(), sinespec.psd(x)[1])
        print("same")
    """
    assert run_fresh(program, HOSTCUDA_MEMORY_MB="64") == "same\n"
