"""EEG and MEG through MNE."""

import gzip
import re
from typing import Any, cast

import numpy as np

from sinespec._adapters.eeg import marks_of, units_of
from sinespec._extras import require
from sinespec._files.readers.limits import ReadError, check_beside
from sinespec._files.readers.stream import Request, Stored, Stream, quietly, with_gaps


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


def streams_of_raw(raw: Any, request: Request) -> list[Stream]:
    fs, names, total = float(raw.info["sfreq"]), tuple(raw.ch_names), int(raw.n_times)
    bad, notes = marks_of(raw)
    request.notes += notes

    def load(rows: list[int], first: int, last: int) -> Any:
        unique, order = np.unique(rows, return_inverse=True)
        data = raw.get_data(unique, first, last, verbose="error")[order]
        spans = ((a, b, [names[row] in own for row in rows]) for a, b, own in bad)
        return with_gaps(data, first, spans)

    return [Stream(Stored((len(names), total), load), fs, names, units_of(raw))]
