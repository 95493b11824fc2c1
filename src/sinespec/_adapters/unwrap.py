"""Choosing the adapter for a caller's array. None of their libraries is imported to do so."""

import sys
from typing import Any

import array_api_compat as compat

from sinespec._adapters.foreign import Foreign, is_foreign
from sinespec._adapters.frames import Frame
from sinespec._adapters.labelled import Labelled
from sinespec._adapters.lazy import Lazy
from sinespec._adapters.objects import contents_of
from sinespec._adapters.recorded import Recorded
from sinespec._adapters.source import Source
from sinespec._adapters.tensors import Tensor

_RECORDED = (
    ("sinespec._files.recording", "Recording"),
    ("mne.io.base", "BaseRaw"),
    ("mne.epochs", "BaseEpochs"),
    ("mne.evoked", "Evoked"),
    ("obspy.core.trace", "Trace"),
    ("obspy.core.stream", "Stream"),
    ("dascore.core.patch", "Patch"),
)


def _is_instance(values: Any, module: str, kind: str) -> bool:
    return isinstance(values, getattr(sys.modules.get(module), kind, ()))


def is_recorded(values: Any) -> bool:
    """Whether it is an object with a rate of its own, or a list of such."""
    parts = values if isinstance(values, list | tuple) and values else [values]
    return all(any(_is_instance(part, *each) for each in _RECORDED) for part in parts)


def unwrap(name: str, values: Any) -> Source:
    """The `Source` of the argument ``name``."""
    if isinstance(values, Source):
        return values
    if _is_instance(values, "xarray", "Dataset"):
        raise TypeError(
            f"{name} is a Dataset; give one of its variables, {list(values.data_vars)}."
        )
    if _is_instance(values, "xarray", "DataArray"):
        return Labelled(values, unwrap(name, values.data))
    if _is_instance(values, "pandas", "DataFrame") or _is_instance(values, "pandas", "Series"):
        return Frame(name, values)
    if is_recorded(values):
        return Recorded(name, contents_of(name, values))
    if compat.is_dask_array(values):
        return Lazy(name, values)
    if is_foreign(values):
        return Foreign(name, values)
    return Tensor(name, values) if compat.is_torch_array(values) else Source(name, values)


def bare(values: Any) -> Any:
    """The array in a container, or else ``values`` as it is, be it a word or a number."""
    contained = _is_instance(values, "xarray", "DataArray") or compat.is_torch_array(values)
    if (contained and values.ndim) or is_foreign(values):
        return unwrap("an option", values).samples
    return values
