"""A raster as a grid: its axes, its CRS and its missing values."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from hexarray._extras import require
from hexarray.box import Box
from hexarray.grids.cells import unnamed
from hexarray.grids.polygons import Bounds
from hexarray.grids.positions import ArrayPair, Grid, Labels, is_geographic
from hexarray.grids.raster.systems import WGS84, grid_mapping, metres_in_unit, wkt_of
from hexarray.image import is_image, refuse_dataset
from hexarray.lattice import Lattice

_KILOMETRES = {"km", "kilometer", "kilometers", "kilometre", "kilometres"}
_RADIANS = {"rad": 1, "radian": 1, "radians": 1, "microradian": 1e-6, "microradians": 1e-6}
_DEGREES = {
    "x": {"lon", "long", "longitude", "degrees_east", "degree_east", "degrees_e"},
    "y": {"lat", "latitude", "degrees_north", "degree_north", "degrees_n"},
}
_LENGTHS = {
    "x": {"x", "easting", "projection_x_coordinate", "col", "column", "rlon", "grid_longitude"},
    "y": {"y", "northing", "projection_y_coordinate", "row", "rlat", "grid_latitude"},
}

# The names of dims along which neighbours are not neighbours on a map.
_NO_AXIS = re.compile(
    r"(n|num)?_?(time|cell|face|node|edge|vert(ex|ice)|station|point|gridpoint|site|obs|ncol)s?(_ids?)?"
)


@dataclass(frozen=True)
class UnevenPixels(Grid):
    """Columns at `x` and rows at `y`, as on a Gaussian grid. The lattice has the mean steps."""

    x: tuple[float, ...]
    y: tuple[float, ...]

    def position(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> ArrayPair:
        """Positions are linear between two pixels, and beyond the last two."""
        _, q, r = np.broadcast_arrays(diamond, q, r)
        return _through(q, range(len(self.x)), self.x), _through(r, range(len(self.y)), self.y)

    def locate(self, x: ArrayLike, y: ArrayLike) -> Labels:
        """The inverse of `position`."""
        q, r = _through(x, self.x, range(len(self.x))), _through(y, self.y, range(len(self.y)))
        return np.where(np.isfinite(q + r), 0, -1), q, r


class Raster(NamedTuple):
    """A DataArray whose pixel ``(column, row)`` is the cell ``(q, r)`` of `grid`."""

    array: xr.DataArray
    y: Hashable
    x: Hashable
    grid: Grid
    stored_dtype: np.dtype

    @property
    def box(self) -> Box:
        """The labels of the pixels."""
        return Box(0, self.array.sizes[self.y], 0, self.array.sizes[self.x])

    @property
    def bounds(self) -> Bounds:
        """The outer edges of the pixels."""
        rows, columns = self.box.shape
        x, y = self.grid.position(0, [-0.5, columns - 0.5], [-0.5, rows - 0.5])
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    @property
    def could_be_degrees(self) -> bool:
        """Whether all centres lie in the ranges of longitude and latitude."""
        x, y = self.grid.position(0, [0, self.box.q_stop - 1], [0, self.box.r_stop - 1])
        return bool(abs(x).max() <= 360 and abs(y).max() <= 90)

    def require_place_in(self, crs: str | None) -> None:
        """Without a CRS a raster is taken to be in `crs`. Refuse it if that is in doubt."""
        if crs is None or self.grid.crs is not None:
            return
        if not is_geographic(crs) and self.could_be_degrees:
            doubt = "could be degrees or the units of the image's CRS"
        elif is_geographic(crs) and not (self.x in self.array.coords and self.could_be_degrees):
            doubt = "are not the degrees in which the image lies"
        else:
            return
        raise ValueError(
            f"the raster has no CRS, and its x and y {doubt}: give it the coordinates lon and "
            "lat, or a CRS with raster.rio.write_crs"
        )

    @property
    def period(self) -> int:
        """The number of columns that go once round the Earth, or 0 if there are too few."""
        columns = 360 / abs(self.grid.lattice.e_q[0])
        closes = abs(columns - round(columns)) < 0.05 and round(columns) <= self.box.q_stop
        return round(columns) if self.grid.geographic and closes else 0


def raster_of(given: Any) -> Raster:
    """Find the axes and the CRS of a bare array or a DataArray."""
    refuse_dataset(given)
    if is_image(given):
        raise ValueError(
            "this is an image, with the dims r and q, and not a raster: use .hex.to_raster() to "
            "make one, or .hex.at(*other.hex.xy()) to sample it at the cells of another image"
        )
    array = given if isinstance(given, xr.DataArray) else _labelled(given)
    if array.ndim < 2 or not array.size:
        raise ValueError(f"a raster needs rows and columns, but the shape is {array.shape}")
    y, x = _find_dim(array, "y"), _find_dim(array, "x")
    crs = _crs_of(array)
    if not {x, y} <= array.coords.keys():
        if crs is not None:
            raise ValueError(
                f"the raster has a CRS, but no coordinates along {x!r} and {y!r}: assign the "
                "centres of its pixels, or reproject it first if it is turned"
            )
    elif crs is None and _words(array, x) & _DEGREES["x"] and _words(array, y) & _DEGREES["y"]:
        crs = WGS84
    return Raster(array, y, x, _grid(array, y, x, crs), np.dtype(getattr(given, "dtype", float)))


def plane(lattice: Lattice, crs: str | None) -> Grid:
    """A lattice in a CRS."""
    return Grid(lattice, crs, is_geographic(crs))


def has_raster_axes(array: xr.DataArray) -> bool:
    """Whether the names or the attributes of two dims say that they are x and y."""
    found = [_dims_along(array, axis) for axis in "xy"]
    return all(len(dims) == 1 for dims in found) and found[0] != found[1]


def _labelled(values: Any) -> xr.DataArray:
    """A bare array ``[..., y, x]``, or a colour picture ``[y, x, channel]``."""
    if isinstance(values, str | bytes) or hasattr(values, "__fspath__"):
        raise TypeError(f"{values!r} is not an array: open the file with xarray or rioxarray first")
    if isinstance(values, da.Array) and np.isnan(values.shape).any():
        raise ValueError("the dask array's shape is unknown: call its compute_chunk_sizes() first")
    array = unnamed(values)
    if array.ndim == 3 and array.shape[2] in (3, 4) and min(array.shape[:2]) > 4:
        return array.rename(dim_0="y", dim_1="x", dim_2="channel")
    return array


def _words(array: xr.DataArray, dim: Hashable) -> set[str]:
    attrs = array.coords[dim].attrs if dim in array.coords else {}
    described = (attrs.get(key, "") for key in ("standard_name", "units", "axis"))
    return {str(word).lower() for word in (dim, *described)}


def _dims_along(array: xr.DataArray, axis: str) -> list[Hashable]:
    return [dim for dim in array.dims if _words(array, dim) & (_DEGREES[axis] | _LENGTHS[axis])]


def _find_dim(array: xr.DataArray, axis: str) -> Hashable:
    if len(found := _dims_along(array, axis)) == 1:
        return found[0]
    unnamed_dims = all(str(dim).startswith("dim_") for dim in array.dims[-2:])
    if not found and (unnamed_dims or (array.ndim == 2 and _has_no_known_axis(array))):
        dim = array.dims[-1 if axis == "x" else -2]
        if _NO_AXIS.fullmatch(str(dim).lower()):
            raise ValueError(
                f"the dims {array.dims} are no rows and columns of pixels, since {dim!r} is no "
                "axis of a map: give hexagonal cells to hexarray.from_points or from_h3, gather "
                "other points with hexarray.bin_points, or rename the dims of a raster to y and x"
            )
        return dim
    raise ValueError(
        f"cannot tell which of the dims {array.dims} is {axis}: rename the raster's two dims to "
        "x and y, or to lon and lat"
    )


def _has_no_known_axis(array: xr.DataArray) -> bool:
    known = set().union(*_DEGREES.values(), *_LENGTHS.values())
    return not any(_words(array, dim) & known for dim in array.dims)


def grid_mappings(array: xr.DataArray) -> list[Hashable]:
    """The coordinates that describe a CRS."""
    marks = {"crs_wkt", "spatial_ref", "grid_mapping_name"}
    return [name for name, coord in array.coords.items() if marks & coord.attrs.keys()]


def _crs_of(array: xr.DataArray) -> str | None:
    named = array.encoding.get("grid_mapping", array.attrs.get("grid_mapping"))
    for name in sorted(grid_mappings(array), key=lambda name: name != named):
        attrs = array.coords[name].attrs
        if wkt := attrs.get("crs_wkt") or attrs.get("spatial_ref"):
            return str(wkt)
        return require("pyproj", "geo").CRS.from_cf(attrs).to_wkt()
    if array.attrs.get("crs"):
        return wkt_of(array.attrs["crs"])
    return None


def _grid(array: xr.DataArray, y: Hashable, x: Hashable, crs: str | None) -> Grid:
    columns = _centres(array, x, is_geographic(crs)) * _unit(array, x, crs)
    rows = _centres(array, y, False) * _unit(array, y, crs)
    if is_geographic(crs) and abs(rows).max() > 90.001:
        raise ValueError(
            f"the latitudes along {y!r} reach {abs(rows).max():g}: give degrees, or give the "
            "raster its true CRS with raster.rio.write_crs"
        )
    (x0, dx, x_even), (y0, dy, y_even) = (
        _steps(centres, array[dim].dtype) for centres, dim in ((columns, x), (rows, y))
    )
    # A single row or column has the size that its file states, or else square pixels.
    stated = [array[name].attrs.get("GeoTransform", "").split() for name in grid_mappings(array)]
    width, height = next(((float(t[1]), float(t[5])) for t in stated if len(t) == 6), (dy, dx))
    lattice = Lattice((x0, y0), (dx or width or 1, 0), (0, dy or height or 1))
    if x_even and y_even:
        return plane(lattice, crs)
    columns, rows = (
        np.append(centres, centres + step) if centres.size == 1 else centres
        for centres, step in ((columns, lattice.e_q[0]), (rows, lattice.e_r[1]))
    )
    return UnevenPixels(lattice, crs, is_geographic(crs), (*columns.tolist(),), (*rows.tolist(),))


def _unit(array: xr.DataArray, dim: Hashable, crs: str | None) -> float:
    """A coordinate's unit in those of the CRS. CF lets a file in km name a CRS in metres."""
    words = _words(array, dim)
    if crs is None:
        return 1.0
    if angles := words & _RADIANS.keys():
        # A geostationary view is its scanning angles times the satellite's height.
        if (height := grid_mapping(crs).get("perspective_point_height")) is None:
            raise ValueError(
                f"the coordinate {dim!r} is in radians, but the CRS is not geostationary: convert "
                "it to the units of the CRS, and set its attribute units"
            )
        return _RADIANS[angles.pop()] * height
    return 1000 / metres_in_unit(crs) if words & _KILOMETRES and not is_geographic(crs) else 1.0


