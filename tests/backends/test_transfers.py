"""What crosses between host and device in one call."""

import array_api_strict
import pytest

import sinespec
from sinespec._backends import base
from tests.truth import noise


@pytest.mark.parametrize(
    "options",
    [{}, {"halfwidth": "plugin", "breaks": [0.2]}, {"breaks": "auto", "detrend": "linear"}],
)
def test_a_later_call_uploads_only_its_frequencies_and_reads_back_a_few_flags(monkeypatch, options):
    x = array_api_strict.asarray(noise(3, 700), device=array_api_strict.Device("device1"))
    sinespec.estimate(x, **options)
    crossings = []

    def counted(owner, name):
        original = getattr(owner, name)

        def spy(*arguments, **keywords):
            crossings.append(name)
            return original(*arguments, **keywords)

        monkeypatch.setattr(owner, name, spy)

    counted(array_api_strict, "asarray")
    counted(base.Backend, "upload")
    counted(base.Backend, "read")
    counted(type(x), "to_device")
    sinespec.estimate(x, **options)
    assert (crossings.count("asarray"), crossings.count("upload")) == (1, 0)
    assert crossings.count("to_device") == crossings.count("read") <= 8


def test_device_cpu_returns_the_result_to_where_the_data_was(xp):
    x = noise(2, 300)
    assert xp.psd(x, device="cpu") == pytest.approx(xp.psd(x), rel=1e-4)
