"""EEG and MEG through MNE, with what it knows of bad channels, bad stretches and joins."""

import gzip
import re
from typing import Any, cast

import numpy as np

from sinespec._extras import require
from sinespec._files.readers.limits import ReadError, check_beside
from sinespec._files.readers.stream import Request, Stored, Stream, flag, quietly, with_gaps

# By their codes in FIF.
_UNITS = {1: "m", 3: "s", 4: "A", 5: "K", 6: "mol", 7: "rad", 101: "Hz", 102: "N", 103: "Pa"}
_UNITS |= {
    107: "V",
    109: "ohm",
    110: "S",
    112: "T",
    114: "degC",
    117: "V/m^2",
    201: "T/m",
    210: "px",
}
_JOIN = re.compile(r"(bad |edge )?boundary|new segment.*", re.IGNORECASE)
_JOIN_SECONDS = 1.0  # of the gap that stands for a pause of unknown length


def read_mne(request: Request) -> list[Stream]:
    """BrainVision's samples and markers are read by way of its header."""
    path, name = request.path, request.path.name.lower()
    mne = require("mne", "eeg", f"Reading EEG and MEG formats such as {path.suffix}")
    if name.endswith((".eeg", ".vmrk")) and path.with_suffix(".vhdr").exists():
        path = path.with_suffix(".vhdr")
    reader = mne.io.read_raw_nsx if re.search(r"\.ns\d$", name) else mne.io.read_raw
    options = {"allow_maxshield": "yes"} if name.endswith((".fif", ".fif.gz")) else {}
    if name.endswith(".fif.gz"):
        with cast(Any, gzip.open(path)) as source:
            request.budget.drain(source)
    with quietly(request):
        try:
            raw = reader(path, verbose="warning", **options)
        except FileNotFoundError as error:
            raise ReadError(f"a file that belongs beside it is missing ({error}).") from None
        except (TypeError, ValueError, RuntimeError) as error:
            if re.search("(module|package).* (is needed|is required)|pip install", str(error)):
                raise ImportError(f"MNE needs a further package for this format: {error}") from None
            if "trials" not in str(error) and "No raw data" not in str(error):
                raise
            raise ReadError(
                "it holds no continuous recording. Load any trials with MNE, and give the Epochs "
                "to psd."
            ) from None
    for each in filter(None, raw.filenames):
        check_beside(path, each)
    request.notes[:] = [
        f"It is cut short, and what is whole is read: {each}" if "Invalid tag" in each else each
        for each in request.notes
        if "naming conventions" not in each
    ]
    return streams_of_raw(raw, request)


def units_of(recording: Any) -> tuple[str, ...]:
    kinds = zip(recording.info["chs"], recording.get_channel_types(), strict=True)
    return tuple(_UNITS.get(int(each["unit"]), "") * (kind != "stim") for each, kind in kinds)


def streams_of_raw(raw: Any, request: Request) -> list[Stream]:
    fs, names, total = float(raw.info["sfreq"]), tuple(raw.ch_names), int(raw.n_times)
    bad, joins = [], set()
    for each in raw.annotations:
        start, stop = (
            round((each["onset"] - raw.first_time + at) * fs) for at in (0, each["duration"])
        )
        if _JOIN.fullmatch(each["description"]):
            joins |= {start} if 1 < start < total else set()
        elif each["description"].lower().startswith("bad") and stop > start:
            bad.append((start, stop, each.get("ch_names") or names))
    triggers = [
        name for name, kind in zip(names, raw.get_channel_types(), strict=True) if kind == "stim"
    ]
    remarks = {
        f"{len(bad)} stretches are annotated as bad, and are left as gaps.": bad,
        f"These channels are marked as bad: {', '.join(raw.info['bads'])}.": raw.info["bads"],
        f"These channels are triggers, and no signal: {', '.join(triggers)}.": triggers,
        "It was recorded with MaxShield, and still holds its fields.": raw.info.get("maxshield"),
        f"Runs are joined at {', '.join(f'{at / fs:g}' for at in sorted(joins)[:8])} s, and a gap "
        f"is put at each. To estimate within the runs alone, give {flag('nperseg')}.": joins,
    }
    request.notes += [text for text, applies in remarks.items() if applies]
    gap = max(min(round(_JOIN_SECONDS * fs), total // (8 * len(joins) or 1)), 1)
    places = (
        np.arange(total) + gap * np.searchsorted(sorted(joins), np.arange(total), "right")
        if joins
        else None
    )

    def load(rows: list[int], first: int, last: int) -> Any:
        unique, order = np.unique(rows, return_inverse=True)
        data = raw.get_data(unique, first, last, verbose="error")[order]
        spans = ((a, b, [names[row] in own for row in rows]) for a, b, own in bad)
        return with_gaps(data, first, spans)

    return [Stream(Stored((len(names), total), load), fs, names, units_of(raw), places)]
