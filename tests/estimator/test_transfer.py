"""Pairs keep their bands and tones, and give the gain that an engineer would."""

import warnings

import numpy as np
import pytest
from scipy import signal

import sinespec
from sinespec._cli.scenes import PAIRED, pair_scene, share_kept
from tests.truth import noise

MODES = [(60, 0.02), (170, 0.01), (310, 0.01)]
POLES = [np.exp(2 * np.pi * f / 1024 * (1j - damping)) for f, damping in MODES]
FILTERS = [([0, 1], np.poly([each, each.conj()]).real) for each in POLES]


def respond(force):
    return sum(signal.lfilter(*each, force) for each in FILTERS)


def gain(f):
    return sum(signal.freqz(*each, np.asarray(f, float), fs=1024)[1] for each in FILTERS)


def cross(xp, x, y, *arguments, **options):
    return sinespec.cross(xp.put(x), xp.put(y), *arguments, **options)


@pytest.mark.parametrize(("n", "count"), [(4096, 1), (256, 30)])
def test_plain_features_are_kept_and_few_invented(xp, n, count):
    def coherence(both):
        x, y = (xp.put(both[:, i].reshape(len(both), count, n)) for i in (0, 1))
        return xp.get(sinespec.coherence(x, y, pool=1 if count > 1 else None)[1]).reshape(
            len(both), -1
        )

    def share(kind, least=0.5):
        return share_kept(
            coherence, [pair_scene(kind, n, count, seed) for seed in range(24)], least
        )

    assert np.mean([share(kind) for kind in PAIRED]) > 0.8
    assert share("nothing", 1) < 0.1


@pytest.mark.parametrize("options", [{}, {"pool": 0}, {"pool": 0, "window": "boxcar"}], ids=str)
@pytest.mark.filterwarnings("ignore:The spectrum of")  # the csd of so early an impact is in doubt
@pytest.mark.parametrize("start", [20, 1500])
def test_a_hammer_test(xp, options, start):
    force = np.zeros((4, 4096))
    force[:, start : start + 3] = [0.3, 1, 0.3]
    motion = respond(force) + 1e-3 * noise(4, 4096)
    found = cross(xp, force + 1e-4 * noise(4, 4096, seed=1), motion, 1024, **options)
    tops = [4 * f for f, _ in MODES]
    ratio = xp.get(found.transfer)[..., tops] / gain([f for f, _ in MODES])
    np.testing.assert_allclose(ratio, 1, atol=0.04)
    assert np.median(xp.get(found.coherence)[..., 40:1400]) > 0.97


@pytest.mark.filterwarnings("ignore:The spectrum of")
@pytest.mark.parametrize(
    ("impacts", "level", "ringing"), [(1, 0.05, 1), (3, 0.1, 1), (4, 1e-3, 20)]
)
def test_an_impact_whose_response_is_noisy_or_still_rings(xp, impacts, level, ringing):
    pole = np.exp(2 * np.pi * 70 / 1024 * (1j - 0.02 / ringing))
    force = np.zeros((impacts, 4096))
    force[:, 40:43] = [0.3, 1, 0.3]
    motion = signal.lfilter([0, 1], np.poly([pole, pole.conj()]).real, force)
    wanted = np.fft.rfft(motion[0])[280] / np.fft.rfft(force[0])[280]
    x, y = force + 3e-4 * noise(impacts, 4096, seed=1), motion + level * noise(impacts, 4096)
    found = cross(xp, x, y, pool=0) if impacts > 1 else cross(xp, x[0], y[0])
    assert xp.get(found.transfer)[280] == pytest.approx(wanted, rel=0.15)


@pytest.mark.filterwarnings("ignore:The spectrum of")
@pytest.mark.parametrize("samples", [800, 3300])
def test_a_burst_whose_response_is_noisy(xp, samples):
    x = np.zeros((8, 8192))
    x[:, 20 : 20 + samples] = noise(8, samples)
    transfer = xp.get(cross(xp, x, respond(x) + 3 * noise(8, 8192, seed=1), 1024).transfer)
    assert np.median(abs(transfer[:, 480] / gain([60]))) == pytest.approx(1, abs=0.15)


def test_a_drifting_channel_does_not_leak_beside_a_burst(xp):
    x = np.zeros((8, 8192))
    x[:, 2000:6000] = noise(8, 4000)
    y = x + 0.5 * noise(8, 8192, seed=1) + np.linspace(0, 300, 8192) ** 2 / 300
    with warnings.catch_warnings(action="ignore"):  # of the drift
        assert np.median(xp.get(cross(xp, x, y).coherence)[:, 400:1200]) > 0.6


