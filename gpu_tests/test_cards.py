"""Data on a card that is not the current one, and cards that cannot be used for a while."""

import numpy as np
import pytest

import sinespec
from gpu_tests.processes import run_fresh
from tests.truth import noise, tone

X = noise(2, 3, 600) + tone(600, 100.3, 40)[0]
WIDTHS = np.linspace(0.01, 0.1, 301)
CALLS = {
    "psd": lambda x: sinespec.psd(x),
    "auto": lambda x: sinespec.psd(x, device="auto"),
    "cuda": lambda x: sinespec.psd(x, device="cuda"),
    "through card 0": lambda x: sinespec.psd(x, device="cuda:0"),
    "through the cpu": lambda x: sinespec.psd(x, device="cpu"),
    "time in the middle": lambda x: sinespec.psd(x.transpose(0, 2, 1), axis=1),
    "multitaper": lambda x: sinespec.multitaper(x),
    "log_derivative": lambda x: sinespec.log_derivative(x),
    "smooth": lambda x: [sinespec.smooth(x, np.linspace(3, 30, 600))],
    "interval": lambda x: sinespec.estimate(x).interval(),
    "band_power": lambda x: [sinespec.estimate(x).band_power(0.1, 0.2)],
    "lines": lambda x: sinespec.estimate(x).lines,
    "breaks": lambda x: sinespec.estimate(x, breaks=[0.3]).breaks,
}


@pytest.fixture
def far(cupy, second_card):
    with second_card:
        return cupy.asarray(X)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_results_are_on_the_card_of_the_data(cupy, far, call):
    for got, wanted in zip(call(far), call(X), strict=True):
        assert (got.device.id, cupy.cuda.Device().id) == (1, 0)
        np.testing.assert_allclose(got.get(), wanted, rtol=1e-6, atol=1e-9)


def test_auto_moves_nothing_to_the_first_card(far, hostcuda):
    sinespec.psd(far)
    with hostcuda.counting() as in_place:
        sinespec.psd(far)
    with hostcuda.counting() as counts:
        sinespec.psd(far, device="auto")
    assert counts["downloads_bytes"] == in_place["downloads_bytes"] < X.nbytes


def test_halfwidths_follow_the_data(cupy, far, second_card):
    wanted = sinespec.psd(X, halfwidth=WIDTHS)[1]
    np.testing.assert_allclose(sinespec.psd(far, halfwidth=cupy.asarray(WIDTHS))[1].get(), wanted)
    with second_card:
        widths = cupy.asarray(WIDTHS)
    np.testing.assert_allclose(sinespec.psd(cupy.asarray(X), halfwidth=widths)[1].get(), wanted)
    np.testing.assert_allclose(sinespec.psd(X, halfwidth=widths, device="cuda")[1], wanted)


def test_saving_plotting_and_labels(far, tmp_path):
    xr = pytest.importorskip("xarray")
    spectrum = sinespec.estimate(xr.DataArray(far, dims=("a", "b", "time")))
    assert spectrum.band_power(0, 0.2).data.device.id == spectrum.interval()[0].data.device.id == 1
    spectrum.save(tmp_path / "s.npz")
    spectrum.save(tmp_path / "s.csv")
    np.testing.assert_allclose(sinespec.load(tmp_path / "s.npz").psd, sinespec.psd(X)[1])
    drawn = spectrum.plot(channels=0).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, sinespec.psd(X)[1][0, 0])


def test_dask_chunks_stay_on_their_card(far, second_card):
    da = pytest.importorskip("dask.array")
    with second_card:  # Dask copies the array, onto the current card
        chunks = da.from_array(far, -1, asarray=False)
    lazy, local = sinespec.estimate(chunks), sinespec.estimate(X)
    pairs = (lazy.interval()[0], local.interval()[0]), (lazy.psd, local.psd)
    for got, wanted in (*pairs, (lazy.band_power(0, 0.3), local.band_power(0, 0.3))):
        # Dask itself would join the chunks on the current card.
        fetched = got.map_blocks(lambda chunk: chunk.device.id * chunk.get(), meta=np.empty(0))
        np.testing.assert_allclose(fetched.compute(), wanted)


@pytest.mark.usefixtures("hostcuda")
def test_a_card_that_was_full_is_used_once_it_is_not():
    program = """
        import warnings, cupy, hostcuda, numpy as np, sinespec
        x = np.random.default_rng(0).normal(size=(2, 500))
        hog = cupy.cuda.Memory(cupy.cuda.Device().mem_info[0])
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            on_cpu = sinespec.psd(x, device="auto")[1]
        del hog
        with hostcuda.counting() as counts:
            np.testing.assert_allclose(sinespec.psd(x, device="auto")[1], on_cpu)
        print(counts["ffts"] > 2, *(each.message for each in said))
    """
    said = run_fresh(program, HOSTCUDA_MEMORY_MB="64")
    assert said.startswith("True device='auto' uses the CPU, because GPU 0 is out of memory")
