"""Values at points: the centres of a globe's cells, of pixels, or of hexagons on a plane."""

from __future__ import annotations

import math
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hexarray.box import NOWHERE
from hexarray.grids import h3, isea, projections
from hexarray.grids.cells import first_repeat
from hexarray.grids.fitting import fit_lattice, measured
from hexarray.grids.globes import globe
from hexarray.grids.points import from_points
from hexarray.grids.positions import grid_of
from hexarray.grids.scatter import on_globe, scattered
from hexarray.image import box_of, lattice_coords, lattice_of
from hexarray.lattice import Lattice, nearest_cell
from hexarray.memory import require_memory
from hexarray.surface import Icosahedron, globe_of, icosahedron

_GLOBE_SIZES = [isea.SMOS_SIZE >> level for level in range(8)]

# ESA's own positions lie up to 0.24 km from the exact ones.
_GLOBE_TOLERANCE_KM = 0.3

# Hexagons in rows fill only half of the places that their x and y span, and pixels all.
_LEAST_SHARE_OF_PIXELS = 0.75

# Pixels of the land alone fill fewer, and are known by this many neighbours in a row and a column.
_LEAST_NEIGHBOURS = 3

# An axis may skip pixels, if it is even within this share of one and keeps one in so many.
_UNEVENNESS, _MOST_SKIPPED = 0.2, 100

# A fit takes hundreds of bytes for each point, so of more than this it gets a sample.
_MOST_FITTED = 2**18


def at_points(
    values: xr.DataArray, x: NDArray, y: NDArray, like: xr.DataArray | None, *, degrees: bool
) -> xr.DataArray:
    """Values, whose last dim runs over distinct points, as an image or as a raster."""
    degrees = degrees and abs(y).max() <= 90
    if like is not None and not grid_of(like).is_plane:
        return _on_cells_of(like, values, x, y)
    if degrees and (surface := _globe_under(x, y)):
        return on_isea(values, projections.nearest(surface, x, y), surface, None)
    if (raster := _as_raster(values, x, y, degrees)) is not None:
        return raster
    if like is not None and (grid := grid_of(like)).crs:
        if grid.is_rotated:
            return from_points(x, y, values, like=like)
        if degrees and not grid.geographic:
            return _on_plane(values, *grid.from_lonlat(x, y), like)
    if degrees and np.ptp(x) > 180 > np.ptp(x % 360):
        x = x % 360
    try:
        return _on_plane(values, x, y, like)
    except ValueError:
        if not degrees or like is not None or not find_spec("pyproj"):
            raise
        # Away from the equator, a degree of longitude is shorter than one of latitude.
        return from_points(x, y, values, crs="EPSG:4326")


def on_isea(
    values: xr.DataArray, slots: Any, surface: Icosahedron, like: xr.DataArray | None
) -> xr.DataArray:
    """The whole globe, as `open_smos` gives it, or the part of it that `like` has."""
    if like is None or globe_of(like) != surface:
        like = globe("ISEA4H", round(math.log2(surface.edge[0])))
    return on_globe(values, slots, surface, like)


def _as_raster(values: xr.DataArray, x: NDArray, y: NDArray, degrees: bool) -> xr.DataArray | None:
    columns, rows = np.unique(x), np.unique(y)
    if min(rows.size, columns.size) < 2:
        return None
    is_full = x.size > _LEAST_SHARE_OF_PIXELS * rows.size * columns.size
    columns, rows = _with_skipped(columns), _with_skipped(rows)
    if not (is_full or (_lie_side_by_side(x, y, columns) and _lie_side_by_side(y, x, rows))):
        return None
    shape = (*values.shape[:-1], rows.size, columns.size)
    require_memory(math.prod(shape) * values.dtype.itemsize, "the raster", "split it by time")
    raster = np.full(shape, np.nan, values.dtype)
    raster[..., np.searchsorted(rows, y), np.searchsorted(columns, x)] = values.values
    axes = {"lat": rows, "lon": columns} if degrees else {"y": rows, "x": columns}
    coords = {**values.coords.variables, **axes}
    return xr.DataArray(raster, coords, (*values.dims[:-1], *axes), attrs=values.attrs)


def _with_skipped(axis: NDArray) -> NDArray:
    """Even steps, with the rows or columns that have no point; any other axis as it is."""
    steps = np.diff(axis)
    ratios = steps / steps[steps < 1.5 * steps.min()].mean()
    counts = ratios.round()
    if abs(ratios - counts).max() > _UNEVENNESS or not 1 < counts.mean() <= _MOST_SKIPPED:
        return axis
    at = np.append(0, counts.cumsum())
    return np.interp(np.arange(at[-1] + 1), at, axis).astype(axis.dtype)


