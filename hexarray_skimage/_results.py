"""What the functions that give one number for each slice have in common."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import xarray as xr


def per_slice_result(numbers: xr.DataArray) -> Any:
    """A plain number for one slice in memory, as in scikit-image, and else the DataArray."""
    return numbers if numbers.ndim or numbers.chunks is not None else numbers.values[()]


def lazily(function: Callable[..., Any], *arrays: Any, dtype: Any = float, **options: Any) -> Any:
    """`xarray.apply_ufunc` for statistics, which may be lazy."""
    return xr.apply_ufunc(function, *arrays, dask="parallelized", output_dtypes=[dtype], **options)
