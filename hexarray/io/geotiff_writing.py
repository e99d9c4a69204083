"""Rasters as GeoTIFF, with a named band for each variable and slice."""

from __future__ import annotations

import json
import math
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from dask.utils import get_scheduler_lock

from hexarray._extras import require
from hexarray.grids.cells import are_flags
from hexarray.grids.raster.pixels import raster_of
from hexarray.io.calendars import are_dates, calendar_of, iso_dates
from hexarray.io.chunks import SIDE
from hexarray.io.geotiff import CALENDAR_TAG, TIME_TAG, gdal
from hexarray.io.pixels import BAND_NAME, CONTROL_POINTS
from hexarray.memory import require_memory

_MOST_BANDS = 2**16 - 1
FLAG_ATTRS = ("flag_values", "flag_masks", "flag_meanings")

# Even pixels are as small as the smallest uneven one, but no more than this many times as many.
_MOST_REFINEMENT = 4


class _Band(NamedTuple):
    name: str
    variable: xr.DataArray


def write_geotiff(rasters: xr.Dataset, path: Path, resampling: str | None = None) -> None:
    """Write rasters that share their pixels. Uneven rows or columns are made even."""
    require("rioxarray", "geo")
    first = next(iter(rasters.values()))
    found = raster_of(first)
    stacks, bands, tags = [], [], {}
    for raster in rasters.values():
        stack, labels = _stacked(raster, found.y, found.x)
        stacks.append(stack)
        bands += [_Band(name, raster) for name in _names(raster, labels, len(rasters) > 1)]
        if calendar := calendar_of(_only_date(raster) if labels is None else labels):
            tags[CALENDAR_TAG] = calendar
    if len(bands) > _MOST_BANDS:
        raise ValueError(f"a GeoTIFF has at most {_MOST_BANDS} bands, not {len(bands)}: write .nc")
    nodata = _nodata(rasters)
    values = xr.Variable.concat(stacks, "band")
    values = values.astype(np.uint8) if values.dtype == bool else values
    rows, columns = (np.arange(first.sizes[dim]) for dim in (found.y, found.x))
    axes = {"y": found.grid.position(0, 0, rows)[1], "x": found.grid.position(0, columns, 0)[0]}
    steps = {"y": found.grid.lattice.e_r[1], "x": found.grid.lattice.e_q[0]}
    if not found.grid.is_plane:
        smooth = resampling != "nearest" and not any(map(are_flags, rasters.values()))
        for dim in axes:
            values, axes[dim], steps[dim] = _evened(values, dim, axes[dim], steps[dim], smooth)
    left, top = (axes[dim][0] - steps[dim] / 2 for dim in "xy")
    transform = gdal().Affine(steps["x"], 0, left, 0, steps["y"], top)
    _write_values(values, path, nodata)
    with gdal().open(path, "r+") as file:
        if CONTROL_POINTS in first.attrs and not found.grid.crs:
            _write_control_points(file, json.loads(first.attrs[CONTROL_POINTS]), transform)
        else:
            file.transform = transform
            if found.grid.crs:
                file.crs = found.grid.crs
        file.update_tags(**tags)
        _describe(file, bands, several=len(rasters) > 1)
    _require_whole(path, bands[-1].name)


def _stacked(raster: xr.DataArray, y: Hashable, x: Hashable) -> tuple[xr.Variable, Any]:
    """The values as ``(band, y, x)``, and the labels of the slices if there are several."""
    raster = raster.transpose(..., y, x)
    raster = raster.squeeze([dim for dim in raster.dims[:-2] if raster.sizes[dim] == 1])
    if raster.ndim > 3:
        raise ValueError(
            f"a GeoTIFF has bands for one dim only, and {raster.name!r} has {raster.dims[:-2]}: "
            "pick a slice, or write .nc"
        )
    if raster.ndim == 2:
        return xr.Variable(("band", "y", "x"), raster.data[None]), None
    named = BAND_NAME in raster.coords and raster[BAND_NAME].dims == raster.dims[:1]
    labels = raster[BAND_NAME if named else raster.dims[0]].values
    return xr.Variable(("band", "y", "x"), raster.data), labels


def _only_date(raster: xr.DataArray) -> np.ndarray:
    """The raster's time, if that is one date; else nothing."""
    times = np.ravel(next((raster[one] for one in ("time", TIME_TAG) if one in raster.coords), []))
    return times if times.size == 1 and are_dates(times) else times[:0]


def _names(raster: xr.DataArray, labels: Any, with_variable: bool) -> Iterator[str]:
    if labels is None:
        named = BAND_NAME in raster.coords and not with_variable
        yield str(raster[BAND_NAME].item() if named else raster.name)
        return
    for label in iso_dates(labels) if are_dates(labels) else labels:
        yield f"{raster.name} {label}" if with_variable else str(label)


