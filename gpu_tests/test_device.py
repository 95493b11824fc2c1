"""What only a GPU can show: agreement, fused kernels, no waiting, streaming, memory."""

import numpy as np
import pytest

import sinespec
from sinespec._backends.cuda import cuda_backend, cuda_problem
from sinespec._entry import resources
from sinespec._entry.options import spectral_settings
from sinespec._stages.tasks import run_task
from tests.portable.test_channels import mixed_batch
from tests.truth import noise

OPTIONS = [{}, {"halfwidth": "plugin"}, {"breaks": "auto"}, {"breaks": [0.2], "edges": "boundary"}]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_agrees_with_numpy_and_every_kernel_is_trusted(xp, options):
    x = mixed_batch().astype(xp.precision)
    wanted = sinespec.psd(x, **options)[1]
    np.testing.assert_allclose(xp.psd(x, **options), wanted, rtol=xp.tolerance(1e-7, 0.02))
    verdicts = cuda_backend(0, xp.precision)._trusted
    assert verdicts
    assert all(verdicts.values())


@pytest.mark.filterwarnings("ignore:.*(experimental|deprecated)")
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_stages_never_wait_for_the_device(xp, options):
    import cupyx

    x, backend = xp.put(mixed_batch()), cuda_backend(0, xp.precision)
    defaults = {"tapers": "auto", "detrend": "constant", "nan_policy": "propagate", "lines": True}
    settings = spectral_settings("estimate", x.shape[1], False, 1.0, **defaults, **options)
    wanted = run_task(backend, settings, x)["psd"]
    with cupyx.allow_synchronize(False):
        got = run_task(backend, settings, x)["psd"]
    np.testing.assert_array_equal(got.get(), wanted.get())


@pytest.mark.parametrize("device", ["cuda", "auto", ["cuda:0", "cuda:1"]], ids=str)
def test_a_memory_map_streams_through_in_blocks(tmp_path, device):
    if isinstance(device, list) and (problem := cuda_problem(1)):
        pytest.skip(f"no second GPU: {problem}")
    np.save(tmp_path / "x.npy", noise(101, 8192) + np.sin(np.arange(8192)))
    x = np.load(tmp_path / "x.npy", mmap_mode="r")
    got, wanted = sinespec.estimate(x, device=device, max_memory="50MB"), sinespec.estimate(x)
    assert type(got.psd) is np.ndarray
    np.testing.assert_allclose(got.psd, wanted.psd, rtol=1e-7)
    np.testing.assert_allclose(got.lines, wanted.lines, rtol=1e-7)


def test_max_memory_holds(cupy):
    x, pool = cupy.asarray(noise(256, 16384), "float32"), cupy.cuda.MemoryPool()
    cupy.fft.config.get_plan_cache().clear()
    with cupy.cuda.using_allocator(pool.malloc):
        psd = sinespec.psd(x, max_memory="64MB")[1]
    assert pool.total_bytes() - psd.nbytes < 64e6


def test_out_of_memory_halves_the_block(cupy, monkeypatch):
    x, pool = noise(256, 16384), cupy.get_default_memory_pool()
    monkeypatch.setattr(resources, "memory_needed", lambda *_: (0, 1))
    pool.free_all_blocks()
    pool.set_limit(pool.used_bytes() + 64 * 2**20)
    try:
        got = sinespec.psd(x, device="cuda")[1]
    finally:
        pool.set_limit(0)
    np.testing.assert_allclose(got, sinespec.psd(x)[1], rtol=1e-7)


def test_cpu_on_request_and_back(cupy):
    got = sinespec.psd(cupy.asarray(noise(2, 300)), device="cpu")[1]
    np.testing.assert_array_equal(got.get(), sinespec.psd(noise(2, 300))[1])


def test_dask_with_cupy_chunks(cupy):
    da = pytest.importorskip("dask.array")
    x = noise(6, 1000)
    lazy = sinespec.estimate(da.from_array(cupy.asarray(x), (2, 250), asarray=False))
    local = sinespec.estimate(x)
    np.testing.assert_allclose(lazy.psd.compute().get(), local.psd, rtol=1e-7)
    np.testing.assert_allclose(lazy.band_power(0, 0.2).compute().get(), local.band_power(0, 0.2))


def test_cuda_tensors():
    torch = pytest.importorskip("torch")
    if not torch.cuda.is_available():
        pytest.skip("PyTorch is built without CUDA")
    got = sinespec.psd(torch.tensor(noise(2, 300), device="cuda"))[1]
    assert got.is_cuda
    np.testing.assert_allclose(got.cpu(), sinespec.psd(noise(2, 300))[1], rtol=1e-7)
