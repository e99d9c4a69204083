"""``xarray.open_dataset(path, engine="hexarray")``."""

from __future__ import annotations

import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendEntrypoint

from hexarray.grids.smos.product import PRODUCT_NAME
from hexarray.io.chunks import on_demand
from hexarray.io.reading import read


class HexarrayBackend(BackendEntrypoint):
    """Opens what `hexarray.read` does, and takes its keywords."""

    description = "SMOS products, hexarray's archives, and rasters and tables as hexagonal images"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")
    supports_groups = True

    def open_dataset(
        self, filename_or_obj: Any, *, drop_variables: Iterable[str] | None = None, **options: Any
    ) -> xr.Dataset:
        """The images of a file."""
        data = read(filename_or_obj, **options)
        if not isinstance(data, xr.Dataset | xr.DataArray):
            raise ValueError(
                f"{filename_or_obj} holds a {type(data).__name__}, not a Dataset: use "
                "hexarray.read, or for coefficients xarray.open_datatree"
            )
        return _for_xarray(data, drop_variables)

    def open_groups_as_dict(
        self, filename_or_obj: Any, *, drop_variables: Iterable[str] | None = None, **options: Any
    ) -> dict[str, xr.Dataset]:
        """The nodes of stored coefficients by their paths; any other file is one node."""
        data = read(filename_or_obj, **options)
        if not isinstance(data, xr.DataTree):
            return {"/": _for_xarray(data, drop_variables)}
        return {
            node.path: _for_xarray(node.to_dataset(inherit=False), drop_variables)
            for node in data.subtree
        }

    def open_datatree(self, filename_or_obj: Any, **options: Any) -> xr.DataTree:
        """Stored coefficients."""
        return xr.DataTree.from_dict(self.open_groups_as_dict(filename_or_obj, **options))

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        """Only ESA's Earth Explorer files, which no other engine opens."""
        if not isinstance(filename_or_obj, str | os.PathLike):
            return False
        path = Path(filename_or_obj)
        named = PRODUCT_NAME.search(path.name) is not None
        return named and path.suffix.lower() in (".zip", ".hdr", ".dbl")


def _for_xarray(data: xr.Dataset | xr.DataArray, dropped: Iterable[str] | None) -> xr.Dataset:
    """Without dask arrays: xarray makes its own of a backend's, if the user gives ``chunks``."""
    dataset = data.to_dataset() if isinstance(data, xr.DataArray) else data
    dataset = dataset.drop_vars(dropped or (), errors="ignore").copy()
    for name, variable in list(dataset.variables.items()):
        if variable.chunks is not None:
            values = on_demand(partial(_computed, variable.data), variable.shape, variable.dtype)
            encoding = variable.encoding | {"preferred_chunks": dict(variable.chunksizes)}
            dataset[name] = xr.Variable(variable.dims, values, variable.attrs, encoding)
    return dataset


def _computed(array: Any, window: tuple[slice, ...]) -> np.ndarray:
    part = array[window]
    # One chunk is what a task asks for, and a task starts no threads of its own.
    return part.compute(scheduler="synchronous" if part.npartitions == 1 else None)
