"""What a `Recording`, an object of MNE, ObsPy or DASCore, or a list of such holds."""

from typing import Any

import numpy as np

from sinespec._adapters.eeg import mne_contents
from sinespec._adapters.recorded import Contents
from sinespec._adapters.seismic import obspy_contents


def contents_of(name: str, values: Any) -> Contents:
    if isinstance(values, list | tuple):
        return _stacked(name, [contents_of(name, each) for each in values])
    if hasattr(values, "numbers"):
        return Contents(values.data, values.fs, values.channels, values.units)
    if hasattr(values, "dims"):
        return patch_contents(values)
    return mne_contents(values) if hasattr(values, "ch_names") else obspy_contents(name, values)


def _stacked(name: str, parts: list[Contents]) -> Contents:
    first = parts[0]
    if len({(each.fs, each.data.shape, each.time_axis) for each in parts}) > 1 or first.trial_axes:
        found = sorted({f"{each.data.shape} at {each.fs:g} Hz" for each in parts})
        raise ValueError(
            f"{name} is a list of {', '.join(found[:4])}; give each in turn, or pool=0 if they are "
            "trials of one rate."
        )
    notes = [note for each in parts for note in each.notes]
    apart = len({str(each.start) for each in parts}) > 1
    return first._replace(
        data=np.array([each.data for each in parts]),
        channels=tuple(own for each in parts for own in each.channels),
        units=tuple(own for each in parts for own in each.units),
        start=None if apart else first.start,
        time_axis=first.time_axis % first.data.ndim + 1,
        notes=tuple(
            dict.fromkeys(
                notes + ["They start at different times, and are lined up by position."] * apart
            )
        ),
    )


def patch_contents(patch: Any) -> Contents:
    if "time" not in patch.dims or len(patch.dims) > 2:
        raise ValueError(
            f"The dimensions of the Patch are {patch.dims}; select until time and one other are "
            "left."
        )
    time, across = patch.get_coord("time"), [each for each in patch.dims if each != "time"]
    if time.step is None:
        raise ValueError("The times of the Patch are uneven; resample it with DASCore.")
    start, step = time.min(), time.step
    if isinstance(step, np.timedelta64):
        step = step / np.timedelta64(1, "s")
    else:
        seconds = 1.0 if time.units is None else float((1 * time.units).to("s").magnitude)
        start, step = np.timedelta64(round(start * seconds * 1e9), "ns"), step * seconds
    unit = str(patch.attrs.data_units or "").removeprefix("1.0 ").removeprefix("1 ")
    names = tuple(
        f"{dim} {each:.12g}" for dim in across for each in patch.get_coord(dim).values
    ) or ("patch",)
    data, axis = np.asarray(patch.data), patch.dims.index("time")
    data = np.flip(data, axis) if step < 0 else data
    return Contents(data, 1 / abs(float(step)), names, (unit,) * len(names), start, axis)
