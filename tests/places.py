"""What the `xp` fixture gives: a place to put arrays, and the public functions run there."""

from dataclasses import dataclass

import array_api_compat as compat
import numpy as np

import sinespec
from sinespec._backends.arrays import to_host


@dataclass(frozen=True)
class Place:
    namespace: object
    device: object
    precision: str

    def put(self, values):
        values = np.asarray(values)
        dtype = np.result_type(self.precision, 1j) if values.dtype.kind == "c" else self.precision
        return self.namespace.asarray(values.astype(dtype), device=self.device)

    def get(self, values):
        """Back to NumPy, after checking that the result stayed in this place."""
        assert compat.array_namespace(values) is compat.array_namespace(self.put([0.0]))
        assert compat.device(values) == self.device
        return to_host(values)

    def tolerance(self, double, single):
        return double if self.precision == "float64" else single

    def psd(self, x, *arguments, **options):
        return self.get(sinespec.psd(self.put(x), *arguments, **options)[1])

    def estimate(self, x, *arguments, **options):
        return sinespec.estimate(self.put(x), *arguments, **options)

    def smooth(self, values, halfwidth, **options):
        return self.get(sinespec.smooth(self.put(values), halfwidth, **options))
