"""The tracer as a compiler: random expressions, views, reductions and filters against NumPy.

A batch of cases is one stage, and so one program to compile. gpu_tests runs them for CUDA.
"""

import numpy as np
import pytest
from array_api_compat import numpy as compat_numpy

from sinespec._backends.fusion.cuda import launches
from sinespec._backends.fusion.recorder import Blind
from sinespec._estimator.common.grid import Grid
from sinespec._estimator.smoothing.convolve import convolve
from sinespec._estimator.smoothing.plan.filters import coarsening, convolution, interpolation

# On both sides of a warp, of the longest unshared sum, and of a block.
SIZES = (0, 1, 2, 3, 5, 31, 32, 33, 96, 97, 257, 769)


def comparison(backend_for, upload):
    """Runs a stage with no check and no fall back, and compares all rows with NumPy's."""

    def compare(stage, arrays, precision="float64"):
        backend, given = backend_for(precision), [upload(each) for each in arrays]
        got = backend._execute(backend._record(stage, given), given)
        with np.errstate(all="ignore"):
            wanted = stage(Blind(compat_numpy, "cpu", precision), *arrays)
        close = 1e-9 if precision == "float64" else 1e-3
        for i, (ours, theirs) in enumerate(zip(got, wanted, strict=True)):
            assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype), i
            np.testing.assert_allclose(backend.read(ours), theirs, close, close, err_msg=f"{i}")

    return compare


@pytest.fixture
def compare():
    from sinespec._backends.fusion.llvm.backend import VectorBackend

    return comparison(lambda precision: VectorBackend(precision, 4), np.asarray)


