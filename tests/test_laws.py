"""What users may do with a result: each law, on each route and kind of signal where it can hold."""

import inspect
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import signal

import sinespec
from sinespec._engine.options import Options

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(x|y) has:RuntimeWarning", "ignore:The spectrum of"
)
N, TRIALS = 768, 16
TIME = np.arange(N)


def coloured(rng, *poles):
    return signal.lfilter([1], np.poly(poles).real, rng.normal(size=(TRIALS, 3 * N)))[:, -N:]


def resonant(rng):
    return coloured(rng, 0.5 + 0.6j, 0.5 - 0.6j)


def impact(rng):
    return np.exp(-(((TIME - 25) / 1.5) ** 2)) * rng.uniform(0.5, 1, (TRIALS, 1)) + 1e-3 * resonant(
        rng
    )


STEADY = {
    "resonant": resonant,
    "red": lambda rng: coloured(rng, 0.98),
    "tone": lambda rng: resonant(rng) + 5 * np.sin(2.1 * TIME + rng.uniform(0, 7, (TRIALS, 1))),
}
SIGNALS = STEADY | {
    "impact": impact,
    "burst": lambda rng: resonant(rng) * (0.02 + (abs(TIME - 100) < 25)),
}
ROUTES = {
    "record": {},
    "pool": {"pool": -2},
    "nperseg": {"nperseg": N // 4},
    "window": {"window": "hann", "nperseg": N},
}


@cache
def pair(kind):
    """x, and a y that follows it."""
    rng = np.random.default_rng(7)
    x = SIGNALS[kind](rng)
    return x, signal.lfilter([0.5], [1, -0.5], x) + 0.4 * SIGNALS[kind](rng)


def channels(route, *series):
    return np.array(series) if "pool" in route else np.array(series)[:, 0]


def area(f, density):
    return np.real(density).sum(-1).mean() * f[1]


def spectra_integrate_to_the_variance(x, y, route):
    spectrum, wanted = sinespec.estimate(x, **route), pytest.approx(x.var(-1).mean(), rel=0.1)
    assert area(*sinespec.psd(x, **route)) == wanted
    assert spectrum.band_power([0, 0.2], [0.2, 0.5]).sum(-1).mean() == wanted
    assert spectrum.rebin(edges=[0, 0.5])[1].mean() / 2 == wanted


def the_cospectrum_integrates_to_the_covariance(x, y, route):
    covariance = np.mean((x - x.mean(-1, keepdims=True)) * y)
    assert area(*sinespec.csd(x, y, **route)) == pytest.approx(covariance, rel=0.1)


def a_channel_with_itself_is_its_spectrum(x, y, route):
    for series, detrend in (x, "constant"), (x + 4 * x.std(), False):
        own = sinespec.psd(series, detrend=detrend, **route)[1]
        np.testing.assert_allclose(
            sinespec.csd(series, series, detrend=detrend, **route)[1], own, 1e-6
        )


def the_functions_of_pairs_agree(x, y, route):
    both = sinespec.cross(x, y, **route)
    own = np.sqrt(sinespec.psd(x, **route)[1] * sinespec.psd(y, **route)[1])
    np.testing.assert_allclose(both.csd, both.coherency * own, 1e-6)
    np.testing.assert_allclose(sinespec.coherence(x, y, **route)[1], both.coherence, atol=1e-9)
    entry = sinespec.coherence_matrix(channels(route, x, y), coherency=True, **route).values[1, 0]
    np.testing.assert_allclose(entry.conj(), np.atleast_2d(both.coherency)[0], atol=1e-6)


def the_matrix_keeps_power_and_linear_relations(x, y, route):
    stacked = channels(route, x, y, 3 * x - y)
    matrix = sinespec.csd_matrix(stacked, **route).values
    trace = np.einsum("iif->f", matrix).real
    np.testing.assert_allclose(
        np.einsum("iif->i", matrix).real, sinespec.psd(stacked, **route)[1].sum(-1), 0.1
    )
    assert np.all(abs(np.einsum("ijf,j->if", matrix, [3, -1, -1])) < 1e-8 * trace)
    assert np.all(np.linalg.eigvalsh(matrix.T)[:, 0] > -1e-10 * trace)


def units_scale_out(x, y, route):
    np.testing.assert_allclose(
        sinespec.psd(1e4 * x, 8, **route)[1], 1e8 / 8 * sinespec.psd(x, **route)[1], 1e-5
    )
    if not route:
        for function in sinespec.multitaper, sinespec.spectrogram:
            np.testing.assert_allclose(function(1e4 * x, 8)[-1], 1e8 / 8 * function(x)[-1], 1e-6)
        np.testing.assert_allclose(
            sinespec.log_derivative(1e4 * x, 8)[1], sinespec.log_derivative(x)[1] / 8, atol=1e-5
        )
        np.testing.assert_allclose(
            sinespec.smooth(1e4 * x, 5), 1e4 * sinespec.smooth(x, 5), atol=1e-6
        )


def a_detrending_function_does_what_its_name_does(x, y, route):
    x, y = (each + slope * x.std() * TIME / N for each, slope in ((x, 50), (y, -20)))
    stacked = channels(route, x, y)
    calls = [
        lambda **more: sinespec.psd(x, **more, **route)[1][..., 10:],
        lambda **more: sinespec.csd(x, y, **more, **route)[1][..., 10:].real,
        lambda **more: sinespec.csd_matrix(stacked, **more, **route).values[0, 0, 10:].real,
        lambda **more: sinespec.coherence_matrix(stacked, bands=[(0.01, 0.1)], **more, **route)[
            0, 1
        ],
    ]
    if not route:
        calls += [lambda **more: sinespec.multitaper(x, **more)[1][..., 10:]]
        calls += [lambda **more: sinespec.spectrogram(x, **more).psd[..., 10:, :]]
    for call in calls:
        assert call(detrend=signal.detrend).mean() == pytest.approx(
            call(detrend="linear").mean(), rel=0.1
        )


def a_short_gap_changes_little(x, y, route):
    gappy = x.copy()
    gappy[::4, 400:406] = np.nan
    for more in {}, {"detrend": signal.detrend}:
        found = area(*sinespec.psd(gappy, nan_policy="omit", **more, **route))
        assert found == pytest.approx(area(*sinespec.psd(x, **more, **route)), rel=0.15)


def shared_smoothing_keeps_each_rows_power(x, y, route):
    both = np.array([x, y])
    shared, alone = (sinespec.psd(both, share=each, **route)[1] for each in (0, None))
    np.testing.assert_allclose(shared.sum(-1), alone.sum(-1), 0.1)


def streams_and_lists_are_the_record_that_they_make_up(x, y, route):
    if "nperseg" in route:
        live = sinespec.Accumulator(**route)
        for block in np.array_split(np.tile(x, 4), 5, axis=-1):
            live.add(block)
        np.testing.assert_allclose(
            live.estimate().psd, sinespec.psd(np.tile(x, 4), **route)[1], 1e-6
        )
    elif "pool" in route:
        trials = [each[: N - 8 * i] for i, each in enumerate(x)]
        assert area(*sinespec.psd(trials, pool=0)) == pytest.approx(x.var(-1).mean(), rel=0.1)
        f, _, density = sinespec.spectrogram(x, **route)
        assert area(f, density.T) == pytest.approx(x.var(-1).mean(), rel=0.2)
    else:
        assert sinespec.estimate(x).whiten(x).var() == pytest.approx(1, rel=0.15)


def measures_of_connectivity_are_symmetric_and_within_one(x, y, route):
    stacked, found = channels(route, x, y, np.roll(x, 1, 0)), []
    found += [sinespec.csd_matrix(stacked, **route).partial_coherence()]
    if route.get("nperseg", 0) < N and set(route) - {"jit"}:
        found += [
            sinespec.coherence_matrix(stacked, measure=each, **route).values
            for each in ("plv", "wpli")
        ]
    if route.get("nperseg", 0) < N:
        both = [sinespec.coherogram(*each, **route).coherence for each in ((x, y), (1e6 * y, x))]
        found += [np.array([[both[0], both[0]], [both[1], both[1]]])]
    for each in found:
        np.testing.assert_allclose(each, each.swapaxes(0, 1), atol=1e-6)
        assert 0 <= each.min() <= each.max() <= 1


def everywhere(kind, route):
    return True


def steady(kind, route):
    return kind in STEADY


def moments_count_alike(kind, route):
    """A window or segments weigh a transient by its place, and miss what is slower than they
    are.
    """
    return route in ("record", "pool") or kind in ("resonant", "tone")


LAWS = {
    spectra_integrate_to_the_variance: moments_count_alike,
    the_cospectrum_integrates_to_the_covariance: moments_count_alike,
    a_channel_with_itself_is_its_spectrum: everywhere,
    the_functions_of_pairs_agree: everywhere,
    the_matrix_keeps_power_and_linear_relations: everywhere,
    units_scale_out: everywhere,
    a_detrending_function_does_what_its_name_does: steady,
    a_short_gap_changes_little: steady,
    shared_smoothing_keeps_each_rows_power: moments_count_alike,
    streams_and_lists_are_the_record_that_they_make_up: steady,
    measures_of_connectivity_are_symmetric_and_within_one: steady,
}
# Options that choose another estimator, or only where the work is done, and so are no route.
NO_ROUTES = {"method", "halfwidth", "tapers", "breaks", "edges", "lines", "average", "noverlap"}
NO_ROUTES |= {"jit", "device", "workers", "max_memory", "progress"}
COMPUTE_NOTHING = {"load", "read", "release", "kernels", "Recording"}
CASES = [each for each in product(LAWS, SIGNALS, ROUTES) if LAWS[each[0]](*each[1:])]


@pytest.mark.parametrize(("law", "kind", "route"), CASES)
def test_law(law, kind, route):
    law(*pair(kind), ROUTES[route])


@pytest.mark.filterwarnings("error:The compiled stage")
@pytest.mark.parametrize("law", [*list(LAWS)[:5], *list(LAWS)[-3:]])
@pytest.mark.parametrize("route", ["record", "pool"])
def test_law_compiled(law, route):
    law(*pair("tone"), ROUTES[route] | {"jit": True})


def test_every_function_and_option_is_in_the_table():
    text = "".join(map(inspect.getsource, LAWS))
    results = {name for name in sinespec.__all__ if hasattr(getattr(sinespec, name), "pick")}
    for name in set(sinespec.__all__) - COMPUTE_NOTHING - results:
        assert f"sinespec.{name}" in text
    on_routes = {name for each in ROUTES.values() for name in each}
    for name in set(Options.__annotations__) - NO_ROUTES - on_routes:
        assert f"{name}=" in text
