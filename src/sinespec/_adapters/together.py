"""Two inputs of one call: one layout, one kind of array, and one set of labels for the result."""

from typing import Any, NamedTuple

import array_api_compat as compat
import numpy as np

from sinespec._adapters.foreign import Foreign
from sinespec._adapters.labelled import Labelled
from sinespec._adapters.source import Source
from sinespec._adapters.tensors import Tensor
from sinespec._adapters.unwrap import unwrap
from sinespec._backends.arrays import beside, is_host, namespace, next_to
from sinespec._engine.inputs import is_complex, move_axis, precision_of


class Together(NamedTuple):
    """``x`` and ``y`` are bare, with as many axes as ``lead``, whose shape is that of both."""

    lead: Source
    axis: int
    x: Any
    y: Any


def together(x: Source, y: Source, x_axis: int, y_axis: int, from_end: bool) -> Together:
    """Channels broadcast by name if both have names, and else as in SciPy, by position."""
    lengths = x.samples.shape[x_axis], y.samples.shape[y_axis]
    if lengths[0] != lengths[1]:
        raise ValueError(
            f"x has {lengths[0]} samples and y has {lengths[1]}; cut them to the time that both "
            "cover. Padding the shorter would lower the coherence."
        )
    if isinstance(x, Labelled) and isinstance(y, Labelled):
        return _by_name(x, y, x_axis, y_axis)
    a, b = move_axis(x.samples, x_axis, -1), move_axis(y.samples, y_axis, -1)
    try:
        shape = np.broadcast_shapes(a.shape, b.shape)
    except ValueError:
        raise ValueError(
            f"x has shape {tuple(x.samples.shape)} and y has {tuple(y.samples.shape)}, whose "
            "channels do not broadcast. For every x with every y, give x[:, None] and y."
        ) from None
    axis = (x_axis - a.ndim) % len(shape) if from_end else x_axis
    a, b = (
        move_axis(each[(None,) * (len(shape) - each.ndim) + (...,)], -1, axis)
        for each in _alike(a, b)
    )
    shape = np.broadcast_shapes(a.shape, b.shape)
    # The one that has all the channels, and a container if either has, lends that to the result.
    owners = [each for each in (y, x) if tuple(each.samples.shape) == shape]
    lead = max(owners, key=lambda each: type(each) is not Source, default=None)
    if lead is None or (
        type(lead.samples) is not type(a) and not (is_host(lead.samples) and is_host(a))
    ):
        xp = namespace(a)
        model = xp.broadcast_to(a, shape)
        lead = x if isinstance(x, Tensor | Foreign) else unwrap("x", model)
        lead.samples = model
    return Together(lead, axis, a, b)


def _by_name(x: Labelled, y: Labelled, x_axis: int, y_axis: int) -> Together:
    import xarray as xr

    time = x.array.dims[x_axis]
    first, second = x.array, y.array.rename({y.array.dims[y_axis]: time})
    if x.start(x_axis) is not None and y.start(y_axis) is not None:  # their clocks are matched
        second = second.assign_coords({time: first[time]})
    try:
        first, second = xr.align(first, second, join="exact")
    except ValueError as error:
        raise ValueError(
            f"The coordinates of x and y differ ({error}); select the same times and channels of "
            "both, or give each its own name for the dimension of its channels."
        ) from None
    model = xr.broadcast(*sorted((second, first), key=lambda each: -each.ndim))[0]
    arrays = (each.variable.set_dims(model.dims).data for each in (first, second))
    return Together(unwrap("x", model), model.dims.index(time), *_alike(*arrays))


def _alike(a: Any, b: Any) -> tuple[Any, Any]:
    """In one place, and of one type: lazy, on a device, complex or wide if either is."""
    if compat.is_dask_array(a) or compat.is_dask_array(b):
        import dask.array as da

        a, b = da.asarray(a), da.asarray(b)
    else:
        a = next_to(a, b) if is_host(a) else a
        b = next_to(b, a)
    precision = max(precision_of(a), precision_of(b))
    name = np.result_type(precision, 1j if is_complex(a) or is_complex(b) else 1.0).name

    def cast(values: Any) -> Any:
        if (precision_of(values), is_complex(values)) == (precision, name.startswith("complex")):
            return values
        if is_host(values) or compat.is_dask_array(values):
            return values.astype(name)
        with beside(values):
            xp = compat.array_namespace(values)
            return xp.astype(values, getattr(xp, name))

    return cast(a), cast(b)
