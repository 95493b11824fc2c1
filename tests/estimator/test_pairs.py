from functools import cache

import numpy as np
import pytest
from scipy import signal

import sinespec
from sinespec._cli.signals import (
    PAIRS,
    SMOOTH,
    STEEP,
    coherency_error,
    simulate,
    simulate_pairs,
    tuned_welch_coherency,
)
from tests.truth import noise, tone

N = 4096
SEGMENTS = pytest.mark.parametrize("options", [{}, {"nperseg": 512}], ids=str)


def cross(xp, x, y, *arguments, **options):
    return sinespec.cross(xp.put(x), xp.put(y), *arguments, **options)


@cache
def pairs_and_welchs_error(name):
    pairs = simulate_pairs(PAIRS[name], 8192, 12, seed=4)
    return *pairs, tuned_welch_coherency(*pairs)


@pytest.mark.parametrize("name", ["constant", "delayed", "rhythm", "structure", "echo"])
def test_coherency_beats_tuned_welch_with_honest_intervals(xp, name):
    x, y, truth, welch = pairs_and_welchs_error(name)
    result, wanted = cross(xp, x, y), truth(np.fft.rfftfreq(8192)[1:-1])
    assert coherency_error(xp.get(result.coherency)[:, 1:-1], wanted) < welch
    low, high = (xp.get(each)[:, 1:-1] for each in result.interval())
    assert (low >= 0).all() & (high <= 1).all()
    assert np.mean((low <= abs(wanted) ** 2) & (abs(wanted) ** 2 <= high)) > 0.88


@pytest.mark.parametrize(
    ("name", "nperseg"), [("structure", None), ("echo", None), ("delayed", 256)]
)
def test_intervals_allow_for_what_a_short_record_cannot_resolve(name, nperseg):
    x, y, truth = simulate_pairs(PAIRS[name], 2048, 48, seed=5)
    result = sinespec.cross(x, y, nperseg=nperseg)
    (low, high), wanted = result.interval(), abs(truth(result.frequencies)) ** 2
    assert 0.9 < np.mean((low <= wanted) & (wanted <= high)) < 0.995


@SEGMENTS
def test_unrelated_channels_pass_the_threshold_by_its_level(xp, options):
    result = cross(xp, simulate(SMOOTH["ar2"], 2048, 200), noise(200, 2048, seed=5), **options)
    assert 0.02 < np.mean(xp.get(result.coherence) > xp.get(result.threshold())) < 0.08
    assert np.isnan(xp.get(result.delay)).mean() > 0.98


def test_bursts_that_come_together_are_not_coherence(xp):
    gain = np.full((60, N), 0.1)
    gain[:, 1000:1150] = gain[:, 3000:3100] = 1
    result = cross(xp, gain * noise(60, N), gain * noise(60, N, seed=1))
    assert np.mean(xp.get(result.coherence) > xp.get(result.threshold())) < 0.1


@SEGMENTS
@pytest.mark.parametrize("complex_valued", [False, True])
def test_a_channel_with_itself_and_with_a_multiple(xp, options, complex_valued):
    x = noise(N, complex_valued=complex_valued) + tone(N, 800.3, 40)[0]
    result, rtol = cross(xp, x, 3 * x, 5, **options), xp.tolerance(1e-8, 2e-3)
    np.testing.assert_allclose(xp.get(result.transfer), 3, rtol=rtol)
    np.testing.assert_allclose(xp.get(result.coherence), 1, rtol=rtol)
    assert xp.get(result.coherence).max() <= 1
    own = xp.get(sinespec.csd(xp.put(x), xp.put(x), 5, **options)[1])
    np.testing.assert_allclose(own, xp.psd(x, 5, **options), rtol=rtol)
    assert not own.imag.any()


