"""Outputs by their extension: what each can hold, and how it is written."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

import hexarray as hx
from hexarray._extras import require
from hexarray.cli import figures, pictures, pixels
from hexarray.cli.geotiff import write_geotiff
from hexarray.cli.netcdf import write_netcdf
from hexarray.cli.tables.writing import write_csv, write_parquet
from hexarray.grids.positions import grid_of
from hexarray.image import batch_dims
from hexarray.memory import require_memory

STORES = (".zarr", ".nc")
TABLES = (".csv", ".parquet")
FIGURES = (".png", ".pdf", ".svg", ".jpg")
FOR_IMAGES = (*STORES, ".tif", *TABLES, ".png")

_OTHER_SPELLINGS = {".tiff": ".tif", ".nc4": ".nc", ".jpeg": ".jpg", ".pq": ".parquet"}
_MOST_BANDS = 2**16 - 1
_TABLE_BYTES_PER_CELL = 40


@dataclass(frozen=True)
class Output:
    """A file to write, and the options that shape it."""

    name: str
    raster: bool = False
    resolution: float | None = None
    crs: str | None = None
    resampling: str = "linear"

    @property
    def suffix(self) -> str:
        """The extension, in its usual spelling."""
        suffix = Path(self.name).suffix.lower()
        return _OTHER_SPELLINGS.get(suffix, suffix)

    @property
    def holds_several(self) -> bool:
        """Whether it has room for more than one variable."""
        return self.suffix in (*STORES, *TABLES)

    def require_suffix(self, allowed: tuple[str, ...], what: str, way_out: str = "") -> None:
        """Refuse a kind of file that cannot hold `what`, or that needs a missing extra."""
        if self.suffix not in allowed:
            raise ValueError(
                f"{self.name} cannot hold {what}: end its name in {', '.join(allowed[:-1])} or "
                f"{allowed[-1]}{way_out}"
            )
        if self.suffix == ".parquet":
            require("pyarrow", "parquet")

    def require_room(self, image: xr.DataArray) -> None:
        """Refuse an image that this output cannot take, before any work is done on it."""
        sizes = {dim: image.sizes[dim] for dim in batch_dims(image) if image.sizes[dim] > 1}
        if self.suffix in FIGURES or self._takes_pixels(image):
            figures.require_one_slice(image, self.name)
        elif self.suffix == ".tif":
            require("rioxarray", "geo")
            if len(sizes) > 1 or math.prod(sizes.values()) > _MOST_BANDS:
                raise ValueError(
                    f"{self.name} has bands for one dim only, and the image has {sizes}: pick "
                    "with --select DIM=LABEL, or write .nc"
                )
        elif self.suffix in TABLES and grid_of(image).is_plane:
            way_out = "write .zarr or .nc, or take a part with --region"
            require_memory(image.size * _TABLE_BYTES_PER_CELL, "the table", way_out)
        if self._new_crs(image) and not self._is_raster(image):
            raise ValueError(
                f"the cells have their place already, and {self.name} keeps them: leave out "
                "--crs, or resample with --raster or to .tif"
            )

    def write_images(
        self, images: xr.Dataset, draft: str, originals: list[xr.DataArray | None]
    ) -> None:
        """Write images that have passed `require_room`, each with the raster that it came from."""
        first = next(iter(images.values()))
        if self.suffix == ".png" and not self._takes_pixels(first):
            figures.save(figures.of_image(first), draft)
            return
        if self._is_raster(first):
            crs, pairs = self._new_crs(first), zip(images.items(), originals, strict=True)
            images = xr.Dataset(
                {
                    name: pixels.as_raster(one, original, self.resolution, crs, self.resampling)
                    for (name, one), original in pairs
                }
            )
        only = next(iter(images.values())) if len(images) == 1 else None
        if only is not None and self._takes_pixels(first):
            pictures.write_picture(only, Path(draft))
        elif only is not None and self.suffix == ".tif":
            write_geotiff(only, Path(draft))
        elif self.suffix == ".zarr":
            hx.save(images if only is None else only, draft, overwrite=True)
        else:
            writers = {".nc": write_netcdf, ".csv": write_csv, ".parquet": write_parquet}
            writers[self.suffix](images, Path(draft))

    def write_tree(self, tree: xr.DataTree, draft: str) -> None:
        """Write coefficients, or draw them."""
        if self.suffix in FIGURES:
            figures.save(figures.of_tree(tree), draft)
        elif self.suffix == ".zarr":
            hx.save(tree, draft, overwrite=True)
        else:
            if "tolerance" in tree.attrs:
                warnings.warn("netCDF keeps the tolerance, but .zarr is far smaller", stacklevel=1)
            write_netcdf(tree, Path(draft))

    def _takes_pixels(self, image: xr.DataArray) -> bool:
        """Whether the image came from a picture and goes back to being one."""
        unplaced = self.suffix == ".tif" and pixels.DOWNWARD in image.attrs and not self.crs
        fits = set(batch_dims(image)) <= {"channel"} or self.suffix == ".png"
        return pixels.WHITE in image.attrs and fits and (self.suffix == ".png" or unplaced)

    def _is_raster(self, image: xr.DataArray) -> bool:
        if self.suffix == ".png":
            return self._takes_pixels(image)
        return self.raster or bool(self.resolution) or self.suffix == ".tif"

    def _new_crs(self, image: xr.DataArray) -> str | None:
        """The CRS that was asked for, unless the image is in it already."""
        if self.crs is None:
            return None
        own = grid_of(image).crs
        return None if own and require("pyproj", "geo").CRS(self.crs) == own else self.crs
