"""What results have in common: one number for each slice, and the gaps of masks and labels."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import Layout, Patch, Tile, apply, is_large
from hexarray.grids.shapes.masks import in_floats


def per_slice_result(numbers: xr.DataArray) -> Any:
    """A plain number for one slice in memory, as in scikit-image, and else the DataArray."""
    return numbers if numbers.ndim or numbers.chunks is not None else numbers.values[()]


def lazily(function: Callable[..., Any], *arrays: Any, dtype: Any = float, **options: Any) -> Any:
    """`xarray.apply_ufunc` for statistics, which may be lazy."""
    return xr.apply_ufunc(function, *arrays, dask="parallelized", output_dtypes=[dtype], **options)


def with_gaps(result: xr.DataArray, source: xr.DataArray, dtype: Any = None) -> xr.DataArray:
    """A mask or labels as floats with NaN in the gaps of `source`, if that may have any.

    Booleans and integers have none, nor have floats in memory without a NaN: then `result` keeps
    its own dtype. With a `dtype` the result always has that.
    """
    if source.dtype.kind in "biu" or not (source.chunks or np.isnan(in_floats(source).data).any()):
        return result if dtype is None else result.astype(dtype, copy=False)
    source, layout = in_floats(source), Layout.of(result)
    dtype = dtype or (source.dtype if result.dtype == bool else np.float64)
    # Waiting for one cell of the result, a large source is computed anew instead of being held.
    waits = is_large(layout.values(result.variable), layout.batch_axes)
    first = [result.isel(dict.fromkeys(layout.surface.dims, 0), drop=True)] if waits else []
    return apply(_copy_tile, source, result, halo=0, dtypes=[dtype], parameters=first)[0]


def _copy_tile(tile: Tile, target: Patch) -> None:
    target.values[...] = tile.others[0].values
