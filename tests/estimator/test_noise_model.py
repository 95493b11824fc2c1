"""The host's tables of what white noise does, against closed forms and simulation."""

import numpy as np
import pytest

from sinespec._backends.cpu import cpu_backend
from sinespec._estimator.coefficients.combs import detail_score
from sinespec._estimator.coefficients.logs import guard_logs, sine_logs
from sinespec._estimator.coefficients.paper_multitaper import padded_transform
from sinespec._estimator.coefficients.plan.lines import DETAIL_NOISE, DETAIL_SHAPE, comb_plan
from sinespec._estimator.coefficients.plan.tapers import autocovariance, tapers, variance_factor
from sinespec._estimator.common.grid import frequency_grid
from tests.truth import noise

BACKEND = cpu_backend("float64")


def test_single_taper_covariance_is_the_dilogarithm():
    covariance = autocovariance(1, 1)
    middle = len(covariance) // 2
    np.testing.assert_allclose(covariance[middle:][:3], [np.pi**2 / 6, 0.2677, 0], atol=1e-4)


@pytest.mark.parametrize("count", [4, 8, 32, 200])
def test_variance_factor_is_near_equation_7(count):
    assert variance_factor(count) == pytest.approx((1 + 1 / (2 * count)) ** 2, rel=0.04)


@pytest.mark.parametrize(("count", "stride"), [(2, 1), (6, 2)])
def test_covariance_matches_simulation(count, stride):
    y = padded_transform(BACKEND, noise(100, 8192), 6)
    (logs,) = sine_logs(
        BACKEND, y, 6, None, tapers(8192, False, count, stride, (False, False), False)
    )
    modelled = autocovariance(count, stride)
    lags = np.arange(len(modelled)) - len(modelled) // 2
    simulated = [np.mean(logs * np.roll(logs, lag, axis=1)) for lag in lags]
    np.testing.assert_allclose(modelled, simulated, atol=0.016 * modelled.max())


def test_guard_tapers_span_sines_times_sine_squared():
    x, t = noise(1, 256), np.pi * np.arange(256) / 256
    windows = np.linalg.qr((np.sin(np.outer(np.arange(1, 6), t)) * np.sin(t) ** 2).T)[0].T
    powers = abs(np.fft.rfft(x * windows)) ** 2
    plan = tapers(256, False, 7, 1, (False, False), True)
    every, first = guard_logs(BACKEND, padded_transform(BACKEND, x, 7), 7, plan)
    np.testing.assert_allclose(np.exp(every[0] + plan.offsets[1]) / 512, powers.sum(axis=0))
    np.testing.assert_allclose(np.exp(first[0] + plan.offsets[2]) / 512, powers[0])


@pytest.mark.parametrize("count", DETAIL_NOISE)
def test_detail_score_is_standard_on_white_noise(count):
    n, stride = 2**16, count // 3
    y = padded_transform(BACKEND, noise(48, n), count)
    fine_detail = sine_logs(
        BACKEND, y, count, DETAIL_SHAPE, tapers(n, False, count, stride, (False, False), False)
    )[1]
    score = detail_score(
        BACKEND, fine_detail, None, comb_plan(frequency_grid(n, False), count, stride)
    )
    assert abs(score.mean()) < 0.1
    assert score.std() == pytest.approx(1, abs=0.06)
