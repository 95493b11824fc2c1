"""Blocks, workers, threads and memory."""

import pkgutil
import threading
import time
import tracemalloc

import numpy as np
import pytest
import scipy.fft
import threadpoolctl
from hypothesis import given
from hypothesis import strategies as st

import sinespec
from sinespec._backends import long_rows
from sinespec._backends.cpu import cpu_backend, serial_blas
from sinespec._backends.fft import chirp_rfft, split_rfft
from sinespec._backends.schedule import Worker, run_blocks
from sinespec._cli.signals import STEEP, simulate
from sinespec._engine import resources
from tests.truth import noise, tone


class SmallWorker(Worker):
    """Runs out of memory on more than ``capacity`` rows."""

    def __init__(self, capacity, before=lambda: None):
        super().__init__(cpu_backend("float64"))
        self.capacity, self.before, self.sizes = capacity, before, []

    def run(self, work, inputs, full_rows):
        self.before()
        self.sizes.append(full_rows)
        if full_rows > self.capacity:
            raise MemoryError
        return super().run(work, inputs, full_rows)


def schedule(workers, rows, block, work=lambda _, values: [2 * values]):
    stored = []
    run_blocks(
        workers,
        rows,
        block,
        lambda *span: [np.arange(*span)],
        work,
        lambda *done: stored.extend(done[2][0]),
    )
    return sorted(stored)


@given(
    st.integers(1, 200), st.integers(1, 40), st.lists(st.integers(1, 50), min_size=1, max_size=4)
)
def test_every_row_is_done_once_however_memory_runs_out(rows, block, capacities):
    assert schedule([SmallWorker(each) for each in capacities], rows, block) == [
        *range(0, 2 * rows, 2)
    ]


def test_a_worker_halves_its_block_and_keeps_that_size():
    worker = SmallWorker(5)
    schedule([worker], 16, 16)
    assert worker.sizes == [16, 8, 4, 4, 4, 4]


def test_workers_work_at_the_same_time():
    meeting = threading.Barrier(3, timeout=30)
    workers = [SmallWorker(9, meeting.wait) for _ in range(3)]
    schedule(workers, 12, 2)
    assert [len(worker.sizes) for worker in workers] == [2, 2, 2]


def test_errors_surface():
    with pytest.raises(MemoryError):
        schedule([SmallWorker(0), SmallWorker(0)], 8, 4)
    with pytest.raises(ZeroDivisionError):
        schedule([SmallWorker(9), SmallWorker(9)], 80, 4, lambda *_: 1 / 0)


@pytest.mark.parametrize("options", [{"workers": 3}, {"workers": -1}, {"max_memory": "5MB"}])
def test_results_do_not_depend_on_the_blocks(options):
    x = noise(150, 4096)
    x[77] += (
        sum(tone(4096, at, 15, at**2)[0] for at in range(100, 900, 8)) + tone(4096, 1500, 50)[0]
    )
    wanted, got = sinespec.estimate(x, workers=1), sinespec.estimate(x, **options)
    np.testing.assert_allclose(got.psd, wanted.psd, rtol=1e-9)
    np.testing.assert_allclose(got.lines, wanted.lines, rtol=1e-9)


@pytest.mark.parametrize("n", [6000, 6007])
@pytest.mark.parametrize("options", [{}, {"halfwidth": "plugin", "breaks": [0.3]}])
def test_long_rows_in_spans_equal_whole_rows(monkeypatch, n, options):
    x = simulate(STEEP["band"], n, 1) + tone(n, 2000.3, 50)[0]
    wanted = sinespec.estimate(x, **options)
    monkeypatch.setattr(resources, "LONG", 1000)
    monkeypatch.setattr(long_rows, "_SPAN_BYTES", 2048)
    got = sinespec.estimate(x, workers=2, **options)
    np.testing.assert_allclose(got.log_psd, wanted.log_psd, atol=1e-8)
    np.testing.assert_allclose(got.stderr, wanted.stderr, atol=1e-8)