@pytest.mark.parametrize("length", [16384, 15000])
def test_a_periodic_drive_of_whole_periods_or_not(xp, length):
    tones, amplitudes = np.arange(10, 410, 2), np.zeros(513, complex)
    amplitudes[tones] = 40 * np.exp(2j * np.pi * np.random.default_rng(1).random(len(tones)))
    x = np.tile(np.fft.irfft(amplitudes), 18)
    x, y = np.array([x, respond(x)])[:, -length:] + [[1e-3], [0.05]] * noise(2, length)
    transfer = xp.get(cross(xp, x, y, 1024).transfer)[np.rint(tones * length / 1024).astype(int)]
    assert np.percentile(abs(transfer / gain(tones) - 1), 95) < 0.1


@pytest.mark.filterwarnings("ignore:. has a sweep")
def test_a_sweep(xp):
    x = signal.chirp(np.arange(16384) / 1024, 5, 16, 450)
    transfer = xp.get(cross(xp, x, respond(x) + 0.03 * noise(16384), 1024).transfer)
    assert np.percentile(abs(transfer[640:6400] / gain(np.arange(640, 6400) / 16) - 1), 95) < 0.1


def test_h1_and_h2_bracket_the_gain_as_their_closed_forms_say(xp):
    source, at_input, at_output = noise(3, 2**15)
    found = cross(xp, source + 0.5 * at_input, 3 * source + at_output)
    assert np.median(abs(xp.get(found.transfer))) == pytest.approx(3 / 1.25, rel=0.02)
    assert np.median(abs(xp.get(found.transfer_h2))) == pytest.approx(10 / 3, rel=0.02)


@pytest.mark.parametrize("options", [{}, {"nperseg": 1024}], ids=str)
def test_the_error_of_the_gain_covers_and_is_no_wider_than_it_need_be(xp, options):
    x = noise(24, 9192)
    y = signal.lfilter([1, 0.4], [1, -1.2, 0.72], x) + noise(24, 9192, seed=1)
    found = cross(xp, x[:, 1000:], y[:, 1000:], **options)
    truth = signal.freqz([1, 0.4], [1, -1.2, 0.72], xp.get(found.frequencies), fs=1)[1]
    errors = np.log(xp.get(found.transfer) / truth) / xp.get(found.transfer_stderr)
    for part in errors.real, errors.imag:
        assert np.mean(abs(part) < 1.96) > 0.92
        assert part.std() > 0.5


def test_a_band_passed_pair_has_its_delay_and_unrelated_ones_none(xp):
    source, band = noise(6, 8492), signal.butter(8, (0.2, 0.3), "band", output="sos")
    x, y = signal.sosfiltfilt(
        band, np.array([source[:, 300:], source[:, :-300]]) + noise(2, 6, 8192, seed=1)
    )
    np.testing.assert_allclose(xp.get(cross(xp, x, y).delay), 300, atol=3)
    assert np.isnan(xp.get(cross(xp, x, np.roll(y, 1, axis=0)).delay)).all()


@pytest.mark.parametrize("halfwidth", [0.004, np.full(4097, 0.03)], ids=["number", "array"])
def test_a_given_halfwidth_is_used(xp, halfwidth):
    given = halfwidth if np.isscalar(halfwidth) else xp.put(halfwidth)
    found = cross(xp, *noise(2, 30, 8192), halfwidth=given)
    assert np.median(xp.get(found.halfwidth)) == pytest.approx(np.median(halfwidth), rel=0.1)
    chance = 0.6 / (np.median(halfwidth) * 8192)  # ∫κ² over the bins in a halfwidth
    assert xp.get(found.coherence).mean() == pytest.approx(chance, rel=0.35)


@pytest.mark.parametrize(
    "options", [{}, {"nperseg": 256}, {"nperseg": 256, "noverlap": 0}], ids=str
)
def test_the_threshold_is_passed_about_as_often_as_it_says(options):
    found = sinespec.cross(*noise(2, 500, 2048), **options)
    assert 0.02 < np.mean(found.coherence > found.threshold(0.95)) < 0.075


@pytest.mark.parametrize("lines", [True, False])
def test_a_shared_tone_counts_in_its_band(xp, lines):
    x = np.sin(2 * np.pi * 0.04 * np.arange(15000) + [[0], [0.5]]) + noise(2, 15000)
    found = sinespec.coherence_matrix(xp.put(x), 250, bands=[(8, 13)], lines=lines)
    assert xp.get(found.values)[0, 1, 0] == pytest.approx((0.5 / 0.54) ** 2, abs=0.05)


def test_a_sweep_in_segments_keeps_its_resonance():
    mode, t = ([0, 1], [1, -1.85, 0.985]), np.arange(16384)
    x = signal.chirp(t, 0.005, t[-1], 0.44, "logarithmic", phi=-90)
    found = sinespec.cross(x, signal.lfilter(*mode, x) + 0.02 * noise(16384), nperseg=2048)
    wanted = abs(signal.freqz(*mode, found.frequencies, fs=1)[1])
    assert abs(found.transfer[wanted.argmax()]) == pytest.approx(wanted.max(), rel=0.1)
