"""The range that scikit-image expects of each dtype."""

from __future__ import annotations

import numpy as np


def dtype_range(dtype: np.dtype) -> tuple[int, int]:
    """All that an integer type holds, 0 to 1 for booleans, and -1 to 1 for floats."""
    if dtype.kind in "iu":
        return int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)
    if dtype.kind not in "bf":
        raise TypeError(f"the dtype {dtype} has no range: use real numbers")
    return (0, 1) if dtype.kind == "b" else (-1, 1)
