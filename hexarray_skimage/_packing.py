"""The few cells of a huge, mostly empty globe as one short row, and the way back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

import hexarray as hx
from hexarray.engine import Layout, is_large
from hexarray.engine.sparse import map_occupied, occupied_blocks
from hexarray.engine.unfolding import is_known
from hexarray.grids.scatter import on_globe
from hexarray.surface import Icosahedron


class PackedCells(NamedTuple):
    """Images of one row, whose `cells` are flat indices along the dims of the surface of `like`."""

    images: list[xr.DataArray]
    cells: np.ndarray
    like: xr.DataArray
    surface: Icosahedron

    def unpacked(self, result: xr.DataArray) -> xr.DataArray:
        """An image of that row, on the globe."""
        layout = Layout.of(self.like).one_image()
        position, r, q = np.unravel_index(self.cells, layout.sizes)
        slots = np.array(layout.diamonds)[position], q + layout.box.q_start, r + layout.box.r_start
        row = result.isel(r=0).drop_vars(["r", "q"]).transpose(..., "q").rename(q="cell")
        return on_globe(row, slots, self.surface, self.like)


def packed(images: Sequence[xr.DataArray]) -> PackedCells | None:
    """The valid cells of the first image, if it is a large globe of floats with empty chunks."""
    first = images[0]
    if isinstance(first.data, np.ndarray) or first.dtype.kind != "f":
        return None
    layout = Layout.of(first)
    if not (
        isinstance(layout.surface, Icosahedron)
        and is_large(layout.values(first.variable), layout.batch_axes)
    ):
        return None
    occupied = occupied_blocks(first.data)
    if occupied is None or not 0 < 2 * len(occupied) < first.data.npartitions:
        return None
    entries = [_entries(image) for image in images]
    cells = np.unique(entries[0][1])
    if not cells.size:
        return None
    rows = [_row(image, cells, *found) for image, found in zip(images, entries, strict=True)]
    return PackedCells(rows, cells, first, layout.surface)


def _entries(image: xr.DataArray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values that are no gap: their positions along the batch dims, their cells, themselves."""

    def in_block(block: np.ndarray, place: tuple[slice, ...]) -> tuple[np.ndarray, np.ndarray]:
        known = is_known(block)
        return np.argwhere(known) + np.array([part.start for part in place]), block[known]

    layout = Layout.of(image)
    indices, values = map(np.concatenate, zip(*map_occupied(in_block, image.data), strict=True))
    indices, axes = indices.T[list(image.get_axis_num(layout.dims))], layout.batch_axes
    return indices[:axes], np.ravel_multi_index(tuple(indices[axes:]), layout.sizes[axes:]), values


def _row(
    image: xr.DataArray, cells: np.ndarray, batch: np.ndarray, own: np.ndarray, values: np.ndarray
) -> xr.DataArray:
    layout, kept = Layout.of(image), np.isin(own, cells)
    dims, shape = layout.dims[: layout.batch_axes], layout.sizes[: layout.batch_axes]
    data = np.full((*shape, 1, len(cells)), np.nan if image.dtype.kind == "f" else 0, image.dtype)
    data[*batch[:, kept], 0, np.searchsorted(cells, own[kept])] = values[kept]
    labels = {dim: image[dim].variable for dim in dims if dim in image.coords}
    return hx.from_axial(xr.DataArray(data, labels, (*dims, "r", "q"), image.name, image.attrs))
