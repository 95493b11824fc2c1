"""Arrays that offer only a protocol, as Numba's and JAX's do."""

import numpy as np
import pytest

import sinespec
from sinespec._adapters.unwrap import unwrap
from tests.truth import noise


class Interface:
    def __init__(self, array, stream):
        self.array, self.stream = array, stream
        self.__cuda_array_interface__ = {**array.__cuda_array_interface__, "stream": stream.ptr}


class Capsule:
    def __init__(self, array, stream):
        self.array, self.stream = array, stream

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, **options):
        with self.array.device, self.stream:
            return self.array.__dlpack__(**options)


@pytest.mark.parametrize("kind", [Interface, Capsule])
def test_taken_without_a_copy_on_its_own_card_and_after_its_stream(cupy, second_card, kind):
    host = noise(2, 600)
    with second_card, cupy.cuda.Stream(non_blocking=True) as stream:
        array = cupy.asarray(host)
        stream.synchronize()
        array *= 3  # still waiting on that stream
        foreign = kind(array, stream)
    got = sinespec.psd(foreign)[1]
    assert got.device.id == 1
    assert unwrap("x", foreign).samples.data.ptr == array.data.ptr
    with second_card:
        np.testing.assert_allclose(got.get(), sinespec.psd(3 * host)[1], rtol=1e-7)
    coherence = sinespec.coherence(foreign, foreign)[1]
    with second_card:
        np.testing.assert_allclose(coherence.get(), 1, atol=1e-6)
