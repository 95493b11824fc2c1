"""The result of `sinespec.cross`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from scipy.special import ndtri

from sinespec._adapters.unwrap import bare, unwrap
from sinespec._api.result import CHANNELS, Result
from sinespec._backends.arrays import where_they_are
from sinespec._backends.protocols import Array, Namespace
from sinespec._engine.checks import chance_of


def squared_coherency(xp: Namespace, coherency: Array) -> Array:
    return xp.minimum(xp.abs(coherency) ** 2, 1.0)


def threshold_of(xp: Namespace, freedom: Array, chance: float) -> Array:
    return 1.0 - xp.exp(math.log(1 - chance) / (freedom - 1.0))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CrossSpectrum(Result):
    """How y relates to x. Arrays have the shape of both broadcast, with frequency for time.

    Attributes
    ----------
    frequencies
        As from `sinespec.psd`.
    coherency
        γ, complex, with the sign of ``scipy.signal.csd``: its phase falls if y lags x.
    csd
        The cross-spectral density: γ times the root of the product of the two `sinespec.psd`.
        Its real part integrates to the covariance, where that is well beyond chance.
    transfer
        H1, the gain from x to y. Its two parts are smoothed alike, so their noise cancels.
    delay
        For each pair, the time by which y lags x, in units of 1 / fs; NaN if none is clear.
    halfwidth
        Of the smoothing, in units of fs.
    freedom, stderr
        The number of independent products in the estimate, and the error of ``artanh |γ|``.
    blur
        The coherence that may be hidden where the transfer changes within a few bins, as at a
        sharp resonance, or by short gaps. `interval` adds it to the upper bound.
    fs, axis, options, channels, frequency_unit
        As for a `Spectrum`.

    Examples
    --------
    >>> import numpy as np, sinespec
    >>> x, *noises = np.random.default_rng(0).normal(size=(3, 8192))
    >>> second = sinespec.cross(x, 3 * x + noises).pick(1)
    >>> print(abs(second.transfer[999]).round(1), second.coherence[999].round(1))
    3.0 0.9
    """

    frequencies: Any
    coherency: Any
    csd: Any
    transfer: Any
    delay: Any
    halfwidth: Any
    freedom: Any
    stderr: Any
    blur: Any
    fs: float
    axis: int
    options: Mapping[str, Any]
    channels: tuple[str, ...] | None = None
    frequency_unit: str = ""

    _dims: ClassVar = {
        **dict.fromkeys(
            ("coherency", "csd", "transfer", "halfwidth", "freedom", "stderr", "blur"),
            (CHANNELS, "frequency"),
        ),
        "delay": (CHANNELS,),
    }
    _derived_arrays: ClassVar = ("coherence", "phase")

    def __repr__(self) -> str:
        return f"CrossSpectrum(shape={tuple(self.coherency.shape)}, fs={self.fs:g})"

    __iter__ = None  # or ``f, c = cross(x, y)`` would unpack two pairs in silence

    __getitem__ = Result._indexed

    def _derived(self, formula: Callable[..., Array], *fields: Any) -> Any:
        values = where_they_are(formula, *map(bare, fields))
        return unwrap("coherency", self.coherency).wrap(values, range(values.ndim))

    @property
    def coherence(self) -> Any:
        """``|γ|²``, from 0 to 1, as from ``scipy.signal.coherence``."""
        return self._derived(squared_coherency, self.coherency)

    @property
    def phase(self) -> Any:
        """Of y relative to x, in radians from −π to π."""
        return self._derived(
            lambda xp, each: xp.atan2(xp.imag(each), xp.real(each)), self.coherency
        )

    @property
    def transfer_h2(self) -> Any:
        """H2 = Syy / Syx, the gain if the noise is in x. The true gain lies from H1 to H2."""
        return self._derived(
            lambda xp, gain, each: gain / squared_coherency(xp, each), self.transfer, self.coherency
        )

    @property
    def transfer_stderr(self) -> Any:
        """The error of the gain's log, and of its phase in radians: √((1 − C) / 2νC) for coherence
        C and ν independent products, and more where the smoothing may have biased it.
        """

        def formula(xp: Namespace, coherency: Array, stderr: Array, blur: Array) -> Array:
            coherence = squared_coherency(xp, coherency)
            return xp.sqrt(stderr * stderr * (1.0 - coherence + blur) / coherence + blur * blur)

        return self._derived(formula, self.coherency, self.stderr, self.blur)

    def threshold(self, level: float = 0.95) -> Any:
        """At each frequency, the coherence that unrelated channels stay below this often."""
        chance = chance_of(level)
        return self._derived(lambda xp, freedom: threshold_of(xp, freedom, chance), self.freedom)

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """``(low, high)``: at each frequency, bounds that hold the true coherence this often."""
        chance = chance_of(level)
        deviations = float(ndtri(0.5 + chance / 2))

        def bound(sign: int) -> Any:
            def formula(xp: Namespace, coherency: Array, *errors: Array) -> Array:
                stderr, freedom, blur = errors
                size, step = xp.minimum(xp.abs(coherency), 1.0), sign * xp.tanh(deviations * stderr)
                # This is tanh(artanh size + artanh step), and is finite where size is one.
                moved = xp.maximum((size + step) / xp.maximum(1.0 + size * step, 1e-12), 0.0)
                by_chance = (size * size < threshold_of(xp, freedom, chance)) & (sign < 0)
                return xp.where(by_chance, 0.0, xp.minimum(moved**2 + max(sign, 0) * blur, 1.0))

            return self._derived(formula, self.coherency, self.stderr, self.freedom, self.blur)

        return bound(-1), bound(1)

    def plot(
        self,
        kind: str = "coherence",
        *,
        channels: Any = None,
        log_frequency: bool = False,
        style: Literal["auto", "curves", "map"] = "auto",
        ax: Any = None,
        fmin: float | None = None,
        fmax: float | None = None,
    ) -> Any:
        """Draw the "coherence" with its threshold and the phase, or a "bode" plot of the transfer.

        ``channels`` chooses pairs by index or name, and ``style`` is as for a `Spectrum`. ``ax``
        is one Axes, or two with the phase. Returns the Figure.
        """
        from sinespec._files.plot_pairs import plot_cross

        return plot_cross(self, kind, channels, log_frequency, style, ax, (fmin, fmax))
