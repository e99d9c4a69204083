"""Numbers that stand for gaps in a file that does not say so."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from hexarray.image import is_image
from hexarray.io.sources import Source

_USUAL_FILLS = (-999, -9999, -99999, -32768)
_LARGEST = float(np.finfo(np.float32).max)
_FLOAT_FILLS = (-999.9, -9999.9, 1e20, _LARGEST, -_LARGEST)


def warn_of_fills(
    source: Source, array: xr.DataArray, encoding: Mapping[Any, Any], nodata: float | None
) -> None:
    """Name a likely fill of a table or of a raster in memory, which `nodata` has left."""
    found: list[Any] = []
    if source.table is not None:
        values = source.table.numbers(str(array.name))
        found = [fill for fill in _USUAL_FILLS if nodata is None and (values == fill).any()]
    elif array.chunks is None and array.dtype.kind in "if" and not is_image(array):
        ends = {end.reduce(array.values, axis=None) for end in (np.fmin, np.fmax)}
        found = [end for end in ends if _is_fill(float(end), encoding, nodata)]
    for fill in found:
        message = f"{source.path} has the value {fill!s}: if that stands for a gap, give"
        warnings.warn(f"{message} nodata={fill!s}", stacklevel=1)


def _is_fill(value: float, encoding: Mapping[Any, Any], nodata: float | None) -> bool:
    scale, offset = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
    if (scale, offset) != (1, 0):
        # Packed values use all of their type's range, so only the user's word tells a fill.
        return nodata is not None and abs(value - offset - nodata * scale) < abs(scale) / 2
    return any(math.isclose(value, fill, rel_tol=1e-6) for fill in _USUAL_FILLS + _FLOAT_FILLS)
