"""Code that takes a slice as one flat array, as scikit-image's does, and so knows no seams."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from hexarray.engine import Layout, map_slices, require_memory
from hexarray.grids.shapes.mesh import TOO_LARGE


def map_flat_slices(
    function: Callable[..., np.ndarray],
    *images: xr.DataArray,
    dtype: DTypeLike,
    bytes_per_slot: int,
    across_seams: Callable[..., xr.DataArray],
) -> xr.DataArray:
    """``function(*arrays)`` of each slice in axial storage, which takes `bytes_per_slot`.

    Where a slice is no flat array, the result is ``across_seams(*images)``.
    """
    layout = Layout.of(images[0])
    if layout.outline is not None:
        return across_seams(*images)
    require_memory(bytes_per_slot * layout.box.size, *TOO_LARGE)
    return map_slices(*images, whole=partial(_flat, function), dtype=dtype)


def _flat(function: Callable[..., np.ndarray], layout: Layout, *arrays: np.ndarray) -> np.ndarray:
    return function(*(values[0] for values in arrays))[None]
