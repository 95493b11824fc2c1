import numpy as np
import pytest

import sinespec
from sinespec._cli.signals import SMOOTH, STEEP, simulate
from tests.truth import noise, tone

N = 1500


def mixed_batch():
    comb = sum(tone(N, at, 15, at**2)[0] for at in range(100, 500, 8))
    pair = tone(N, 200.2, 60)[0] + tone(N, 202.7, 50)[0] + tone(N, 500, 40)[0]
    coloured = [simulate(each, N, 1)[0] for each in (SMOOTH["step"], STEEP["antialias"])]
    return np.array([noise(N), 1e6 * (comb + noise(N)), 1e-6 * (pair + noise(N)), *coloured])


@pytest.mark.parametrize(
    "options",
    [{}, {"halfwidth": "plugin"}, {"breaks": "auto"}, {"breaks": [0.2], "edges": "boundary"}],
    ids=str,
)
def test_a_channel_does_not_depend_on_its_batch(xp, options):
    x = mixed_batch()
    together = xp.psd(x, **options)
    for row, series in zip(together, x, strict=True):
        np.testing.assert_allclose(row, xp.psd(series, **options), rtol=xp.tolerance(1e-8, 0.02))


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_any_axis_and_any_channel_axes(xp, axis):
    x = noise(2, 3, 200)
    spectrum = xp.estimate(np.moveaxis(x, -1, axis), axis=axis)
    wanted = xp.psd(x.reshape(6, 200)).reshape(2, 3, -1)
    np.testing.assert_allclose(np.moveaxis(xp.get(spectrum.psd), axis, -1), wanted, rtol=1e-5)
    assert spectrum.band_power(0, 0.1).shape == (2, 3)


@pytest.mark.parametrize("options", [{}, {"halfwidth": "plugin", "breaks": "auto"}], ids=str)
def test_bad_channels_leave_the_others_alone_with_one_warning(xp, options):
    clean = noise(5, 600)
    x = clean.copy()
    x[0, 7], x[2, 9], x[3] = np.nan, -np.inf, 4.2
    with pytest.warns(
        RuntimeWarning, match="channels 0, 2,.*omit.*constant in channel 3"
    ) as caught:
        spectrum = xp.estimate(x, **options)
    assert len(caught) == 1
    psd = xp.get(spectrum.psd)
    np.testing.assert_allclose(psd[[1, 4]], xp.psd(clean, **options)[[1, 4]], rtol=1e-5)
    assert np.isnan(psd[[0, 2]]).all()
    assert (psd[3] == 0).all()
    assert (xp.get(spectrum.interval()[1])[3] == 0).all()


@pytest.mark.parametrize("scale", [1e-21, 1e-30, 1e18, 1e30])
def test_float32_of_any_size_has_the_right_log(xp, scale):
    x = simulate(SMOOTH["ar2"], 1024, 2)
    wanted = sinespec.estimate(x, 1e-3).log_psd + 2 * np.log(scale)
    single = xp.namespace.asarray((scale * x).astype("float32"), device=xp.device)
    with pytest.warns(RuntimeWarning, match="float32 cannot hold.*float64.*log_psd"):
        log_psd = xp.get(sinespec.estimate(single, 1e-3).log_psd)
    assert log_psd.dtype == np.float32
    np.testing.assert_allclose(log_psd, wanted, atol=1e-3)


def test_a_large_offset_costs_nothing(xp):
    x = (noise(2, 4096) + 1e6).astype("float32")
    np.testing.assert_allclose(xp.psd(x), sinespec.psd(x.astype(float) - 1e6)[1], rtol=1e-3)


def test_a_linear_trend_is_removed(xp):
    x = noise(2, 777)
    got = xp.psd(x + np.linspace(-40, 90, 777), detrend="linear")
    np.testing.assert_allclose(got, xp.psd(x, detrend="linear"), rtol=xp.tolerance(1e-9, 1e-3))


def test_integers_become_floats(xp):
    x = np.random.default_rng(0).integers(-32768, 32768, (2, 500)).astype("int16")
    x[:, :2] = -32768, 32767
    got = xp.get(sinespec.psd(xp.namespace.asarray(x, device=xp.device))[1])
    np.testing.assert_allclose(
        got, sinespec.psd(x.astype(float))[1], rtol=xp.tolerance(1e-10, 1e-4)
    )


@pytest.mark.parametrize("detrend", ["constant", False])
def test_the_callers_array_is_unchanged(xp, detrend):
    x = xp.put(mixed_batch())
    before = xp.get(x).copy()
    sinespec.estimate(x, detrend=detrend)
    sinespec.multitaper(x, detrend=detrend)
    sinespec.smooth(x, 0.5)
    np.testing.assert_array_equal(xp.get(x), before)


def test_an_impossible_halfwidth_on_the_device_is_refused(xp):
    with pytest.raises(ValueError, match="halfwidth=-1 "):
        xp.psd(noise(64), halfwidth=xp.put(np.r_[np.full(32, 0.1), -1]))
