"""xarray: taking labels off the input and putting them on the results. It never imports xarray."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sinespec._backends.base import Array

FREQUENCY = "frequency"


def is_labelled(values: Any) -> bool:
    xarray = sys.modules.get("xarray")
    if xarray and isinstance(values, xarray.Dataset):
        raise TypeError(f"x is a Dataset; give one of its variables, {list(values.data_vars)}.")
    return xarray is not None and isinstance(values, xarray.DataArray)


def unlabel(values: Any) -> Array:
    """The array inside a DataArray, or ``values`` itself."""
    return values.data if is_labelled(values) else values


def relabel(values: Array, model: Any, without: int | None = None) -> Array:
    """``values`` with the labels of ``model``, if it has any, less those of one axis."""
    if not is_labelled(model):
        return values
    if without is not None:
        model = model.isel({model.dims[without]: 0}, drop=True)
    return type(model)(values, coords=model.coords, dims=model.dims, name=model.name)


def time_axis(x: Any, dim: Any, axis: Any) -> Any:
    """The axis of ``dim``. With neither given, a dimension named "time", or else the last."""
    if not is_labelled(x):
        if dim is not None:
            raise ValueError(
                f"dim={dim!r} needs an xarray.DataArray; for a {type(x).__name__} give axis=."
            )
        return axis
    if dim is None:
        return x.get_axis_num("time") if axis == -1 and "time" in x.dims else axis
    if dim not in x.dims:
        raise ValueError(f"dim={dim!r} is not a dimension of x; use one of {x.dims}.")
    if axis not in (-1, x.get_axis_num(dim)):
        raise ValueError(f"dim={dim!r} and axis={axis!r} differ; give only one of them.")
    return x.get_axis_num(dim)


def sample_rate(x: Any, axis: int) -> float:
    """From the coordinate: per second if it holds dates or durations; 1 if there is none."""
    dim = x.dims[axis]
    if dim not in x.coords or x.sizes[dim] < 2:
        return 1.0
    times = x.coords[dim].to_numpy()
    rounding = 0.0
    if times.dtype.kind in "mM":
        times = (times - times[0]) / np.timedelta64(1, "s")
    elif times.dtype.kind == "f":
        rounding = 2 * float(np.spacing(abs(times).max()))
    elif times.dtype.kind not in "iu":
        raise ValueError(f"The coordinate {dim!r} holds {times.dtype}, not times; give fs=.")
    times = times.astype(float)
    step = (times[-1] - times[0]) / (len(times) - 1)
    if (
        not step > 0
        or not abs(times - times[0] - step * np.arange(len(times))).max() <= 0.1 * step + rounding
    ):
        steps = np.diff(times)
        raise ValueError(
            f"The coordinate {dim!r} does not rise evenly: its steps run from {steps.min():g} to "
            f"{steps.max():g}. Reindex x to a regular grid and use nan_policy='omit', or give fs=."
        )
    return float(1 / step)


def frequency_unit(x: Any, axis: int) -> str:
    """ "Hz" if the time coordinate is known to count seconds."""
    if not is_labelled(x) or x.dims[axis] not in x.coords:
        return ""
    time = x.coords[x.dims[axis]]
    return "Hz" if time.dtype.kind in "mM" or time.attrs.get("units") in ("s", "seconds") else ""


def channel_names(x: Any, axis: int) -> tuple[str, ...] | None:
    """The labels of the only channel dimension, if it has any."""
    others = [dim for i, dim in enumerate(x.dims) if i != axis]
    if len(others) == 1 and others[0] in x.coords:
        return tuple(map(str, x.coords[others[0]].to_numpy()))
    return None


def over_frequency(values: Array, x: Any, axis: int, frequencies: NDArray[np.float64]) -> Any:
    """``values`` labelled like ``x``, with frequency in the place of time."""
    time = x.dims[axis]
    if time != FREQUENCY and FREQUENCY in {*x.dims, *x.coords}:
        raise ValueError(
            f"x already has a coordinate {FREQUENCY!r}, which the result needs; rename it."
        )
    coords = {name: coord for name, coord in x.coords.items() if time not in coord.dims}
    dims = [FREQUENCY if dim == time else dim for dim in x.dims]
    return type(x)(values, coords={**coords, FREQUENCY: frequencies}, dims=dims, name=x.name)