@SEGMENTS
@pytest.mark.parametrize("complex_valued", [False, True])
@pytest.mark.parametrize("lag", [3, -60])
def test_a_delay_has_scipys_sign_and_swapping_conjugates(xp, options, complex_valued, lag):
    x = noise(N, complex_valued=complex_valued)
    y = np.roll(x, lag) + 0.5 * noise(N, seed=1, complex_valued=complex_valued)
    result, swapped = cross(xp, x, y, 10, **options), cross(xp, y, x, 10, **options)
    assert xp.get(result.delay) == pytest.approx(lag / 10, abs=0.01)
    assert xp.get(result.coherence).mean() == pytest.approx(0.8, abs=0.04)
    f, wanted = signal.csd(
        x, y, 10, nperseg=512, nfft=options.get("nperseg", N), return_onesided=not complex_valued
    )
    np.testing.assert_allclose(xp.get(result.frequencies), f, rtol=1e-6)
    assert np.mean(wanted * np.exp(-1j * xp.get(result.phase))).real == pytest.approx(
        abs(xp.get(result.csd)).mean(), rel=0.15
    )
    np.testing.assert_allclose(
        xp.get(swapped.csd), xp.get(result.csd).conj(), rtol=xp.tolerance(1e-7, 0.01)
    )


def test_a_long_delay_does_not_lower_the_coherence(xp):
    whole = noise(N + 400)
    result = cross(xp, whole[400:], whole[:N] + 0.1 * noise(N, seed=1))
    assert xp.get(result.delay) == 400
    assert xp.get(result.coherence).mean() > 0.97


@pytest.mark.parametrize("options", [{}, {"nperseg": 512}], ids=str)
def test_a_shared_line_is_coherent_at_its_own_bins_only(xp, options):
    x, y = (tone(4 * N, 3203.2, 55, phase)[0] + noise(4, 4 * N, seed=phase) for phase in (1, 2))
    result = cross(xp, x, y, **options)
    apart = abs(xp.get(result.frequencies) - 3203.2 / 4 / N) * options.get("nperseg", 4 * N)
    assert xp.get(result.coherence)[:, apart.argmin()].min() > 0.98
    np.testing.assert_allclose(xp.get(result.phase)[:, apart.argmin()], 1, atol=0.03)
    assert xp.get(result.coherence)[:, (apart > 1.5) & (apart < 30)].mean() < 0.03


def test_transfer_at_resonances_and_across_a_hundred_decibels(xp):
    x, y, _ = simulate_pairs(PAIRS["structure"], 16384, 4)
    at = np.rint(np.array([0.06, 0.17, 0.33]) * 16384).astype(int)
    wanted = np.broadcast_to(PAIRS["structure"][1](at / 16384), (4, 3))
    np.testing.assert_allclose(xp.get(cross(xp, x, y).transfer)[:, at], wanted, rtol=0.1)

    def gain(f):
        return np.sqrt(STEEP["antialias"](f))

    x, y, _ = simulate_pairs((SMOOTH["white"], gain, lambda f: 1e-13 + 0 * f), 8192, 2)
    decibels = 20 * np.log10(abs(xp.get(cross(xp, x, y).transfer)) / gain(np.fft.rfftfreq(8192)))
    assert np.quantile(abs(decibels), 0.95) < 1


@SEGMENTS
def test_a_reference_broadcasts_and_a_bad_channel_spoils_only_its_pairs(xp, options):
    x = noise(N)
    y = x + noise(4, N, seed=1)
    alone = xp.get(cross(xp, x, y[3], **options).coherency)
    y[0], y[1, 7] = 2, np.nan
    with pytest.warns(RuntimeWarning) as caught:
        got = xp.get(cross(xp, x[:, None], y.T, axis=0, **options).coherency)
    assert any("y is constant in channel 0" in str(each.message) for each in caught)
    assert any(
        "y has NaN, infinite or masked samples in channel 1" in str(each.message) for each in caught
    )
    assert np.isnan(got).all(axis=0).tolist() == [True, True, False, False]
    np.testing.assert_allclose(got[:, 3], alone, atol=xp.tolerance(1e-9, 1e-3))


@pytest.mark.parametrize("name", ["red4", "antialias"])
@pytest.mark.parametrize("delay", [-300, 30, 600])
def test_a_delay_does_not_let_the_ends_leak_into_a_steep_spectrum(xp, name, delay):
    x, other = (simulate(STEEP[name], N + abs(delay), 4, seed) for seed in (1, 2))
    pair = x[:, abs(delay) :], (2 * x + other)[:, :N]
    result = cross(xp, *pair[:: np.sign(delay)])
    assert xp.get(result.coherence).mean() == pytest.approx(0.8, abs=0.04)


