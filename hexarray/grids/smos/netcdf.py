"""Level 2 products in netCDF, bare or in a zip."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

from hexarray._internals import netcdf_lock
from hexarray.grids.smos.product import (
    CHI_2,
    CHI_2_SCALE,
    GRID_POINT_ID,
    HEADER_KEYS,
    Product,
    ProductColumn,
    Stamp,
    checked_header,
    refusal,
)

SIGNATURES = (b"\x89HDF", b"CDF")

# Opening a full product costs more than reading a variable, so the last few stay open. They are
# copies in memory, which hold no lock on the file.
_KEPT_OPEN = 8
_open: dict[Stamp, Any] = {}


def read_header(path: Path, member: str | None) -> Product:
    """Describe a file, or the `member` of a zip, without reading values."""
    import netCDF4

    with netcdf_lock(), _in_memory(path, member) if member else netCDF4.Dataset(path) as dataset:
        found = _entries(dataset, HEADER_KEYS)
        dims = {
            name: variable.dimensions
            for name, variable in dataset.variables.items()
            if np.dtype(variable.dtype).kind in "iuf"
        }
    if {"diamond", "r", "q"} <= dims.keys():
        raise refusal(path, "holds a globe already: leave it out, or use xarray.open_dataset")
    header = checked_header(path, found, dims)
    records = dims.get(GRID_POINT_ID, ())
    if len(records) != 1:
        raise refusal(
            path,
            f"is not a SMOS Level 2 product: it has no list of cells named {GRID_POINT_ID}. Leave "
            "it out; for a raster, use xarray.open_dataset and hexarray.from_raster",
        )
    variables = (name for name in dims if dims[name] == records and name not in records)
    return Product(path, header, tuple({GRID_POINT_ID, *variables}))


def read_column(stamp: Stamp, member: str | None, name: str) -> ProductColumn:
    """One variable, undecoded."""
    with netcdf_lock():
        dataset = _open[stamp] = _open.pop(stamp, None) or _in_memory(stamp.path, member)
        if len(_open) > _KEPT_OPEN:
            _open.pop(next(iter(_open))).close()
        if name not in dataset.variables:
            raise refusal(stamp.path, f"has lost {name} since it was opened: open it again")
        variable = dataset.variables[name]
        variable.set_auto_maskandscale(False)
        attrs = {key: variable.getncattr(key) for key in variable.ncattrs()}
        return ProductColumn(
            variable[:], attrs | _entries(dataset, [CHI_2_SCALE] * (name == CHI_2))
        )


def _entries(dataset: Any, keys: Sequence[str]) -> dict[str, str]:
    """Entries of the header. Converters spell the path to one in several ways, but end it alike."""
    names = {name.rpartition(":")[2]: name for name in dataset.ncattrs()} if keys else {}
    return {key: str(dataset.getncattr(names[key])).strip() for key in keys if key in names}


def _in_memory(path: Path, member: str | None) -> Any:
    """Unlike one on disk, a truncated netCDF 3 file in memory fails rather than reads as zeros."""
    import netCDF4

    if member is None:
        return netCDF4.Dataset("product", memory=path.read_bytes())
    with ZipFile(path) as archive:
        return netCDF4.Dataset("product", memory=archive.read(member))
