"""What is said of glitches, steps, drifts and sweeps, and that steady data is left in peace."""

import re
import warnings

import numpy as np
import pytest
from scipy import signal

import sinespec
from sinespec._cli.signals import SMOOTH, STEEP, simulate
from tests.truth import noise

N = 2048
TIME = np.arange(N)
FAULTS = {
    "glitches": (60 * np.isin(TIME, [400, 730, 1600]) * (1 + (TIME == 730)), "glitch.*omit", 730),
    "first sample": (1e3 * (TIME == 0), "impulse.*omit", 0),
    "last sample": (1e3 * (TIME == N - 1), "impulse.*omit", N - 1),
    "step": (4.0 * (TIME > 1300), "a step.*two sides", 1300),
    "drift": (TIME / 100, "a drift in channel 1.*detrend='linear'", None),
    "sweep": (
        100 * signal.chirp(TIME, 0.02, N, 0.3),
        "a sweep in frequency in channel 1.*segments",
        None,
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_named_with_its_channel_time_and_remedy(xp, name):
    fault, words, sample = FAULTS[name]
    x = simulate(SMOOTH["ar2"], N, 3)
    x[1] += fault
    with pytest.warns(RuntimeWarning, match=words) as caught:
        xp.psd(x, 100)
    (message,) = (str(each.message) for each in caught)
    if sample is not None:
        ((channel, at, time),) = re.findall(
            r"channel (\d) \w+ sample (\d+) \(time (.*?)\)", message
        )
        assert (channel, float(time)) == ("1", int(at) / 100)
        assert abs(int(at) - sample) <= (20 if name == "step" else 1)
    assert caught[0].filename.endswith("places.py")


def test_a_bare_impulse_is_named(xp):
    with pytest.warns(RuntimeWarning, match="impulse"):
        assert np.isfinite(xp.psd(signal.unit_impulse(1000))).all()


def test_the_remedy_for_glitches_works():
    x = simulate(SMOOTH["ar4"], N, 1)[0]
    clean = sinespec.psd(x)[1]
    x[[400, 730]] = np.nan
    assert abs(np.log(sinespec.psd(x, nan_policy="omit")[1] / clean)).mean() < 0.1


@pytest.mark.parametrize("n", [16, 40, 64, 128, 300, 2000])
def test_steady_channels_are_rarely_warned_of(n, monkeypatch):
    monkeypatch.setattr(sinespec._engine.alerts, "_LISTED", 10**6)
    x = np.vstack(
        [simulate(each, max(n, 512), 60, n)[:, :n] for each in {**SMOOTH, **STEEP}.values()]
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sinespec.psd(x, axis=-1)
    named = sum(len(re.findall(r"(?:channels?|,) \d+", str(each.message))) for each in caught)
    assert named < 0.01 * len(x)


def test_a_tall_table_is_questioned_unless_the_axis_is_given():
    with pytest.warns(RuntimeWarning, match=r"shape \(4096, 32\).*axis=0"):
        sinespec.psd(np.ones((4096, 1)) * noise(32))
    assert sinespec.psd(np.ones((4096, 1)) * noise(32), axis=-1)[1].shape == (4096, 17)
