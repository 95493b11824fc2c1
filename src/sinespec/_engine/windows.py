"""The caller's own window, in any form that SciPy takes."""

from typing import Any

import numpy as np

from sinespec._backends.arrays import to_host
from sinespec._engine.checks import number
from sinespec._estimator.common.segments import Window
from sinespec._estimator.moments.plan import window_of


def _is_named(window: Any) -> bool:
    named = isinstance(window, tuple) and window and isinstance(window[0], str)
    return bool(named or isinstance(window, str) or number(window) is not None)


def window_length(window: Any) -> int | None:
    """Of one that is given as an array."""
    if window is None or _is_named(window):
        return None
    weights = to_host(window)
    if weights.ndim != 1 or weights.dtype.kind not in "iuf":
        raise ValueError(
            f"window has shape {weights.shape} and dtype {weights.dtype}; give a name such as "
            "'hann', a tuple such as ('kaiser', 8), or a real weight for each sample of a segment."
        )
    return len(weights)


def window_for(window: Any, length: int) -> Window | None:
    if window is None:
        return None
    if _is_named(window):
        from scipy.signal import get_window  # slow to import

        try:
            weights = get_window(window, length)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"window={window!r} is not known ({error}); see scipy.signal.get_window."
            ) from None
    elif len(weights := to_host(window)) != length:
        raise ValueError(
            f"window has {len(weights)} weights, and a segment has {length} samples. Leave out "
            "nperseg, and give a window no longer than x."
        )
    if not (np.isfinite(weights).all() and abs(weights.sum()) > 0):
        raise ValueError("window has no usable weights; they must be finite, and not add up to 0.")
    return window_of((weights / abs(weights).max()).astype(float).tobytes())
