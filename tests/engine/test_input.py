"""Kinds of host array, and what bad input says."""

import re

import numpy as np
import pytest

import sinespec
from tests.truth import noise

X = noise(3, 256)


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        read_only,
        np.asfortranarray,
        np.ma.asarray,
        lambda x: x.astype(">f8"),
        lambda x: x.astype(np.longdouble),
        lambda x: np.repeat(x, 2, axis=1)[:, ::2],
        lambda x: x[:, ::-1].copy()[:, ::-1],
    ],
)
def test_layouts_give_the_same_result(convert):
    got = sinespec.psd(convert(X))[1]
    assert type(got) is np.ndarray
    np.testing.assert_array_equal(got, sinespec.psd(X)[1])


@pytest.mark.parametrize(
    ("given", "result"),
    [
        ("f2", "f4"),
        ("f4", "f4"),
        (">f4", "f4"),
        ("c8", "f4"),
        ("c16", "f8"),
        ("u1", "f8"),
        ("?", "f8"),
    ],
)
def test_precision(given, result):
    assert sinespec.psd((abs(X) // 0.5).astype(given))[1].dtype == result


def test_masked_samples_are_nan():
    masked = np.ma.masked_greater((100 * X).astype(int), 200)
    wanted = sinespec.psd(masked.astype(float).filled(np.nan), nan_policy="omit")[1]
    np.testing.assert_array_equal(sinespec.psd(masked, nan_policy="omit")[1], wanted)
    with pytest.warns(RuntimeWarning, match="masked samples in channels 0, 1, 2"):
        sinespec.psd(masked)


def test_channels_on_several_axes_are_named_by_their_indices():
    x = noise(2, 3, 64)
    x[1, 2] = 0
    with pytest.warns(RuntimeWarning, match=re.escape("channel (1, 2)")):
        sinespec.psd(x)


def test_numpy_scalars_serve_as_options():
    got = sinespec.psd(X, np.float32(2), axis=np.int8(1), tapers=np.int64(3), lines=np.False_)
    np.testing.assert_array_equal(got[1], sinespec.psd(X, 2, tapers=3, lines=False)[1])


@pytest.mark.parametrize(
    ("x", "error", "message"),
    [
        ([], ValueError, r"x has shape \(0,\)"),
        (np.zeros((0, 64)), ValueError, r"x has shape \(0, 64\)"),
        (3.0, ValueError, r"x has shape \(\)"),
        (X.T, ValueError, "x has 3 samples.* 16 .*axis="),
        (["a"] * 20, TypeError, "x has dtype <U1, which is not numeric"),
        (None, TypeError, "x has dtype object"),
        (np.zeros(20, "M8[s]"), TypeError, "x has dtype datetime64"),
        ([[1.0] * 20, [1.0] * 21], ValueError, "x is ragged"),
    ],
)
def test_bad_data(x, error, message):
    with pytest.raises(error, match=message):
        sinespec.psd(x)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("fs", each) for each in (0, -1.0, np.inf, np.nan, "100", None, True, 1j)),
        *(("tapers", each) for each in (0, 256, 2.5, "many", None, True)),
        *(("halfwidth", each) for each in (0, -1, np.nan, 0.6, "wide", None)),
        *(("breaks", each) for each in ("find", ["a"], [[0.1]], [0.1, 0.101], None)),
        *(("axis", each) for each in (2, -3, 0.5, None)),
        *(("device", each) for each in ("gpu", "cuda:x", 0, [], ["cpu"])),
        *(("workers", each) for each in (0, -999, 1.5)),
        *(("max_memory", each) for each in (0, "lots", np.nan)),
        ("edges", "wrap"),
        ("detrend", True),
        ("nan_policy", "ignore"),
        ("lines", "yes"),
        ("progress", 2),
        ("dim", "time"),
    ],
)
def test_a_bad_option_is_named_with_its_value(name, value):
    with pytest.raises(ValueError, match=re.escape(f"{name}={value!r}")):
        sinespec.psd(X, **{name: value})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sinespec.psd(X, 10, breaks=[5]), "breaks holds 5; .* between 0 and 5"),
        (lambda: sinespec.psd(X, breaks=[np.nan]), "breaks holds nan"),
        (lambda: sinespec.psd(X[:, :16], edges="boundary"), "edges='boundary' leaves too few"),
        (lambda: sinespec.psd(X, halfwidth=[0.1, 0.2]), r"halfwidth has shape \(2,\).* 129"),
        (
            lambda: sinespec.psd(X * [[1], [np.nan], [1]], nan_policy="raise"),
            "channel 1, and nan_policy",
        ),
        (lambda: sinespec.psd(np.where(X > 0.3, X, np.nan), nan_policy="omit"), "at most 50%"),
        (lambda: sinespec.log_derivative(X, order=3), "order=3"),
        (lambda: sinespec.smooth(X, "local"), "halfwidth='local'"),
        (lambda: sinespec.smooth(X, 3, breaks="auto"), "breaks='auto'"),
        (lambda: sinespec.smooth(X, 3, spacing=0), "spacing=0"),
        (lambda: sinespec.smooth([1, 2], 1), "values has 2 points"),
        (lambda: sinespec.estimate(X).interval(95), "level=95"),
        (lambda: sinespec.estimate(X).band_power(0.3, 0.1), "low=0.3, high=0.1"),
        (lambda: sinespec.estimate(X).band_power(0, 0.6), "high=0.6"),
    ],
)
def test_other_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("nest", [lambda a, b: [a, b], lambda a, b: ([a], [b])])
def test_a_mask_is_kept_wherever_it_is_in_a_list(nest):
    masked = np.ma.masked_greater((100 * X[1]).astype(int), 200)
    got = sinespec.psd(nest(100 * X[0], masked), nan_policy="omit")[1]
    np.testing.assert_allclose(got[1].ravel(), sinespec.psd(masked, nan_policy="omit")[1])
