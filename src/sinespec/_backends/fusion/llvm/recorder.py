"""What is recorded otherwise for the CPU: its own FFT and filter, and steps that can be skipped."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sinespec._backends.base import Operation
from sinespec._backends.fusion import graph
from sinespec._backends.fusion.graph import Node, Op
from sinespec._backends.fusion.llvm import fft
from sinespec._backends.fusion.llvm.compiler import address_of_code
from sinespec._backends.fusion.llvm.filters import FilterStep, Tables, filter_tables, matrix_tables
from sinespec._backends.fusion.llvm.products import TILE, OuterSumStep
from sinespec._backends.fusion.llvm.writer import ELEMENTS
from sinespec._backends.fusion.namespace import Symbol
from sinespec._backends.fusion.recorder import Recorder
from sinespec._backends.fusion.steps import in_order
from sinespec._backends.protocols import Array

_LEAST_COLUMNS = 3  # of a matrix; for fewer, a plain sum wastes less


class VectorRecorder(Recorder):
    _condition: Any = None  # under which the present work is done

    def __init__(self, device: Any) -> None:
        super().__init__(device)
        self._filters: dict[object, FilterStep] = {}

    def _filter_step(self, tables: Tables) -> FilterStep:
        return FilterStep((*tables.sizes, *map(self.address_of, tables[1:])))

    def _convolve(self, values: Any, plan: Any) -> Symbol:
        if plan not in self._filters:
            self._filters[plan] = self._filter_step(filter_tables(plan, values.shape[-1]))
        size = plan.size if hasattr(plan, "taps") else plan.matrix.shape[1]
        return self.kernel(self._filters[plan], values, size)

    def constant(self, host: NDArray[Any]) -> Any:
        def product(values: Symbol) -> Symbol | None:
            if values.dtype != self.real or values.node.uniform:
                return None
            return self.kernel(self._filter_step(matrix_tables(host)), values, host.shape[1])

        symbol = super().constant(host)
        if host.ndim == 2 and host.dtype.kind == "f" and host.shape[1] >= _LEAST_COLUMNS:
            symbol.product = product
        return symbol

    def _outer_sum(self, first: Any, second: Any) -> Symbol | None:
        if self.is_complex(first):
            return None
        padding = self.xp.zeros((*first.shape[:2], TILE), first.dtype)
        both: Any = self.xp.concat([first, second, padding], 2)
        shape = (1, first.shape[2], second.shape[2])
        return Symbol(Node("kernel", shape, first.dtype, (both.node,), OuterSumStep()))

    def _fft(self, z: Any, length: int) -> Any:
        xp, (rows, inputs) = self.xp, z.shape
        if (radices := fft.radices(length)) is None:
            chirp, kernel = map(self.constant, fft.chirps(inputs, length))
            z = self._fft(z * chirp[:inputs], kernel.shape[0]) * kernel
            return xp.conj(self._fft(xp.conj(z), kernel.shape[0])[:, :length]) * chirp
        passes, stride, real = [], 1, np.dtype(self.real)
        for radix in radices:
            count, is_padded = length // (stride * radix), stride == 1 and inputs < length
            text = fft.pass_text(
                ELEMENTS[real.char], real.itemsize, self._device.lanes, radix, count == 1, is_padded
            )
            passes += [
                address_of_code(text),
                self.address_of(fft.twiddles(radix, count)),
                count,
                stride,
            ]
            stride *= radix
        step = fft.FourierStep(tuple(passes), length)
        return (
            Symbol(Node("kernel", (rows + 1, length), z.dtype, (z.node,), step))[:rows]
            if passes
            else z
        )

    def transform(self, series: Any, length: int, margin: int = 0) -> Any:
        xp = self.xp
        if self.is_complex(series):
            return self._fft(series, length)
        if length % 2:
            return self._fft(xp.astype(series, self.complex), length)[:, : length // 2 + 1]
        series = self.padded(series, series.shape[1] + series.shape[1] % 2)
        pairs = graph.mapped(Op.COMPLEX, self.complex, series[:, ::2].node, series[:, 1::2].node)
        z = self._fft(Symbol(pairs), length // 2)
        own, other, first, second = map(self.constant, fft.unmixing(length, margin))
        return first * xp.take(z, own, axis=1) + second * xp.conj(xp.take(z, other, axis=1))

    def _padded_transform(self, series: Any, margin: int) -> Any:
        """The margins of a real transform come with it, and cost no copy."""
        return (
            None if self.is_complex(series) else self.transform(series, 2 * series.shape[1], margin)
        )

    def inverse(self, spectrum: Any, length: int) -> Any:
        xp = self.xp
        if spectrum.shape[1] == length:
            return xp.conj(self._fft(xp.conj(spectrum), length)) * (1.0 / length)
        mirrored = xp.flip(spectrum[:, 1 : (length + 1) // 2], 1)
        return xp.real(self._fft(xp.concat([xp.conj(spectrum), mirrored], 1), length)) * (
            1.0 / length
        )

    def _if_any(
        self,
        mask: Any,
        function: Callable[..., list[Any]],
        arrays: Sequence[Any],
        otherwise: Sequence[Any] | None,
    ) -> list[Any]:
        """The steps that only ``function`` needs are skipped for a vector with no true ``mask``."""
        xp, outer = self.xp, self._condition
        flag: Any = xp.any(xp.reshape(mask, (1, -1)), axis=1, keepdims=True)
        flag = Symbol(
            graph.mapped(Op.ANY_LANE, bool, (flag if outer is None else flag & outer).node)
        )
        self._condition, first = flag, flag.node.serial
        results = function(*arrays)
        self._condition = outer
        for node in in_order([each.node for each in results], after=first):
            node.condition = node.condition or flag.node
        return [
            xp.where(
                xp.reshape(flag, (1,) * new.ndim),
                new,
                otherwise[i] if otherwise else xp.zeros_like(new),
            )
            for i, new in enumerate(results)
        ]

    def on_rows(
        self, mask: Array, function: Callable[..., list[Array]], *arrays: Array
    ) -> list[Array]:
        return self._if_any(mask, function, arrays, None)

    def update_rows(
        self, mask: Array, function: Callable[..., list[Array]], count: int, *arrays: Array
    ) -> list[Array]:
        return self._if_any(mask, function, arrays, arrays)

    overrides: ClassVar = {
        Operation.CONVOLVE: _convolve,
        Operation.OUTER_SUM: _outer_sum,
        Operation.PADDED_TRANSFORM: _padded_transform,
    }
