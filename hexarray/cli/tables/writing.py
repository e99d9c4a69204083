"""Images as CSV and Parquet tables."""

from __future__ import annotations

from functools import reduce
from operator import or_
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hexarray.grids.points import to_points
from hexarray.image import is_image

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(images: xr.Dataset, path: Path) -> None:
    """Write a row for each cell, so that a spreadsheet rounds no ID and runs no text."""
    table = _table(images)
    if "cell_id" in table and table["cell_id"].dtype == np.uint64:
        table["cell_id"] = [f"{cell:x}" for cell in table["cell_id"].tolist()]
    for name, column in table.items():
        if column.dtype.kind in "OUT":
            table[name] = column.map(_as_text)
    table.rename(columns=_as_text).to_csv(path, index=False, lineterminator="\n")


def write_parquet(images: xr.Dataset, path: Path) -> None:
    """Write a row for each cell."""
    _table(images).to_parquet(path, index=False)


def _as_text(entry: object) -> object:
    risky = isinstance(entry, str) and entry.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{entry}" if risky else entry


def _table(images: xr.Dataset) -> pd.DataFrame:
    lone = [dim for dim, size in images.sizes.items() if size == 1]
    images = images.squeeze([dim for dim in lone if dim not in ("time", "diamond", "r", "q")])
    if "time" in images.coords and not images["time"].ndim:
        images = images.expand_dims("time")
    # Whole numbers, such as flags, have no gaps of their own.
    gappy = [image.notnull() for image in images.values() if image.dtype.kind in "fM"]
    tables = []
    for name, image in images.items():
        if gappy and image.dtype.kind not in "fM":
            image = image.where(reduce(or_, gappy))
        tables.append(to_points(image) if is_image(image) else _pixels(image.rename(name)))
    places = list(tables[0].columns[:-1])
    return reduce(lambda left, right: left.merge(right, "outer", places), tables)


def _pixels(raster: xr.DataArray) -> pd.DataFrame:
    return raster.reset_coords(drop=True).to_series().dropna().reset_index()
