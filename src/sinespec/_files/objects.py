"""What a `Recording`, or an object of MNE, ObsPy or DASCore, holds: the readers convert it."""

from typing import Any

import numpy as np

from sinespec._adapters.recorded import Contents
from sinespec._files.readers import eeg, fibre
from sinespec._files.readers.limits import ReadError
from sinespec._files.recording import Recording, read


def contents_of(name: str, values: Any) -> Contents:
    if isinstance(values, Recording):
        return Contents(values.data, values.fs, values.channels, values.units)
    if hasattr(values, "dims"):
        try:
            return fibre.patch_contents(values)
        except ReadError as error:
            raise ValueError(f"{name} is a Patch, and {error}") from None
    if hasattr(values, "ch_names") and not hasattr(values, "n_times"):  # Epochs or Evoked
        data = values.get_data(copy=False) if hasattr(values, "events") else values.data
        fs, names = float(values.info["sfreq"]), tuple(values.ch_names)
        start = np.timedelta64(round(values.times[0] * 1e9), "ns")
        return Contents(
            data, fs, names, eeg.units_of(values), start, trial_axes=(0,) * (data.ndim == 3)
        )
    recording, *others = read(values)
    if others:
        groups = "; ".join(
            f"{', '.join(each.channels[:3])} at {each.fs:g} Hz" for each in (recording, *others)
        )
        raise ValueError(
            f"{name} has channels of different rates or times ({groups}). Select some, or give "
            "each of the recordings of sinespec.read in turn."
        )
    data = recording.data[0] if hasattr(values, "stats") else recording.data
    return Contents(data, recording.fs, recording.channels, recording.units, _start(values))


def _start(values: Any) -> np.datetime64 | np.timedelta64:
    """Several traces are matched to the longest."""
    if not hasattr(values, "n_times"):
        traces = getattr(values, "traces", [values])
        spans: dict[str, list[int]] = {}
        for each in traces:
            spans.setdefault(each.id, []).extend([each.stats.starttime.ns, each.stats.endtime.ns])
        longest = max(spans.values(), key=lambda times: max(times) - min(times))
        return np.datetime64(min(longest), "ns")
    since, date = np.timedelta64(round(values.first_time * 1e9), "ns"), values.info["meas_date"]
    return since if date is None else np.datetime64(date.replace(tzinfo=None), "ns") + since
