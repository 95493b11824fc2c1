"""`sinespec.Accumulator`: the spectrum of a record that is still coming in."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, Self

import array_api_compat as compat

from sinespec._adapters.source import Source
from sinespec._adapters.unwrap import unwrap
from sinespec._api.call import SpectralCall, summed
from sinespec._api.spans import joined
from sinespec._api.spectrum import Spectrum
from sinespec._backends.arrays import (
    beside,
    is_host,
    namespace,
    to_host,
    where_they_are,
    widest_float,
)
from sinespec._engine.checks import positive
from sinespec._engine.choices import POOLED_POWERS, segments_for, spectral_settings
from sinespec._engine.inputs import Rows, is_complex, precision_of
from sinespec._engine.options import Options
from sinespec._estimator.common.schema import merged
from sinespec._estimator.moments.sums import moments_schema
from sinespec._estimator.tasks.spectra import summing_for


class Accumulator:
    """Takes blocks of any size, with time last, in constant memory.

    Its `estimate` is that of ``sinespec.estimate(all_samples, fs, nperseg=nperseg, **options)``.
    It takes any of that function's options but ``axis``, ``pool``, ``share`` and a median.

    Examples
    --------
    >>> import numpy as np
    >>> live = Accumulator(fs=2, nperseg=64)
    >>> for block in np.random.default_rng(0).normal(size=(100, 3, 150)):
    ...     live.add(block)
    >>> live.estimate().psd[:, 9].round(1)
    array([1., 1., 1.])
    """

    def __init__(self, fs: float = 1.0, *, nperseg: int, **options: Any) -> None:
        self.fs = positive("fs", fs, "the sample rate")
        self._options = own = Options(nperseg=nperseg, **options)
        if own.average != "mean" or own.pool is not None or own.share is not None or not nperseg:
            raise ValueError(
                "An Accumulator keeps only sums over segments. Give nperseg=, and leave out "
                "pool=, share= and average='median'."
            )
        self._cut = replace(segments_for(own, 2 * int(nperseg)), to_end=False)
        # The last samples, from one segment before the first that is not yet in the sums.
        self._held: Any = None
        self._done = self._count = 0  # of those samples, and all the segments in the sums
        self._sums: Any = None
        self._first: Source | None = None  # whose library the results are in

    def add(self, block: Any) -> None:
        """A block that is refused changes nothing."""
        source = unwrap("block", block)
        samples = self._checked(source.samples)
        with beside(samples):
            held = joined([samples[..., :0] if self._held is None else self._held, samples], -1)
        cut, pending = self._cut, held.shape[-1] - self._done
        # With fewer segments, the number of tapers would still depend on how many there are.
        if pending >= cut.length and (count := cut.count(pending)) >= POOLED_POWERS:
            used = held[..., self._done : self._done + cut.length + (count - 1) * cut.hop]
            self._sums = self._plus(self._sums, self._summed(used))
            self._count = self._count + count
            start = self._done + (count - 1) * cut.hop
            held, self._done = joined([held[..., :0], held[..., start:]], -1), cut.hop
        self._held = held
        if self._first is None:
            self._first = source
            source.recut(held[..., :1] * 1, {held.ndim - 1: [0]})

    def _checked(self, samples: Any) -> Any:
        if compat.is_dask_array(samples):
            raise TypeError("block is a Dask array; compute it, or give it whole to estimate().")
        if self._held is not None and _kind(samples) != _kind(self._held):
            raise ValueError(
                f"block has {_kind(samples)}, but those before had {_kind(self._held)}. Give the "
                "same, with time last; nothing that was added is lost."
            )
        with beside(samples):
            rows = Rows(samples, samples.shape[:-1], precision_of(samples))
            xp, flat = rows.xp, rows.block(0, math.prod(samples.shape[:-1]))
            if self._options.nan_policy == "raise" and not to_host(xp.all(xp.isfinite(flat))):
                raise ValueError(
                    "block has NaN, infinite or masked samples, and nan_policy='raise'."
                )
            return xp.reshape(flat, samples.shape)

    def _call(self, count: int) -> SpectralCall:
        """As on a record of so many segments."""
        held, cut = self._held, self._cut
        shape = (*held.shape[:-1], cut.length + (count - 1) * cut.hop)
        with beside(held):
            blank = namespace(held).broadcast_to(held[..., :1], shape)
        return SpectralCall.of("estimate", blank, self.fs, held.ndim - 1, None, self._options)

    def _summed(self, samples: Any) -> Any:
        """The table of moments of these samples' segments."""
        options = replace(self._options, progress=False)
        source = Source("block", samples)
        long = segments_for(options, self._cut.length * POOLED_POWERS)
        self._settings = spectral_settings("estimate", long, is_complex(samples), self.fs, options)
        table = summed(source, summing_for(self._settings), [samples], options)
        wide = widest_float(xp := compat.array_namespace(table), compat.device(table))
        with beside(table):
            return xp.astype(table, getattr(xp, wide))

    def _plus(self, first: Any, second: Any) -> Any:
        if first is None or second is None:
            return second if first is None else first
        both = joined([first[..., None, :], second[..., None, :]], -2)
        return where_they_are(partial(merged, moments_schema(self._settings)), both)[..., 0, :]

    def _whole(self) -> tuple[Any, int]:
        """The sums and their count, with the segments that wait and one that ends the record."""
        held, cut = self._held, replace(self._cut, to_end=True)
        if held is None or held.shape[-1] < cut.length:
            return self._sums, self._count
        if not (count := cut.count(held.shape[-1]) - bool(self._done)):
            return self._sums, self._count
        waiting = held[..., min(self._done, held.shape[-1] - cut.length) :]
        return self._plus(self._sums, self._summed(waiting)), self._count + count

    def estimate(self) -> Spectrum:
        """Of all the samples so far. It may be called at any time, and changes nothing."""
        if self._first is None:
            raise ValueError("No block has been added; call add() first.")
        if self._sums is None:
            call = SpectralCall.of(
                "estimate", self._held, self.fs, self._held.ndim - 1, None, self._options
            )
            sums = None
        else:
            sums, count = self._whole()
            call = self._call(count)
            call = replace(
                call,
                settings=replace(
                    self._settings, segments=replace(call.settings.segments, pooled=True)
                ),
            )
            with beside(sums):
                xp = compat.array_namespace(sums)
                sums = xp.astype(sums, getattr(xp, precision_of(self._held)))
        call.source.unlabelled = self._first.unlabelled  # type: ignore[method-assign]
        return replace(call, labels=self._first.labels(call.axis)).spectrum(sums)

    def merge(self, other: "Accumulator") -> Self:
        """Take in the segments of ``other``, which stays as it is; return this one."""
        same = ("nperseg", "noverlap", "detrend", "nan_policy", "tapers", "lines")
        if not isinstance(other, Accumulator) or other is self:
            raise TypeError(f"other={other!r} is not another Accumulator; give blocks to add().")
        ours, theirs = (
            (each.fs, each._cut.window, *(getattr(each._options, name) for name in same))
            for each in (self, other)
        )
        kinds = {_kind(each._held) for each in (self, other) if each._held is not None}
        if ours != theirs or len(kinds) > 1:
            raise ValueError(
                f"other differs in its fs, options or blocks ({' and '.join(kinds)}); make both "
                "alike."
            )
        sums, count = other._whole()
        if count:
            self._settings, self._first = other._settings, self._first or other._first
            self._held = other._held[..., :0] if self._held is None else self._held
            self._sums, self._count = self._plus(self._sums, sums), self._count + count
        return self


def _kind(samples: Any) -> str:
    where = (
        "the host"
        if is_host(samples)
        else f"{type(samples).__module__} on {compat.device(samples)}"
    )
    number = "complex" if is_complex(samples) else "real"
    return f"channels {tuple(samples.shape[:-1])}, {number} {precision_of(samples)}, {where}"
