"""Filters on a raster that circles the Earth, which must not stop where its longitudes do."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import dask.array as da
import numpy as np
import xarray as xr

from hexarray.box import Box
from hexarray.grids.raster.pixels import raster_of
from hexarray.image import box_of, label_coords, lattice_coords, lattice_of
from hexarray.io import pixels
from hexarray.io.inputs import Inputs
from hexarray.lattice import regular_lattice

#: From an image, and the inputs that hold its companions, to another image.
Filter = Callable[[xr.DataArray, Inputs], xr.DataArray]

# The cells that are repeated on each side of the cut: more than the default filters can feel.
_OVERLAP = 128


def filtered(inputs: Inputs, image: xr.DataArray, work: Filter, *, to_pixels: bool) -> xr.DataArray:
    """`work` on an image of `inputs`. Beyond the cut of a raster, it sees the other side."""
    own = pixels.own_pixels(image)
    if own is None or inputs.reading.region is not None or not raster_of(own).period:
        return work(image, inputs)
    west, _, east, _ = raster_of(own).bounds
    lattice, box = lattice_of(image), box_of(image)
    if to_pixels and inputs.reading.spacing is None:
        # With an even number of cells round the Earth, a cut at 0° or at 180° is all one.
        spacing = 180 / round(180 / lattice.spacing)
        rows = math.ceil(box.shape[0] * lattice.spacing / spacing)
        lattice = regular_lattice("hexagonal", spacing, (0, lattice.origin[1]), 0.0)
        first = math.floor(west / spacing - rows / 2)
        box = Box(0, rows, first, math.ceil(east / spacing) + 1)
    overlap = min(_OVERLAP, math.ceil(180 / lattice.spacing))
    wide = box._replace(q_start=box.q_start - overlap, q_stop=box.q_stop + overlap)
    coords = label_coords(wide) | lattice_coords(lattice)
    like = xr.DataArray(da.zeros(wide.shape, chunks=-1), coords, ("r", "q"))
    like = like.assign_coords(spatial_ref=image["spatial_ref"].variable)
    if image.chunks is None:
        like = like.copy(data=np.broadcast_to(0.0, wide.shape))
    repeated = Inputs(inputs.paths, replace(inputs.reading, spacing=None, crs=None), like)
    result = work(repeated.image(str(image.name)), repeated)
    result = result.isel(q=slice(overlap, -overlap))
    if to_pixels:
        x = result.hex.xy()[0]
        margin = 2 * lattice.spacing
        return result.where(((west - margin <= x) & (x <= east + margin)).variable)
    result = result.assign_coords(origin_x=image["origin_x"].variable)
    kept = image.notnull()
    return result.where(kept.any(set(kept.dims) - set(result.dims)).variable)
