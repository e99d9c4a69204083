"""What both file formats have in common: a header, and columns of records."""

from __future__ import annotations

import re
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

GRID_POINT_ID = "Grid_Point_ID"

#: A variable, and the header's entry that scales it, which readers hand on as one of its attrs.
CHI_2, CHI_2_SCALE = "Chi_2", "Chi_2_Scale"

SOIL_MOISTURE, SALINITY = "MIR_SMUDP2", "MIR_OSUDP2"
PRODUCT_TYPES = {SOIL_MOISTURE: "soil moisture", SALINITY: "ocean salinity"}

#: The entries of a header that a Dataset keeps as its attrs.
HEADER_KEYS = (
    "File_Type",
    "Notes",
    "Precise_Validity_Start",
    "Precise_Validity_Stop",
    "Abs_Orbit_Start",
    "Ascending_Flag",
)

#: ESA's name of a product, which may be part of a file's name.
PRODUCT_NAME = re.compile(
    r"SM_\w{4}_(?P<type>\w{10})_(?P<start>\d{8}T\d{6})_\d{8}T\d{6}_\d{3}_\d{3}_\d", re.IGNORECASE
)


class ProductColumn(NamedTuple):
    """One variable of all records, as stored."""

    values: NDArray
    attrs: dict[str, Any]


class Product(NamedTuple):
    """A file that holds half an orbit, as far as its header tells."""

    path: Path
    header: dict[str, str]
    variables: tuple[str, ...]

    @property
    def start(self) -> np.datetime64 | None:
        """When the pass began."""
        text = self.header.get("Precise_Validity_Start", "").removeprefix("UTC=")
        if not text and (named := PRODUCT_NAME.search(self.path.name)):
            text = re.sub(r"(....)(..)(..).(..)(..)", r"\1-\2-\3T\4:\5:", named["start"])
        try:
            return np.datetime64(text.removesuffix("Z"), "ns") if text else None
        except (ValueError, OverflowError):
            raise refusal(self.path, f"is damaged: its start, {text!r}, is no time") from None

    @property
    def ascending(self) -> bool | None:
        """Whether the satellite flew northwards."""
        return {"A": True, "D": False}.get(self.header.get("Ascending_Flag", "")[:1].upper())


class Stamp(NamedTuple):
    """A file as it is now, so that nothing remembered of it outlives a change."""

    path: Path
    size: int
    changed: int

    @classmethod
    def of(cls, path: Path) -> Stamp:
        """Look at the file."""
        status = path.stat()
        return cls(path, status.st_size, status.st_ctime_ns)


def refusal(path: Path, reason: str) -> ValueError:
    """The error for a file that cannot be used; `reason` continues a sentence."""
    return ValueError(f"{str(path)!r} {reason}")


def damage(path: Path, sign: str) -> ValueError:
    """The error for a file that is not whole."""
    return refusal(path, f"is truncated or damaged ({sign}): download it again, or leave it out")


@contextmanager
def naming_damage(path: Path) -> Iterator[None]:
    """Turn what the readers of netCDF, zip and XML raise into an error that names the file."""
    try:
        yield
    except (OSError, RuntimeError, EOFError, BadZipFile, ParseError, zlib.error) as error:
        # netCDF reports a short file as a PermissionError, but names no real path in it.
        if isinstance(error, FileNotFoundError | PermissionError) and error.errno != 1:
            raise
        raise damage(path, getattr(error, "strerror", None) or str(error)) from error


def checked_header(path: Path, found: Mapping[str, str], variables: Collection[str]) -> dict:
    """The `HEADER_KEYS` of a Level 2 product; any other product is refused by name."""
    named = PRODUCT_NAME.search(path.name)
    kind = (
        found.get("File_Type") or _type_by_content(variables) or (named and named["type"].upper())
    )
    if kind and kind not in PRODUCT_TYPES:
        what = "a Level 1C product" if kind.endswith("1C") else "a product"
        raise refusal(
            path,
            f"is {what} ({kind}), which open_smos does not read: give Level 2 soil moisture "
            f"({SOIL_MOISTURE}) or ocean salinity ({SALINITY})",
        )
    header = {**found, "File_Type": kind}
    return {key: header[key] for key in HEADER_KEYS if header.get(key)}


def _type_by_content(variables: Collection[str]) -> str | None:
    for sign, kind in (("BT_Value", "L1C"), ("Soil_Moisture", SOIL_MOISTURE), ("SSS", SALINITY)):
        if any(sign in name for name in variables):
            return kind
    return None
