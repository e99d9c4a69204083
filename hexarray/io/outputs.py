"""Outputs by their extension: what each can hold, and how it is written."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hexarray._extras import require
from hexarray.grids.polygons import Bounds
from hexarray.grids.positions import grid_of
from hexarray.grids.raster.pixels import raster_of
from hexarray.grids.raster.standard import standard_pixels
from hexarray.image import batch_dims, is_image
from hexarray.io import dggs, figures, pictures, pixels, shapes
from hexarray.io.appending import write_archive
from hexarray.io.chunks import require_worth_writing
from hexarray.io.geotiff_writing import write_geotiff
from hexarray.io.netcdf import write_netcdf
from hexarray.io.tables.writing import write_csv, write_parquet
from hexarray.memory import require_memory

STORES = (".zarr", ".nc")
TABLES = (".csv", ".parquet")
FIGURES = (".png", ".pdf", ".svg", ".jpg")
FOR_IMAGES = (*STORES, ".tif", *TABLES, ".png")
FOR_TREES = (*STORES, ".png")
FOR_SHAPES = (".geojson", ".parquet")

_OTHER_SPELLINGS = {
    ".tiff": ".tif",
    ".nc4": ".nc",
    ".jpeg": ".jpg",
    ".pq": ".parquet",
    ".geoparquet": ".parquet",
    ".json": ".geojson",
}
_MOST_BANDS = 2**16 - 1
_TABLE_BYTES_PER_CELL = 40


def as_dataset(data: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """A Dataset as it is, and one array under its name, or else ``value``."""
    if isinstance(data, xr.Dataset):
        return data
    return data.to_dataset(name="value" if data.name is None else data.name)


def _maps(dataset: xr.Dataset) -> xr.Dataset:
    """Without the variables that have one number for each slice, such as the noise of `krige`."""
    largest = max(dataset.values(), key=lambda one: (is_image(one), one.ndim))
    plane = {"r", "q"} if is_image(largest) else {*largest.dims[-2:]}
    return dataset[[name for name, one in dataset.items() if not plane or plane & {*one.dims}]]


@dataclass(frozen=True)
class Target:
    """A file to write, and the options that shape it. `hexarray.write` describes them."""

    name: str
    raster: bool = False
    resolution: float | None = None
    crs: Any = None
    resampling: str | None = None
    xdggs: bool = False
    grid: str | None = None
    bounds: Bounds | None = None
    append: bool = False

    @property
    def suffix(self) -> str:
        """The extension, in its usual spelling."""
        suffix = Path(self.name.lower().replace(".csv.gz", ".csv")).suffix
        return _OTHER_SPELLINGS.get(suffix, suffix)

    @property
    def holds_several(self) -> bool:
        """Whether it takes all variables of an input, if none is named."""
        return self.suffix in (*STORES, *TABLES)

    @property
    def wants_pixels(self) -> bool:
        """Whether any image is resampled for it."""
        return self.raster or self._names_pixels or self.suffix == ".tif"

    @property
    def _names_pixels(self) -> bool:
        return any(given is not None for given in (self.resolution, self.grid, self.bounds))

    def require_suffix(self, allowed: tuple[str, ...], what: str, way_out: str = "") -> None:
        """Refuse a kind of file that cannot hold `what`, or that needs a missing extra."""
        if self.suffix not in allowed:
            raise ValueError(
                f"{self.name} cannot hold {what}: end its name in {', '.join(allowed[:-1])} or "
                f"{allowed[-1]}{way_out}"
            )
        if self.suffix == ".parquet":
            require("pyarrow", "parquet")

    def require_room(self, data: xr.DataArray | xr.Dataset) -> None:
        """Refuse images that this output cannot take, before any work is done on them."""
        self.require_suffix((*FOR_IMAGES, *FIGURES[1:]), "an image")
        if not len(images := as_dataset(data)):
            raise ValueError("the Dataset has no variables, so there is nothing to write")
        images = _maps(images)
        if self.grid is not None:
            standard_pixels(self.grid, None)
        if self.suffix in FIGURES and len(images) > 1:
            raise ValueError(f"{self.name} shows one variable, not {len(images)}: pick one")
        if self.xdggs and (self.suffix != ".nc" or self.wants_pixels):
            raise ValueError("xdggs=True lists cells in netCDF: write .nc, and no pixels")
        for image in images.values():
            if is_image(image):
                self._require_room_for(image)
            elif self._names_pixels or self.crs or self.suffix in FIGURES:
                raise ValueError(
                    f"{image.name!r} is no image, so it is neither drawn nor resampled: make one "
                    "with hexarray.from_raster"
                )
            else:
                raster_of(image)

    def require_room_for_tree(self, tree: xr.DataTree | None = None) -> None:
        """Refuse an output that cannot take coefficients, or these coefficients."""
        way_out = ", or get the image with hexarray.waverec"
        if self.suffix not in FIGURES:
            self.require_suffix(FOR_TREES, "a tree of coefficients", way_out)
        if self.wants_pixels:
            raise ValueError(f"a tree of coefficients has no pixels: leave out raster={way_out}")
        if tree is not None and self.suffix in FIGURES:
            figures.require_one_slice(tree["footprint"].coords["valid"], self.name)

    def write_images(
        self,
        data: xr.DataArray | xr.Dataset,
        draft: str,
        originals: Mapping[Hashable, xr.DataArray | None] | None = None,
        labels: pd.DataFrame | None = None,
    ) -> None:
        """Write images that have passed `require_room`.

        `originals` are the rasters that they came from, and `labels` the text of their table.
        """
        images = as_dataset(data) if self.suffix in STORES else _maps(as_dataset(data))
        first = next(iter(images.values()))
        as_picture = len(images) == 1 and self._takes_pixels(first)
        if self.suffix in FIGURES and not as_picture:
            figures.save(figures.of_image(first, crs=self.new_crs(first)), draft)
            return
        if self.wants_pixels or as_picture:
            images = self.as_rasters(images, originals)
            first = next(iter(images.values()))
        if as_picture:
            pictures.write_picture(first, Path(draft))
        elif self.suffix == ".tif":
            write_geotiff(images, Path(draft), self.resampling)
        elif self.suffix == ".zarr":
            write_archive(first if isinstance(data, xr.DataArray) else images, draft, self.append)
        elif self.suffix == ".nc":
            maps = _maps(images)
            others = {name: one.variable for name, one in images.items() if name not in maps}
            write_netcdf(dggs.with_list(maps, alone=self.xdggs).assign(others), Path(draft))
        elif self.suffix == ".csv":
            write_csv(images, Path(draft))
        else:
            write_parquet(images, Path(draft), labels)

    def as_rasters(
        self, data: xr.Dataset, originals: Mapping[Hashable, xr.DataArray | None] | None = None
    ) -> xr.Dataset:
        """The images of a Dataset on pixels: their own, unless others are asked for."""
        if not (images := {name: one for name, one in data.items() if is_image(one)}):
            return data
        crs = self.new_crs(next(iter(images.values())))
        method = self.resampling or ("mean" if self.grid else None)
        if crs or self._names_pixels or not all(map(pixels.shape_of, images.values())):
            rasters = dict(
                pixels.on_new_pixels(
                    xr.Dataset(images), self.resolution, crs, self.grid, self.bounds, method
                )
            )
        else:
            rasters = {
                name: pixels.on_own_pixels(image, (originals or {}).get(name), method)
                for name, image in images.items()
            }
        way_out = "give a larger resolution=, or take a part with region="
        for name, image in images.items():
            require_worth_writing(image.data, rasters[name].size, "the raster", way_out)
        others = {name: one.reset_coords(drop=True) for name, one in data.items()}
        return xr.Dataset(others | rasters, attrs=data.attrs)

    def write_tree(self, tree: xr.DataTree, draft: str) -> None:
        """Write coefficients, or draw them."""
        if self.suffix in FIGURES:
            figures.save(figures.of_tree(tree), draft)
        elif self.suffix == ".zarr":
            write_archive(tree, draft, self.append)
        else:
            if "tolerance" in tree.attrs:
                warnings.warn("netCDF keeps the tolerance, but .zarr is far smaller", stacklevel=1)
            write_netcdf(tree, Path(draft))

    def write_shapes(self, table: Any, draft: str) -> None:
        """Write a GeoDataFrame. GeoJSON is in degrees, whatever `crs` is."""
        if self.suffix == ".geojson":
            shapes.write_geojson(table, Path(draft))
        else:
            shapes.write_geoparquet(table, Path(draft), self.crs)

    def _require_room_for(self, image: xr.DataArray) -> None:
        sizes = {dim: image.sizes[dim] for dim in batch_dims(image) if image.sizes[dim] > 1}
        if self.suffix in FIGURES or self._takes_pixels(image):
            figures.require_one_slice(image, self.name)
        elif self.suffix == ".tif":
            require("rioxarray", "geo")
            if len(sizes) > 1 or math.prod(sizes.values()) > _MOST_BANDS:
                raise ValueError(
                    f"{self.name} has bands for one dim only, and the image has {sizes}: pick "
                    "a slice with select=, or write .nc"
                )
        elif self.suffix in TABLES and grid_of(image).is_plane:
            way_out = "write .zarr or .nc, or take a part with region="
            require_memory(image.size * _TABLE_BYTES_PER_CELL, "the table", way_out)
        if self.suffix in FIGURES and (self.grid or self.bounds) and not self._takes_pixels(image):
            raise ValueError(
                f"{self.name} shows the cells themselves: leave out grid= and bounds=, and choose "
                "the map with crs= and region="
            )
        if self.new_crs(image) and not (self.wants_pixels or self.suffix in FIGURES):
            raise ValueError(
                f"the cells have their place already, and {self.name} keeps them: leave out "
                "crs=, or resample with raster=True or to .tif"
            )

    def _takes_pixels(self, image: xr.DataArray) -> bool:
        """Whether the image came from a picture and goes back to being one."""
        if pixels.WHITE not in image.attrs or not is_image(image):
            return False
        unplaced = pixels.DOWNWARD in image.attrs and pixels.CONTROL_POINTS not in image.attrs
        fits = set(batch_dims(image)) <= {"channel"}
        return self.suffix == ".png" or (
            self.suffix == ".tif" and unplaced and fits and not self.crs
        )

    def new_crs(self, image: xr.DataArray) -> Any:
        """The CRS that was asked for, unless the image is in it already."""
        if self.crs is None:
            return None
        own = grid_of(image).crs
        return None if own and require("pyproj", "geo").CRS(self.crs) == own else self.crs
