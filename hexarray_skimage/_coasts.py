"""Where an image ends: at its gaps and at the border of its array, but not at a seam."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from hexarray.engine import Box, Patch, Tile, apply
from hexarray.grids.shapes.masks import in_floats
from hexarray.grids.shapes.tracing import surroundings
from hexarray.parallelogram import Pair
from hexarray.surface import surface_of


def coast_of(image: xr.DataArray) -> xr.DataArray:
    """True in the valid cells that lack a neighbour."""
    function = partial(_coast_tile, surface_of(image).pentagons)
    return apply(function, in_floats(image, exact=False), halo=1, dtypes=[bool])[0]


def with_gaps_of(image: xr.DataArray, *others: xr.DataArray | None) -> xr.DataArray:
    """`image` with a gap also wherever one of the `others` has one."""
    floats = [in_floats(one) for one in others if one is not None and one.dtype.kind not in "biu"]
    return apply(_shared_tile, in_floats(image), *floats, halo=0)[0] if floats else image


def within(image: xr.DataArray, mask: xr.DataArray | None) -> xr.DataArray:
    """`image` as floats, with gaps where a mask of booleans is false."""
    floats = in_floats(image)
    return floats if mask is None else apply(_within_tile, floats, mask, halo=0)[0]


def _coast_tile(pentagons: tuple[Pair, ...], tile: Tile, target: Patch) -> None:
    lacking = sum(beyond.view(np.uint8) for beyond in surroundings(np.isnan(tile.source.values)))
    np.greater(lacking, 0, out=target.values)
    for q, r in pentagons:
        # A pentagon lacks one neighbour at no coast.
        if tile.box.covers(cell := Box(r, r + 1, q, q + 1)):
            target.cropped(cell).values[...] = Patch(lacking, tile.box).read(cell) > 1


def _shared_tile(tile: Tile, target: Patch) -> None:
    target.write(tile.source)
    for other in tile.others:
        np.copyto(target.values, np.nan, where=np.isnan(other.values))


def _within_tile(tile: Tile, target: Patch) -> None:
    target.values[...] = np.where(tile.others[0].values, tile.source.values, np.nan)
