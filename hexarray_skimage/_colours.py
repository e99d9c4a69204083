"""Taking the colours of an image apart and putting them together, with its empty chunks known."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import xarray as xr

from hexarray.engine import with_values
from hexarray.engine.blocks import stacked, unstacked
from hexarray.grids.cells import assembled


def colour_planes(image: xr.DataArray, dim: Hashable) -> Iterator[xr.DataArray]:
    """The image at each position along `dim`."""
    if isinstance(image.data, np.ndarray):
        return (image.isel({dim: at}, drop=True) for at in range(image.sizes[dim]))
    dims = [other for other in image.dims if other != dim]
    planes = unstacked(image.variable, dim)
    return (recoloured(image, xr.Variable(dims, values), dim) for values in planes)


def in_colours(planes: Sequence[xr.DataArray], dim: Hashable) -> xr.Variable:
    """The values of images with one dtype and chunking, along the new first `dim`."""
    return xr.Variable((dim, *planes[0].dims), stacked([plane.data for plane in planes]))


def recoloured(image: xr.DataArray, values: xr.Variable, dim: Hashable) -> xr.DataArray:
    """`with_values`, for values with other colours along `dim` than `image`, or with none."""
    labels = image.coords.variables.items()
    bare = image.drop_vars([name for name, one in labels if name == dim or dim in one.dims])
    like = assembled(values.data, values.dims, bare.coords, image)
    like.encoding = image.encoding
    return with_values(like, values)
