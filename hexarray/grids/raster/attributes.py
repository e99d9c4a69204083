"""What the attributes of values say about resampling them, and which of them outlast it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr

from hexarray.grids.cells import are_flags

# These describe the very values, or the cells that they were on.
_OF_OLD_CELLS = ("actual_range", "cell_measures", "coordinates", "grid_mapping", "res")
_GDAL_STATISTICS = "STATISTICS_"


def checked_method(method: Any, known: Sequence[str]) -> None:
    """Refuse a method that is neither None nor known."""
    if method is not None and (not isinstance(method, str) or method not in known):
        *others, last = map(repr, known)
        raise ValueError(f"method must be {', '.join(others)} or {last}, not {method!r:.40}")


def has_no_mean(array: xr.DataArray) -> bool:
    """Whether the values are flags or dates, which are never interpolated."""
    return are_flags(array) or array.dtype.kind in "mM"


def resampled_attrs(array: xr.DataArray) -> dict[Hashable, Any]:
    """The attributes that are still true of resampled values."""
    return {
        name: value
        for name, value in array.attrs.items()
        if name not in _OF_OLD_CELLS and not str(name).startswith(_GDAL_STATISTICS)
    }
