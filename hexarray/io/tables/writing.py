"""Images as CSV and Parquet tables."""

from __future__ import annotations

import json
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hexarray.grids.points import to_points
from hexarray.grids.positions import grid_of
from hexarray.image import is_image
from hexarray.io.calendars import calendar_of, iso_dates
from hexarray.io.tables.columns import SOURCE_TABLE
from hexarray.io.tables.rows import CALENDAR

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_TEXT_FORMS = {"hex": "x", "HEX": "X", "decimal": "d"}


def write_csv(images: xr.Dataset, path: Path) -> None:
    """Write a row for each cell, so that a spreadsheet rounds no ID and runs no text."""
    table = _table(images)
    if "cell_id" in table and table["cell_id"].dtype == np.uint64:
        table["cell_id"] = [f"{cell:x}" for cell in table["cell_id"].tolist()]
    write_rows(table, path)


def write_rows(table: pd.DataFrame, path: Path) -> None:
    """Write any table as CSV, in which no text is a formula."""
    table = table.copy(deep=False)
    for name, column in table.items():
        if column.dtype.kind in "OUT":
            table[name] = column.map(_as_text)
    table.rename(columns=_as_text).to_csv(path, index=False, lineterminator="\n")


def write_parquet(images: xr.Dataset, path: Path, labels: pd.DataFrame | None = None) -> None:
    """Write a row for each cell, with the IDs as their table had them, and its text `labels`."""
    table = _table(images, labels)
    source = _source_table(images)
    if "column" in source and "cell_id" in table and source["column"] not in images:
        cells, form = table["cell_id"], source["form"]
        spelt = [format(cell, _TEXT_FORMS[form]) for cell in cells.tolist() if form in _TEXT_FORMS]
        table[source["column"]] = spelt or cells.astype(form if form not in _TEXT_FORMS else str)
    table.to_parquet(path, index=False)


def _source_table(images: xr.Dataset) -> dict[str, Any]:
    return json.loads(next(iter(images.values())).attrs.get(SOURCE_TABLE, "{}"))


def _as_text(entry: object) -> object:
    risky = isinstance(entry, str) and entry.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{entry}" if risky else entry


def _table(images: xr.Dataset, labels: pd.DataFrame | None = None) -> pd.DataFrame:
    lone = [dim for dim, size in images.sizes.items() if size == 1]
    images = images.squeeze([dim for dim in lone if dim not in ("time", "diamond", "r", "q")])
    # Whole numbers, such as flags, have no gaps of their own.
    gappy = [image.notnull() for image in images.values() if image.dtype.kind in "fM"]
    tables = []
    for name, image in images.items():
        if gappy and image.dtype.kind not in "fM":
            image = image.where(reduce(or_, gappy))
        tables.append(to_points(image) if is_image(image) else _pixels(image.rename(name)))
    table = reduce(_joined, tables)
    if "time" in images.coords and not images["time"].ndim:
        table.insert(0, "time", np.repeat(images["time"].values, len(table)))
    if labels is not None and "cell_id" in table:
        table = _with_labels(table, labels, list(images))
    first = next(iter(images.values()))
    if is_image(first) and grid_of(first).is_rotated and "lon" not in table:
        table["lon"], table["lat"] = table["x"], table["y"]  # they are true degrees
    for name in list(table.columns):
        if calendar := calendar_of(table[name].iloc[:1].to_numpy()):
            which, dates = pd.factorize(table[name])
            table[name], table[CALENDAR] = iso_dates(np.asarray(dates))[which], calendar
    return table


def _joined(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    """Tables of two variables as one. The second's values are its last column."""
    places = [name for name in right.columns[:-1] if name in left]
    if places == list(right.columns[:-1]) and left[places].equals(right[places]):
        return left.join(right.iloc[:, -1])
    return left.merge(right, "outer", places)


def _with_labels(table: pd.DataFrame, labels: pd.DataFrame, variables: list) -> pd.DataFrame:
    """With the text of each row. Over slices that were averaged away, it must not differ."""
    keys = [name for name in labels if name in table and name not in variables]
    labels = labels.astype({"cell_id": table["cell_id"].dtype})
    texts = [name for name in labels if name not in table]
    if labels.duplicated(keys).any():
        steady = labels.groupby(keys)[texts].nunique().max() <= 1
        labels = labels[[*keys, *steady.index[steady]]].drop_duplicates(keys)
    return table.merge(labels, "left", keys)


def _pixels(raster: xr.DataArray) -> pd.DataFrame:
    return raster.reset_coords(drop=True).to_series().dropna().reset_index()
