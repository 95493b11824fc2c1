"""The results that unpack as SciPy's do: the spectrogram and the two matrices."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np

from sinespec._adapters.unwrap import bare, unwrap
from sinespec._api.cross_spectrum import threshold_of
from sinespec._api.partial import from_inverse
from sinespec._api.result import CHANNELS, Index, Result, brief, index_of
from sinespec._backends.arrays import to_host, where_they_are
from sinespec._engine.checks import chance_of, is_integer


class TupleResult(Result):
    """A result that is also the tuple that SciPy returns. Its labels are attributes beside that."""

    _fields: ClassVar[Any]

    def described(self, **labels: Any) -> Self:
        """Used by whatever makes the result."""
        vars(self).update(labels)
        return self

    def _with(self, **changes: Any) -> Self:
        fields = (changes.pop(name, getattr(self, name)) for name in self._fields)
        return type(self)(*fields).described(**vars(self) | changes)

    def __getitem__(self, key: Any) -> Any:
        """An integer, or a slice within the fields, means fields, as in any tuple."""
        ends = (key.start, key.stop) if isinstance(key, slice) else ()
        if is_integer(key) or (ends and all(abs(each or 0) <= len(self._fields) for each in ends)):
            return tuple.__getitem__(cast(Any, self), key)
        return self._indexed(key)


class _AgainstTime(TupleResult):
    times: Any
    axis: int = -2  # of frequency
    start: float | str | None = None  # of the input's own clock: in seconds, or a date
    _coordinates: ClassVar = {"frequency": "frequencies", "time": "times"}

    def __repr__(self) -> str:
        shape = tuple(self[2].shape)
        return f"{type(self).__name__}(shape={shape}, channels={brief(self.channels)})"

    @property
    def clock(self) -> Any:
        """The ``times``, which count from the first sample, on the input's own clock."""
        times = to_host(bare(self.times))
        if isinstance(self.start, str):
            return np.datetime64(self.start, "ns") + np.round(times * 1e9).astype("m8[ns]")
        return times + (self.start or 0.0)

    def to_xarray(self) -> Any:
        """An ``xarray.Dataset``, whose time is the `clock`."""
        return super().to_xarray().assign_coords(time=self.clock)


class _SpectrogramFields(NamedTuple):
    frequencies: Any
    times: Any
    psd: Any


class Spectrogram(_AgainstTime, _SpectrogramFields):
    """As from SciPy: in ``psd``, frequency has the place of the samples, and time comes last.

    Choose channels with `pick`. An integer in brackets, or a slice within the three, means fields.

    Examples
    --------
    >>> import numpy as np, sinespec
    >>> result = sinespec.spectrogram(np.random.default_rng(0).normal(size=(6, 1000)))
    >>> result.pick(slice(4))
    Spectrogram(shape=(4, 129, 4), channels=None)
    """

    _dims: ClassVar = {"psd": (CHANNELS, "frequency", "time")}

    def plot(
        self,
        *,
        channels: Any = None,
        names: Any = None,
        axis: int | None = None,
        ax: Any = None,
        fmin: float | None = None,
        fmax: float | None = None,
        baseline: tuple[float, float] | None = None,
    ) -> Any:
        """Draw up to eight channels, or the chosen ones, in decibels; return the Figure.

        ``names`` label all channels, and ``ax`` is an Axes for each one drawn. ``axis`` is that of
        frequency, for a tuple that was made by hand. With a ``baseline``, an interval of the
        `clock`, the decibels are against each frequency's mean in it.
        """
        from sinespec._files.plot_spectrogram import plot_spectrogram

        return plot_spectrogram(self, channels, names, axis, ax, (fmin, fmax), baseline)


class _CoherogramFields(NamedTuple):
    frequencies: Any
    times: Any
    coherence: Any


class Coherogram(_AgainstTime, _CoherogramFields):
    """Laid out as a `Spectrogram`. ``phase`` is in radians, with the sign of `cross`, and
    ``freedom`` is the number of independent products in each value.

    Examples
    --------
    >>> import numpy as np, sinespec
    >>> sinespec.coherogram(*np.random.default_rng(0).normal(size=(2, 6, 1000))).pick([0, 1])
    Coherogram(shape=(2, 129, 6), channels=None)
    """

    phase: Any
    freedom: Any
    _dims: ClassVar = dict.fromkeys(
        ("coherence", "phase", "freedom"), (CHANNELS, "frequency", "time")
    )

    def threshold(self, level: float = 0.95) -> Any:
        """At each place, the coherence that unrelated channels stay below this often."""
        chance, source = chance_of(level), unwrap("freedom", self.freedom)
        values = where_they_are(lambda xp, each: threshold_of(xp, each, chance), source.samples)
        return source.wrap(values, range(values.ndim))

    def plot(
        self,
        *,
        channels: Any = None,
        ax: Any = None,
        fmin: float | None = None,
        fmax: float | None = None,
    ) -> Any:
        """Draw up to eight pairs, or the chosen ones; return the Figure."""
        from sinespec._files.plot_spectrogram import plot_spectrogram

        return plot_spectrogram(self, channels, None, None, ax, (fmin, fmax), None)


