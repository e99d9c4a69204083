"""Tables whose columns have types already: DataFrames and Parquet."""

from __future__ import annotations

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hexarray._extras import require
from hexarray.grids.positions import grid_of
from hexarray.grids.raster import from_raster
from hexarray.image import crs_coords, is_image
from hexarray.io import pixels
from hexarray.io.calendars import calendar_of
from hexarray.io.shapes import geometry_kinds, is_shapes
from hexarray.io.tables.batches import Sheet
from hexarray.io.tables.columns import TableHints, named_for
from hexarray.io.tables.images import Places
from hexarray.io.tables.rows import Table
from hexarray.memory import require_memory
from hexarray.place import require_same_place

_BATCH_ROWS = 2**16


def from_table(
    frame: pd.DataFrame,
    *,
    cell: str | None = None,
    x: str | None = None,
    y: str | None = None,
    time: str | None = None,
    like: xr.DataArray | None = None,
    fill: float | None = None,
    crs: Any = None,
    h3_resolution: int | None = None,
) -> xr.Dataset:
    """Make images from a table of H3 IDs, SMOS IDs or the centres of cells.

    Columns are found by their names and contents, as `read` finds those of a file.

    Parameters
    ----------
    frame : pandas.DataFrame
        A row for each cell and time. Its index counts as a column if it has a name, or H3 IDs.
        The points of a GeoDataFrame are centres.
    cell, x, y, time : str, optional
        The columns of IDs, of centres and of times, where their names leave doubt.
    like : xarray.DataArray, optional
        An image or a globe to line up with.
    fill : float, optional
        The value of the valid cells of `like` that have no row, such as 0 for counts.
    crs : optional
        The CRS of `x` and `y`.
    h3_resolution : int, optional
        The resolution to which coarser H3 cells pass their values, as in a compacted set.

    Returns
    -------
    xarray.Dataset
        An image for each column of numbers. Points on a square grid are resampled, as a raster is.

    Examples
    --------
    >>> import pandas as pd
    >>> import hexarray as hx
    >>> cells = ["851fb467fffffff", "851fb463fffffff"]
    >>> table = pd.DataFrame({"h3": cells * 2, "date": ["2024-01-01"] * 2 + ["2024-01-02"] * 2})
    >>> rain = hx.from_table(table.assign(rain=[1, 2, 3, 4]))["rain"]
    >>> rain.hex.at(2.35, 48.86).values
    array([1., 3.])
    """
    if fill is not None and like is None:
        raise ValueError("fill= is for the cells of like= that have no row: give like= too")
    sheet = sheet_of(frame, points_are_places=cell is None and x is None)
    table = Table(sheet, TableHints.of(cell, x, y, time, None, h3_resolution))
    places, images, latest = Places(table), {}, like
    for name in table.variables:
        image = places.image(name, latest, fill)
        if not is_image(image) or (grid_of(image).is_plane and grid_of(image).crs is None):
            image = image.assign_coords(crs_coords(crs))
        if is_image(image):
            latest = image if fill is None else latest
        else:
            image = pixels.remembering(from_raster(image, like=like), image)
        if like is not None and not (grid_of(like).is_on_h3 and grid_of(image).is_on_h3):
            require_same_place(image, like, "like=")
        images[name] = image
    return xr.Dataset(images)


def sheet_of(frame: Any, *, points_are_places: bool = True) -> Sheet:
    """The columns of a DataFrame, with its index among them."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(
            f"expected a pandas DataFrame, not {type(frame).__name__}: convert it to one, or open "
            "a file with hexarray.read"
        )
    if frame.empty:
        raise ValueError("the table has no rows")
    columns = [(str(name), column) for name, column in frame.items()]
    crs = None
    if is_shapes(frame):
        shapes = frame.geometry
        columns = [pair for pair in columns if pair[1].dtype != "geometry"]
        if points_are_places and (shapes.geom_type == "Point").all():
            x, y = (named_for(role, dict(columns), TableHints()) for role in "xy")
            if not (x and y):
                names = ("lon", "lat") if shapes.crs and shapes.crs.is_geographic else ("x", "y")
                columns += zip(names, (shapes.x, shapes.y), strict=True)
            # Columns of places may be in another CRS than the points.
            if not (x and y) or np.allclose(pd.to_numeric(frame[x[0]], "coerce"), shapes.x):
                crs = shapes.crs
    index = [
        ("" if name is None else str(name), pd.Series(frame.index.get_level_values(level)))
        for level, name in enumerate(frame.index.names)
        if name not in frame.columns and not isinstance(frame.index, pd.RangeIndex)
    ]
    names, entries = zip(*index, *columns, strict=True)
    starts = range(0, len(frame), _BATCH_ROWS)
    return Sheet([*names], [_TypedBatch(entries, start) for start in starts], crs=crs)


def read_parquet(path: Path) -> Sheet:
    """A file, or a folder whose partitions, such as ``year=2024``, become columns."""
    require("pyarrow", "parquet")
    files = require("pyarrow.dataset", "parquet").dataset(path, partitioning="hive")
    size = files.count_rows() * (len(files.schema) + 6) * np.dtype(float).itemsize
    require_memory(size, "reading this table", "read some of its partitions, or split it")
    # Without nullable types, one missing ID would turn all of them into floats.
    frame = files.to_table().to_pandas(ignore_metadata=True, types_mapper=pd.ArrowDtype)
    # A partition such as a date comes first, where it tells the rows of one cell apart.
    keys = files.partitioning.schema.names if path.is_dir() and files.partitioning else []
    keys = [] if len(keys) == len(files.schema) else keys
    # So do the levels of an index, which pandas stores last.
    if len(levels := (files.schema.pandas_metadata or {}).get("index_columns", [])) > 1:
        places = {n for role in ("cell", "x", "y") for n in named_for(role, levels, TableHints())}
        keys += [name for name in levels if name not in {*places, *keys}] if places else []
    frame = frame[[*keys, *frame.columns.drop(keys)]] if keys else frame
    points = [name for name, kinds in geometry_kinds(files.schema).items() if kinds == ["Point"]]
    if points and find_spec("geopandas"):
        geopandas = require("geopandas", "geo")
        shapes = geopandas.read_parquet(path, columns=points[:1]).geometry.values
        frame = geopandas.GeoDataFrame(frame.drop(columns=points), geometry=shapes)
    return sheet_of(frame.rename(columns={"__index_level_0__": ""}))


@dataclass(frozen=True)
class _TypedBatch:
    columns: tuple[pd.Series, ...]
    start: int

    def __len__(self) -> int:
        return min(_BATCH_ROWS, len(self.columns[0]) - self.start)

    def column(self, position: int) -> pd.Series:
        """Numbers and dates as they are, and anything else as text."""
        rows = pd.RangeIndex(self.start + 1, self.start + 1 + len(self), name="row")
        part = self.columns[position].iloc[self.start : self.start + len(self)].set_axis(rows)
        if part.dtype.kind in "biufM" or calendar_of(part.iloc[:1].to_numpy()):
            return part
        text = [str(entry).strip() for entry in part.astype(object).tolist()]
        return pd.Series(text, rows, dtype=str).mask(part.isna(), "")
