"""``method="paper"`` beside a slow computation, step by step from the paper's sections 2 to 5."""

import numpy as np
import pytest
from scipy.special import digamma

import sinespec
from sinespec import kernels
from sinespec._cli.signals import SMOOTH, simulate
from tests.truth import explicit_multitaper, local_regression, noise, rms, tone

N = 1024
TAPERS = round(N ** (8 / 15))


def log_estimate(x, tapers):
    """Near 0 and Nyquist half of the degrees of freedom are lost, so the bias is larger there."""
    logs = np.log(explicit_multitaper(x - x.mean(), tapers)[: N // 2 + 1])
    bias = np.full(N // 2 + 1, digamma(tapers) - np.log(tapers))
    bias[[0, -1]] = digamma(tapers / 2) - np.log(tapers / 2)
    return logs - bias


def rice_halfwidth(single):
    def criterion(h):
        weights = kernels.interior(h, (0, 4))
        centre, reach = weights[len(weights) // 2 :], len(weights) // 2
        residual = single - np.convolve(np.pad(single, reach, "reflect"), weights, "valid")
        return np.mean(residual**2) + 2 * (centre[0] * np.pi**2 / 6 + 2 * centre[1] * 0.2677)

    return min(np.geomspace(4, N / 2, 22), key=criterion)


def direct(x):
    """The log density, and the halfwidth in bins."""
    pilot, logs = rice_halfwidth(log_estimate(x, 1)), log_estimate(x, TAPERS)
    variance = (1 + 1 / (2 * TAPERS)) ** 2
    curvature = local_regression(logs, 0.892 * (variance / 2.18) ** (1 / 9) * pilot, (2, 4))
    halfwidth = np.minimum((15 * variance / curvature**2) ** 0.2, pilot)
    return local_regression(logs, halfwidth), halfwidth


@pytest.mark.parametrize("name", ["ar2", "ma4", "arma22"])
def test_it_is_the_direct_computation(xp, name):
    x = simulate(SMOOTH[name], N, 2, seed=4)
    spectrum, inner = xp.estimate(x, method="paper"), slice(20, -20)
    assert spectrum.tapers == TAPERS
    results = zip(x, xp.get(spectrum.log_psd), xp.get(spectrum.halfwidth), strict=True)
    for series, logs, halfwidth in results:
        wanted = direct(series)
        assert rms((logs - np.log(2) - wanted[0])[inner]) < 0.015  # the noise is 0.1
        assert np.median(abs(np.log(N * halfwidth / wanted[1]))) < 0.02


def test_at_a_break_it_is_the_boundary_kernel(xp):
    x, first = simulate(SMOOTH["step"], N, 1)[0], 205 + 4  # the bins that four tapers smear
    got = np.log(xp.psd(x, method="paper", tapers=4, halfwidth=40.5 / N, breaks=[0.2]) / 2)
    wanted = kernels.boundary(40.5) @ log_estimate(x, 4)[first:][:81]
    np.testing.assert_allclose(got[first:][:41], wanted, atol=0.003)


def test_it_has_nothing_of_ours(xp):
    spectrum = xp.estimate(noise(N) + tone(N, 200, 40)[0], method="paper")
    assert spectrum.lines.power.shape == (0,)
    assert spectrum.options["method"] == "paper"
    assert (xp.get(spectrum.psd)[185:216] > 50).all()  # the tapers' own width, unmended


@pytest.mark.parametrize("options", [{"nperseg": 64}, {"breaks": "auto"}, {"method": "welch"}])
def test_what_the_paper_has_not_is_refused(options):
    with pytest.raises(ValueError, match="method="):
        sinespec.psd(noise(N), **{"method": "paper", **options})
