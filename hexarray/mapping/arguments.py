"""Arguments that give a number for all cells, for each slice, or for each cell."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import as_floats, batch_dims
from hexarray.image import refuse_dataset
from hexarray.place import require_same_place
from hexarray.surface import surface_of


def beside(image: xr.DataArray, name: str, value: Any) -> xr.Variable:
    """A number, a DataArray over batch dims, or an image on the cells of `image`, as a Variable.

    A bare array has the shape of the image, or of one slice.
    """
    refuse_dataset(value)
    one_slice = surface_of(image).dims
    if not isinstance(value, xr.DataArray):
        for dims in ((), image.dims, tuple(dim for dim in image.dims if dim in one_slice)):
            if np.shape(value) == tuple(image.sizes[dim] for dim in dims):
                return xr.Variable(dims, _numbers(name, value))
        raise ValueError(
            f"{name} has the shape {np.shape(value)}, but the image has {dict(image.sizes)}: give "
            "an image on the same cells, or a DataArray with named dims"
        )
    if not set(value.dims) <= set(batch_dims(image)):
        if {"r", "q"} <= set(value.dims):
            require_same_place(image, value, name)
        if not set(one_slice) <= set(value.dims) <= set(image.dims):
            raise ValueError(
                f"{name} has the dims {value.dims}, but the image has {image.dims}: select from "
                "it, or put it on the image's cells, as with from_raster(like=...)"
            )
    try:
        xr.align(value, image, join="exact", copy=False)
    except ValueError as error:
        raise ValueError(
            f"{name} is on other cells or slices than the image, since their labels differ: use "
            f"{name}.reindex_like(image)"
        ) from error
    return xr.Variable(value.dims, _numbers(name, value.data))


def not_negative(image: xr.DataArray, name: str, value: Any) -> xr.Variable:
    """`beside`, for deviations and weights. Lazy ones are checked when they are computed."""
    variable = beside(image, name, value)
    variable = variable.copy(deep=False, data=as_floats(variable.data))
    if variable.chunks is None:
        refuse_negative(name, variable.data)
        if not isinstance(value, xr.DataArray) and not variable.ndim and np.isnan(variable.data):
            raise ValueError(f"{name} is NaN: give a number of at least 0, or leave it out")
    return variable


def refuse_negative(name: str, values: np.ndarray) -> None:
    """Refuse what is negative or infinite. NaN passes."""
    for extreme in (np.fmin, np.fmax):
        if (found := extreme.reduce(values, axis=None, initial=0)) < 0 or np.isinf(found):
            raise ValueError(
                f"{name} must be finite and not negative, but has {found:g}: if that is a fill "
                f"value, make it NaN, as with {name}.where({name} >= 0)"
            )


def units_of(image: xr.DataArray, long_name: str) -> dict[str, Any]:
    """The attrs of a deviation of `image`, which has its units but not its range."""
    kept = {key: image.attrs[key] for key in ("units", "grid_mapping") if key in image.attrs}
    return {"long_name": long_name, **kept}


def _numbers(name: str, values: Any) -> Any:
    if hasattr(values, "dtype") and values.dtype.kind == "b" and not np.ma.isMaskedArray(values):
        return values
    try:
        return as_floats(values)
    except TypeError as error:
        raise TypeError(f"{name} must hold real numbers: {error}") from None
