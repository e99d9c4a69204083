"""Images from scattered cell centres, and tables of cells from images."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from hexarray.box import NOWHERE
from hexarray.grids import isea
from hexarray.grids.cells import first_repeat, listed, require_same_rows, scattered
from hexarray.grids.fitting import Fit, fit_lattice, measured
from hexarray.grids.positions import Globe, Grid, H3Patch, diamonds_of, grid_of
from hexarray.image import (
    DIAMOND,
    as_floats,
    batch_dims,
    box_of,
    crs_coords,
    lattice_coords,
    without_margin,
)
from hexarray.lattice import nearest_cell


def from_points(
    x: ArrayLike,
    y: ArrayLike,
    values: ArrayLike,
    *,
    crs: Any = None,
    like: xr.DataArray | None = None,
) -> xr.DataArray:
    """Make an image from the centres of hexagonal cells, without resampling.

    The centres may come in any order, and with holes. Their lattice may be turned, mirrored, and
    stretched or sheared by up to 10%. Each may lie up to a quarter of a spacing from its place,
    or less if there are fewer than 17.

    Parameters
    ----------
    x, y : array_like
        The centres.
    values : array_like
        A value for each centre along the last axis; leading axes become batch dims. A DataArray
        or a Series keeps its name, and the columns of a DataFrame become the dim ``column``.
    crs : optional
        Anything that ``pyproj.CRS`` accepts. It needs the extra ``geo``.
    like : xarray.DataArray, optional
        An image whose lattice, CRS and labels to take, so that the two line up. The labels are
        extended if a point lies beyond them.

    Returns
    -------
    xarray.DataArray
        The image, with gaps at the cells that were not given.

    Examples
    --------
    >>> import hexarray as hx
    >>> image = hx.from_points([5, 0, 10], [8.66, 0, 0], [3, 1, 2])
    >>> image.values
    array([[ 1.,  2.],
           [ 3., nan]])
    >>> round(image.hex.lattice.spacing, 3)
    10.0
    """
    points = _points(x, y)
    source = listed(values, x, "points")
    _require_distinct(points, points.real, points.imag)
    coords = crs_coords(crs)
    if like is not None:
        if coords:
            raise ValueError("like= gives the CRS too: leave out crs")
        fit = _fit_to(like, points)
        coords = {name: like[name].variable for name in ["spatial_ref"] if name in like.coords}
    elif points.size == 1:
        raise ValueError("one point does not fix a lattice: give more, or an image as like=")
    else:
        fit = fit_lattice(points)
    _require_close(fit, points, "no hexagonal lattice" if like is None else "another lattice")
    _require_distinct(points, *fit.labels)
    within = NOWHERE if like is None else box_of(like)
    return scattered(source, fit.labels, coords | lattice_coords(fit.lattice), within)


def to_points(image: xr.DataArray) -> pd.DataFrame:
    """A table with a row for each valid cell of each slice."""
    grid, box, batch = grid_of(image), box_of(image), batch_dims(image)
    values = without_margin(image).variable.set_dims((*batch, DIAMOND, "r", "q"))
    *slices, patch, row, column, found = _valid_cells(values.data)
    shape = values.shape[-3:]
    slots, which = np.unique(np.ravel_multi_index((patch, row, column), shape), return_inverse=True)
    patch, row, column = np.unravel_index(slots, shape)
    diamonds = diamonds_of(image)
    places = _places(grid, diamonds[patch], column + box.q_start, row + box.r_start)
    real = ~np.isnan(next(iter(places.values())))
    if isinstance(grid, Globe):
        real &= grid.holds_cell(diamonds, box)[patch, row, column]
    table = {dim: image.get_index(dim)[index] for dim, index in zip(batch, slices, strict=True)}
    name = "value" if image.name is None or image.name in {*table, *places} else image.name
    if taken := [dim for dim in batch if dim in {*places, name}]:
        raise ValueError(f"the table needs the name {taken[0]!r} for a column: rename that dim")
    table |= {axis: place[which] for axis, place in places.items()} | {name: found}
    return pd.DataFrame({name: entries[real[which]] for name, entries in table.items()})


def _points(x: Any, y: Any) -> NDArray[np.complex128]:
    require_same_rows(x, y)
    if isinstance(x, xr.DataArray) and isinstance(y, xr.DataArray) and {*x.dims} == {*y.dims}:
        y = y.transpose(*x.dims)
    x, y = (np.asarray(as_floats(part), float) for part in (x, y))
    if x.shape != y.shape or not x.size:
        raise ValueError(
            f"x and y must hold the same, non-zero number of centres, but their shapes are "
            f"{x.shape} and {y.shape}"
        )
    if (lost := np.flatnonzero(~(np.isfinite(x) & np.isfinite(y)))).size:
        raise ValueError(
            f"x or y is NaN or infinite at {lost.size} of the points, first at point {lost[0]}: "
            "drop those points"
        )
    return (x + 1j * y).ravel()


def _fit_to(like: xr.DataArray, points: NDArray) -> Fit:
    grid = grid_of(like)
    if not grid.is_plane:
        raise ValueError("like= must be a plane image, not a globe or H3 cells")
    labels = nearest_cell(grid.lattice, points.real, points.imag)
    return measured(grid.lattice, np.array(labels), points)


def _require_distinct(points: NDArray, *keys: NDArray) -> None:
    if (repeat := first_repeat(*keys)) is not None:
        raise ValueError(
            f"points {repeat[0]} and {repeat[1]} are duplicates of one cell, at "
            f"{_shown(points[repeat[0]])}: keep one, or average them first"
        )


def _require_close(fit: Fit, points: NDArray, where: str) -> None:
    if not fit.is_close:
        worst = fit.misfits.argmax()
        raise ValueError(
            f"the points lie on {where}: with a spacing of {fit.lattice.spacing:.4g} the misfit "
            f"is {fit.typical_misfit:.2f} spacings (rms), and {fit.misfits[worst]:.2f} at point "
            f"{worst}, {_shown(points[worst])}; the limit is {fit.limit:.2f}. Give x and y in one "
            "unit of length and drop stray points. For a square grid use hexarray.from_raster"
        )


def _shown(point: complex) -> str:
    return f"({point.real:.10g}, {point.imag:.10g})"


def _valid_cells(values: Any) -> list[NDArray]:
    """The indices along each axis, and the values, of all that is not a gap, in C order."""
    if not isinstance(values, da.Array):
        return _valid_in_block(values, [0] * values.ndim)
    starts = [np.cumsum([0, *sizes]).tolist() for sizes in values.chunks]
    blocks = [
        dask.delayed(_valid_in_block)(block, [at[i] for at, i in zip(starts, index, strict=True)])
        for index, block in np.ndenumerate(values.to_delayed())
    ]
    columns = [np.concatenate(parts) for parts in zip(*dask.compute(*blocks), strict=True)]
    order = np.lexsort(columns[-2::-1])
    return [column[order] for column in columns]


def _valid_in_block(values: NDArray, starts: list[int]) -> list[NDArray]:
    indices = np.nonzero(pd.notna(values))
    return [*(index + start for index, start in zip(indices, starts, strict=True)), values[indices]]


def _places(grid: Grid, diamond: NDArray, q: NDArray, r: NDArray) -> dict[Hashable, NDArray]:
    """The columns that say where cells are."""
    names = ("x", "y") if grid.is_plane else ("lon", "lat")
    places: dict[Hashable, NDArray] = dict(zip(names, grid.position(diamond, q, r), strict=True))
    if isinstance(grid, Globe) and grid.size == isea.SMOS_SIZE:
        places["cell_id"] = isea.cell_ids(diamond, q, r)
    if isinstance(grid, H3Patch) and grid.resolution is not None:
        places["cell_id"] = grid.frame.cells(q, r, grid.resolution).astype(np.uint64)
    return places
