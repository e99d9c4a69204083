"""GeoTIFF files, a window at a time."""

from __future__ import annotations

import os
import re
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import xarray as xr
from dask.utils import get_scheduler_lock

from hexarray._extras import require
from hexarray.cli.chunks import SIDE, chunked
from hexarray.cli.pictures import with_colours
from hexarray.cli.pixels import DOWNWARD, WHITE

# The pixel scale, the tie points, the transformation, the CRS, and GDAL's nodata.
_GEO_TAGS = {33550, 33922, 34264, 34735, 42113}
_STORAGE_ATTRS = re.compile("AREA_OR_POINT|STATISTICS_.*|TIFFTAG_.*|long_name|scales|offsets")
_TIME = re.compile(r"\d{4}-\d\d-\d\d(T[\d:.]+)?")


def is_geotiff(path: Path) -> bool:
    """Whether a TIFF file is for GDAL: any is, if that is installed, and else one on a map."""
    import tifffile

    try:
        with tifffile.TiffFile(path) as file:
            tags = {tag.code for tag in file.pages.first.tags}
            single = len(file.pages) == 1
    except (tifffile.TiffFileError, IndexError) as error:
        raise ValueError(f"this is not a TIFF file, or it is damaged ({error})") from error
    return bool(tags & _GEO_TAGS) or (single and find_spec("rioxarray") is not None)


def read_geotiff(path: Path) -> xr.DataArray:
    """A lazy raster with gaps at nodata. Its bands are times or colours if they say so."""
    rioxarray, rasterio = require("rioxarray", "geo"), require("rasterio", "geo")
    # GDAL would keep blocks that are never read again, up to a twentieth of all memory.
    os.environ.setdefault("GDAL_CACHEMAX", "64")
    with rasterio.open(path) as file:
        names, colours = file.descriptions, [one.name for one in file.colorinterp]
        placed, depth = not file.transform.is_identity, file.dtypes[0]
    raster = rioxarray.open_rasterio(path.absolute(), mask_and_scale=True, lock=False, cache=False)
    raster.attrs = {k: v for k, v in raster.attrs.items() if not _STORAGE_ATTRS.fullmatch(k)}
    if depth == "uint8" and colours[0] != "palette":
        raster.attrs[WHITE] = 2**8 - 1
    if not placed:
        raster = raster.drop_vars(["x", "y", "spatial_ref"], errors="ignore")
        raster.attrs |= {DOWNWARD: 1} | ({WHITE: 2**16 - 1} if depth == "uint16" else {})
    elif raster.rio.crs is None:
        raster = raster.drop_vars("spatial_ref", errors="ignore")
    if colours[-1] == "alpha":
        raster = chunked(raster, "yx")
        raster, names = raster[:-1].where(raster[-1].drop_vars("band") > 0), names[:-1]
    if colours[:3] == ["red", "green", "blue"] and len(names) == 3:
        return with_colours(raster.rename(band="channel"))
    if all(name and _TIME.fullmatch(name) for name in names):
        return raster.rename(band="time").assign_coords(time=np.array(names, "M8[ns]"))
    return raster if names[1:] else raster.squeeze("band", drop=True).rename(names[0] or None)


def write_geotiff(raster: xr.DataArray, path: Path) -> None:
    """Write floats, with a band for each slice along the one dim that is not of the map."""
    require("rioxarray", "geo")
    *batch, y, x = raster.dims
    raster = raster.squeeze([dim for dim in batch if raster.sizes[dim] == 1])
    names = raster[raster.dims[0]].values if raster.ndim == 3 else np.array([raster.name])
    if names.dtype.kind == "M":
        names = np.datetime_as_string(names, "s")
    described = {key: value for key, value in raster.attrs.items() if key == "units"}
    raster = raster.drop_attrs(deep=False).assign_attrs(described, long_name=tuple(map(str, names)))
    lock = None
    if raster.chunks is not None:
        raster = raster.chunk({y: SIDE, x: SIDE})
        lock = get_scheduler_lock(raster.data)
    raster = raster.rio.set_spatial_dims(x, y).rio.write_nodata(np.nan, encoded=True, inplace=True)
    raster.rio.to_raster(
        path,
        lock=lock,
        tiled=True,
        compress="deflate",
        interleave="band",
        bigtiff="if_safer",
    )
    _require_whole(path)


def _require_whole(path: Path) -> None:
    """GDAL keeps quiet about a write that fails as it closes the file, as on a full disk."""
    with require("rasterio", "geo").open(path) as file:
        for _, window in file.block_windows():
            file.read(window=window)
