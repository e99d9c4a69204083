"""Images from scattered cell centres, and tables of cells from images."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from hexarray._extras import require
from hexarray.box import NOWHERE
from hexarray.grids.cells import first_repeat, listed, require_same_rows
from hexarray.grids.fitting import Fit, fit_lattice, measured
from hexarray.grids.gather import slots_at, valid_entries
from hexarray.grids.plane import Grid, RotatedPlane, is_geographic
from hexarray.grids.polygons import wrapped
from hexarray.grids.positions import map_grid_of
from hexarray.grids.projections import degrees_of, unit_vectors
from hexarray.grids.scatter import scattered
from hexarray.image import (
    as_floats,
    batch_dims,
    box_of,
    crs_coords,
    lattice_coords,
    without_margin,
)
from hexarray.lattice import Lattice, nearest_cell
from hexarray.surface import spatial_dims

# A grid converts between CRSs whatever its lattice.
_ANY_LATTICE = Lattice((0, 0), (1, 0), (0, 1))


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
        Anything that ``pyproj.CRS`` accepts. It needs the extra ``geo``. Longitudes and latitudes
        of hexagons that are regular on the ground give an image on a rotated pole, which is asked
        about places in true degrees.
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
        fit, coords = _fitted(points, coords)
    _require_close(fit, points, "no hexagonal lattice" if like is None else "another lattice")
    _require_distinct(points, *fit.labels)
    within = NOWHERE if like is None else box_of(like)
    return scattered(source, fit.labels, coords | lattice_coords(fit.lattice), within)


def to_points(image: xr.DataArray) -> pd.DataFrame:
    """A table with a row for each valid cell of each slice."""
    grid, batch = map_grid_of(image), batch_dims(image)
    positions, found = valid_entries(without_margin(image))
    spatial = list(spatial_dims(image))
    shape = [image.sizes[dim] for dim in spatial]
    numbers = np.ravel_multi_index([positions[dim] for dim in spatial], shape)
    distinct, which = np.unique(numbers, return_inverse=True)
    labels = slots_at(
        image, dict(zip(spatial, np.unravel_index(distinct, shape), strict=True))
    ).labels
    places: dict[Hashable, Any] = dict(zip(grid.axes, grid.position(*labels), strict=True))
    if (ids := grid.cell_ids(*labels)) is not None:
        places["cell_id"] = ids
    rows = np.lexsort([numbers, *(positions[dim] for dim in reversed(batch))])
    rows = rows[grid.is_cell(*labels)[which[rows]]]
    table = {dim: image.get_index(dim)[positions[dim][rows]] for dim in batch}
    name = "value" if image.name is None or image.name in {*table, *places} else image.name
    if taken := [dim for dim in batch if dim in {*places, name}]:
        raise ValueError(f"the table needs the name {taken[0]!r} for a column: rename that dim")
    table |= {axis: place[which[rows]] for axis, place in places.items()}
    return pd.DataFrame(table | {name: found[rows]})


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


def _fitted(points: NDArray, coords: dict[Hashable, Any]) -> tuple[Fit, dict[Hashable, Any]]:
    """The lattice of points in the CRS of `coords`, and the coordinates of its own CRS.

    Hexagons on the ground are hexagons in degrees only near an equator. So longitudes and
    latitudes that fit no lattice are tried about a pole that brings the equator to them.
    """
    crs = coords["spatial_ref"].attrs["crs_wkt"] if coords else None
    if not is_geographic(crs) or abs(points.imag).max() > 90:
        return fit_lattice(points), coords
    given = Grid(_ANY_LATTICE, crs, True)
    if (fit := fit_lattice(points)).is_close or given.is_rotated:
        return fit, coords
    lon, lat = given.to_lonlat(points.real, points.imag)
    middle = degrees_of(unit_vectors(lon, lat).mean(axis=1))
    coords = crs_coords(_equator_through(*np.round(middle, 2).tolist()))
    x, y = Grid(_ANY_LATTICE, coords["spatial_ref"].attrs["crs_wkt"], True).from_lonlat(lon, lat)
    return fit_lattice(x + 1j * y), coords


def _equator_through(lon: float, lat: float) -> Any:
    """The rotated pole whose origin lies at this place, with north up there."""
    return require("pyproj", "geo").CRS.from_cf(
        {
            "grid_mapping_name": "rotated_latitude_longitude",
            "grid_north_pole_latitude": 90 - abs(lat),
            "grid_north_pole_longitude": lon if lat < 0 else wrapped(lon + 180),
            "north_pole_grid_longitude": 180.0 if lat < 0 else 0.0,
        }
    )


def _fit_to(like: xr.DataArray, points: NDArray) -> Fit:
    grid = map_grid_of(like)
    if isinstance(grid, RotatedPlane):
        x, y = grid.about_own_pole(points.real, points.imag)
        grid, points = grid.rotated, x + 1j * y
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
            "unit of length, or longitudes and latitudes with crs='EPSG:4326', and drop stray "
            "points. For a square grid use hexarray.from_raster"
        )


def _shown(point: complex) -> str:
    return f"({point.real:.10g}, {point.imag:.10g})"
