"""The results that unpack as SciPy's do: the spectrogram and the two matrices."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from sinespec._api.channels import Choice, Names, brief, channel_dims, dataset
from sinespec._engine.checks import is_integer


class _Described:
    """What such a tuple knows beside its fields."""

    channels: Names = None
    units: Names = None
    frequency_unit: str = ""

    def described(self, **labels: Any) -> Self:
        """Used by whatever makes the result."""
        vars(self).update(labels)
        return self

    def _means_fields(self, key: Any) -> bool:
        """An integer, or a slice within the fields, means fields, as in any tuple."""
        ends = (key.start, key.stop) if isinstance(key, slice) else ()
        within = all(abs(each or 0) <= tuple.__len__(self) for each in ends)  # type: ignore[arg-type]
        return is_integer(key) or (bool(ends) and within)

    def save(self, path: Any) -> None:
        """Write a ``.csv`` table, or an ``.npz`` file that `sinespec.load` reads back whole."""
        from sinespec._files.storage import save

        save(self, path)


class _SpectrogramFields(NamedTuple):
    frequencies: Any
    times: Any
    psd: Any


class Spectrogram(_Described, _SpectrogramFields):
    """As from SciPy: in ``psd``, frequency has the place of the samples, and time comes last.

    ``result["Oz"]`` and ``result[[0, 1]]`` are the spectrograms of some channels, counted from 0.
    So is ``result[:4]``; but an integer, or a slice within the three fields, picks fields.

    Examples
    --------
    >>> import numpy as np, sinespec
    >>> result = sinespec.spectrogram(np.random.default_rng(0).normal(size=(6, 1000)))
    >>> result[:4]
    Spectrogram(shape=(4, 129, 4), channels=None)
    """

    axis: int = -2  # of frequency

    def __repr__(self) -> str:
        return f"Spectrogram(shape={tuple(self.psd.shape)}, channels={brief(self.channels)})"

    @property
    def _channel_shape(self) -> tuple[int, ...]:
        return tuple(np.delete(self.psd.shape, [self.axis, -1]).tolist())

    def __getitem__(self, key: Any) -> Any:
        if self._means_fields(key):
            return tuple.__getitem__(self, key)
        choice, axis = Choice.of(key, self.channels, self._channel_shape), self.axis % self.psd.ndim
        psd = choice.taken(self.psd, int(axis == 0))
        return Spectrogram(self.frequencies, self.times, psd).described(
            channels=choice.labels(self.channels),
            units=choice.labels(self.units),
            frequency_unit=self.frequency_unit,
            axis=max(axis - choice.drops, 0),
        )

    def to_xarray(self) -> Any:
        """An ``xarray.Dataset`` of ``psd``."""
        dims = channel_dims(self._channel_shape)
        dims.insert(self.axis % self.psd.ndim, "frequency")
        coords = {"frequency": self.frequencies, "time": self.times, "channel": self.channels}
        return dataset({"psd": self.psd}, [*dims, "time"], coords, units=self.units)

    def plot(
        self,
        *,
        channels: Any = None,
        names: Any = None,
        axis: int | None = None,
        ax: Any = None,
        fmin: float | None = None,
        fmax: float | None = None,
    ) -> Any:
        """Draw up to eight channels, or the chosen ones, in decibels; return the Figure.

        ``names`` label all channels, and ``ax`` is an Axes for each one drawn. ``axis`` is that of
        frequency, for a tuple that was made by hand.
        """
        from sinespec._files.plot_spectrogram import plot_spectrogram

        return plot_spectrogram(self, channels, names, axis, ax, (fmin, fmax))


class _MatrixFields(NamedTuple):
    frequencies: Any
    values: Any


class _Matrix(_Described, _MatrixFields):
    bands: tuple[tuple[float, float], ...] | None = None
    quantity = ""  # the name of the values

    def __repr__(self) -> str:
        shape = tuple(self.values.shape)
        return f"{type(self).__name__}(shape={shape}, channels={brief(self.channels)})"

    def __getitem__(self, key: Any) -> Any:
        if self._means_fields(key):
            return tuple.__getitem__(self, key)
        values, names, count = self.values, self.channels, self.values.shape[:1]
        keys = key if isinstance(key, tuple) else (key,) * (1 if isinstance(key, str) else 2)
        choices = [Choice.of(each, names, count) for each in keys[: values.ndim - 1]]
        for axis, choice in reversed(list(enumerate(choices))):
            values = choice.taken(values, axis)
        if values.ndim == 1:
            return values
        if isinstance(key, tuple) and values.ndim == 3:
            raise IndexError(
                f"{key!r} is impossible; give one list for both sides, or a name first."
            )
        row = choices[0].drops  # then there is a row for each channel that it is paired with
        across = choices[1] if row and len(choices) > 1 else None if row else choices[0]
        labels = {
            name: across.labels(getattr(self, name)) if across else getattr(self, name)
            for name in ("channels", "units")
        }
        return type(self)(self.frequencies, values).described(**vars(self) | labels)

    def to_xarray(self) -> Any:
        """An ``xarray.Dataset`` of the values."""
        dims = ["x", "y"] if self.values.ndim == 3 else ["pair"]
        coords = {"frequency": self.frequencies, **dict.fromkeys(dims, self.channels)}
        return dataset({self.quantity: self.values}, [*dims, "frequency"], coords, units=self.units)

    def plot(
        self,
        *,
        names: Sequence[str] | None = None,
        ax: Any = None,
        fmin: float | None = None,
        fmax: float | None = None,
    ) -> Any:
        """Draw the coherence as a heat map for each band, or of its mean from ``fmin`` to ``fmax``.

        ``ax`` is an Axes for each map. Returns the Figure.
        """
        from sinespec._files.plot_pairs import plot_matrix

        return plot_matrix(self, names, ax, (fmin, fmax))


class CoherenceMatrix(_Matrix):
    """``values`` is (channels, channels, frequencies or bands), or has a row for each pair.

    ``result[["Fz", "Oz"]]`` and ``result[:4]`` are the matrix of some channels, ``result["Oz"]``
    has a row for each channel with that one, and ``result["Fz", "Oz"]`` is one entry. An integer,
    or a slice within the two fields, picks fields.

    Examples
    --------
    >>> import numpy as np, sinespec
    >>> x = np.random.default_rng(0).normal(size=(6, 1000))
    >>> sinespec.coherence_matrix(x, bands=[(0.1, 0.2)])[:4]
    CoherenceMatrix(shape=(4, 4, 1), channels=None)
    """

    quantity = "coherence"


class CsdMatrix(_Matrix):
    """``values`` is (channels, channels, frequencies). It is indexed as a `CoherenceMatrix` is.

    Examples
    --------
    >>> import numpy as np, sinespec
    >>> sinespec.csd_matrix(np.random.default_rng(0).normal(size=(3, 1000)))[0, 2].shape
    (501,)
    """

    quantity = "csd"
