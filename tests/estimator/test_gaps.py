import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sinespec
from sinespec._cli.signals import SMOOTH, simulate
from tests.truth import errors, noise, tone

N = 1024
BLOCKS = np.arange(N) % 341 // 34 == 4
SCATTERED = np.random.default_rng(1).random((16, N)) < 0.1


@pytest.mark.parametrize("missing", [BLOCKS, SCATTERED], ids=["blocks", "scattered"])
def test_level_error_and_interval_with_a_tenth_missing(xp, missing):
    density = SMOOTH["ar2"]
    x = simulate(density, N, 16)
    whole, holed = xp.estimate(x), xp.estimate(np.where(missing, np.nan, x), nan_policy="omit")
    before, after = (errors(xp.get(each.psd), density, N) for each in (whole, holed))
    assert abs(after.mean()) < 0.05
    assert np.mean(after**2) < 2 * np.mean(before**2)
    assert np.median(xp.get(holed.stderr)) > 1.05 * np.median(xp.get(whole.stderr))


def test_a_strong_line_does_not_spread_through_gaps(xp):
    wave, power = tone(N, 200.4, 60)
    x = np.vstack([wave + noise(N), noise(N, seed=1), np.full(N, np.nan)])
    x[0, BLOCKS | SCATTERED[0]] = np.inf
    with pytest.warns(RuntimeWarning, match="at most 50%.* channel 2,"):
        spectrum = xp.estimate(x, nan_policy="omit")
    assert xp.get(spectrum.lines.power) == pytest.approx([power], rel=0.02)
    assert abs(np.log(xp.get(spectrum.continuum)[0, 1:-1] / 2)).mean() < 0.15
    psd = xp.get(spectrum.psd)
    np.testing.assert_allclose(psd[1], xp.psd(x[1]), rtol=xp.tolerance(1e-10, 1e-4))
    assert np.isnan(psd[2]).all()


def test_complex_series_with_gaps(xp):
    x = np.where(BLOCKS, np.nan, noise(4, N, complex_valued=True))
    assert xp.psd(x, nan_policy="omit").mean() == pytest.approx(1, abs=0.07)


@given(
    st.sampled_from([0, 300, N - 200]),
    st.sampled_from(["constant", "linear", False]),
    st.sampled_from(["local", "plugin", 0.05]),
    st.sampled_from([(), [0.2], "auto"]),
    st.sampled_from(["reflect", "boundary"]),
    st.sampled_from(["auto", 2, "asymptotic"]),
    st.booleans(),
    st.booleans(),
    st.booleans(),
)
@settings(max_examples=60)
def test_any_options_together_keep_the_variance(
    start, detrend, halfwidth, breaks, edges, tapers, lines, complex_valued, gap
):
    x = noise(2, N, complex_valued=complex_valued)
    x += {"constant": 50, "linear": np.linspace(0, 300, N), False: 0}[detrend]
    x[:, start : start + 200 * gap] = np.nan
    options = {"halfwidth": halfwidth, "breaks": breaks, "edges": edges, "tapers": tapers}
    psd = sinespec.psd(x, nan_policy="omit", detrend=detrend, lines=lines, **options)[1]
    np.testing.assert_allclose(psd.sum(axis=1) / N, 1, atol=0.2)


@pytest.mark.parametrize("pattern", [[1, 0], [1, 1, 0], [1, 1, 0, 0]], ids=str)
def test_gaps_that_recur_every_few_samples_are_named(xp, pattern):
    x = noise(3, 1200)
    x[0, 100:500] = x[1, np.resize(pattern, 1200) == 0] = np.nan
    x[2, np.random.default_rng(2).random(1200) < 0.4] = np.nan
    with pytest.warns(RuntimeWarning, match="recur every few samples in channel 1\\. "):
        xp.psd(x, nan_policy="omit")
