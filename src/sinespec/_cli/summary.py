"""What ``sinespec psd`` prints about a recording."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sinespec._api.spectrum import Spectrum, squared
from sinespec._files.recording import Recording

_MOST_CHANNELS, _MOST_LINES = 8, 5
_HUM = 1.5  # log units above its surroundings


def _frequency(hertz: float) -> str:
    """With the period too, where hertz would tell a reader little."""
    for seconds, unit in (86400, "d"), (3600, "h"), (60, "min"):
        if 0 < abs(hertz) < 1 / (2 * seconds):
            return f"{hertz:.5g} Hz ({1 / abs(hertz) / seconds:.4g} {unit})"
    return f"{hertz:.5g} Hz"


def _hums(frequencies: Any, log_psd: Any, lines: Any) -> Iterator[float]:
    """Mains that wanders too much to be a line."""
    for mains in 50, 60:
        apart = abs(frequencies - mains)
        near, around = np.flatnonzero(apart < 1), (apart > 2) & (apart < 5)
        if near.size and around.any() and not (abs(lines - mains) < 1).any():
            top = near[log_psd[near].argmax()]
            if (
                log_psd[top] > np.median(log_psd[around]) + _HUM
                and log_psd[top] > log_psd[around].max()
            ):
                yield frequencies[top]


def heading(title: str, recording: Recording) -> str:
    count, length = recording.data.shape
    return (
        f"{title}: {count} channel{'s' * (count > 1)} of {length} samples at {recording.fs:.9g} Hz"
    )


def band_lines(
    recording: Recording, bands: list[tuple[float, float]], powers: Any
) -> Iterator[str]:
    """A table of every channel's power in each band."""
    if bands:
        width = max(map(len, (*recording.channels, "power in")))
        yield f"  {'power in':{width}}" + "".join(
            f"{f'{low:g}-{high:g} Hz':>16}" for low, high in bands
        )
        for name, unit, row in zip(recording.channels, recording.units, powers, strict=True):
            cells = "".join(f"{each:16.5g}" for each in row)
            yield f"  {name:{width}}{cells}  {squared(unit)}".rstrip()


def summarise(title: str, recording: Recording, spectrum: Spectrum) -> Iterator[str]:
    (count, length), used = recording.data.shape, spectrum.options
    pooled = (
        "; {average} of {trials} segments of {nperseg}".format(**used) if "nperseg" in used else ""
    )
    tapers = f"{spectrum.tapers} taper{'s' * (spectrum.tapers > 1)}"
    yield f"{heading(title, recording)}, {tapers}{pooled}"
    lines, breaks = spectrum.lines, spectrum.breaks
    for row, (name, unit) in enumerate(
        zip(recording.channels[:_MOST_CHANNELS], recording.units, strict=False)
    ):
        present = recording.data[row][np.isfinite(recording.data[row])]
        spread = present.std(dtype=np.result_type(present, float)).real if len(present) else np.nan
        facts = [f"standard deviation {spread:.4g} {unit}".strip()]
        if np.isfinite(spectrum.log_psd[row, 0]):
            facts.append(
                f"peak at {_frequency(spectrum.frequencies[np.argmax(spectrum.log_psd[row])])}"
            )
        if absent := 1 - len(present) / length:
            facts.append(f"{absent:.1%} missing")
        own = np.flatnonzero(lines.channel == row)
        if len(own):
            strongest = np.sort(own[np.argsort(-lines.power[own])[:_MOST_LINES]])
            more = f" and {len(own) - len(strongest)} weaker" if len(own) > len(strongest) else ""
            facts.append(f"lines at {', '.join(map(_frequency, lines.frequency[strongest]))}{more}")
        for hum in _hums(spectrum.frequencies, spectrum.log_psd[row], lines.frequency[own]):
            facts.append(f"a hum at {hum:.4g} Hz")
        if len(places := breaks.frequency[breaks.channel == row]):
            facts.append(f"breaks at {', '.join(map(_frequency, places))}")
        yield f"  {name}: {'; '.join(facts)}"
    if count > _MOST_CHANNELS:
        yield f"  and {count - _MOST_CHANNELS} more channels"
