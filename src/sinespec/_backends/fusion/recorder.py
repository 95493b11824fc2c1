"""The back end on which a stage is recorded, and its twin on the host by which it is checked."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sinespec._backends.base import Backend, Operation
from sinespec._backends.fusion import graph
from sinespec._backends.fusion.namespace import Namespace, Symbol, called
from sinespec._backends.fusion.stencils import filtered, stencil_of
from sinespec._backends.protocols import Array

_GROUP = 8  # scores of which `largest` keeps one in each round


class Blind(Backend):
    """Never looks at values, and so skips no work."""

    def anywhere(self, mask: Any) -> bool:
        return True

    def most(self, mask: Any) -> int:
        return int(mask.shape[-1])


class Recorder(Blind):
    """FFTs, `sort` and the tapers' kernels stay calls on the ``device``, between steps."""

    def __init__(self, device: Backend) -> None:
        super().__init__(Namespace(), None, device.precision)
        self._device = device
        self.constants: list[object] = []  # whose addresses the steps hold
        self._stencils: dict[object, tuple[Any, ...]] = {}

    def constant(self, host: NDArray[Any]) -> Any:
        array = self._device.constant(host)
        self.constants.append(array)
        return Symbol(graph.Node("buffer", array.shape, np.dtype(array.dtype), data=array))

    def transform(self, series: Any, length: int) -> Any:
        rows, size = series.shape
        padded = series
        if length > size:
            padded = self.xp.concat([series, self.xp.zeros((rows, length - size), series.dtype)], 1)
        shape = (rows, length if self.is_complex(series) else length // 2 + 1)
        return called(
            lambda device, x: [device.transform(x, length)], [(shape, self.complex)], padded
        )[0]

    def inverse(self, spectrum: Any, length: int) -> Any:
        rows, size = spectrum.shape
        like = [((rows, length), self.complex if size == length else self.real)]
        return called(lambda device, x: [device.inverse(x, length)], like, spectrum)[0]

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
        order = xp.argsort(-xp.take_along_axis(padded, places, axis=1), axis=1)
        return xp.take_along_axis(places, xp.flip(order[:, :count], axis=1), axis=1)

    def _convolve(self, values: Any, plan: Any) -> Symbol:
        if plan not in self._stencils:
            stencil = stencil_of(plan, values.shape[-1])
            arrays = (self.constant(each).node for each in (stencil.starts, stencil.weights))
            self._stencils[plan] = (stencil, *arrays)
        return Symbol(filtered(values.node, *self._stencils[plan]))

    def _sine_logs(self, y: Any, margin: int, shape: Any, plan: Any) -> list[Symbol]:
        return self._differenced("SINE_LOGS", y, margin, plan, 2 if shape else 1, shape or (0, 0))

    def _guard_logs(self, y: Any, margin: int, plan: Any) -> list[Symbol]:
        return self._differenced("GUARD_LOGS", y, margin, plan, 2, ())

    def _differenced(
        self, kernel: str, y: Any, margin: int, plan: Any, outputs: int, more: Sequence[float]
    ) -> list[Symbol]:
        self.constants.append(self._device.constant(plan.offsets))
        return called(
            lambda device, y: device.difference(kernel, y, margin, plan, outputs, more),
            [((y.shape[0], plan.grid.size), self.real)] * outputs,
            y,
        )

    overrides: ClassVar = {
        Operation.CONVOLVE: _convolve,
        Operation.SINE_LOGS: _sine_logs,
        Operation.GUARD_LOGS: _guard_logs,
    }
