import numpy as np
import pytest

import sinespec
from sinespec._backends.cpu import cpu_backend
from sinespec._cli.signals import SMOOTH, STEEP, UNSTEADY, simulate, tuned_welch, unsteady
from sinespec._engine.choices import spectral_settings
from sinespec._engine.options import Options
from sinespec._estimator.common.segments import Segments
from sinespec._estimator.spectra.pipeline import analyse
from tests.truth import errors, noise


@pytest.mark.parametrize("name", ["waxing", "bursts", "fading"])
def test_unsteady_signals_beat_tuned_welch_with_honest_intervals(xp, name):
    x, density = unsteady(UNSTEADY[name], 6000, 12, seed=3)
    spectrum = xp.estimate(x)
    miss = errors(xp.get(spectrum.psd), density, 6000)
    assert np.mean(miss**2) < tuned_welch(x, density)[0]
    assert 0.88 < np.mean(abs(miss) < 1.96 * xp.get(spectrum.stderr)[:, 1:-1]) < 0.995


def test_one_random_burst_shows_its_speckle_within_the_interval_and_can_be_smoothed(xp):
    x, density = unsteady(UNSTEADY["ringdown"], 6000, 12, seed=3)
    spectrum = xp.estimate(x)
    miss = errors(xp.get(spectrum.psd), density, 6000)
    assert 0.88 < np.mean(abs(miss) < 1.96 * xp.get(spectrum.stderr)[:, 1:-1]) < 0.995
    smoothed = errors(xp.psd(x, halfwidth=0.03), density, 6000)
    assert np.mean(smoothed**2) < 1.5 * tuned_welch(x, density)[0]


def test_intervals_allow_for_the_spread_of_very_short_bursts():
    gain = 0.1 + (np.sin(np.pi * np.arange(4096) / 300) ** 2) ** 200
    gain /= np.sqrt(np.mean(gain**2))
    spectrum = sinespec.estimate(gain * simulate(SMOOTH["eeg"], 4096, 24))
    miss = abs(errors(spectrum.psd, SMOOTH["eeg"], 4096)) / spectrum.stderr[:, 1:-1]
    assert np.mean(miss[:, :400] < 1.96) > 0.75


@pytest.mark.parametrize("options", [{}, {"halfwidth": 0.05}, {"breaks": [0.3]}], ids=str)
@pytest.mark.parametrize("complex_valued", [False, True])
def test_a_burst_counts_the_same_wherever_it_falls(xp, complex_valued, options):
    n = 4096
    x = noise(4, n, complex_valued=complex_valued)
    for row, start in zip(x, (0, 100, 2000, n - 200), strict=True):
        row[start : start + 200] *= 10
    level = np.log(xp.psd(x, **options)[:, 1:-1]).mean(axis=1)
    wanted = np.log(x.var(axis=1) * (1 if complex_valued else 2))
    np.testing.assert_allclose(level, wanted, atol=0.15)


def envelope_of(x, **options):
    settings = spectral_settings(
        "psd", Segments(x.shape[1], x.shape[1]), False, 1.0, Options(**options)
    )
    backend = cpu_backend("float64")
    with backend.active():
        return analyse(backend, settings, x, None).raw.envelope


@pytest.mark.parametrize("duty", [1 / 2, 1 / 8])
def test_unevenness_is_the_inverse_of_the_time_for_which_a_signal_is_on(duty):
    n = 32768
    on = np.arange(n) % (n // 8) < duty * n / 8
    top_band = envelope_of(np.roll(on, n // 20) * noise(8, n)).log_unevenness[:, -1]
    assert np.exp(top_band).mean() == pytest.approx(1 / duty, rel=0.15)


@pytest.mark.parametrize("n", [200, 3000])
def test_steady_channels_are_rarely_taken_for_unsteady(n):
    x = np.vstack([simulate(each, n, 20) for each in {**SMOOTH, **STEEP}.values()])
    envelope = envelope_of(x)
    assert envelope is None or np.mean(envelope.unsteady > 0.5) < 0.03


@pytest.mark.parametrize("name", STEEP)
@pytest.mark.parametrize("n", [1024, 1500, 2500])
def test_a_band_that_leakage_has_narrowed_is_not_taken_for_unsteady(name, n):
    envelope = envelope_of(simulate(STEEP[name], n, 50))
    assert envelope is None or np.mean(envelope.unsteady.max(axis=1) > 0.1) <= 0.1


@pytest.mark.parametrize("tapers", [1, 2, 3])
def test_few_tapers_draw_no_envelope_of_their_own(tapers):
    envelope = envelope_of(noise(2, 2**19), tapers=tapers)
    assert envelope is None or envelope.unsteady.max() < 0.5
