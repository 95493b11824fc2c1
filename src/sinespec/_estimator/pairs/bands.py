"""Every pair of channels at once, by bands: one matrix product for each band."""

from collections.abc import Sequence

from sinespec._backends.base import Backend, fused
from sinespec._backends.protocols import Array, Namespace
from sinespec._estimator.coefficients.families import Taper, coefficients, transformed_trials
from sinespec._estimator.common.formulas import as_complex
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.moments.products import outer_products
from sinespec._estimator.pairs.channel import Transformed
from sinespec._estimator.pairs.gaps import shared
from sinespec._estimator.pairs.plan import TAPERS, band_bins


def _at(backend: Backend, settings: Settings, y: Array, count: int, bins: tuple[int, ...]) -> Array:
    """(rows, bins, tapers). All channels must share their tapers, and some may be steep."""
    xp, index = backend.xp, backend.constant(band_bins(bins))
    every = coefficients(backend, settings, y, Taper.GUARDS, count)
    picked = ([xp.take(each[i, ...], index, axis=1) for i in (0, 1)] for each in every)
    return xp.stack([as_complex(backend, *each) for each in picked], axis=2)


@fused
def series_coefficients(
    backend: Backend, settings: Settings, bins: tuple[int, ...], found: Transformed
) -> Array:
    """(rows, bins × tapers): in units of the peak; NaN if there is no spectrum.

    Any `Loss` follows them: its fraction at each of the bins, and its pattern.
    """
    xp, channel, loss = backend.xp, found.channel, found.loss
    index = backend.constant(band_bins(bins))
    gain = xp.max(channel.total, axis=1, keepdims=True) ** -0.5
    gain = xp.where(xp.isfinite(channel.log_unit), gain, float("nan"))
    white = _at(backend, settings, found.whole, TAPERS, bins) * gain[:, :, None]
    white = xp.reshape(white, (gain.shape[0], -1))
    if loss is None:
        return white
    lost = xp.concat([xp.take(loss.fraction, index, axis=1), loss.pattern], axis=1)
    return xp.concat([white, as_complex(backend, lost, xp.zeros_like(lost))], axis=1)


@fused
def trial_coefficients(
    backend: Backend, settings: Settings, bins: tuple[int, ...], samples: Array
) -> Array:
    """(rows, bins) of one trial a row, in the caller's units; NaN if it has a gap."""
    y, _, scale, invalid, _ = transformed_trials(backend, settings, samples)
    gain = backend.xp.where(invalid > 0, float("nan"), scale / settings.length)
    return _at(backend, settings, y, 1, bins)[:, :, 0] * gain


def _levelled(xp: Namespace, band: Array) -> Array:
    """Without the slope of each channel's log power across the band. A tone or a peak keeps its
    height, and so counts by its power.
    """
    size = xp.abs(band)
    greatest = xp.max(xp.max(size, axis=1, keepdims=True), axis=2, keepdims=True)
    logs = xp.log(xp.mean((size / greatest) ** 2, axis=1, keepdims=True) + 1e-30)
    place = xp.cumulative_sum(xp.ones_like(logs[:1, ...]), axis=2)
    place = place - xp.mean(place)
    slope = xp.sum(logs * place, axis=2, keepdims=True) / (xp.sum(place * place) + 1e-30)
    return band / (greatest * xp.exp(slope * place / 2))


def band_matrices(sizes: Sequence[int], omit: bool, xp: Namespace, values: Array) -> Array:
    """From (channels, trials, each band's coefficients in turn) to (channels, channels, bands)."""
    present, lost = xp.isfinite(values[:, :, 0]), xp.real(values[:, 0, sum(sizes) :])
    if lost.shape[1]:
        pattern = lost[:, sum(sizes) // TAPERS :]
        correlation = pattern @ xp.matrix_transpose(pattern)
    if omit:
        values = xp.where(present[:, :, None], values, 0.0)
    matrices, start, channels = [], 0, values.shape[0]
    for size_of_band in sizes:
        band = _levelled(xp, values[:, :, start : start + size_of_band])
        power = xp.sum(xp.abs(band) ** 2, axis=2)
        # Each channel's power, over the trials that the other has too.
        common = xp.sqrt(power @ xp.matrix_transpose(xp.astype(present, power.dtype)))
        matrix = outer_products(xp, xp.reshape(band, (channels, -1))) / (
            common * xp.matrix_transpose(common)
        )
        stop = start + size_of_band
        if lost.shape[1]:
            fraction = xp.mean(lost[:, start // TAPERS : stop // TAPERS], axis=1, keepdims=True)
            other = xp.matrix_transpose(fraction)
            regained = xp.sqrt((1.0 - fraction) * (1.0 - other)) / shared(
                xp, fraction, other, correlation
            )
            matrix = matrix * regained
        start = stop
        matrices.append(matrix / xp.maximum(xp.abs(matrix), 1.0))
    return xp.stack(matrices, axis=-1)
