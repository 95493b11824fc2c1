"""Where the products have next to no noise, single bins beat any mean of them."""

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array
from sinespec._estimator.common.formulas import as_complex, ramp
from sinespec._estimator.moments.products import Products
from sinespec._estimator.pairs.plan import ProductLevel
from sinespec._estimator.smoothing.convolve import convolve

# Times the noise of single bins: the squared error of the mean from which they take its place.
_BLURRED = 5.0


def second_difference(backend: Backend, values: Array) -> Array:
    inside = values[:, 2:] + values[:, :-2] - 2.0 * values[:, 1:-1]
    return backend.xp.concat([inside[:, :1], inside, inside[:, -1:]], axis=1)


def gain_of(backend: Backend, white: Products) -> Array:
    first = white.first + backend.tiny
    return as_complex(backend, white.real / first, white.imaginary / first)


def unblurred(
    backend: Backend,
    mean: Products,
    exact: Products,
    ratio: Array,
    untapered: Array,
    allowed: Array,
    bandwidth: ProductLevel,
) -> tuple[Products, Array]:
    """The products, and the fraction of the ``exact`` ones in them. ``ratio`` undoes the whitening.

    A gain is nearly straight through an antiresonance, and its inverse through a resonance. So
    the lesser bend of the two is noise.
    """
    xp, white = backend.xp, gain_of(backend, exact) + backend.epsilon

    def nearby(relative: Array) -> Array:
        return convolve(backend, xp.minimum(xp.abs(relative), 2.0) ** 2, bandwidth.energy)

    gain = white * ratio
    bends = (nearby(second_difference(backend, each) / each) for each in (gain, 1.0 / gain))
    noise = xp.minimum(*bends) / 6 + backend.epsilon
    error = xp.minimum(nearby(gain_of(backend, mean) / white - 1.0), 0.5)
    # A taper makes neighbouring bins alike, and so leaves a third of the bend.
    noise = noise * (3.0 - 2.0 * untapered)
    fraction = allowed * ramp(xp, error / noise, _BLURRED, _BLURRED)
    return mean.mixed(
        backend, exact._replace(second=exact.second * (1.0 + noise)), fraction
    ), fraction
