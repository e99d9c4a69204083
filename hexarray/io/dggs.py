"""Cells that a file lists along one dim: H3 in the conventions of xdggs, or IDs and centres."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from hexarray.grids.globes import globe
from hexarray.grids.h3 import resolution_of
from hexarray.grids.h3_cells import from_h3, to_h3
from hexarray.grids.h3_digits import resolutions
from hexarray.image import as_floats, is_image
from hexarray.io.tables.centres import at_points
from hexarray.io.tables.columns import TableHints, named_for
from hexarray.io.tables.images import on_h3, says_degrees
from hexarray.surface import globe_of

#: The attribute of a list of cells that repeats an image of the same file.
COPY_OF = "listed_copy_of"

# The attribute of a file whose cells were on the globe, even if they would fit a flat patch.
_ON_GLOBE = "h3_globe"
_LEAST_H3_ID = 2**59


def with_list(images: xr.Dataset, *, alone: bool) -> xr.Dataset:
    """Images on H3 with their cells in a list, which xdggs opens; any others as they are.

    A globe is mostly empty slots, so its list stands alone.
    """
    first = next(iter(images.values()))
    if not is_image(first) or resolution_of(first) is None:
        if alone:
            raise ValueError("xdggs=True is for H3 cells, and these are none: leave it out")
        return images
    if "cells" in images.dims:
        raise ValueError("the list of H3 cells needs the dim 'cells': rename the image's")
    lists = [to_h3(image).set_xindex("cell_ids") for image in images.values()]
    listed = xr.merge(lists, join="outer", compat="override", combine_attrs="override")
    listed = listed.drop_indexes("cell_ids").drop_attrs(deep=False).assign_attrs(images.attrs)
    if globe_of(first) is not None:
        return listed.assign_attrs({_ON_GLOBE: 1})
    if alone:
        return listed
    copies = {
        f"{name}_cells": cells.assign_attrs({COPY_OF: str(name)}).variable
        for name, cells in listed.items()
    }
    return images.assign(copies | {name: images[name].variable for name in images}).assign_coords(
        cell_ids=listed["cell_ids"].variable
    )


def place_names(dataset: xr.Dataset, hints: TableHints) -> list[Hashable]:
    """The variable of H3 IDs, or else those of x and y along one dim, or else none."""
    rows = {str(name): one for name, one in dataset.variables.items() if one.ndim == 1}
    described = dataset.attrs.get("dggs")
    stated = described.get("coordinate") if isinstance(described, dict) else None
    for name, one in rows.items():
        marked = "grid_name" in one.attrs or one.attrs.get("standard_name") == "h3_index"
        if marked or name in (stated, "cell_ids"):
            return [name]
    for name in named_for("cell", rows, hints):
        if rows[name].dtype.kind in "iu" and (rows[name][:1].values >= _LEAST_H3_ID).any():
            return [name]
    x, y = (named_for(role, rows, hints) for role in "xy")
    return [*x, *y] if len(x) == len(y) == 1 and rows[x[0]].dims == rows[y[0]].dims else []


def image_of(
    dataset: xr.Dataset,
    name: Hashable,
    places: list[Hashable],
    like: xr.DataArray | None,
    hints: TableHints,
) -> xr.DataArray:
    """A variable along the dim of `places` as an image."""
    first = dataset[places[0]]
    values = dataset[name].transpose(..., *first.dims)
    if places[1:]:
        x, y = (as_floats(dataset[place].values).astype(float) for place in places)
        values = values.copy(data=as_floats(values.values)).drop_vars(
            [name for name, coord in values.coords.items() if first.dims[0] in coord.dims]
        )
        return at_points(values, x, y, like, degrees=says_degrees(str(places[0])))
    described = dataset.attrs.get("dggs")
    grids = [one.attrs.get("grid_mapping_name") for one in dataset.variables.values()]
    grid = described.get("name") if isinstance(described, dict) else None
    if other := {grid, *({"healpix"} & {*grids})} - {None, "h3"}:
        raise ValueError(f"the cells belong to the grid {other.pop()!r}, not to H3")
    if like is None and _ON_GLOBE in dataset.attrs and first.size:
        like = globe("H3", int(resolutions(first.values[:1].astype(np.int64))[0]))
    if first.dtype.kind in "iu" and hints.h3_resolution is not None:
        return on_h3(first.values.astype(np.int64), values, like, hints.h3_resolution)
    return from_h3(first, values, like=like)
