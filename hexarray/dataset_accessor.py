"""``dataset.hex``: the conversions of ``image.hex``, for all variables at once."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from hexarray.grids import h3_cells, points, regions, stations
from hexarray.grids.raster.attributes import has_no_mean
from hexarray.grids.raster.framing import frame_for
from hexarray.grids.raster.outward import in_frame, require_method
from hexarray.image import DIAMOND, batch_dims, is_image, lattice_of, without_margin

_SPATIAL = {DIAMOND, "r", "q"}

# No variable is likely to have this name.
_ANY = "__any__"


@xr.register_dataset_accessor("hex")
class HexDatasetAccessor:
    """The methods under ``dataset.hex``.

    Each treats every image of the Dataset as ``image.hex`` would. Variables that do not lie along
    ``r`` or ``q``, such as one number for each day, are kept as they are.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def clip(self, region: Any) -> xr.Dataset:
        """Keep the cells whose centres lie in a region or on its edge.

        Parameters
        ----------
        region : tuple, sequence of (x, y), or GeoJSON
            As in ``image.hex.clip``.

        Returns
        -------
        xarray.Dataset
            The smallest part that holds those cells, with gaps in its other cells.

        Examples
        --------
        >>> import hexarray as hx
        >>> both = hx.from_axial([[1, 2, 3]]).to_dataset(name="a").assign(b=lambda d: -d.a)
        >>> both.hex.clip((1, -1, 2, 1))["b"].values
        array([[-2., -3.]])
        """
        return self._mapped(lambda image: regions.clip(image, region))

    def at(self, x: ArrayLike, y: ArrayLike, *, method: str = "nearest") -> xr.Dataset:
        """The values at points, such as stations or buoys.

        Parameters
        ----------
        x, y, method
            As in ``image.hex.at``. Flags and dates are never interpolated.

        Returns
        -------
        xarray.Dataset
            Each variable for each slice and point.

        Examples
        --------
        >>> import hexarray as hx
        >>> both = hx.from_axial([[1, 2, 3]]).to_dataset(name="a").assign(b=lambda d: -d.a)
        >>> both.hex.at([2], [0])["b"].values
        array([-3.])
        """

        def sample(image: xr.DataArray) -> xr.DataArray:
            as_stored = method == "linear" and has_no_mean(image)
            return stations.at(image, x, y, "nearest" if as_stored else method)

        return self._mapped(sample)

    def to_raster(
        self,
        like: Any = None,
        *,
        resolution: float | tuple[float, float] | None = None,
        bounds: tuple[float, float, float, float] | None = None,
        crs: Any = None,
        method: str | None = None,
        min_coverage: float = 0,
        grid: str | None = None,
    ) -> xr.Dataset:
        """Put all variables on the same square pixels.

        Parameters
        ----------
        like, resolution, bounds, crs, method, min_coverage, grid
            As in ``image.hex.to_raster``. Flags and dates always go by the nearest cell.

        Returns
        -------
        xarray.Dataset
            The rasters, ready for ``to_netcdf``. They are lazy if the images are.

        Examples
        --------
        >>> import hexarray as hx
        >>> both = hx.from_axial([[1, 2, 3]]).to_dataset(name="a").assign(b=lambda d: -d.a)
        >>> both.hex.to_raster(resolution=3, bounds=(-0.5, -1, 2.5, 2), method="mean")["b"].values
        array([[-2.]])
        """
        require_method(method, min_coverage)
        frame = frame_for(self._measured(), like, resolution, bounds, crs, grid)
        return self._mapped(lambda image: in_frame(image, frame, method, min_coverage))

    def to_h3(self) -> xr.Dataset:
        """The cells of images on H3, in the form of xdggs.

        Returns
        -------
        xarray.Dataset
            The cells that are valid in any variable and slice, along the dim ``cells``, with the
            ascending coordinate ``cell_ids``. Integers have no gaps, so they add no cell.

        Examples
        --------
        >>> import hexarray as hx
        >>> cells = hx.from_h3(["851fb467fffffff"], [1.5]).to_dataset(name="a")
        >>> cells.assign(b=-cells.a).hex.to_h3()["b"].values
        array([-1.5])
        """
        valid = self._valid()
        valid = valid.any(batch_dims(valid)) if batch_dims(valid) else valid
        ids = h3_cells.to_h3(_as_image(valid))["cell_ids"].variable

        def listed(image: xr.DataArray) -> xr.DataArray:
            cells = h3_cells.to_h3(_where(image, valid)).swap_dims(cells="cell_ids")
            cells = cells.reindex(cell_ids=ids.values).astype(image.dtype)
            return cells.drop_vars("cell_ids").rename(cell_ids="cells").assign_coords(cell_ids=ids)

        return self._mapped(listed)

    def to_points(self) -> pd.DataFrame:
        """A table with a row for each cell of each slice that is valid in any variable.

        Returns
        -------
        pandas.DataFrame
            The columns of ``image.hex.to_points``, with one for each image. Integers have no
            gaps, so they add no row.

        Examples
        --------
        >>> import hexarray as hx
        >>> image = hx.from_axial([[1, 2]])
        >>> image.to_dataset(name="a").assign(b=image.where(image > 1)).hex.to_points()
             x    y    a    b
        0  0.0  0.0  1.0  NaN
        1  1.0  0.0  2.0  2.0
        """
        images, valid = self._images(), self._valid()
        sizes = {dim: image[dim] for image in images.values() for dim in batch_dims(image)}
        if more := [dim for dim in sizes if dim not in valid.dims]:
            valid = valid.expand_dims({dim: sizes[dim].values for dim in more})
        table = points.to_points(_as_image(valid)).drop(columns=_ANY)
        if taken := [name for name in images if name in table.columns]:
            raise ValueError(
                f"the table needs the name {taken[0]!r} for a column: rename that variable"
            )
        keys = list(table.columns)
        for name, image in images.items():
            others = [dim for dim in batch_dims(valid) if dim not in image.dims]
            column = points.to_points(_where(image, valid.any(others) if others else valid))
            shared = [key for key in keys if key in column.columns]
            table = table.merge(column, how="left", on=shared, validate="many_to_one")
            table[name] = table[name].astype(image.dtype)
        return table

    def _images(self) -> dict[Hashable, xr.DataArray]:
        lattice_of(self._dataset)
        images = {name: one for name, one in self._dataset.data_vars.items() if is_image(one)}
        if not images:
            raise ValueError(
                f"none of the variables {list(self._dataset.data_vars)} is an image, with the dims "
                "r and q: make one with hexarray.from_raster, from_h3 or from_points"
            )
        return images

    def _measured(self) -> list[xr.DataArray]:
        """The images that say which cells hold data: those of floats, or else all."""
        images = list(self._images().values())
        return [image for image in images if image.dtype.kind == "f"] or images

    def _valid(self) -> xr.DataArray:
        return reduce(operator.or_, (without_margin(one).notnull() for one in self._measured()))

    def _mapped(self, function: Callable[[xr.DataArray], xr.DataArray]) -> xr.Dataset:
        images = self._images()
        results = {
            name: function(variable) if name in images else self._apart_from_cells(name)
            for name, variable in self._dataset.data_vars.items()
            if name in images or _SPATIAL.isdisjoint(variable.dims)
        }
        return xr.Dataset(results, attrs=self._dataset.attrs)

    def _apart_from_cells(self, name: Hashable) -> xr.DataArray:
        """A variable with the coordinates along its own dims, and so without the lattice."""
        variable = self._dataset[name]
        return variable.drop_vars([key for key, coord in variable.coords.items() if not coord.dims])


def _as_image(valid: xr.DataArray) -> xr.DataArray:
    """A mask as an image with gaps where it is false."""
    return valid.copy(deep=False, data=np.where(valid.data, np.float32(1), np.nan)).rename(_ANY)


def _where(image: xr.DataArray, valid: xr.DataArray) -> xr.DataArray:
    """Integers and booleans, which have no gaps of their own, with gaps where `valid` is false."""
    exact = image.dtype.kind in "biu" and image.dtype != np.uint64
    return image.astype(float).where(valid.variable) if exact else image
