"""SMOS passes, from a folder that may hold both soil moisture and salinity."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import xarray as xr

from hexarray.grids.smos import open_smos
from hexarray.grids.smos.files import find_files
from hexarray.grids.smos.product import PRODUCT_TYPES, Product
from hexarray.grids.smos.records import read_header
from hexarray.io.selection import Reading
from hexarray.io.tables.columns import find_name


def open_passes(paths: Sequence[str], reading: Reading) -> xr.Dataset:
    """The passes; of two product types, the one that has the variables which `reading` names."""
    try:
        return open_smos(paths if paths[1:] else paths[0], orbit=reading.orbit)
    except ValueError as error:
        by_type = _by_type(paths)
        if len(by_type) < 2:
            raise
        named = [*reading.variables, *reading.companions]
        fitting = [
            kind
            for kind, products in by_type.items()
            if all(find_name(name, list(products[0].variables)) for name in named)
        ]
        if len(fitting) != 1:
            raise ValueError(f"{error}, or name a variable that one has, with variable=") from None
    kept = by_type.pop(fitting[0])
    for kind, (first, *others) in by_type.items():
        more = f" and {len(others)} more" if others else ""
        warnings.warn(
            f"only {PRODUCT_TYPES[fitting[0]]} has {', '.join(dict.fromkeys(named))}, so "
            f"{PRODUCT_TYPES[kind]} is left out: {first.path.name}{more}",
            stacklevel=1,
        )
    return open_smos([product.path for product in kept], orbit=reading.orbit)


def _by_type(paths: Sequence[str]) -> dict[str, list[Product]]:
    """The products of each type, or nothing if the type of one is unknown."""
    by_type: dict[str, list[Product]] = {}
    for product in map(read_header, find_files(paths)):
        by_type.setdefault(product.header.get("File_Type", ""), []).append(product)
    return by_type if by_type.keys() <= PRODUCT_TYPES.keys() else {}
