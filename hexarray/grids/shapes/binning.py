"""Points gathered in the cells that hold them."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hexarray.box import Box
from hexarray.engine import Layout, Tile, map_slices
from hexarray.engine.blocks import only_blocks
from hexarray.engine.sparse import occupied_blocks
from hexarray.grids.cells import listed, require_same_rows
from hexarray.grids.positions import diamonds_of, map_grid_of
from hexarray.grids.shapes.masks import in_floats
from hexarray.grids.stations import on_the_map
from hexarray.image import as_floats, batch_dims, box_of, without_margin

_STATISTICS = ("mean", "sum", "count", "min", "max", "median", "std")


def bin_points(
    x: Any, y: Any, values: Any = None, *, like: xr.DataArray, statistic: str = "mean"
) -> xr.DataArray:
    """Gather stations, floats or events in the cells of an image.

    Parameters
    ----------
    x, y : array_like
        The points; on a globe and on H3, longitude and latitude. Those outside `like` or in its
        gaps are left out, and so are those with a NaN.
    values : array_like, optional
        One for each point. Without them the points are counted. Earlier dims of a DataArray, and
        the columns of a DataFrame, become batch dims.
    like : xarray.DataArray
        An image, such as `globe` gives. Its cells count if they are valid in any slice.
    statistic : {"mean", "sum", "count", "min", "max", "median", "std"}
        What to make of the values in one cell. ``"std"`` is that of a sample, and needs two.

    Returns
    -------
    xarray.DataArray
        Floats, with the gaps of `like`, and lazy if that is. A valid cell without a point has a
        count and a sum of 0, and no other statistic.

    Examples
    --------
    >>> import hexarray as hx
    >>> like = hx.from_axial([[0, 0, 0, float("nan")]])
    >>> hx.bin_points([0.1, -0.2, 2], [0, 0, 0], like=like).values
    array([[ 2.,  0.,  1., nan]])
    >>> hx.bin_points([0.1, -0.2, 2], [0, 0, 0], [10, 20, 5], like=like).values
    array([[15., nan,  5., nan]])
    """
    if statistic not in _STATISTICS:
        raise ValueError(f"statistic must be one of {_STATISTICS}, not {statistic!r}")
    if values is None and statistic not in ("mean", "count"):
        raise ValueError(f"statistic={statistic!r} needs values: give one for each point")
    slots, cells = _slots(x, y, like), _valid_cells(like)
    if values is None:
        values, statistic = xr.DataArray(np.ones(len(slots)), dims="__cell__"), "count"
    else:
        values = listed(values, x, "points")
    rows = (
        np.asarray(values.data, float).reshape(-1, len(slots)) if len(slots) else np.empty((1, 0))
    )
    if np.isinf(rows).any():
        raise ValueError("a value is infinite: make it NaN, which leaves its point out")
    table = pd.DataFrame(rows.T[slots >= 0]).groupby(slots[slots >= 0]).agg(statistic)
    empty = 0 if statistic in ("sum", "count") else np.nan
    painters = [
        _Painter(box_of(like), table.index.to_numpy(), table[column].to_numpy(float), empty)
        for column in table
    ]
    images = [
        map_slices(cells, whole=one.whole, finish=one.finish, dtype=float) for one in painters
    ]
    result = _stacked(images, values)
    result.name = "count" if statistic == "count" else values.name
    result.attrs = {} if statistic == "count" else dict(values.attrs)
    return result


def _slots(x: Any, y: Any, like: xr.DataArray) -> NDArray[np.int64]:
    """The flat index of each point's cell, or -1."""
    grid, box = map_grid_of(like), box_of(like)
    require_same_rows(x, y)
    if np.shape(x) != np.shape(y):
        raise ValueError(f"x and y must have one shape, but have {np.shape(x)} and {np.shape(y)}")
    if isinstance(x, xr.DataArray) and isinstance(y, xr.DataArray) and {*x.dims} == {*y.dims}:
        y = y.transpose(*x.dims)
    east, north = (np.asarray(as_floats(np.asanyarray(one)), float).ravel() for one in (x, y))
    diamond, q, r = grid.nearest(*on_the_map(east, north, grid, box))
    positions, diamonds = np.full(11, -1), diamonds_of(like)
    positions[diamonds] = range(len(diamonds))
    position, r, q = positions[diamond], r - box.r_start, q - box.q_start
    inside = (position >= 0) & (r >= 0) & (r < box.shape[0]) & (q >= 0) & (q < box.shape[1])
    if len(inside) and not inside.any():
        axes = "longitude and latitude" if grid.geographic else "the x and y of .hex.xy()"
        message = f"none of the {len(inside):,} points lies in like=: give {axes}, in that order"
        warnings.warn(message, stacklevel=3)
    return np.where(inside, position * box.size + r * box.shape[1] + q, -1)


def _valid_cells(like: xr.DataArray) -> xr.DataArray:
    """One slice with a gap where all of `like` have one."""
    like, batch = in_floats(without_margin(like)), batch_dims(like)
    if not batch:
        return like
    first = like.isel(dict.fromkeys(batch, 0), drop=True)
    cells: Any = np.where(like.variable.notnull().any(batch).data, 0.0, np.nan)
    if like.chunks and (occupied := occupied_blocks(like.data)) is not None:
        axes = like.get_axis_num(first.dims)
        cells = only_blocks(cells, frozenset(tuple(block[at] for at in axes) for block in occupied))
    return first.copy(data=cells)


def _stacked(images: list[xr.DataArray], values: xr.DataArray) -> xr.DataArray:
    """The images along the dims that the values have before that of the points."""
    first, dims = images[0], values.dims[:-1]
    if not dims:
        return first
    data = np.stack([one.data for one in images]).reshape(*values.shape[:-1], *first.shape)
    coords = {**first.coords.variables, **values.coords.variables}
    return xr.DataArray(data, coords, (*dims, *first.dims))


@dataclass(frozen=True, eq=False)
class _Painter:
    """Writes `values` into the ascending `slots`, and `empty` into all other valid cells."""

    box: Box
    slots: NDArray
    values: NDArray
    empty: float

    def whole(self, layout: Layout, like: NDArray) -> NDArray:
        return np.array([self._paint(at, self.box, part) for at, part in enumerate(like)])

    def finish(self, tile: Tile) -> NDArray:
        return self._paint(tile.diamond or 0, tile.box, tile.source.values)

    def _paint(self, position: int, box: Box, like: NDArray) -> NDArray:
        rows, columns = box.within(self.box)
        ends = position * self.box.size + np.array([rows.start, rows.stop]) * self.box.shape[1]
        level = slice(*np.searchsorted(self.slots, ends))
        r, q = np.divmod(self.slots[level] - ends[0], self.box.shape[1])
        inside = (q >= columns.start) & (q < columns.stop)
        result = np.full(box.shape, self.empty, float)
        result[r[inside], q[inside] - columns.start] = self.values[level][inside]
        result[np.isnan(like)] = np.nan
        return result
