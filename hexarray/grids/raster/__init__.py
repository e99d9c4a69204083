"""Resampling between square rasters and images."""

from hexarray.grids.raster.inward import from_raster
from hexarray.grids.raster.outward import to_raster

__all__ = ["from_raster", "to_raster"]
