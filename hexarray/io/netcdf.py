"""netCDF files of images, rasters and trees."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hexarray._internals import netcdf_lock
from hexarray.grids.smos.product import GRID_POINT_ID, PRODUCT_NAME
from hexarray.io import cf
from hexarray.io.chunks import chunked_tree, require_worth_writing
from hexarray.io.messages import quoted
from hexarray.io.netcdf_classic import require_whole

_STORED_SIDE = 512
_CONVENTIONS = "CF-1.11"

# Attributes that name other variables, which may have stayed behind.
_REFERENCES = ("bounds", "climatology", "ancillary_variables", "coordinates", "grid_mapping")


def is_smos(path: Path) -> bool:
    """Whether a file is one of ESA's, which list their cells, and not an image made from one."""
    import netCDF4

    with _readable(), netcdf_lock(), netCDF4.Dataset(path) as file:
        if file.groups or {"r", "q"} <= file.dimensions.keys():
            return False
        listed = all(variable.ndim <= 1 for variable in file.variables.values())
        named = listed and PRODUCT_NAME.search(path.name) is not None
        return named or getattr(file.variables.get(GRID_POINT_ID), "ndim", 0) == 1


def read_netcdf(path: Path) -> xr.DataTree:
    """A file's groups: coefficients in chunks, and anything else as stored. No value is read."""
    with _readable(), cf.opening():
        tree = xr.open_datatree(path, engine="netcdf4", cache=False, **cf.UNDECODED)
        require_whole(path)
        if "footprint" not in tree.children:
            return tree
        tree.close()
        tree = xr.open_datatree(path, engine="netcdf4", decode_coords="all", decode_timedelta=False)
    return chunked_tree(tree)


def group_with(
    tree: xr.DataTree, wanted: Sequence[str], path: str
) -> tuple[xr.DataTree, dict[Hashable, str]]:
    """The group that has the variables `wanted`, or else the first that has maps.

    The mapping leads from the group's names to those that are wanted as ``group/name``.
    """
    groups = [node for node in tree.subtree if node.data_vars] or [tree]
    for group in groups:
        named = {one.removeprefix("/").removeprefix(f"{group.path[1:]}/"): one for one in wanted}
        if named and named.keys() <= group.data_vars.keys():
            return group, {own: one for own, one in named.items() if own != one}
    maps = {
        node.path: names
        for node in groups
        if (names := [name for name, one in node.data_vars.items() if one.ndim > 1])
    }
    first, *others = maps or [groups[0].path]
    if others:
        warnings.warn(
            f"of {path} only the group {first!r} is read, and not {quoted(others)}: name a "
            f"variable of another as in variable='{others[0][1:]}/{maps[others[0]][0]}'",
            stacklevel=1,
        )
    return next(node for node in groups if node.path == first), {}


def default_fills(path: Path, group: str) -> dict[Hashable, Any]:
    """What the library puts in the values that were never written, where it masks them."""
    import netCDF4

    with netcdf_lock(), netCDF4.Dataset(path) as file:
        variables = (file if group == "/" else file[group]).variables
        return {
            name: netCDF4.default_fillvals[one.dtype.str[1:]]
            for name, one in variables.items()
            if getattr(one.dtype, "kind", None) in ("i", "u", "f")
            and (one.dtype.itemsize > 1 or one.get_fill_value() is not None)
        }


def write_netcdf(data: xr.Dataset | xr.DataTree, path: Path) -> None:
    """Write compressed netCDF 4, in which a tree's nodes are groups."""
    if isinstance(data, xr.DataTree):
        nodes = {node.path: _storable(node.to_dataset(inherit=False)) for node in data.subtree}
        xr.DataTree.from_dict(nodes).to_netcdf(path, engine="netcdf4")
    else:
        if not {"r", "q"} <= {*data.dims} and "cell_ids" not in data.coords:
            data = data.assign_attrs(Conventions=_CONVENTIONS)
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
        if variable.chunks is not None:
            require_worth_writing(variable.data, variable.size, "netCDF", "write .zarr")
        variable.attrs = _plain(_still_true(variable, dataset))
        if name in dataset.dims:  # CF allows no gap in an axis
            variable.encoding = {"_FillValue": None}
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


def _still_true(variable: xr.Variable, dataset: xr.Dataset) -> dict[Hashable, Any]:
    """The attrs without ranges, which filters outgrow and which readers take for a mask."""
    attrs = {key: value for key, value in variable.attrs.items() if key not in cf.RANGES}
    for key in _REFERENCES:
        if not {*str(attrs.get(key, "")).split()} <= {*dataset.variables}:
            del attrs[key]
    return attrs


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