@given(st.integers(2, 9), st.integers(1, 1500))
def test_split_and_chirp_transforms(parts, half):
    x = noise(2, parts * half)
    wanted = scipy.fft.rfft(x, 2 * parts * half)
    np.testing.assert_allclose(
        split_rfft(x[0], parts, lambda job, items: [*map(job, items)]), wanted[0], atol=1e-10
    )
    np.testing.assert_allclose(chirp_rfft(x, 2 * parts * half), wanted, atol=1e-10)


def peak_bytes(job):
    sinespec.psd(noise(16))  # a process's first call reserves address space, which is traced too
    tracemalloc.start()
    try:
        return job(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_memory_map_with_time_in_the_middle_is_never_copied_whole(tmp_path):
    x = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", ">i2", (20, 8192, 10))
    x[:] = 100 * noise(*x.shape)
    (_, psd), peak = peak_bytes(lambda: sinespec.psd(x, axis=1, max_memory="6MB"))
    assert peak - psd.nbytes < 6e6
    np.testing.assert_allclose(psd[7, :, 3], sinespec.psd(x[7, :, 3])[1])


def test_a_channel_that_cannot_fit_is_refused_with_what_it_needs(xp):
    with pytest.raises(
        MemoryError, match=r"One channel of 100000 samples needs \d+ MB.*max_memory"
    ):
        xp.psd(noise(100_000), max_memory="3MiB")


def test_blocks_on_a_device(xp):
    x = noise(7, 3000)
    np.testing.assert_allclose(xp.psd(x, max_memory="4.5MB"), xp.psd(x), rtol=1e-4)


def test_progress_bar(capsys):
    sinespec.psd(noise(5, 64), progress=True)
    assert "5/5" in capsys.readouterr().err


def test_blas_threads_are_given_back():
    with threadpoolctl.threadpool_limits(2):
        before = threadpoolctl.threadpool_info()
        sinespec.psd(noise(64))
        assert threadpoolctl.threadpool_info() == before


@pytest.mark.parametrize("average", ["mean", "median"])
def test_segments_stream_through_a_small_budget(tmp_path, average):
    x = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", "f4", (2**22,))
    x[:] = noise(2**22)
    cpu_backend("float32")  # whose making allocates and frees a large block
    (_, psd), peak = peak_bytes(
        lambda: sinespec.psd(x, nperseg=1024, average=average, max_memory="8MB")
    )
    assert peak < 8e6 < x.nbytes / 2
    np.testing.assert_allclose(psd[1:-1], 2, rtol=0.03)
    with pytest.raises(MemoryError, match="nperseg="):
        sinespec.psd(x, max_memory="8MB")


@pytest.mark.parametrize(
    "step", ["sinespec._engine.alerts.find_events", "sinespec._api.matrix.band_matrices"]
)
def test_one_worker_holds_blas_to_one_thread_after_the_blocks_too(monkeypatch, step):
    original, counts = pkgutil.resolve_name(step), set()

    def watched(*arguments):
        blas = threadpoolctl.ThreadpoolController().select(user_api="blas")
        counts.add(min(each["num_threads"] for each in blas.info()))
        return original(*arguments)

    monkeypatch.setattr(step, watched)
    with threadpoolctl.threadpool_limits(2):
        sinespec.psd(noise(3, 512), workers=1)
        sinespec.coherence_matrix(noise(3, 512), bands=[(0.1, 0.3)], workers=1)
    assert counts == {1}


def test_blas_threads_come_back_when_another_thread_ends_last():
    before, entered, done = threadpoolctl.threadpool_info(), threading.Event(), threading.Event()

    def overlap():
        with serial_blas():
            entered.set()
            done.wait(30)

    with serial_blas():
        other = threading.Thread(target=overlap)
        other.start()
        entered.wait(30)
    done.set()
    other.join()
    assert threadpoolctl.threadpool_info() == before


def test_an_interrupt_ends_the_other_workers_within_their_blocks():
    started, stages = threading.Event(), []

    def work(backend, values):
        if threading.current_thread() is threading.main_thread():
            started.wait(30)
            raise KeyboardInterrupt
        for turn in range(30_000):
            with backend.stage("long"):
                started.set()
                stages.append(turn)
                time.sleep(0.001)

    with pytest.raises(KeyboardInterrupt):
        schedule([SmallWorker(9), SmallWorker(9)], 2, 1, work)
    assert 0 < len(stages) < 30_000
