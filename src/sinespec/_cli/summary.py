"""What ``sinespec psd`` prints about a recording."""

from collections.abc import Iterator

import numpy as np

from sinespec._api.spectrum import Spectrum
from sinespec._files.recording import Recording

_MOST_CHANNELS, _MOST_LINES = 8, 5


def _frequency(hertz: float) -> str:
    """With the period too, where hertz would tell a reader little."""
    for seconds, unit in (86400, "d"), (3600, "h"), (60, "min"):
        if 0 < abs(hertz) < 1 / (2 * seconds):
            return f"{hertz:.5g} Hz ({1 / abs(hertz) / seconds:.4g} {unit})"
    return f"{hertz:.5g} Hz"


def summarise(title: str, recording: Recording, spectrum: Spectrum) -> Iterator[str]:
    count, length = recording.data.shape
    size = f"{count} channel{'s' * (count > 1)} of {length} samples"
    yield f"{title}: {size} at {recording.fs:.9g} Hz, {spectrum.tapers} tapers"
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
        if len(places := breaks.frequency[breaks.channel == row]):
            facts.append(f"breaks at {', '.join(map(_frequency, places))}")
        yield f"  {name}: {'; '.join(facts)}"
    if count > _MOST_CHANNELS:
        yield f"  and {count - _MOST_CHANNELS} more channels"