class _MatrixFields(NamedTuple):
    frequencies: Any
    values: Any


class _Matrix(TupleResult, _MatrixFields):
    bands: tuple[tuple[float, float], ...] | None = None
    quantity = ""  # the name of the values
    _dims: ClassVar[Mapping[str, tuple[str, ...]]] = {"values": ("x", "y", "frequency")}

    def __repr__(self) -> str:
        shape = tuple(self.values.shape)
        return f"{type(self).__name__}(shape={shape}, channels={brief(self.channels)})"

    @classmethod
    def _stored_name(cls, name: str) -> str:
        return cls.quantity if name == "values" else super()._stored_name(name)

    def _dims_of(self, name: str) -> list[str]:
        is_list = name == "values" and self.values.ndim == 2
        return ["pair", "frequency"] if is_list else super()._dims_of(name)

    def _labels(self) -> dict[str, Any]:
        return {"frequency": self.frequencies, **dict.fromkeys(self._channel_sizes, self.channels)}

    def pick(self, channels: Any) -> Self:
        """The matrix of some channels: by name, by index from 0, by a slice, or by a list of those.

        Of a list of pairs, it chooses pairs.
        """
        index = index_of(channels, self.channels, self.values.shape[0])
        return self._at(
            dict.fromkeys(self._channel_sizes, [index] if isinstance(index, int) else index)
        )

    def _at(self, indices: dict[str, Index]) -> Self:
        across = next((each for each in indices.values() if not isinstance(each, int)), slice(None))
        labels = {
            name: tuple(np.array(own, object)[across])
            for name in ("channels", "units")
            if (own := getattr(self, name))
        }
        return self._with(**self._taken(indices), **labels)

    def _indexed(self, key: Any) -> Any:
        """A name is that channel's row, and a tuple indexes the values, with names for numbers."""
        if not isinstance(key, tuple | str):
            return self.pick(key)
        keys, dims = key if isinstance(key, tuple) else (key,), list(self._channel_sizes)
        indices = {
            dim: index_of(each, self.channels, self.values.shape[0])
            for dim, each in zip(dims, keys, strict=False)
        }
        left = len(dims) - sum(isinstance(each, int) for each in indices.values())
        if len(keys) > len(dims) + (not left) or left > 1:
            raise IndexError(
                f"{key!r} is impossible; use pick() to choose channels, or index values."
            )
        if left:
            return self._at(indices)
        entry = self._taken(indices)["values"]
        return entry[keys[-1]] if len(keys) > len(dims) else entry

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

    `pick` gives the matrix of some channels. ``result["Oz"]`` has a row for each channel with that
    one, and ``result["Fz", "Oz"]`` is one entry. An integer, or a slice within the two, means
    fields.

    Examples
    --------
    >>> import numpy as np, sinespec
    >>> x = np.random.default_rng(0).normal(size=(6, 1000))
    >>> sinespec.coherence_matrix(x, bands=[(0.1, 0.2)]).pick([0, 1, 2, 3])
    CoherenceMatrix(shape=(4, 4, 1), channels=None)
    """

    quantity = "coherence"
    measure = "coherence"  # or "plv", "ppc" or "wpli"


class CsdMatrix(_Matrix):
    """``values`` is (channels, channels, frequencies). It is indexed as a `CoherenceMatrix` is.

    Examples
    --------
    >>> import numpy as np, sinespec
    >>> sinespec.csd_matrix(np.random.default_rng(0).normal(size=(3, 1000)))[0, 2].shape
    (501,)
    """

    quantity = "csd"
    freedom: Any = None  # (frequencies,): the independent products in each matrix
    _per_bin: Any = None  # the freedom that each bin would add to a wider mean
    _dims: ClassVar = {**_Matrix._dims, "freedom": ("frequency",), "_per_bin": ("frequency",)}

    def partial_coherence(self) -> Any:
        """(channels, channels, frequencies): of each pair, once all other channels are allowed for.

        Where the matrix has too little ``freedom`` for an inverse, it is first smoothed more
        widely. The bias of chance is taken out.
        """
        return self._from_inverse(True)

    def multiple_coherence(self) -> Any:
        """(channels, frequencies): the fraction of each channel that all others explain."""
        return self._from_inverse(False)

    def _from_inverse(self, is_partial: bool) -> Any:
        if self.freedom is None or self.values.ndim != 3:
            raise ValueError(
                "This needs a whole matrix with its freedom, which a row, or an archive of an "
                "earlier release, lacks. Call csd_matrix again."
            )
        source = unwrap("values", self.values)
        found = from_inverse(is_partial, source.samples, bare(self.freedom), bare(self._per_bin))
        return source.wrap(found, (0, 1, 2) if is_partial else (0, 2))
