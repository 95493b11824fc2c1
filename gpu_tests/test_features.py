"""Functions of many rows, and of connectivity, on the card and on the host."""

import numpy as np
import pytest

import sinespec

pytestmark = pytest.mark.filterwarnings("error:The .*kernel")
X = np.cumsum(np.random.default_rng(0).normal(size=(3, 4, 1024)), axis=0)
X += np.roll(X, 60, -1) / 2 + np.sin(np.arange(1024))


def live(x):
    accumulator = sinespec.Accumulator(nperseg=64)
    for start in range(0, 1024, 400):
        accumulator.add(x[..., start : start + 400])
    return accumulator.estimate().psd


CALLS = {
    "share": lambda x: sinespec.psd(x, share=1)[1],
    "pooled spectrogram": lambda x: sinespec.spectrogram(x, nperseg=64, pool=1).psd,
    "unequal trials": lambda x: sinespec.psd([x[0], x[1, :, :700], x[2, :, :512]], pool=0)[1],
    "accumulator": live,
    "octaves": lambda x: sinespec.estimate(x, 8000).rebin(per_octave=3)[1],
    "whiten": lambda x: sinespec.estimate(x).whiten(x[..., :700]),
    "coherogram": lambda x: sinespec.coherogram(x[0], x[1], nperseg=32, pool=0).coherence,
    "ppc": lambda x: sinespec.coherence_matrix(x, pool=1, nperseg=64, measure="ppc").values,
    "wpli": lambda x: (
        sinespec.coherence_matrix(x, pool=1, measure="wpli", bands=[(0.1, 0.2)]).values
    ),
    "partial": lambda x: sinespec.csd_matrix(x[:, 0]).partial_coherence(),
    "multiple": lambda x: sinespec.csd_matrix(x[:, 0], bands=[(0.1, 0.2)]).multiple_coherence(),
}


@pytest.mark.parametrize("name", CALLS)
def test_the_card_agrees_with_the_host(cupy, name):
    found = CALLS[name](cupy.asarray(X))
    assert isinstance(found, cupy.ndarray)
    np.testing.assert_allclose(found.get(), CALLS[name](X), 1e-4, 1e-6)
