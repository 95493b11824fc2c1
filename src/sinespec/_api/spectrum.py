"""The result of `sinespec.estimate`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from sinespec._adapters.source import LAST_AXIS, NewAxis
from sinespec._adapters.unwrap import bare, unwrap
from sinespec._api.bands import Band, band_means, bands_of, integrals, octave_edges
from sinespec._api.result import CHANNELS, Result
from sinespec._api.whitening import whitened
from sinespec._backends.arrays import like, to_host, where_they_are
from sinespec._backends.protocols import Array, Namespace
from sinespec._engine.checks import chance_of, number, one_of, positive, whole_number
from sinespec._engine.inputs import is_complex, move_axis


class Lines(NamedTuple):
    """One entry per sinusoid, by channel and then frequency.

    ``channel`` counts through the channel axes in C order. ``power`` is the line's share of the
    variance: A² / 2 for a real sinusoid of amplitude A.
    """

    channel: Any
    frequency: Any
    power: Any


class Breaks(NamedTuple):
    """One entry per discontinuity, given or found, by channel and then frequency."""

    channel: Any
    frequency: Any


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spectrum(Result):
    """An adaptive spectrum with its error. Arrays have the shape of x, with frequency for time.

    Attributes
    ----------
    frequencies
        As from ``scipy.signal.periodogram``.
    psd
        The density S, lines included, in the units of x squared per unit of fs.
    log_psd
        θ = ln S. It stays right where ``psd`` overflows or underflows.
    continuum
        The density without the lines.
    halfwidth
        h, in units of fs. Under the local rule, that of the (0, 2) kernel with the same variance.
    stderr
        The root mean square error of ``log_psd``, bias included.
    tapers
        K, the number of sine tapers.
    fs, axis
        The sample rate, and the axis of the arrays along which frequency runs.
    options
        The estimator's options as they were given; an array of halfwidths is noted as "array".
        Under pooling they include ``trials``, and the ``nperseg`` and ``noverlap`` in use.
    channels, units, frequency_unit
        A name and a unit of x for each channel, and the unit of ``fs``, where known.

    Examples
    --------
    >>> import numpy as np, sinespec
    >>> spectrum = sinespec.estimate(np.random.default_rng(0).normal(size=(6, 65536)), fs=100)
    >>> spectrum.pick([0, 1]).band_power({"low": (0, 10), "high": (10, 50)})["high"].round(1)
    array([0.8, 0.8])
    """

    frequencies: Any
    psd: Any
    log_psd: Any
    continuum: Any
    halfwidth: Any
    stderr: Any
    tapers: int
    fs: float
    axis: int
    options: Mapping[str, Any]
    channels: tuple[str, ...] | None = None
    units: tuple[str, ...] | None = None
    frequency_unit: str = ""
    _length: int = field()  # of the series
    # The fields of an `Estimate` that only the methods use: bare, with channels first.
    _unsmoothed: Array = field()
    _line_frequency: Array = field()
    _line_power: Array = field()
    _break_frequency: Array = field()

    _dims: ClassVar = {
        **dict.fromkeys(
            ("psd", "log_psd", "continuum", "halfwidth", "stderr"), (CHANNELS, "frequency")
        ),
        **dict.fromkeys(
            ("_unsmoothed", "_line_frequency", "_line_power", "_break_frequency"),
            (CHANNELS, "column"),
        ),
    }

    def __repr__(self) -> str:
        return f"Spectrum(shape={tuple(self.psd.shape)}, fs={self.fs:g}, tapers={self.tapers})"

    __iter__ = None  # or ``f, psd = estimate(x)`` would unpack two channels in silence

    __getitem__ = Result._indexed

    def _entries(self, *slots: Array) -> list[Any]:
        """The channel of each slot that is in use, and what the tables hold there."""
        tables, source = [to_host(each) for each in slots], unwrap("psd", self.psd)
        rows = math.prod(tables[0].shape[:-1])
        tables = [table.reshape(rows, table.shape[-1]) for table in tables]
        channel, slot = np.nonzero(~np.isnan(tables[0]))
        order = np.lexsort((tables[0][channel, slot], channel))
        columns = [channel, *(table[channel, slot] for table in tables)]
        return [source.unlabelled(like(column[order], slots[0])) for column in columns]

    @property
    def lines(self) -> Lines:
        """The sinusoids found. Reading this waits for a GPU, and computes a Dask result."""
        return Lines(*self._entries(self._line_frequency, self._line_power))

    @property
    def breaks(self) -> Breaks:
        """The discontinuities. Reading this waits for a GPU, and computes a Dask result."""
        return Breaks(*self._entries(self._break_frequency))

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """``(low, high)``: at each frequency, bounds that hold the true density this often."""
        deviations = float(ndtri(0.5 + chance_of(level) / 2))

        def bound(factor: float) -> Any:
            def formula(xp: Namespace, log_psd: Array, stderr: Array) -> Array:
                return xp.exp(log_psd + factor * stderr)

            values = where_they_are(formula, bare(self.log_psd), bare(self.stderr))
            return unwrap("psd", self.psd).wrap(values, range(values.ndim))

        return bound(-deviations), bound(deviations)

    def band_power(self, low: Any, high: Any = None, *, relative: bool = False) -> Any:
        """Each channel's variance from ``low`` up to ``high``, lines included.

        Lists of limits give a band for each pair, along a new last axis; a dict such as
        ``{"alpha": (8, 13)}`` gives a dict. ``relative`` divides by the channel's whole power. It
        integrates the estimate before smoothing, and so has none of the bias that smoothing a
        logarithm brings. Bins count by the part of them in the band.
        """
        if isinstance(low, Mapping) and high is None:
            if not low or any(np.shape(each) != (2,) for each in low.values()):
                raise ValueError(f"low={low!r} is no set of bands; give {{'alpha': (8, 13), ...}}.")
            return {name: self.band_power(*each, relative=relative) for name, each in low.items()}
        bands, shares = self._bands(low, high), one_of("relative", relative, (False, True))
        whole = self._bands(-self.fs / 2 if self._two_sided else 0, self.fs / 2)

        def powers(
            bands: list[Band], xp: Namespace, density: Array, at: Array, power: Array
        ) -> Array:
            lines = [
                xp.sum(xp.where((at >= band.low) & (at < band.high), power, 0.0), axis=-1)
                for band in bands
            ]
            return integrals(bands, xp, density) + xp.astype(
                xp.stack(lines, axis=-1), density.dtype
            )

        def formula(xp: Namespace, *tables: Array) -> Array:
            total = powers(bands, xp, *tables)
            return total / powers(whole, xp, *tables) if shares else total

        total = where_they_are(formula, self._unsmoothed, self._line_frequency, self._line_power)
        source = unwrap("psd", self.psd)
        kept = [axis for axis in range(total.ndim) if axis != self.axis]
        if number(low) is not None and number(high) is not None:
            return source.wrap(total[(slice(None),) * len(kept) + (0,)], kept)
        names = np.array([f"{band.low:g}-{band.high:g}" for band in bands])
        return source.wrap(total, [*kept, NewAxis("band", names)])

    def rebin(
        self, *, per_decade: float | None = None, per_octave: int | None = None, edges: Any = None
    ) -> tuple[Any, Any]:
        """``(frequencies, psd)`` on fewer bins, each the mean of ``psd`` over it, so power is kept.

        Give rising ``edges``, and get their midpoints. Or give bins ``per_decade``: their edges
        fall in equal ratios from fs / 2 into the bin at zero, and their centres are geometric.
        ``per_octave`` gives IEC 61260's bands, for ``fs`` in Hz: all that lie whole below fs / 2.
        """
        given = {"per_decade": per_decade, "per_octave": per_octave, "edges": edges}
        named = [f"{name}={each!r}" for name, each in given.items() if each is not None]
        if len(named) != 1:
            raise ValueError(
                f"{', '.join(named) or 'No bins are given'}: give one of {', '.join(given)}."
            )
        if edges is not None:
            limits = np.atleast_1d(to_host(edges))
            try:
                bands = self._bands(limits[:-1], limits[1:])
            except ValueError:
                raise ValueError(
                    f"edges={edges!r} is impossible; give two or more rising frequencies, from "
                    f"{-self.fs / 2 * self._two_sided + 0:g} to {self.fs / 2:g}."
                ) from None
            centres = (limits[:-1] + limits[1:]) / 2
        elif self._two_sided:
            raise ValueError(f"{named[0]} needs one side, and x is complex; give edges=.")
        else:
            if per_octave is not None:
                limits = octave_edges(
                    whole_number("per_octave", per_octave, 1),
                    self.fs / self._length / 2,
                    self.fs / 2,
                )
            else:
                count = positive("per_decade", per_decade, "the bins in a factor of ten")
                steps = np.arange(-math.ceil(count * math.log10(self._length)), 1)
                limits = self.fs / 2 * 10 ** (steps / count)
            bands, centres = self._bands(limits[:-1], limits[1:]), np.sqrt(limits[:-1] * limits[1:])
        source, frequency = unwrap("psd", self.psd), NewAxis("frequency", centres)
        values = where_they_are(
            partial(band_means, bands), move_axis(source.samples, self.axis, -1)
        )
        axes = [frequency if i == self.axis else i for i in range(values.ndim)]
        return source.coordinate(frequency), source.wrap(move_axis(values, -1, self.axis), axes)

    def whiten(self, x: Any) -> Any:
        """``x`` filtered so that it has variance one, and is flat wherever this spectrum holds.

        It may have any length. Its layout and rate are those of the samples that were estimated,
        and its channel axes broadcast with theirs. Each line is fitted and taken out, in a notch of
        about two bins. Samples that are shorter than the sharpest peak rings come out less white.
        """
        source = unwrap("x", x)
        ndim, own = source.samples.ndim, self.continuum.ndim
        axis = source.time_axis(None, LAST_AXIS) if own == 1 else self.axis - own + ndim
        continuum = move_axis(bare(self.continuum), self.axis, -1)
        samples, rate = move_axis(source.samples, axis, -1), source.rate(axis)
        fits = ndim >= own and all(
            a in (1, b)
            for a, b in zip(continuum.shape[-2::-1], samples.shape[-2::-1], strict=False)
        )
        if (
            not fits
            or is_complex(samples) != self._two_sided
            or samples.shape[-1] < 2
            or not math.isclose(rate or self.fs, self.fs, rel_tol=1e-4)
        ):
            raise ValueError(
                f"x has shape {tuple(source.samples.shape)} and {source.samples.dtype}; give "
                f"{'complex' if self._two_sided else 'real'} samples at fs={self.fs:g}, with the "
                f"channels {tuple(continuum.shape[:-1])} and time along axis {self.axis}."
            )
        white = whitened(samples, continuum, self._line_frequency, self._length, self.fs)
        return source.wrap(move_axis(white, -1, axis), range(ndim))

    @property
    def _two_sided(self) -> bool:
        return self._unsmoothed.shape[-1] == self._length

    def _bands(self, low: Any, high: Any) -> list[Band]:
        return bands_of(low, high, self._length, self.fs, self._two_sided)

    def _names(self) -> list[str]:
        count = math.prod(self._unsmoothed.shape[:-1])
        return list(self.channels or (f"channel {i}" for i in range(count)))

    def _density_units(self) -> list[str]:
        return density_units(self.units or [""] * len(self._names()), self.frequency_unit)

    def _host(self, values: Array) -> NDArray[Any]:
        """One of the arrays as (channels, frequencies) in NumPy."""
        return to_host(move_axis(bare(values), self.axis, -1)).reshape(-1, values.shape[self.axis])

    def plot(
        self,
        *,
        channels: Any = None,
        log_frequency: bool = False,
        style: Literal["auto", "curves", "map"] = "auto",
        ax: Any = None,
        fmin: float | None = None,
        fmax: float | None = None,
    ) -> Any:
        """Draw the density with its interval, lines, breaks and halfwidth; return the Figure.

        ``channels`` chooses some by index or name. Each unit has a panel, which is a heat map if
        it has more than six channels, unless ``style`` says otherwise. With ``ax``, an Axes for
        each unit, only the density is drawn.
        """
        from sinespec._files.plot import plot_spectrum

        return plot_spectrum(self, channels, log_frequency, style, ax, (fmin, fmax))


def squared(unit: str) -> str:
    return unit and (f"{unit}^2" if unit.isalpha() else f"({unit})^2")


def density_units(units: Sequence[str], frequency_unit: str) -> list[str]:
    """Empty where the unit of x or of frequency is unknown."""
    return [
        f"{squared(unit)}/{frequency_unit}" if unit and frequency_unit else "" for unit in units
    ]


def fourier_frequencies(length: int, fs: float, two_sided: bool) -> NDArray[np.float64]:
    """The frequencies of ``scipy.signal.periodogram``."""
    return np.asarray((np.fft.fftfreq if two_sided else np.fft.rfftfreq)(length, 1 / fs), float)
