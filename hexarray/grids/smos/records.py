"""The records of one product, whatever its format: their values, and the slots they go to."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import NamedTuple
from zipfile import ZipFile

import numpy as np
from numpy.typing import NDArray

from hexarray.grids import isea
from hexarray.grids.smos import earth_explorer, netcdf
from hexarray.grids.smos.decode import CLOCK, SOIL_TIME, decode, from_clock, zero_depends_on
from hexarray.grids.smos.product import (
    GRID_POINT_ID,
    Product,
    ProductColumn,
    Stamp,
    damage,
    naming_damage,
    refusal,
)

#: The slots along each side of a diamond.
SIDE = isea.SMOS_SIZE + 1

EARTH_EXPLORER_SUFFIXES = (".hdr", ".dbl")
NETCDF_SUFFIXES = (".nc", ".nc4")

# The products repeat the cells before these, under a number that is no cell's.
_REPEATS = (3_262_145, 4_262_145)


class Records(NamedTuple):
    """Record ``numbers[n]`` goes to ``rows[n]`` and ``columns[n]`` of a diamond."""

    numbers: NDArray
    rows: NDArray
    columns: NDArray


#: The records of each diamond.
Placement = tuple[Records, ...]


def read_header(path: Path) -> Product:
    """Check and describe a product, without reading values."""
    with naming_damage(path):
        reader, member = _format(Stamp.of(path))
        product = reader.read_header(path, member)
    names = set(product.variables)
    if names.issuperset(CLOCK):
        names.add(SOIL_TIME)
    return product._replace(variables=tuple(sorted(names)))


@lru_cache(maxsize=16)  # a tile and the tiles beside it read the same column
def read_column(stamp: Stamp, name: str) -> ProductColumn:
    """One variable of all records, decoded. The result is shared, and must not be changed."""
    if name == SOIL_TIME:
        return from_clock(*(read_column(stamp, part).values for part in CLOCK))
    column = decode(name, _stored(stamp, name))
    if (other := zero_depends_on(name)) and other in _variables(stamp):
        column.values[(column.values == 0) & np.isnan(read_column(stamp, other).values)] = np.nan
    return column


@lru_cache(maxsize=8)
def placement(stamp: Stamp) -> Placement:
    """Where the records of a product go. Each slot gets one record at most."""
    ids = _stored(stamp, GRID_POINT_ID).values
    _check_whole(stamp.path, ids)
    ids = ids.astype(np.int64)
    kept = np.ones(ids.size, bool)
    for repeat in _REPEATS:
        repeated = ids == repeat
        kept[repeated] = repeat - 1 not in ids
        ids[repeated] -= 1
    (records,) = np.nonzero(kept)
    ids = ids[records]
    diamonds, q, r = isea.slots_of(ids)
    _check_cells(stamp.path, ids, diamonds)
    rows, columns = r.astype(np.int16), (q + isea.SMOS_SIZE).astype(np.int16)
    each = (np.flatnonzero(diamonds == diamond) for diamond in range(10))
    return tuple(Records(records[mine], rows[mine], columns[mine]) for mine in each)


@lru_cache(maxsize=2**15)
def diamonds_crossed(stamp: Stamp) -> tuple[int, ...]:
    """The diamonds in which a product has records; the others need no second look at the file."""
    return tuple(diamond for diamond, one in enumerate(placement(stamp)) if one.numbers.size)


@lru_cache(maxsize=256)
def _variables(stamp: Stamp) -> tuple[str, ...]:
    return read_header(stamp.path).variables


def _stored(stamp: Stamp, name: str) -> ProductColumn:
    with naming_damage(stamp.path):
        reader, member = _format(stamp)
        return reader.read_column(stamp, member, name)


@lru_cache(maxsize=8)
def _format(stamp: Stamp) -> tuple[ModuleType, str | None]:
    """The module that reads a file, and the member to read if the file is a zip."""
    path = stamp.path
    if path.suffix.lower() in EARTH_EXPLORER_SUFFIXES:
        return earth_explorer, None
    with path.open("rb") as file:
        signature = file.read(4)
    if signature.startswith(netcdf.SIGNATURES):
        return netcdf, None
    if signature.startswith(b"PK"):
        return _in_zip(path)
    if len(signature) < 4:
        raise damage(path, f"it has {len(signature)} bytes")
    raise refusal(
        path,
        f"is not a SMOS product: it begins with {signature!r}, and is neither netCDF, nor a zip, "
        "nor an Earth Explorer HDR or DBL. Unpack it, download it again, or leave it out",
    )


def _in_zip(path: Path) -> tuple[ModuleType, str]:
    with ZipFile(path) as archive:
        members = [PurePosixPath(name) for name in archive.namelist()]
    readers = dict.fromkeys(NETCDF_SUFFIXES, netcdf)
    readers |= dict.fromkeys(EARTH_EXPLORER_SUFFIXES, earth_explorer)
    products = {
        member.stem: (readers[member.suffix.lower()], str(member))
        for member in members
        if member.suffix.lower() in readers and not member.name.startswith(".")
    }
    if not products:
        raise refusal(path, "is not a SMOS product: it holds no netCDF, HDR or DBL. Leave it out")
    if len(products) > 1:
        raise refusal(path, f"holds {len(products)} products: unpack it, and open the folder")
    return products.popitem()[1]


def _check_whole(path: Path, ids: NDArray) -> None:
    """A file that was opened and saved again may have its IDs as floats."""
    if ids.dtype.kind == "f" and (wrong := ids[(ids != np.round(ids)) | (abs(ids) > 2**32)]).size:
        raise _outside(path, wrong)


def _check_cells(path: Path, ids: NDArray, diamonds: NDArray) -> None:
    if (wrong := ids[diamonds < 0]).size:
        raise _outside(path, wrong)
    ordered = np.sort(ids.astype(np.int32))
    if (twice := ordered[1:][ordered[1:] == ordered[:-1]]).size:
        raise refusal(
            path,
            f"has duplicate cells, such as {GRID_POINT_ID} {twice[0]}, where a product has one "
            "record for a cell: keep each pass in a file of its own, and open them together",
        )


def _outside(path: Path, ids: NDArray) -> ValueError:
    return refusal(
        path,
        f"has the {GRID_POINT_ID} {ids[0]}, which is outside the SMOS grid ISEA 4H9 (records like "
        f"it: {ids.size}): remove those records, or download the file again",
    )
