"""Archives that are replaced, or that grow by the times which they lack."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import xarray as xr

from hexarray import archive
from hexarray.io.calendars import are_dates, iso_dates
from hexarray.io.chunks import sliced
from hexarray.io.selection import time_dim
from hexarray.io.sources import is_archive


def write_archive(data: Any, path: str, append: bool) -> None:
    """Write an image, a Dataset or a tree. With `append`, a stored time is never changed."""
    if not append:
        archive.save(data, path, overwrite=True)
        return
    main = _main(data)
    dim = str(time_dim(main) or "time")
    if dim not in main.coords:
        raise ValueError(
            "there is no time to append along: give an input that has times, or leave out "
            "append=True"
        )
    if is_archive(path) and dim in (stored := _main(archive.open(path))).coords:
        times = np.atleast_1d(main[dim].values)
        known = main[dim].expand_dims(dim).to_index() if not main[dim].ndim else main.indexes[dim]
        if (old := known.isin(np.atleast_1d(stored[dim].values))).any():
            there = f"{path} has {_span(times[old])} already"
            if old.all():
                raise ValueError(f"{there}: give other times, or overwrite=True to start anew")
            warnings.warn(f"{there}: that stays as it is, and the rest is added", stacklevel=1)
            data = _part(data, dim, np.flatnonzero(~old))
    archive.save(data, path, append_dim=dim)


def _main(data: Any) -> xr.DataArray:
    if isinstance(data, xr.DataTree):
        return data["footprint"].coords["valid"]
    return max(data.values(), key=lambda one: one.ndim) if isinstance(data, xr.Dataset) else data


def _part(data: Any, dim: str, at: np.ndarray) -> Any:
    if isinstance(data, xr.Dataset):
        parts = {
            name: _part(one, dim, at) if dim in one.dims else one for name, one in data.items()
        }
        return xr.Dataset(parts, attrs=data.attrs)
    return data.isel({dim: at}) if isinstance(data, xr.DataTree) else sliced(data, dim, at)


def _span(times: np.ndarray) -> str:
    first, *others = iso_dates(times) if are_dates(times) else times
    return f"{len(times)} of these times, from {first} to {others[-1]}," if others else str(first)