def _centres(array: xr.DataArray, dim: Hashable, longitudes: bool) -> NDArray[np.float64]:
    if dim not in array.coords:
        placing = {"xc", "yc"}.union(*_DEGREES.values())
        for name, coord in array.coords.items():
            if dim in coord.dims and _words(array, name) & placing:
                raise ValueError(
                    f"the dim {dim!r} has no coordinate, and {name!r} places its pixels: make that "
                    "the dim with swap_dims, reproject a turned or curvilinear raster first, or "
                    "drop such coordinates to work in pixels"
                )
    if array[dim].dtype.kind not in "iuf":
        raise TypeError(f"the coordinate {dim!r} holds {array[dim].dtype}: give positions")
    centres = array[dim].values.astype(float)
    if longitudes and np.ptp(np.sign(np.diff(centres)).tolist() or 0):
        centres = np.unwrap(centres, period=360)
    steps = np.diff(centres)
    if not (np.isfinite(centres).all() and ((steps > 0).all() or (steps < 0).all())):
        raise ValueError(
            f"the coordinate {dim!r} must rise or fall throughout, without repeats or NaN: use "
            f".sortby({dim!r}) and .drop_duplicates({dim!r})"
        )
    steps = abs(steps)
    if (jumps := steps[1:] / steps[:-1]).size and max(jumps.max(), 1 / jumps.min()) > 1.9:
        raise ValueError(
            f"the coordinate {dim!r} skips pixels, with steps from {steps.min():g} to "
            f"{steps.max():g}: restore them as gaps with .reindex(), or put longitudes that "
            "were cut in two into one range"
        )
    return centres


def _steps(centres: NDArray, dtype: np.dtype) -> tuple[float, float, bool]:
    """The first centre, the mean step, and whether all steps are that one but for rounding."""
    step = (centres[-1] - centres[0]) / max(1, centres.size - 1)
    rounding = 2 * np.finfo(dtype).eps * abs(centres).max() if dtype.kind == "f" else 0
    misfit = abs(centres - centres[0] - step * np.arange(centres.size)).max()
    return float(centres[0]), float(step), bool(misfit <= max(rounding, 1e-3 * abs(step)))


def _through(at: ArrayLike, known: Any, values: Any) -> NDArray[np.float64]:
    """Linear interpolation in a rising or falling table, and beyond its ends."""
    order = np.argsort(known)
    known, values = np.asarray(known, float)[order], np.asarray(values, float)[order]
    below = np.clip(np.searchsorted(known, at) - 1, 0, known.size - 2)
    return values[below] + (at - known[below]) * (np.diff(values) / np.diff(known))[below]
