import numpy as np
import pytest

import sinespec
from sinespec._cli.signals import SMOOTH, STEEP, simulate
from tests.truth import noise, tone

N = 2000
TIME = np.arange(N)
SINGLY = np.random.default_rng(4).random((2, N)) < 0.1
GAPS = {
    "shared": [abs(TIME - 900) < 200] * 2,
    "in y alone": [TIME < 0, abs(TIME - 900) < 200],
    "apart": [abs(TIME - 500) < 150, abs(TIME - 1200) < 150],
    "single samples, shared": [SINGLY[0]] * 2,
    "single samples, apart": SINGLY,
}


@pytest.mark.parametrize("name", ["shared", "single samples, shared"])
def test_the_same_gaps_do_not_relate_two_channels(name):
    x, y = (np.where(GAPS[name][0], np.nan, noise(60, N, seed=seed)) for seed in (1, 2))
    result = sinespec.cross(x, y, nan_policy="omit")
    assert np.mean(result.coherence > result.threshold(0.95)) < 0.12
    matrix = sinespec.coherence_matrix(x, bands=[(0.05, 0.45)], nan_policy="omit").values
    assert np.median(matrix) < 0.002


@pytest.mark.parametrize("name", GAPS)
@pytest.mark.parametrize("colour", ["white", "eeg"])
def test_gaps_lower_neither_coherence_nor_gain(name, colour):
    x, other = (simulate(SMOOTH[colour], N, 8, seed) for seed in (1, 2))
    x, y = np.where(GAPS[name][0], np.nan, x), np.where(GAPS[name][1], np.nan, 2 * x + other)
    result = sinespec.cross(x, y, nan_policy="omit")
    assert result.coherence.mean() == pytest.approx(0.8, abs=0.04)
    assert abs(result.transfer).mean() == pytest.approx(2, rel=0.04)
    options = {"bands": [(0.05, 0.2), (0.2, 0.45)], "pairs": [(i, i + 8) for i in range(8)]}
    bands = sinespec.coherence_matrix(np.vstack([x, y]), nan_policy="omit", **options).values
    np.testing.assert_allclose(bands.mean(axis=0), 0.8, atol=0.05)


def test_a_multiple_with_the_same_gaps_is_wholly_coherent(xp):
    x = np.where(GAPS["shared"][0], np.nan, noise(N) + tone(N, 300.2, 40)[0])
    result = sinespec.cross(xp.put(x), xp.put(3 * x), nan_policy="omit")
    np.testing.assert_allclose(xp.get(result.transfer), 3, rtol=0.01)
    assert xp.get(result.coherence).min() > 0.99


def test_a_gap_in_one_channel_leaves_the_other_pairs_as_they_were(xp):
    x = noise(3, N) + noise(N, seed=1)
    whole, options = xp.put(x.copy()), {"bands": [(0.1, 0.4)], "nan_policy": "omit"}
    x[2, 700:1100] = np.nan
    before, after = (
        xp.get(sinespec.coherence_matrix(each, **options).values) for each in (whole, xp.put(x))
    )
    np.testing.assert_allclose(after[:2, :2], before[:2, :2], rtol=1e-4)
    np.testing.assert_allclose(after[2], before[2], atol=0.05)


def test_gaps_in_a_spectrum_too_steep_to_bridge_well_are_named():
    x = simulate(STEEP["antialias"], 1000, 2)
    x[1, 400:450] = np.nan
    with pytest.warns(RuntimeWarning, match="y has gaps .* over 75 dB .* nperseg"):
        sinespec.cross(*x, nan_policy="omit")
