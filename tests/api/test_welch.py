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
        ({"window": "hann"}, "window='hann'.*leave it out"),
        ({"window": np.ones(64)}, "window=.*leave it out"),
        ({"scaling": "spectrum"}, "lines.*band_power"),
        ({"noverlap": 8}, "give nperseg"),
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


def test_a_stretch_longer_than_the_series_is_the_series():
    with pytest.warns(RuntimeWarning, match="nperseg=900 .* taken whole"):
        np.testing.assert_array_equal(
            sinespec.psd(noise(500), nperseg=900), sinespec.psd(noise(500))
        )
