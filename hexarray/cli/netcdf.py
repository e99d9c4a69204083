"""netCDF files of images, rasters and trees."""

from __future__ import annotations

import json
import re
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hexarray.cli.chunks import chunked_tree
from hexarray.grids.smos.product import GRID_POINT_ID, PRODUCT_NAME

_STORED_SIDE = 512


def is_smos(path: Path) -> bool:
    """Whether a file is one of ESA's, which list their cells, and not an image made from one."""
    import netCDF4

    with _readable(), netCDF4.Dataset(path) as file:
        if file.groups or {"r", "q"} <= file.dimensions.keys():
            return False
        listed = all(variable.ndim <= 1 for variable in file.variables.values())
        named = listed and PRODUCT_NAME.search(path.name) is not None
        return named or getattr(file.variables.get(GRID_POINT_ID), "ndim", 0) == 1


def read_netcdf(path: Path) -> xr.Dataset | xr.DataTree:
    """The coefficients in a file, or else the variables of its root. No value is read yet."""
    with _readable():
        tree = xr.open_datatree(path, engine="netcdf4", decode_coords="all", decode_timedelta=False)
    if "footprint" in tree.children:
        return chunked_tree(tree)
    groups = [node.to_dataset() for node in tree.subtree if node.data_vars]
    return groups[0] if groups else xr.Dataset()


def write_netcdf(data: xr.Dataset | xr.DataTree, path: Path) -> None:
    """Write compressed netCDF 4, in which a tree's nodes are groups."""
    if isinstance(data, xr.DataTree):
        nodes = {node.path: _storable(node.to_dataset(inherit=False)) for node in data.subtree}
        xr.DataTree.from_dict(nodes).to_netcdf(path, engine="netcdf4")
    else:
        _storable(data).to_netcdf(path, engine="netcdf4")


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ValueError(f"this is not netCDF, or it is truncated or damaged ({cause})") from error


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """Without the input's packing, which would round the new values."""
    dataset = dataset.drop_encoding().copy()
    dataset.attrs = _plain(dataset.attrs)
    for name, variable in dataset.variables.items():
        variable.attrs = _plain(variable.attrs)
        if variable.ndim >= 2 and variable.size:
            planar = [dim in ("r", "q", *variable.dims[-2:]) for dim in variable.dims]
            sides = np.where(planar, np.minimum(variable.shape, _STORED_SIDE), 1)
            variable.encoding = {"zlib": True, "complevel": 1, "chunksizes": tuple(sides)}
        if name in dataset.data_vars and "spatial_ref" in dataset.coords:
            variable.attrs["grid_mapping"] = "spatial_ref"
    legal = {name: re.sub(r"^\W|[/\x00-\x1f\x7f]", "_", str(name).strip()) for name in dataset}
    for name in dataset:
        if legal[name] != name:
            dataset[name].attrs.setdefault("long_name", name)
    return dataset.rename(legal)


def _plain(attrs: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """Attrs with text for whatever netCDF has no type for."""
    return {
        str(key): value if _is_plain(value) else json.dumps(value, default=str)
        for key, value in attrs.items()
    }


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(isinstance(item, str) for item in value) or all(
            type(item) in (int, float) for item in value
        )
    return isinstance(value, str) or (np.asarray(value).dtype.kind in "iuf" and np.ndim(value) < 2)
