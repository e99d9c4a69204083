"""Multiscale image processing on hexagonal grids."""

from hexarray import accessor as accessor
from hexarray import data
from hexarray.banks import Filter, FilterBank, filter_bank, list_banks
from hexarray.grids.smos import open_smos
from hexarray.image import from_axial, from_square
from hexarray.lattice import Lattice

__all__ = [
    "Filter",
    "FilterBank",
    "Lattice",
    "data",
    "filter_bank",
    "from_axial",
    "from_square",
    "list_banks",
    "open_smos",
]
