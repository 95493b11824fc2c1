"""A call of welch, renamed."""

import numpy as np
import pytest
from scipy import signal

import sinespec
from sinespec._cli.signals import SMOOTH, simulate
from tests.truth import noise


@pytest.mark.parametrize(
    "options",
    [
        {"nperseg": 200.0, "noverlap": 50, "scaling": "density", "average": "median"},
        {"nperseg": 101, "nfft": 256},
        {"nperseg": 128, "return_onesided": False},
        {"nperseg": 128, "nfft": 301, "return_onesided": False},
        {"nfft": 256},
    ],
    ids=str,
)
@pytest.mark.parametrize("complex_valued", [False, True])
def test_grid_and_level_are_scipys(xp, options, complex_valued):
    x, imaginary = simulate(SMOOTH["ar2"], 60000, 2)
    x = (x + 1j * imaginary) * np.exp(1j * np.arange(60000)) if complex_valued else x
    f, psd = map(xp.get, sinespec.psd(xp.put(x), 5, **options))
    sides = {"return_onesided": False} if complex_valued else {}
    wanted = signal.welch(x, 5, **{**options, **sides, "detrend": False})
    np.testing.assert_allclose(f, wanted[0], rtol=1e-6)
    # SciPy's median is biased at 0 and Nyquist.
    np.testing.assert_allclose(psd[abs(f) % 2.5 > 0.02], wanted[1][abs(f) % 2.5 > 0.02], rtol=0.25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": "han nah"}, "window='han nah'.*get_window"),
        ({"window": np.ones(64), "nperseg": 32}, "64 weights.*32 samples"),
        ({"window": np.ones((2, 64))}, "window has shape"),
        ({"window": "hann", "tapers": 3}, "only one"),
        ({"detrend": lambda each: each[..., 1:]}, "detrends along the last axis"),
        ({"scaling": "power"}, "scaling='power'"),
        ({"nperseg": 8}, "nperseg=8.* 16 or more"),
        ({"nperseg": 64, "noverlap": 64}, "less than nperseg"),
        ({"nperseg": 64, "nfft": 32}, "nfft=32.* 64 or more"),
        ({"average": "mode"}, "average='mode'"),
        *(({"pool": each}, "pool=.* time along axis 1") for each in (1, 2, "trial", (0, 0), True)),
    ],
)
def test_what_cannot_work_says_what_to_do(options, message):
    with pytest.raises(ValueError, match=message):
        sinespec.psd(noise(3, 500), **options)


def test_a_segment_longer_than_the_series_is_the_series():
    with pytest.warns(RuntimeWarning, match="nperseg=900 .* taken whole"):
        np.testing.assert_array_equal(
            sinespec.psd(noise(500), nperseg=900), sinespec.psd(noise(500))
        )


def demeaned(segments):
    segments -= segments.mean(axis=-1, keepdims=True)
    return segments


FORMS = [
    ("welch", ("hann", 256, 128), {}),
    ("welch", ("hamming", 200, 50, 512, "linear", True, "density", -1, "median"), {}),
    ("welch", (), {"window": ("kaiser", 8), "nperseg": 500}),
    ("welch", (), {"window": np.hamming(400)}),
    ("welch", (), {"window": list(np.hanning(64))}),
    ("welch", (), {"window": "blackman"}),
    ("welch", (), {"noverlap": 100}),
    ("welch", (), {"window": "hann", "nfft": 1024}),
    ("welch", (), {"nperseg": 256, "detrend": None}),
    ("welch", (), {"detrend": demeaned, "nperseg": 256}),
    ("welch", (), {"scaling": "spectrum"}),
    ("csd", ("boxcar", 1000, 0), {}),
    ("csd", (), {"nperseg": 256, "average": "mean", "scaling": "spectrum"}),
    ("csd", (), {"noverlap": 64, "return_onesided": False}),
    ("coherence", ("hann", 128, 64, 256, "constant", -1), {}),
    ("coherence", (), {"window": np.bartlett(100), "detrend": demeaned}),
    ("spectrogram", ("hann", 128, 64, 256, "constant", True, "density", -1, "psd"), {}),
    ("spectrogram", (), {"window": np.hamming(100), "detrend": None}),
    ("spectrogram", (), {"scaling": "spectrum", "detrend": demeaned}),
]


@pytest.mark.parametrize(("name", "given", "options"), FORMS)
def test_a_renamed_call_gives_scipys_grid_and_level(name, given, options):
    x, y = noise(2, 3, 20000)
    inputs = (x, x + y) if name in ("csd", "coherence") else (x,)
    before = x.copy()
    *axes, values = getattr(sinespec, name.replace("welch", "psd"))(*inputs, 100, *given, **options)
    np.testing.assert_array_equal(x, before)
    copies = (each.copy() for each in inputs)
    *wanted_axes, wanted = getattr(signal, name)(*copies, 100, *given, **options)
    for ours, theirs in zip(axes, wanted_axes, strict=True):
        np.testing.assert_allclose(ours, theirs)
    assert values.shape == wanted.shape
    assert values.real.mean() == pytest.approx(wanted.real.mean(), rel=0.04)


@pytest.mark.parametrize("window", ["flattop", "hann", "boxcar", ("kaiser", 14)])
@pytest.mark.parametrize("place", [40, 40.3])
def test_a_tones_height_is_scipys(xp, window, place):
    x = 3 * np.sin(2 * np.pi * place / 256 * np.arange(20000)) + noise(20000)
    options = {"window": window, "scaling": "spectrum"}
    assert xp.psd(x, **options).max() == pytest.approx(
        signal.welch(x, **options)[1].max(), rel=0.03
    )


def test_what_scipy_offers_and_we_do_not_names_the_way_round():
    with pytest.raises(ValueError, match=r"mode='complex'.*ShortTimeFFT"):
        sinespec.spectrogram(noise(999), mode="complex")
    with pytest.raises(ValueError, match=r"average='median'.*nan_policy='omit'"):
        sinespec.csd(noise(999), noise(999), average="median")
