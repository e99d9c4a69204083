"""Taking the colours of an image apart and putting them together, with its empty chunks known."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import xarray as xr

from hexarray.engine.blocks import stacked, unstacked
from hexarray.grids.cells import assembled


def colour_planes(image: xr.DataArray, dim: Hashable) -> list[xr.DataArray]:
    """The image at each position along `dim`."""
    dims = [other for other in image.dims if other != dim]
    coords = image.coords.to_dataset().drop_dims(dim, errors="ignore").coords
    return [assembled(values, dims, coords, image) for values in unstacked(image.variable, dim)]


def in_colours(planes: Sequence[xr.DataArray], dim: Hashable) -> xr.Variable:
    """The values of images with one dtype and chunking, along the new first `dim`."""
    return xr.Variable((dim, *planes[0].dims), stacked([plane.data for plane in planes]))