def _lie_side_by_side(along: NDArray, across: NDArray, axis: NDArray) -> bool:
    """Whether the fullest row has points at adjacent places of `axis`, as hexagons never do."""
    rows, counts = np.unique(across, return_counts=True)
    at = np.sort(np.searchsorted(axis, along[across == rows[counts.argmax()]]))
    even = np.ptp(np.diff(axis)) < np.diff(axis).min()
    return bool(even and np.count_nonzero(np.diff(at) == 1) >= _LEAST_NEIGHBOURS)


def _on_plane(
    values: xr.DataArray, x: NDArray, y: NDArray, like: xr.DataArray | None
) -> xr.DataArray:
    """`from_points`, but in little memory if the points are many and plainly on a lattice."""
    if x.size > _MOST_FITTED:
        lattice = _lattice_of_sample(x, y) if like is None else lattice_of(like)
        labels = _labels_on(lattice, x, y)
        if labels is not None and first_repeat(*labels) is None:
            if like is not None:
                crs = {name: like[name].variable for name in ["spatial_ref"] if name in like.coords}
                return scattered(values, labels, crs | lattice_coords(lattice), box_of(like))
            first = labels.min(axis=1)
            origin = tuple(map(float, lattice.xy(*first)))
            labels -= first[:, None]
            moved = Lattice(origin, lattice.e_q, lattice.e_r)  # type: ignore[arg-type]
            return scattered(values, labels, lattice_coords(moved), NOWHERE)
    return from_points(x, y, values, like=like)


def _lattice_of_sample(x: NDArray, y: NDArray) -> Lattice:
    """A patch gives the steps, and points from everywhere else make them exact."""
    count = _MOST_FITTED // 8
    distances = np.maximum(abs(x - x[x.size // 2]), abs(y - y[x.size // 2]))
    patch = np.argpartition(distances, count)[:count]
    chosen = np.union1d(patch, np.random.default_rng(0).integers(x.size, size=count // 2))
    return fit_lattice(pd.unique(x[chosen] + 1j * y[chosen])).lattice


def _labels_on(lattice: Lattice, x: NDArray, y: NDArray) -> NDArray[np.int64] | None:
    labels = np.empty((2, x.size), np.int64)
    for part in np.array_split(np.arange(x.size, dtype=np.int32), x.size // _MOST_FITTED + 1):
        labels[:, part] = nearest_cell(lattice, x[part], y[part])
        if not measured(lattice, labels[:, part], x[part] + 1j * y[part]).is_close:
            return None
    return labels


def _on_cells_of(
    like: xr.DataArray, values: xr.DataArray, lon: NDArray, lat: NDArray
) -> xr.DataArray:
    """Centres of the cells of a globe, or of H3."""
    grid = grid_of(like)
    slots = grid.nearest(lon, lat)
    tolerance = max(grid.lattice.spacing / 10, _GLOBE_TOLERANCE_KM * (globe_of(like) is not None))
    if not _are_centres(lon, lat, slots, grid.position(*slots), tolerance):
        raise ValueError(
            "the points are not the centres of distinct cells of like=, or of the first input: "
            "gather them in those cells with hexarray.bin_points"
        )
    if (surface := globe_of(like)) is not None:
        return on_globe(values, slots, surface, like=like)
    coords = {name: like[name].variable for name in (*lattice_coords(grid.lattice), h3.H3_FRAME)}
    return scattered(values, np.array(slots[1:]), coords, box_of(like))


def _globe_under(lon: NDArray, lat: NDArray) -> Icosahedron | None:
    """The coarsest ISEA globe that has a centre at each of these positions."""
    for surface in (icosahedron((size, 0)) for size in reversed(_GLOBE_SIZES)):
        for part in (slice(50), slice(None)):
            slots = projections.nearest(surface, lon[part], lat[part])
            centres = projections.degrees_of(projections.centres(surface, *slots))
            if not _are_centres(lon[part], lat[part], slots, centres, _GLOBE_TOLERANCE_KM):
                break
        else:
            return surface
    return None


def _are_centres(lon: NDArray, lat: NDArray, slots: tuple, centres: tuple, km: float) -> bool:
    chords = projections.unit_vectors(*centres) - projections.unit_vectors(lon, lat)
    close = np.linalg.norm(chords, axis=0).max() * projections.RADIUS < km
    return bool(close) and first_repeat(*slots) is None
