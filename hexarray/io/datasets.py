"""Which variables of a file are images, lists of cells or rasters, and why the others are not."""

from __future__ import annotations

import re
from collections.abc import Hashable

import xarray as xr

from hexarray.grids.raster.pixels import has_raster_axes, raster_of
from hexarray.image import is_image
from hexarray.io import dggs
from hexarray.io.tables.columns import TableHints

# Further names by which files say "rows" and "columns", and those of xarray and HDF5 for no name.
_UNNAMED = r"(phony_)?dim_\d+"
_ROWS = rf"n?[yj]|y_?(dim|c|t|h)\b.*|rows|lines?|height|south_north|n?lat\w*|{_UNNAMED}"
_COLUMNS = (
    rf"n?[xi]|x_?(dim|c|t|h)\b.*|col(umn)?s|samples?|pixels?|width|west_east|n?lon\w*|{_UNNAMED}"
)


class Contents:
    """The variables of a Dataset that was read from a file.

    Attributes
    ----------
    usable : list of str
    refusals : dict
        For each other variable of numbers, why it is no image.
    """

    def __init__(self, dataset: xr.Dataset, hints: TableHints) -> None:
        self._hints = hints
        self._places = dggs.place_names(dataset, hints)
        self._dataset = dataset if self._places else _with_named_axes(dataset, hints)
        self._names = {str(name): name for name in dataset}
        self.usable: list[str] = []
        self.refusals: dict[str, str] = {}
        for name, array in sorted(self._dataset.items(), key=lambda item: -item[1].size):
            if array.dtype.kind not in "biuf" or dggs.COPY_OF in array.attrs:
                continue
            try:
                if not (is_image(array) or self._is_listed(array)):
                    _as_raster(array)
            except (ValueError, TypeError) as error:
                self.refusals[str(name)] = str(error)
            else:
                self.usable.append(str(name))
        self.usable.sort(key=list(self._names).index)
        if not self.usable:
            # Whatever is wrong with the largest is the best account of it.
            raise ValueError(next(iter(self.refusals.values()), "it holds no image and no raster"))

    def load(self, name: str, like: xr.DataArray | None) -> xr.DataArray:
        """An image or a raster."""
        array = self._dataset[self._names[name]]
        if is_image(array):
            return array
        if self._is_listed(array):
            return dggs.image_of(self._dataset, array.name, self._places, like, self._hints)
        return _as_raster(array)

    def _is_listed(self, array: xr.DataArray) -> bool:
        if not self._places or array.name in self._places:
            return False
        return self._dataset[self._places[0]].dims[0] in array.dims


def _with_named_axes(dataset: xr.Dataset, hints: TableHints) -> xr.Dataset:
    """With x and y for the dims that the user has named so."""
    renamed: dict[Hashable, str] = {}
    for axis in "xy":
        if (dim := hints.columns.get(axis)) is not None:
            if dim not in dataset.dims:
                raise ValueError(f"{axis}= names the dim {dim!r}, but it has {list(dataset.dims)}")
            renamed[dim] = axis
    return dataset.rename({dim: axis for dim, axis in renamed.items() if dim != axis})


def _as_raster(array: xr.DataArray) -> xr.DataArray:
    """A raster whose axes say so. A variable on times and cells has two dims, and is no picture."""
    if not has_raster_axes(array):
        last = zip((_ROWS, _COLUMNS), map(str, array.dims[-2:]), strict=False)
        if array.ndim < 2 or not all(re.fullmatch(*pair, re.IGNORECASE) for pair in last):
            raise ValueError(
                f"{array.name!r} has the dims {array.dims}, which are not the rows and columns of "
                "a raster, nor cells with H3 IDs or with centres on a lattice. If two of them are "
                "a raster's, name them with x= and y=. An unstructured mesh must be regridded first"
            )
        if array.ndim > 2 and not str(array.dims[-1]).startswith("dim_"):
            array = array.rename(dict(zip(array.dims[-2:], "yx", strict=True)))
    raster_of(array)
    return array