def test_trials_that_are_loud_in_both_channels_do_not_relate_them():
    gains = np.exp(1.2 * noise(150, 30, 1, seed=3))
    x, y = (gains * noise(150, 30, 128, seed=seed) for seed in (1, 2))
    result = sinespec.cross(x, y, pool=1)
    assert np.mean(result.coherence > result.threshold(0.95)) < 0.1


def test_trials_and_gaps(xp):
    x = noise(40, 256)
    y = x + noise(40, 256, seed=1)
    y[3, 100:110] = np.nan
    assert xp.get(cross(xp, x, y, pool=0, nan_policy="omit").coherence).mean() == pytest.approx(
        0.5, abs=0.03
    )
    whole = cross(xp, x.ravel()[:2000], y.ravel()[:2000], nan_policy="omit")
    assert xp.get(whole.coherence).mean() == pytest.approx(0.5, abs=0.06)


@SEGMENTS
def test_the_matrix_by_frequency_is_that_of_each_pair(xp, options):
    x = noise(3, 1500) + np.roll(noise(1500, seed=1), 2) * [[1], [0], [2]]
    matrix = xp.get(sinespec.coherence_matrix(xp.put(x), coherency=True, **options).values)
    wanted = xp.get(cross(xp, x[:, None], x, **options).coherency)
    np.testing.assert_allclose(matrix, wanted, atol=xp.tolerance(1e-7, 1e-3))
    some = xp.get(sinespec.coherence_matrix(xp.put(x), pairs=[(2, 0)], **options).values)
    np.testing.assert_allclose(some, abs(wanted[2, :1]) ** 2, atol=1e-3)


@SEGMENTS
def test_the_matrix_by_bands(xp, options):
    shared = simulate(lambda f: 1.0 * (f < 0.2), 4 * N, 1)[0]
    turned = np.imag(signal.hilbert(shared))
    x = noise(4, 4 * N, seed=3) + np.array([shared, turned, 0 * shared, shared])
    x[3] = 5
    with pytest.warns(RuntimeWarning, match="constant.* channel 3"):
        f, matrix = sinespec.coherence_matrix(
            xp.put(x), 10, bands=[(0.2, 1.8), (3, 5)], coherency=True, **options
        )
    np.testing.assert_allclose(xp.get(f), [1, 4])
    wanted = np.array([[[1, -0.5j, 0], [0.5j, 1, 0], [0, 0, 1]], np.eye(3)]).transpose(1, 2, 0)
    np.testing.assert_allclose(xp.get(matrix)[:3, :3], wanted, atol=0.05)
    assert np.isnan(xp.get(matrix)[3]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sinespec.csd(noise(100), noise(101)), "100 samples and y has 101"),
        (lambda: sinespec.csd(noise(2, 100), noise(3, 100)), r"do not broadcast"),
        (lambda: sinespec.coherence(noise(99), noise(99), halfwidth="plugin"), "leave it out"),
        (lambda: sinespec.coherence_matrix(noise(99)), "one axis of channels"),
        (lambda: sinespec.coherence_matrix(noise(2, 99), pairs=[(0, 2)]), "pairs=.* below 2"),
        (lambda: sinespec.coherence_matrix(noise(2, 99), bands=[(0.1, 0.11)]), "too few"),
        (lambda: sinespec.coherence_matrix(noise(2, 99), bands=(0.1, 0.2)), "pairs of limits"),
        (lambda: sinespec.coherence_matrix(np.broadcast_to(0.0, (5000, 10**5))), "Give bands="),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, MemoryError), match=message):
        call()


def test_a_reference_is_transformed_once(monkeypatch):
    from sinespec._estimator.pairs import channel as member

    rows, original = [], member.clean_series
    monkeypatch.setattr(
        member, "clean_series", lambda *given: rows.append(len(given[2])) or original(*given)
    )
    sinespec.coherence(noise(300), noise(9, 300, seed=1))
    assert sum(rows) == 10


def test_one_segment_is_not_coherent_with_any_other(xp):
    result = cross(xp, noise(1, 256), noise(1, 256, seed=1), pool=0)
    assert xp.get(result.coherence).mean() < 0.2
