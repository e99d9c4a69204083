"""Level 2 soil moisture in Earth Explorer form: an XML header (HDR) and packed records (DBL)."""

from __future__ import annotations

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from hexarray.grids.smos.product import (
    CHI_2,
    CHI_2_SCALE,
    HEADER_KEYS,
    SALINITY,
    Product,
    ProductColumn,
    Stamp,
    checked_header,
    damage,
    refusal,
)

_RETRIEVED = """Soil_Moisture Optical_Thickness_Nad Surface_Temperature TTH RTT Scattering_Albedo_H
    DIFF_Albedos Roughness_Param Dielect_Const_MD_RE Dielect_Const_MD_IM Dielect_Const_Non_MD_RE
    Dielect_Const_Non_MD_IM TB_ASL_Theta_B_H TB_ASL_Theta_B_V TB_TOA_Theta_B_H TB_TOA_Theta_B_V"""
_RUNS = (
    ("u4", "Grid_Point_ID"),
    ("f4", "Latitude Longitude Altitude"),
    ("i4", "Days"),
    ("u4", "Seconds Microseconds"),
    *(("f4", f"{name} {name}_DQX") for name in _RETRIEVED.split()),
    ("u2", "Confidence_Flags"),
    ("u1", "GQX Chi_2 Chi_2_P"),
    ("u2", "N_Wild M_AVA0 M_AVA"),
    ("f4", "AFP"),
    ("u2", "N_AF_FOV N_Sun_Tails N_Sun_Glint_Area N_Sun_FOV N_RFI_Mitigations N_Strong_RFI"),
    ("u2", "N_Point_Source_RFI N_Tails_Point_Source_RFI N_Software_Error N_Instrument_Error"),
    ("u2", "N_ADF_Error N_Calibration_Error N_X_Band"),
    ("u4", "Science_Flags"),
    ("u2", "N_Sky Processing_Flags"),
    ("u1", "S_Tree_1 S_Tree_2 DGG_Current_Flags"),
    ("f4", "Tau_Cur_DQX HR_Cur_DQX"),
    ("u2", "N_RFI_X N_RFI_Y"),
    ("u1", "RFI_Prob"),
    ("i2", "X_Swath"),
)
_FIELDS = [(name, code) for code, names in _RUNS for name in names.split()]
_SCHEMAS = {"0202": _FIELDS[:-2], "0300": _FIELDS[:-1], "0400": _FIELDS}
_BYTE_ORDERS = {"0123": "<", "3210": ">"}

# Those of ESA's netCDF files, so that both forms of a product give the same numbers.
_SCALES = {"Chi_2_P": 1 / 255, "RFI_Prob": 1 / 200, "X_Swath": 1050 / 32767}
_UNITS = {
    "Soil_Moisture": "m3 m-3",
    "Optical_Thickness": "Np",
    "Surface_Temperature|TB_": "K",
    "Latitude|Longitude": "deg",
    "Altitude": "m",
    "AFP|X_Swath": "km",
    "Days": "days",
    "Seconds": "s",
    "Microseconds": "µs",
}

_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class _Layout(NamedTuple):
    header: dict[str, str]
    record: np.dtype
    records: int
    checksum: int
    chi_2_scale: float


def read_header(path: Path, member: str | None) -> Product:
    """Describe a product, given either of its files or a zip and a `member` of it."""
    with _pair(path, member) as (header, block):
        layout = _layout(path, header.read_bytes())
        _check_size(path, layout, _size(block))
    return Product(path, layout.header, layout.record.names or ())


def read_column(stamp: Stamp, member: str | None, name: str) -> ProductColumn:
    """One field, with the attrs that would decode it in netCDF."""
    layout, records = _records(stamp, member)
    values = records[name]
    units = next((units for start, units in _UNITS.items() if re.match(start, name)), None)
    attrs: dict[str, Any] = {"units": units} if units else {}
    if values.dtype.kind == "f":
        attrs["_FillValue"] = -99999.0 if name == "Altitude" else -999.0
    if name in _SCALES:
        attrs["scale_factor"] = np.float32(_SCALES[name])
    if name == CHI_2:
        attrs[CHI_2_SCALE] = layout.chi_2_scale
    return ProductColumn(values.astype(values.dtype.newbyteorder("=")), attrs)


