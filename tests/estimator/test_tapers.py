import numpy as np
import pytest
from scipy import signal

import sinespec
from tests.truth import explicit_multitaper, noise


@pytest.mark.parametrize(("n", "tapers"), [(16, 1), (16, 15), (17, 4), (257, 8), (1000, 37)])
@pytest.mark.parametrize("complex_valued", [False, True])
def test_differencing_equals_explicit_tapers(xp, n, tapers, complex_valued):
    x = noise(2, n, complex_valued=complex_valued)
    _, got = sinespec.multitaper(xp.put(x), 5.0, tapers=tapers, detrend=False)
    wanted = explicit_multitaper(x, tapers) / 5.0
    if not complex_valued:
        wanted = wanted[:, : n // 2 + 1]
        wanted[:, 1 : (n + 1) // 2] *= 2
    np.testing.assert_allclose(xp.get(got), wanted, atol=xp.tolerance(1e-12, 1e-5), rtol=0)


@pytest.mark.parametrize("n", [64, 65])
@pytest.mark.parametrize("complex_valued", [False, True])
@pytest.mark.parametrize("detrend", ["constant", "linear", False])
def test_one_taper_is_scipys_periodogram(xp, n, complex_valued, detrend):
    x = noise(3, n, complex_valued=complex_valued) + np.linspace(1, 2, n)
    window = np.sin(np.pi * np.arange(n) / n)
    wanted = signal.periodogram(x, 7.0, window, detrend=detrend, return_onesided=not complex_valued)
    got = sinespec.multitaper(xp.put(x), 7.0, tapers=1, detrend=detrend)
    for ours, theirs in zip(got, wanted, strict=True):
        np.testing.assert_allclose(xp.get(ours), theirs, atol=xp.tolerance(1e-11, 1e-4))


@pytest.mark.parametrize("tapers", [1, 4, 9])
@pytest.mark.parametrize(("n", "detrend"), [(64, "constant"), (63, "linear"), (64, False)])
def test_log_estimate_is_unbiased_up_to_both_ends(xp, tapers, n, detrend):
    count = 8000
    unsmoothed = xp.psd(
        noise(count, n), axis=-1, tapers=tapers, halfwidth=1e-9, lines=False, detrend=detrend
    )
    unsmoothed[:, 1 : (n + 1) // 2] /= 2
    logs = np.log(unsmoothed)
    assert (abs(logs.mean(axis=0)) < 0.015 + 4 * logs.std(axis=0) / np.sqrt(count)).all()
