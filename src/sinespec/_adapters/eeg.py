"""MNE's objects, with what they know of bad channels, bad spans and joins."""

import re
from typing import Any

import numpy as np

from sinespec._adapters.recorded import Contents

# By their codes in FIF.
_UNITS = {1: "m", 3: "s", 4: "A", 5: "K", 6: "mol", 7: "rad", 101: "Hz", 102: "N", 103: "Pa"}
_UNITS |= {107: "V", 109: "ohm", 110: "S", 112: "T", 114: "degC", 117: "V/m^2"}
_UNITS |= {201: "T/m", 210: "px"}
_JOIN = re.compile(r"(bad |edge )?boundary|new segment.*", re.IGNORECASE)
_JOIN_SECONDS = 1.0  # of the gap that stands for a pause of unknown length


def units_of(recording: Any) -> tuple[str, ...]:
    kinds = zip(recording.info["chs"], recording.get_channel_types(), strict=True)
    return tuple(_UNITS.get(int(each["unit"]), "") * (kind != "stim") for each, kind in kinds)


def _notes_on(recording: Any) -> list[str]:
    info = recording.info
    kinds = zip(recording.ch_names, recording.get_channel_types(), strict=True)
    triggers = [name for name, kind in kinds if kind == "stim"]
    remarks = {
        f"These channels are marked as bad: {', '.join(info['bads'])}.": info["bads"],
        f"These channels are triggers, and no signal: {', '.join(triggers)}.": triggers,
        "It was recorded with MaxShield, and still holds its fields.": info.get("maxshield"),
    }
    return [text for text, applies in remarks.items() if applies]


def marks_of(raw: Any) -> tuple[list[tuple[int, int, Any]], list[str]]:
    """The gaps of a ``Raw``, as a start, a stop and the channels' names; and notes.

    It keeps its clock: the gap at a join takes the place of the samples around it.
    """
    fs, total, bad, joins = float(raw.info["sfreq"]), int(raw.n_times), [], set()
    for each in raw.annotations:
        start, stop = (
            round((each["onset"] - raw.first_time + at) * fs) for at in (0, each["duration"])
        )
        if _JOIN.fullmatch(each["description"]):
            joins |= {start} if 1 < start < total else set()
        elif each["description"].lower().startswith("bad") and stop > start:
            bad.append((start, stop, each.get("ch_names") or raw.ch_names))
    notes = [f"{len(bad)} stretches are annotated as bad, and are left as gaps."] * bool(bad)
    notes += _notes_on(raw) + [
        f"Runs are joined at {', '.join(f'{at / fs:g}' for at in sorted(joins)[:8])} s, and a gap "
        "is put at each. To estimate within the runs alone, give --nperseg (nperseg= in Python)."
    ] * bool(joins)
    gap = max(min(round(_JOIN_SECONDS * fs), total // (8 * len(joins) or 1)), 1)
    return bad + [(at - gap // 2, at + (gap + 1) // 2, raw.ch_names) for at in joins], notes


def mne_contents(values: Any) -> Contents:
    known = float(values.info["sfreq"]), tuple(values.ch_names), units_of(values)
    if not hasattr(values, "n_times"):
        start, notes = np.timedelta64(round(values.times[0] * 1e9), "ns"), tuple(_notes_on(values))
        if not hasattr(values, "events"):
            return Contents(values.data, *known, start, notes=notes)
        data = values.get_data(copy=False)  # which drops bad trials, and so comes first
        return Contents(data, *known, start, -1, (0,), notes, tuple(values.events[:, 0].tolist()))
    (gaps, said), data = marks_of(values), values.get_data(verbose="error")
    for first, stop, names in gaps:
        data[np.isin(known[1], list(names)), max(first, 0) : max(stop, 0)] = np.nan
    since, date = np.timedelta64(round(values.first_time * 1e9), "ns"), values.info["meas_date"]
    began = since if date is None else np.datetime64(date.replace(tzinfo=None), "ns") + since
    return Contents(data, *known, began, notes=tuple(said))