def _nodata(rasters: xr.Dataset) -> float | None:
    """NaN, or the one value that all rasters of whole numbers say is a gap."""
    if np.result_type(*(one.dtype for one in rasters.values())).kind == "f":
        return np.nan
    fills = {(one.encoding | one.attrs).get("_FillValue") for one in rasters.values()}
    fill = fills.pop() if len(fills) == 1 else None
    return None if fill is None or np.isnan(fill) else fill


def _evened(
    values: xr.Variable, dim: str, centres: np.ndarray, mean_step: float, smooth: bool
) -> tuple[xr.Variable, np.ndarray, float]:
    """The values along one axis at even centres between the same outer edges, and their step."""
    steps = np.diff(centres)
    if not steps.size or np.allclose(steps, mean_step, rtol=1e-3):
        return values, centres, mean_step
    start, stop = centres[0] - steps[0] / 2, centres[-1] + steps[-1] / 2
    count = min(math.ceil(abs((stop - start) / abs(steps).min())), _MOST_REFINEMENT * centres.size)
    if values.chunks is None:
        size = 4 * values.nbytes * count / centres.size
        require_memory(size, "even pixels", "chunk the raster with dask, or write .nc")
    step = (stop - start) / count
    even = start + step * (np.arange(count) + 0.5)
    at = np.interp(even * np.sign(step), centres * np.sign(step), np.arange(centres.size))
    nearest = values.isel({dim: np.rint(at).astype(int)})
    if not smooth or values.dtype.kind != "f":
        return nearest, even, step
    before, after = (values.isel({dim: side(at).astype(int)}) for side in (np.floor, np.ceil))
    between = before + (after - before) * xr.Variable(dim, (at % 1).astype(values.dtype))
    return between.where(between.notnull(), nearest), even, step


def _write_values(values: xr.Variable, path: Path, nodata: float | None) -> None:
    raster, lock = xr.DataArray(values), None
    if raster.chunks is not None:
        raster = raster.chunk({"y": SIDE, "x": SIDE})
        lock = get_scheduler_lock(raster.data)
    gdal()
    raster.rio.write_nodata(nodata).rio.to_raster(
        path, lock=lock, tiled=True, compress="deflate", interleave="band", bigtiff="if_safer"
    )


def _write_control_points(file: Any, control: dict[str, Any], transform: Any) -> None:
    """`transform` leads to the rows and columns, centred on whole numbers, that they are of."""
    rasterio = gdal()
    from rasterio.control import GroundControlPoint
    from rasterio.rpc import RPC

    width, _, left, _, height, top = transform[:6]
    points = []
    for row, column, *place in control["points"]:
        row, column = (row - 0.5 - top) / height, (column - 0.5 - left) / width
        points.append(GroundControlPoint(row, column, *place))
    if points:
        file.gcps = (
            points,
            rasterio.CRS.from_wkt(control["crs"]) if control["crs"] else rasterio.CRS(),
        )
    if rpcs := control["rpcs"]:
        column, row = (rpcs["samp_off"] - left) / width, (rpcs["line_off"] - top) / height
        rpcs |= {"samp_off": column - 0.5, "samp_scale": rpcs["samp_scale"] / width}
        rpcs |= {"line_off": row - 0.5, "line_scale": rpcs["line_scale"] / height}
        file.rpcs = RPC(**rpcs)


def _describe(file: Any, bands: list[_Band], *, several: bool) -> None:
    for index, (name, variable) in enumerate(bands, 1):
        file.set_band_description(index, name)
        attrs = variable.attrs
        tags = {key: " ".join(map(str, np.ravel(attrs[key]))) for key in FLAG_ATTRS if key in attrs}
        if (date := _only_date(variable)).size:
            tags[TIME_TAG] = str(iso_dates(date)[0])
        file.update_tags(index, **tags, **({"variable": str(variable.name)} if several else {}))
        if "units" in attrs:
            file.set_band_unit(index, str(attrs["units"]))
    units = {band.variable.attrs.get("units") for band in bands}
    if len(units) == 1 and None not in units:
        file.update_tags(units=units.pop())


def _require_whole(path: Path, last_name: str) -> None:
    """GDAL keeps quiet about a write that fails as it closes the file, as on a full disk."""
    with gdal().open(path) as file:
        if last_name.isprintable() and last_name.strip() and not file.descriptions[-1]:
            raise OSError("its description could not be added")
        for _, window in file.block_windows():
            file.read(window=window)
