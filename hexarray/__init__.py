"""Multiscale image processing on hexagonal grids."""

from hexarray.banks import Filter, FilterBank, filter_bank, list_banks

__all__ = [
    "Filter",
    "FilterBank",
    "filter_bank",
    "list_banks",
]
