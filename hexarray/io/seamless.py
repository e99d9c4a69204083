"""Filters on a raster that circles the Earth, which must not stop where its longitudes do."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from hexarray.box import Box
from hexarray.grids.raster import from_raster
from hexarray.grids.raster.pixels import raster_of
from hexarray.image import box_of, label_coords, lattice_coords, lattice_of
from hexarray.io import pixels
from hexarray.io.inputs import Inputs
from hexarray.lattice import regular_lattice

#: From an image, and the inputs that hold its companions, to another image.
Filter = Callable[[xr.DataArray, Inputs], xr.DataArray]

# The cells that are repeated on each side of the cut: more than the default filters can feel.
_OVERLAP = 128


class _Repeated(Inputs):
    """Rasters on cells that go more than once round the Earth."""

    def on_hexagons(self, raster: xr.DataArray, crs: Any = None) -> xr.DataArray:
        """In strips of half a turn, since `from_raster` shows no place twice."""
        assert self.like is not None
        width = math.ceil(180 / lattice_of(self.like).spacing)
        strips = [
            from_raster(raster, like=self.like[:, at : at + width], method=self.reading.resampling)
            for at in range(0, self.like.sizes["q"], width)
        ]
        return xr.concat(strips, "q", coords="minimal", compat="override")


def filtered(inputs: Inputs, image: xr.DataArray, work: Filter, *, to_pixels: bool) -> xr.DataArray:
    """`work` on an image of `inputs`. Beyond the cut of a raster, it sees the other side."""
    own = pixels.own_pixels(image)
    if own is None or not raster_of(own).period:
        return work(image, inputs)
    west, _, east, _ = raster_of(own).bounds
    lattice, box = lattice_of(image), box_of(image)
    if to_pixels and inputs.reading.spacing is None:
        # With an even number of cells round the Earth, a cut at 0° or at 180° is all one.
        spacing = 180 / round(180 / lattice.spacing)
        rows = math.ceil(box.shape[0] * lattice.spacing / spacing)
        lattice = regular_lattice("hexagonal", spacing, (0, lattice.xy(0, box.r_start)[1]), 0.0)
        first = math.floor(west / spacing - rows / 2)
        box = Box(0, rows, first, math.ceil(east / spacing) + 1)
    overlap = min(_OVERLAP, math.ceil(180 / lattice.spacing))
    wide = box._replace(q_start=box.q_start - overlap, q_stop=box.q_stop + overlap)
    coords = (
        label_coords(wide)
        | lattice_coords(lattice)
        | {"spatial_ref": image["spatial_ref"].variable}
    )
    like = xr.DataArray(np.broadcast_to(0.0, wide.shape), coords, ("r", "q"))
    repeated = _Repeated(inputs.paths, inputs.reading, like)
    result = work(repeated.image(str(image.name)), repeated)
    result = result.sel(q=slice(box.q_start, box.q_stop - 1))
    if to_pixels:
        x = result.hex.xy()[0]
        margin = 2 * lattice.spacing
        return result.where(((west - margin <= x) & (x <= east + margin)).variable)
    labels = {dim: image[dim] for dim in "rq"}
    result = result.reindex(labels).assign_coords(origin_x=image["origin_x"].variable)
    kept = image.notnull()
    return result.where(kept.any(set(kept.dims) - set(result.dims)).variable)
