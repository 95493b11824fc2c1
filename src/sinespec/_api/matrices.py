from typing import Any, NamedTuple


class CsdMatrix(NamedTuple):
    frequencies: Any
    values: Any

    def described(self, l):
        return self
