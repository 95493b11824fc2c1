import numpy as np
import pytest

from sinespec._cli.signals import SMOOTH, simulate
from tests.truth import noise, tone

N = 2048


def table(xp, spectrum):
    return [xp.get(column) for column in spectrum.lines]


@pytest.mark.parametrize("decibels", [25, 50, 80])
def test_frequency_power_and_the_continuum_beside(xp, decibels):
    places = 100 + np.arange(64) * 12.25
    waves, powers = zip(*(tone(N, at, decibels, phase=at) for at in places), strict=True)
    spectrum = xp.estimate(np.array(waves) + noise(64, N), N)
    channel, frequency, power = table(xp, spectrum)
    assert channel.tolist() == list(range(64))
    assert abs(frequency - places).mean() < 0.1
    assert power.mean() == pytest.approx(powers[0], rel=0.05)
    continuum = xp.get(spectrum.continuum) * N / 2
    assert abs(continuum[channel, places.round().astype(int) + 10] - 1).mean() < 0.1
    peaks = xp.get(spectrum.psd) - xp.get(spectrum.continuum)
    np.testing.assert_allclose(peaks.sum(axis=1), power, rtol=1e-4)
    assert (peaks > 1e-4 * power[:, None]).sum(axis=1).max() <= 2


@pytest.mark.parametrize(("apart", "second"), [(2, 60), (2.5, 30), (4, 35), (7, 28)])
def test_close_pairs(xp, apart, second):
    strong, first_power = tone(N, 300.3, 60)
    weak, second_power = tone(N, 300.3 + apart, second, 2)
    channel, frequency, power = table(xp, xp.estimate(strong + weak + noise(16, N), N))
    assert channel.tolist() == sorted([*range(16)] * 2)
    np.testing.assert_allclose(
        frequency.reshape(16, 2).mean(axis=0), [300.3, 300.3 + apart], atol=0.05
    )
    np.testing.assert_allclose(
        power.reshape(16, 2).mean(axis=0), [first_power, second_power], rtol=0.08
    )


@pytest.mark.parametrize("n", [N, N + 1])
def test_harmonics_from_near_zero_to_near_nyquist(xp, n):
    places = np.linspace(4.4, n / 2 - 4.3, 12)
    x = sum(tone(n, at, 60, at)[0] for at in places) + noise(n)
    spectrum = xp.estimate(x, n)
    np.testing.assert_allclose(table(xp, spectrum)[1], places, atol=0.01)
    assert abs(np.log(xp.get(spectrum.continuum)[1:-1] * n / 2)).max() < 0.4


def test_complex_lines_keep_their_sign(xp):
    time = np.arange(N)
    x = 3 * np.exp(-0.7j * time) + np.exp(2j * time) + noise(N, complex_valued=True)
    spectrum = xp.estimate(x, 2 * np.pi)
    _, frequency, power = table(xp, spectrum)
    np.testing.assert_allclose(frequency, [-0.7, 2], atol=1e-3)
    np.testing.assert_allclose(power, [9, 1], rtol=0.1)
    assert xp.get(spectrum.psd).sum() * 2 * np.pi / N == pytest.approx(x.var(), rel=0.02)


@pytest.mark.parametrize("place", [256, 100.37])
def test_a_sinusoid_without_noise(xp, place):
    x, power = tone(N, place, 40)
    spectrum = xp.estimate(x, N)
    np.testing.assert_allclose(table(xp, spectrum)[1:], [[place], [power]], rtol=1e-4)
    assert xp.get(spectrum.psd).sum() == pytest.approx(power, rel=1e-4)


def test_noise_rarely_reports_a_line(xp):
    x = np.vstack([simulate(density, N, 20) for density in SMOOTH.values()])
    assert len(set(table(xp, xp.estimate(x))[0])) <= 0.02 * len(x)


def test_lines_can_be_turned_off(xp):
    spectrum = xp.estimate(tone(N, 300, 40)[0] + noise(N), lines=False)
    assert spectrum.lines.frequency.shape == (0,)
    np.testing.assert_array_equal(xp.get(spectrum.psd), xp.get(spectrum.continuum))


def test_crowded_weak_lines_are_resolved_by_fewer_tapers(xp):
    places = 200 + np.random.default_rng(0).integers(7, 11, 70).cumsum()  # even ones are a ripple
    x = sum(tone(N, at, 15, at**2)[0] for at in places) + noise(4, N)

    def contrast(psd):
        return np.log(psd[:, places] / psd[:, places + 4]).mean()

    resolved = xp.psd(x)
    assert contrast(resolved) > contrast(xp.psd(x, tapers=6)) + 1
    assert resolved.sum(axis=1).mean() / N == pytest.approx(x.var(), rel=0.1)
