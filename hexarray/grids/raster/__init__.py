"""Resampling between square rasters and images."""

from hexarray.grids.raster._from_raster import from_raster
from hexarray.grids.raster._to_raster import to_raster

__all__ = ["from_raster", "to_raster"]