def cksum(data: bytes) -> int:
    """The POSIX checksum, which is zlib's with the bits in the opposite order."""
    length = len(data).to_bytes((len(data).bit_length() + 7) // 8, "little")
    mirrored = zlib.crc32(data.translate(_REVERSED_BITS), 0xFFFFFFFF)
    mirrored = zlib.crc32(length.translate(_REVERSED_BITS), mirrored)
    return int(f"{mirrored:032b}"[::-1], 2)


@lru_cache(maxsize=2)
def _records(stamp: Stamp, member: str | None) -> tuple[_Layout, NDArray]:
    with _pair(stamp.path, member) as (header, block):
        layout, data = _layout(stamp.path, header.read_bytes()), block.read_bytes()
    _check_size(stamp.path, layout, len(data))
    if np.frombuffer(data, layout.record[0], 1)[0] != layout.records:
        raise damage(stamp.path, f"the DBL does not count the header's {layout.records} records")
    # A zip has a checksum of its own.
    if member is None and layout.checksum and cksum(data) != layout.checksum:
        raise damage(stamp.path, f"the DBL does not have the header's checksum, {layout.checksum}")
    return layout, np.frombuffer(data, layout.record, offset=4)


@contextmanager
def _pair(path: Path, member: str | None) -> Iterator[tuple[Any, Any]]:
    """The header and the data block, as paths on disk or in the zip."""
    if member is None:
        yield _partner(path, path, ".hdr"), _partner(path, path, ".dbl")
        return
    with zipfile.ZipFile(path) as archive:
        given = zipfile.Path(archive, member)
        yield _partner(path, given, ".hdr"), _partner(path, given, ".dbl")


def _partner(path: Path, given: Any, suffix: str) -> Any:
    for spelling in (suffix.upper(), suffix, suffix.title()):
        if (partner := given.parent / (given.stem + spelling)).exists():
            return partner
    raise refusal(
        path,
        f"is half of an Earth Explorer product: put {given.stem + suffix.upper()!r} beside "
        f"{given.name!r}",
    )


def _size(block: Any) -> int:
    if isinstance(block, Path):
        return block.stat().st_size
    return block.root.getinfo(block.at).file_size


def _layout(path: Path, xml: bytes) -> _Layout:
    root = ElementTree.fromstring(xml)
    found = {key: _text(root, key) for key in HEADER_KEYS}
    if not found["File_Type"]:
        raise refusal(path, "is not a SMOS product: its header has no File_Type. Leave it out")
    header = checked_header(path, found, ())
    schema = _text(root, "Datablock_Schema")
    fields = _SCHEMAS.get(schema.partition(".")[0][-4:])
    if header["File_Type"] == SALINITY or fields is None:
        raise refusal(
            path,
            f"is {header['File_Type']} in the schema {schema!r}. In Earth Explorer form, only soil "
            f"moisture in the schemas {', '.join(_SCHEMAS)} is read: get this product as netCDF",
        )
    try:
        (swath,) = (s for s in root.iterfind(".//{*}Data_Set") if _text(s, "DS_Type") == "M")
        record = np.dtype(fields).newbyteorder(_BYTE_ORDERS[_text(swath, "Byte_Order")])  # type: ignore[arg-type]
        records, size = int(_text(swath, "Num_DSR")), int(_text(swath, "DSR_Size"))
        checksum = int(_text(root, "Checksum") or 0)
        chi_2_scale = float(_text(root, CHI_2_SCALE) or 0)
    except (KeyError, ValueError) as error:
        raise damage(path, "its header does not describe the records") from error
    if size != record.itemsize:
        raise damage(path, f"records have {size} bytes, and {record.itemsize} in {schema!r}")
    return _Layout(header, record, records, checksum, chi_2_scale)


def _check_size(path: Path, layout: _Layout, size: int) -> None:
    if size != (expected := 4 + layout.records * layout.record.itemsize):
        raise damage(path, f"the DBL has {size} bytes, and its header says {expected}")


def _text(element: ElementTree.Element, tag: str) -> str:
    return element.findtext(f".//{{*}}{tag}", "").strip()
