"""The back end on which a stage is recorded, and its twin on the host by which it is checked."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sinespec._backends.base import Backend
from sinespec._backends.fusion import graph
from sinespec._backends.fusion.namespace import Namespace, Symbol, called


class Blind(Backend):
    """Never looks at values, and so skips no work."""

    def anywhere(self, mask: Any) -> bool:
        return True

    def most(self, mask: Any) -> int:
        return int(mask.shape[-1])


class Recorder(Blind):
    """FFTs, sorts and the tapers' kernels stay calls on the ``device`` back end, between steps."""

    def __init__(self, device: Backend) -> None:
        super().__init__(Namespace(), None, device.precision)
        self._device = device
        self.constants: list[object] = []  # whose addresses the steps hold

    def constant(self, host: NDArray[Any]) -> Any:
        array = self._device.constant(host)
        self.constants.append(array)
        return Symbol(graph.Node("buffer", array.shape, np.dtype(array.dtype), data=array))

    def transform(self, series: Any, length: int) -> Any:
        rows, size = series.shape
        padded: Any = self.xp.concat(
            [series, self.xp.zeros((rows, length - size), series.dtype)], axis=1
        )
        shape = (rows, length if self.is_complex(series) else length // 2 + 1)
        return called(
            lambda device, x: [device.transform(x, length)], [(shape, self.complex)], padded
        )[0]

    def inverse(self, spectrum: Any, length: int) -> Any:
        rows, size = spectrum.shape
        like = [((rows, length), self.complex if size == length else self.real)]
        return called(lambda device, x: [device.inverse(x, length)], like, spectrum)[0]

    def run_chain(self, portable: Callable[..., Any], arguments: Sequence[Any]) -> Any:
        if portable.__name__ == "convolve_banded":
            return portable(self, *arguments)
        if portable.__name__ == "banded_product":
            return self._banded_product(*arguments)
        y, margin, *shape, plan = arguments
        outputs = 1 if shape == [None] else 2
        kernel = partial(_differenced, portable.__name__, margin, plan, outputs, shape)
        self.constants.append(self._device.constant(plan.offsets))
        return called(kernel, [((y.shape[0], plan.grid.size), self.real)] * outputs, y)

    def _banded_product(self, values: Any, ghosts: Any, plan: Any) -> Any:
        """A direct sum over the taps; the portable form's blocks suit only a matrix library."""
        padded: Any = self.xp.concat(
            [ghosts[:, : plan.reach], values, ghosts[:, plan.reach :]], axis=1
        )
        phases, width = plan.taps.shape

        def in_data(writer: graph.Writer, index: graph.Index) -> list[str]:
            group = f"{index[1]} / {writer.number(phases)} * {writer.number(plan.step)}"
            return [index[0], writer.let("int", f"{group} + {index[2]}")]

        def in_taps(writer: graph.Writer, index: graph.Index) -> list[str]:
            return [writer.let("int", f"{index[1]} % {writer.number(phases)}"), index[2]]

        shape = (values.shape[0], plan.size, width)
        data: Any = Symbol(graph.viewed(padded.node, shape, in_data))
        taps = Symbol(graph.viewed(self.constant(plan.taps).node, shape, in_taps))
        return self.xp.sum(data * taps, axis=-1)


def _differenced(
    name: str, margin: int, plan: Any, outputs: int, shape: list[Any], device: Any, y: Any
) -> Any:
    more = (shape[0] or (0.0, 0.0)) if shape else ()
    return device.difference(name.upper(), y, margin, plan, outputs, more)
