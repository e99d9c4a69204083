"""`write`: any output of the command, in Python."""

from __future__ import annotations

import os
from typing import Any

import xarray as xr

from hexarray.io import shapes
from hexarray.io.outputs import FOR_SHAPES, Target
from hexarray.io.staging import staged


def write(
    data: Any,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    append: bool = False,
    raster: bool = False,
    resolution: float | None = None,
    crs: Any = None,
    grid: str | None = None,
    bounds: tuple[float, float, float, float] | None = None,
    resampling: str | None = None,
    xdggs: bool = False,
) -> None:
    """Write images, coefficients or polygons, in the form that the extension names.

    The file appears whole or not at all, and may be the one that `data` is read from.

    Parameters
    ----------
    data : xarray.DataArray, xarray.Dataset, xarray.DataTree or geopandas.GeoDataFrame
        An image or a Dataset of images, for ``.zarr``, ``.nc``, ``.tif``, ``.csv``, ``.parquet``
        or ``.png``; rasters, such as ``.hex.to_raster`` gives, likewise; coefficients, for
        ``.zarr``, ``.nc`` or ``.png``; or shapes, for ``.geojson`` or ``.parquet``. A GeoTIFF has
        a named band for each variable and slice.
    path : str or path
        The file. A ``.zarr`` archive may also be at a URL.
    overwrite : bool
        Replace the file if it exists. A folder that is not an archive is never replaced.
    append : bool
        Add to a ``.zarr`` archive the times that it lacks, or start one.
    raster : bool
        Write square pixels, which ``.tif`` always has. An image that `read` made of a raster goes
        back to that raster's pixels, unless `resolution` or `crs` asks for others.
    resolution : float, optional
        The side of the pixels, in the units of the CRS. It implies `raster`.
    crs : optional
        The CRS of the pixels, or of the shapes.
    grid, bounds : optional
        A standard grid such as ``"EASE2_M25km"``, and the outer edges of the pixels, as in
        ``.hex.to_raster``. Each implies `raster`.
    resampling : str, optional
        A `method` of ``.hex.to_raster``: by default ``"nearest"`` for flags, ``"mean"`` on a
        `grid`, and else ``"linear"``.
    xdggs : bool
        Write H3 cells to ``.nc`` as a list alone, in the form of xdggs.

    See Also
    --------
    read : The way in.
    save : Archives, in any store and growing along any dim.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import hexarray as hx
    >>> path = pathlib.Path(tempfile.mkdtemp(), "cells.csv")
    >>> hx.write(hx.from_axial([[1.5, 2.5]]).rename("rain"), path)
    >>> print(path.read_text())
    x,y,rain
    0.0,0.0,1.5
    1.0,0.0,2.5
    """
    if isinstance(data, str | os.PathLike) or not isinstance(path, str | os.PathLike):
        raise TypeError("give the data first and then the path, as in write(image, 'map.tif')")
    name = os.path.expanduser(os.fspath(path))  # noqa: PTH111
    target = Target(name, raster, resolution, crs, resampling, xdggs, grid, bounds, append)
    if isinstance(data, xr.DataTree):
        target.require_room_for_tree(data)
        with staged(name, overwrite=overwrite, append=append) as draft:
            target.write_tree(data, draft)
    elif isinstance(data, xr.DataArray | xr.Dataset):
        target.require_room(data)
        with staged(name, overwrite=overwrite, append=append) as draft:
            target.write_images(data, draft)
    elif shapes.is_shapes(data):
        target.require_suffix(FOR_SHAPES, "shapes")
        if crs is not None and target.suffix == ".geojson":
            raise ValueError("GeoJSON is in longitude and latitude: leave out crs=")
        with staged(name, overwrite=overwrite, append=append) as draft:
            target.write_shapes(data, draft)
    else:
        raise TypeError(
            f"expected an image, a Dataset, a tree or a GeoDataFrame, not {type(data).__name__}: "
            "make an image with hexarray.from_table, from_raster or from_axial"
        )
