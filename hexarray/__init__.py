"""Multiscale image processing on hexagonal grids."""

from hexarray import accessor as accessor
from hexarray.banks import Filter, FilterBank, filter_bank, list_banks
from hexarray.image import from_axial, from_square
from hexarray.lattice import Lattice

__all__ = [
    "Filter",
    "FilterBank",
    "Lattice",
    "filter_bank",
    "from_axial",
    "from_square",
    "list_banks",
]