def view(xp, x, random):
    axis = int(random.integers(1, x.ndim))
    size, before = x.shape[axis], (slice(None),) * axis
    start, stop = sorted(map(int, random.integers(0, size + 1, 2)))
    match int(random.integers(9)):
        case 0:
            return x[*before, start : stop : int(random.integers(1, 4))]
        case 1:
            return xp.flip(x, axis=axis)
        case 2:
            return xp.permute_dims(x, (0, *map(int, 1 + random.permutation(x.ndim - 1))))
        case 3:
            count = int(np.prod(x.shape[1:]))
            part = int(random.choice([d for d in range(1, 8) if count % d == 0]))
            return xp.reshape(x, (x.shape[0], part, count // part))
        case 4:
            return xp.concat([x[*before, stop:], -x[*before, :start], x], axis=axis)
        case 5:
            return xp.roll(x, int(random.integers(-9, 9)), axis=axis)
        case 6 if size:
            places = xp.arange(7, dtype=xp.int64) * 5 % size
            return xp.take(x, places, axis=axis)
        case 7 if x.ndim < 4:
            return xp.stack([x, 2.0 * x], axis=axis)
        case 8 if size and x.ndim > 2:
            return x[*before, min(start, size - 1)]
    return x


def arithmetic(xp, x, random):
    other = xp.flip(x, axis=x.ndim - 1) if random.random() < 0.5 else x[..., :1]
    real = xp.real(x) if x.dtype.kind == "c" else x
    formulas = [
        lambda: x + other,
        lambda: 0.5 - x * other / (1.0 + xp.abs(x)),
        lambda: xp.where(real > 0.1, x, other),
        lambda: x * xp.sin(real) + xp.cos(real),
        lambda: x / xp.sqrt(1.0 + xp.abs(other) ** 2),
        lambda: x * xp.log(1.0 + xp.exp(-xp.abs(x))),
        lambda: x + xp.minimum(real, xp.maximum(xp.abs(other), 0.5)),
        lambda: xp.where(xp.isfinite(x), xp.conj(x), 1.0),
    ]
    return formulas[random.integers(len(formulas))]()


def reduction(xp, x, random):
    axis, keepdims = int(random.integers(1, x.ndim)), x.ndim == 2 or bool(random.integers(2))
    ordered = x.shape[axis] > 0 and x.dtype.kind == "f"
    name = str(random.choice(["sum", "mean", "min", "max"])) if ordered else "sum"
    if random.random() < 0.2 and x.ndim > 2 and x.shape[-2] < 100:
        return x @ xp.matrix_transpose(x)
    return getattr(xp, name)(x, axis=axis, keepdims=keepdims)


def samples(random, shape, kind):
    x = random.normal(size=shape) + (1j * random.normal(size=shape) if kind == "complex" else 0)
    if kind == "nan":
        x[random.random(shape) < 0.02] = np.nan
    return x


@pytest.mark.parametrize("seed", range(6))
def test_random_programs(compare, monkeypatch, seed):
    random = np.random.default_rng(seed)
    kind, single = ("real", "nan", "complex")[seed % 3], seed >= 3
    arrays = [samples(random, (3, int(random.choice([1, 2, 6])), size), kind) for size in SIZES]
    arrays = [each.astype("F" if kind == "complex" else "f") if single else each for each in arrays]
    if seed % 2:
        monkeypatch.setattr(launches, "LONG_STEP", 300)

    def stage(backend, *inputs):
        choices, results = np.random.default_rng(seed), []
        for x in inputs * 2:
            for _ in range(6):
                change = (view, view, arithmetic, arithmetic, reduction)[choices.integers(5)]
                x = change(backend.xp, x, choices)
            results.append(x + 0.0)
        return results

    compare(stage, arrays, "float32" if single else "float64")


@pytest.mark.parametrize("rows", [1, 300])
def test_sums_and_steps_on_both_sides_of_each_threshold(compare, rows):
    edge = launches.LONG_STEP // 4
    sizes = (96, 97, 32 * 96, 32 * 96 + 1) + (edge, edge + 1, 2**20 + 33) * (rows == 1)
    arrays = [np.random.default_rng(size).normal(size=(rows, size)) for size in sizes]

    def stage(backend, *inputs):
        xp = backend.xp
        reductions = (xp.sum, xp.max, xp.argmax)
        found = [each(x, axis=1, keepdims=True) for x in inputs for each in reductions]
        return [*found, *(x - xp.mean(x, axis=1, keepdims=True) for x in inputs)]

    compare(stage, arrays)


def test_ranks_with_ties_and_nan(compare):
    random = np.random.default_rng(0)
    tied = [np.round(samples(random, (3, size), "nan"), 1) for size in SIZES[1:-1]]
    compare(
        lambda backend, *inputs: [
            each
            for x in inputs
            for each in (backend.xp.argsort(x, axis=1), backend.xp.argmax(x, axis=1, keepdims=True))
        ],
        tied,
    )


@pytest.mark.parametrize("count", [1, 4, 32])
def test_largest(compare, count):
    sizes = (count, count + 1, 8 * count, 8 * count + 1, 64 * count + 7, 5000)
    arrays = [np.random.default_rng(size).normal(size=(2, size)) for size in sizes]
    compare(lambda backend, *inputs: [backend.largest(x, count) for x in inputs], arrays)


@pytest.mark.parametrize("edge", ["reflect", "wrap", "extend"])
@pytest.mark.parametrize("size", [9, 80, 81, 500, 1001])
def test_filters(compare, edge, size):
    random = np.random.default_rng(size)
    grid = Grid(size, size - (edge != "wrap") + 0.25 * (size % 2), edge, edge)
    plans = [convolution(grid, random.normal(size=width), odd=width == 7) for width in (3, 7, 27)]
    plans += [convolution(grid, random.normal(size=7), grid.coarser().size, 2), coarsening(grid, 4)]
    plans += [interpolation(grid, 2, 2 * size - 1), interpolation(grid, 3, 3 * size, 1)]
    x = random.normal(size=(2, size))
    compare(lambda backend, x: [convolve(backend, x, plan) for plan in plans], [x])
