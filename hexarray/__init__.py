"""Multiscale image processing on hexagonal grids."""

from hexarray import accessor as accessor
from hexarray import banks, data, design, plot
from hexarray import dataset_accessor as dataset_accessor
from hexarray.archive import ArchiveError, open, save, verify
from hexarray.banks import Filter, FilterBank, filter_bank, list_banks
from hexarray.grids.globes import globe
from hexarray.grids.gradient import gradient
from hexarray.grids.h3_cells import from_h3
from hexarray.grids.offset import from_offset
from hexarray.grids.points import from_points
from hexarray.grids.raster import from_raster
from hexarray.grids.shapes.binning import bin_points
from hexarray.grids.shapes.zones import from_polygons
from hexarray.grids.smos import open_smos
from hexarray.image import from_axial, from_square
from hexarray.io import from_table, read, write
from hexarray.lattice import Lattice
from hexarray.mapping.composites import composite
from hexarray.mapping.kriging import krige
from hexarray.transforms.compress import compress
from hexarray.transforms.convolution import convolve
from hexarray.transforms.decimated import wavedec
from hexarray.transforms.inverse import iswt, waverec
from hexarray.transforms.operators import ravel_coeffs, synthesis_operator, unravel_coeffs
from hexarray.transforms.packets import wavelet_packets
from hexarray.transforms.scales import covariance_by_scale, mra, variance_by_scale
from hexarray.transforms.shrinkage import threshold
from hexarray.transforms.undecimated import swt

__version__ = "0.2.0"

__all__ = [
    "ArchiveError",
    "Filter",
    "FilterBank",
    "Lattice",
    "banks",
    "bin_points",
    "composite",
    "compress",
    "convolve",
    "covariance_by_scale",
    "data",
    "design",
    "filter_bank",
    "from_axial",
    "from_h3",
    "from_offset",
    "from_points",
    "from_polygons",
    "from_raster",
    "from_square",
    "from_table",
    "globe",
    "gradient",
    "iswt",
    "krige",
    "list_banks",
    "mra",
    "open",
    "open_smos",
    "plot",
    "ravel_coeffs",
    "read",
    "save",
    "swt",
    "synthesis_operator",
    "threshold",
    "unravel_coeffs",
    "variance_by_scale",
    "verify",
    "wavedec",
    "wavelet_packets",
    "waverec",
    "write",
]
