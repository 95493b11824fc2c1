"""The back end on which a stage is recorded, and its twin on the host by which it is checked."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sinespec._backends.base import Backend
from sinespec._backends.fusion import graph
from sinespec._backends.fusion.namespace import Components, Namespace, Symbol
from sinespec._backends.protocols import Array

_GROUP = 8  # scores of which `largest` keeps one in each round


class Blind(Backend):
    """Never looks at values, and so skips no work."""

    def anywhere(self, mask: Any) -> bool:
        return True

    def most(self, mask: Any) -> int:
        return int(mask.shape[-1])


class Recorder(Blind):
    """Each target adds its FFT and its filter."""

    def __init__(self, device: Any) -> None:
        super().__init__(Namespace(), None, device.precision)
        self._device = device
        self.constants: list[object] = []  # whose addresses the steps hold

    def address_of(self, host: NDArray[Any]) -> int:
        """Of a plan's array, which is kept on the device for as long as the program is."""
        self.constants.append(array := self._device.constant(host))
        return int(self._device.address_of(array))

    def constant(self, host: NDArray[Any]) -> Any:
        dtype = {"f": self.real, "c": self.complex}.get(host.dtype.kind, np.int64)
        node = graph.Node("buffer", host.shape, np.dtype(dtype), data=self.address_of(host))
        node.uniform = True
        return Symbol(node)

    def components(self, values: Array) -> Any:
        return Components(self.xp.real(values), self.xp.imag(values))

    def padded(self, values: Any, length: int) -> Any:
        zeros = self.xp.zeros((values.shape[0], length - values.shape[1]), values.dtype)
        return self.xp.concat([values, zeros], 1) if length > values.shape[1] else values

    def kernel(self, step: object, values: Any, size: int) -> Symbol:
        """A target's own ``step``, which takes the last axis of ``values`` to this size."""
        shape = (*values.shape[:-1], size)
        return Symbol(graph.Node("kernel", shape, values.dtype, (values.node,), step))

    def largest(self, scores: Array, count: int) -> Array:
        """The largest lie in the groups whose own greatest are largest, so few need be ranked."""
        xp, (rows, size) = self.xp, scores.shape
        groups = max(-(-size // _GROUP), count)
        # Group g has the places g, g + groups, and so on. Padding comes last, and so loses a tie.
        padding = xp.full((rows, groups * _GROUP - size), -math.inf, dtype=scores.dtype)
        padded = xp.concat([scores, padding], axis=1)
        chosen = self.arange(count, xp.int64)
        greatest = xp.max(xp.reshape(padded, (rows, _GROUP, groups)), axis=1)
        if groups > count:
            chosen = self.largest(greatest, count)
        places = chosen[:, None, :] + groups * self.arange(_GROUP, xp.int64)[:, :, None]
        places = xp.reshape(xp.broadcast_to(places, (rows, _GROUP, count)), (rows, -1))
        places = places if groups > count else places[:, :size]
        order = xp.argsort(-xp.take_along_axis(padded, places, axis=1), axis=1)
        return xp.take_along_axis(places, xp.flip(order[:, :count], axis=1), axis=1)
