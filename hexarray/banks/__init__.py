"""Filter banks: the catalog, and the constructions behind it."""

from hexarray.banks._bank import FilterBank
from hexarray.banks._catalog import as_bank as as_bank
from hexarray.banks._catalog import filter_bank, list_banks
from hexarray.banks._filter import Filter

__all__ = ["Filter", "FilterBank", "filter_bank", "list_banks"]
