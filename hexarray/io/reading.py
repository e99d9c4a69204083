"""`read`: any input of the command, in Python."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from hexarray.io import shapes
from hexarray.io.inputs import Inputs
from hexarray.io.messages import naming
from hexarray.io.selection import Condition, Reading
from hexarray.io.tables.columns import TableHints

PathLike = str | os.PathLike[str]


def read(
    source: PathLike | Iterable[PathLike],
    *,
    variable: str | Iterable[str] | None = None,
    where: str | Iterable[str] | None = None,
    reject: str | Iterable[str] | None = None,
    select: Mapping[str, Any] | None = None,
    mean: bool = False,
    region: Any = None,
    orbit: str | None = None,
    like: xr.DataArray | None = None,
    spacing: float | None = None,
    crs: Any = None,
    resampling: str | None = None,
    nodata: float | None = None,
    cell: str | int | None = None,
    x: str | int | None = None,
    y: str | int | None = None,
    time: str | int | None = None,
    decimal: str | None = None,
    h3_resolution: int | None = None,
) -> Any:
    """Read SMOS products, archives, netCDF, GeoTIFF, pictures, tables or polygons.

    Hexagons are taken as they are, and a raster is resampled on as many as it has pixels. Large
    inputs stay lazy. What can be read in two ways is refused, with the argument that settles it.

    Parameters
    ----------
    source : path, glob, or list of them
        Several inputs on one grid become the dim ``time``: by their own times, else by the dates
        in their names, else in their order.
    variable : str or list of str, optional
        The variable or column to give as an image, or those to give as a Dataset.
    where : str or list of str, optional
        Tests such as ``"RFI_Prob<0.1"``. A cell that fails one becomes a gap.
    reject : str or list of str, optional
        Flags such as ``"FL_FOREST"``. A cell in which one is raised becomes a gap. If several
        variables have a flag of that name, give ``"variable:flag"``.
    select : mapping, optional
        A label for some dims. ``{"time": "2024-01"}`` is all of a month.
    mean : bool
        Average over time, after the selections.
    region : box, polygons or path, optional
        What ``.hex.clip`` takes, or a GeoJSON or GeoParquet file.
    orbit : {"ascending", "descending"}, optional
        The passes of SMOS to keep.
    like : xarray.DataArray, optional
        An image or a globe to resample a raster on, or to line a table's cells up with.
    spacing : float, optional
        The distance between the hexagons of a raster.
    crs : optional
        The CRS of an input that states none; else that of a raster's hexagons.
    resampling : {"linear", "nearest"}, optional
        By default ``"nearest"`` for CF's flags, and else ``"linear"``. With ``"nearest"``, a
        TIFF with a palette gives its classes and not their colours.
    nodata : float, optional
        A value that stands for a gap.
    cell, x, y, time : str or int, optional
        A table's columns, by name, or counted from 1 if it has no header. In netCDF, `x` and `y`
        name a raster's dims.
    decimal : {".", ","}, optional
        A table's decimal mark, where its numbers leave doubt.
    h3_resolution : int, optional
        The resolution to which coarser H3 cells pass their values, as in a compacted set.

    Returns
    -------
    xarray.Dataset, xarray.DataArray, xarray.DataTree or geopandas.GeoDataFrame
        A Dataset of images, or the image `variable`. Without `variable`, stored coefficients give
        their tree, and polygons or lines a GeoDataFrame.

    See Also
    --------
    write : The way out.
    from_table : The same for a DataFrame.

    Examples
    --------
    >>> import hexarray as hx
    >>> passes = hx.data.smos_passes()
    >>> hx.read(passes, variable="Soil_Moisture", where="RFI_Prob<0.1", mean=True).dims
    ('diamond', 'r', 'q')
    """
    paths = [os.path.expanduser(_path(one)) for one in _several(source)]  # noqa: PTH111
    if not paths:
        raise ValueError("the list of inputs is empty: give a file, a glob or a folder")
    if not isinstance(select, Mapping | None):
        raise TypeError(f"select= is a mapping such as {{'time': '2024-01'}}, not {select!r}")
    reading = Reading(
        variables=tuple(map(str, _several(variable))),
        where=tuple(Condition.parse(str(text)) for text in _several(where)),
        reject=tuple(_several(reject)),
        select=tuple((dim, str(label)) for dim, label in (select or {}).items()),
        mean=mean,
        region=_region(region),
        orbit=orbit,
        spacing=spacing,
        crs=crs,
        resampling=resampling,
        nodata=nodata,
        hints=TableHints.of(cell, x, y, time, decimal, h3_resolution),
    )
    if region is None and like is None and reading == Reading() and not paths[1:]:
        with naming(paths[0]):
            if shapes.holds_shapes(paths[0]):
                return shapes.read_shapes(paths[0])
    inputs = Inputs(paths, reading, like)
    if isinstance(variable, str | int):
        return inputs.image()
    if variable is None and (tree := inputs.tree()) is not None:
        return tree
    first = inputs.sources[0]
    names = inputs.chosen(several=True) if reading.variables else first.variables
    return inputs.dataset(names).assign_attrs({} if inputs.sources[1:] else first.attrs)


def _several(given: Any) -> list[Any]:
    if given is None:
        return []
    alone = isinstance(given, str | bytes | xr.DataArray | pd.DataFrame) or hasattr(given, "read")
    return [given] if alone or not isinstance(given, Iterable) else list(given)


def _path(given: Any) -> str:
    if not isinstance(given, str | os.PathLike):
        raise TypeError(
            f"expected a path, a glob or a list of them, not {type(given).__name__}: for a "
            "DataFrame use hexarray.from_table, and for a raster hexarray.from_raster"
        )
    return os.fspath(given)


def _region(region: Any) -> Any:
    if isinstance(region, str | os.PathLike):
        return shapes.read_region(os.fspath(region))
    is_box = isinstance(region, list) and len(region) == 4 and not isinstance(region[0], Iterable)
    return tuple(region) if is_box else region
