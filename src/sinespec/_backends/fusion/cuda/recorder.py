"""What is recorded otherwise for a card."""

from collections.abc import Sequence
from typing import Any, ClassVar

from sinespec._backends.base import Operation
from sinespec._backends.fusion.namespace import Symbol, called
from sinespec._backends.fusion.recorder import Recorder
from sinespec._backends.fusion.stencils import stencil_of


class CudaRecorder(Recorder):
    """FFTs, `sort` and the tapers' kernels stay calls on the device, between steps."""

    def _convolve(self, values: Any, plan: Any) -> Symbol:
        stencil = stencil_of(plan, values.shape[-1])
        addresses = self.address_of(stencil.starts), self.address_of(stencil.weights)
        return self.kernel((stencil, *addresses), values, stencil.size)

    def transform(self, series: Any, length: int) -> Any:
        rows, padded = series.shape[0], self.padded(series, length)
        shape = (rows, length if self.is_complex(series) else length // 2 + 1)
        return called(
            lambda device, x: [device.transform(x, length)], [(shape, self.complex)], padded
        )[0]

    def inverse(self, spectrum: Any, length: int) -> Any:
        rows, size = spectrum.shape
        like = [((rows, length), self.complex if size == length else self.real)]

        def unscaled(device: Any, x: Any) -> list[Any]:  # a library's scaling is one more launch
            function = device.xp.fft.ifft if size == length else device.xp.fft.irfft
            return [function(x, n=length, axis=-1, norm="forward")]

        found: Any = called(unscaled, like, spectrum)[0]
        return found * (1.0 / length)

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
