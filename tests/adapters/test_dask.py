import time

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from distributed import Client, LocalCluster, as_completed, futures_of

import sinespec
from tests.truth import noise, tone

X = noise(3, 4, 600) + tone(600, 100, 40)[0]


@pytest.mark.parametrize("chunks", [(2, 3, 600), (3, 4, 70), (1, (0, 4), 600)])
@pytest.mark.parametrize("dtype", ["float32", "int16"])
def test_lazy_result_equals_the_local_one(chunks, dtype):
    x, started = (100 * X).astype(dtype), []
    with Callback(start=started.append):
        lazy = sinespec.estimate(da.from_array(x, chunks), 10, breaks="auto")
        results = [lazy.psd, lazy.stderr, lazy.interval()[1], lazy.band_power(1, 2)]
    assert not started
    local = sinespec.estimate(x, 10, breaks="auto")
    for got, wanted in zip(
        results, [local.psd, local.stderr, local.interval()[1], local.band_power(1, 2)], strict=True
    ):
        assert got.dtype == wanted.dtype
        np.testing.assert_allclose(got.compute(), wanted, rtol=1e-3)
    np.testing.assert_allclose(lazy.lines, local.lines, rtol=1e-3)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: sinespec.multitaper(x, axis=0)[1],
        lambda x: sinespec.log_derivative(x, axis=0)[1],
        lambda x: sinespec.smooth(x, np.linspace(3, 30, 600), axis=0),
        lambda x: sinespec.estimate(x[:, 0, 0], lines=False).psd,
    ],
)
def test_other_functions(function):
    np.testing.assert_allclose(function(da.from_array(X.T, 2)).compute(), function(X.T), atol=1e-9)


def test_inside_xarray_with_channels_named_across_chunks():
    x = xr.DataArray(
        X[0] * [[1], [1], [1], [0]], {"site": list("abcd"), "time": np.arange(600) / 10}
    )
    psd = sinespec.psd(x.chunk(site=2), dim="time")[1]
    assert psd.chunks == ((2, 2), (301,))
    with pytest.warns(RuntimeWarning, match="constant in channel 'd'"):
        psd = psd.compute()
    np.testing.assert_allclose(psd.sel(site="b"), sinespec.psd(X[0, 1], 10)[1])


def test_bad_options_and_long_series_are_refused_at_once():
    with pytest.raises(ValueError, match="tapers=0"):
        sinespec.psd(da.zeros((2, 100)), tapers=0)
    with pytest.raises(MemoryError, match=r"chunked along time.* needs \d+ MB.*max_memory"):
        sinespec.psd(da.zeros((2, 10**9), chunks=(2, 10**7)))


def slowly(chunk):
    time.sleep(0.2)
    return chunk


def test_on_a_cluster_that_loses_a_worker():
    x = noise(24, 2000)
    wanted = sinespec.psd(x)[1]
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        np.testing.assert_allclose(sinespec.psd(da.from_array(x, (6, 500)))[1].compute(), wanted)

        lazy = client.persist(sinespec.psd(da.from_array(x, (1, -1)).map_blocks(slowly))[1])
        futures = futures_of(lazy)
        next(as_completed(futures))
        nanny = cluster.workers[0]
        nanny.status = type(nanny.status).closing_gracefully  # so that it does not start another
        cluster.sync(nanny.process.process.kill)
        assert not all(future.done() for future in futures)
        np.testing.assert_allclose(lazy.compute(), wanted)
        assert len(client.nthreads()) == 1


@pytest.mark.parametrize("chunks", [(2, 3, 600), (1, 1, 70)])
@pytest.mark.parametrize(
    "function",
    [
        lambda x: sinespec.psd(x, pool=1)[1],
        lambda x: sinespec.psd(x, pool=(0, 1), nperseg=128, nfft=200)[1],
        lambda x: sinespec.psd(x, pool=0, nperseg=64, average="median")[1],
        lambda x: sinespec.estimate(x, nperseg=100, noverlap=7).band_power([0, 0.1], [0.1, 0.2]),
        lambda x: sinespec.estimate(x, nperseg=100).rebin(per_decade=5)[1],
        lambda x: sinespec.spectrogram(x, nperseg=90).psd,
    ],
)
def test_trials_and_time_may_be_chunked(function, chunks):
    np.testing.assert_allclose(function(da.from_array(X, chunks)).compute(), function(X), rtol=1e-8)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: sinespec.cross(x[0, 0], x).transfer,
        lambda x: sinespec.cross(X[0, 0], x[1], nperseg=100).interval()[1],
        lambda x: sinespec.csd(x[:1], x, pool=1, return_onesided=False)[1],
        lambda x: sinespec.coherence_matrix(x[0], coherency=True).values,
        lambda x: sinespec.coherence_matrix(x[0], bands=[(0.1, 0.3)], pairs=[(0, 3)]).values,
        lambda x: sinespec.coherence_matrix(x, pool=0, nperseg=200, bands=[(0.1, 0.3)]).values,
    ],
)
def test_pairs(function):
    got = function(da.from_array(X, (2, 3, 250)))
    np.testing.assert_allclose(got.compute(), function(X), rtol=1e-7, atol=1e-9)
