"""What kind of input a path is, and which variables it offers."""

from __future__ import annotations

import glob
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

import hexarray as hx
from hexarray.archive.manifest import JOURNAL, MARKER, read_manifest
from hexarray.archive.stores import as_store
from hexarray.cli import netcdf, pictures
from hexarray.cli.geotiff import is_geotiff, read_geotiff
from hexarray.cli.tables.columns import TableHints
from hexarray.cli.tables.images import image_of
from hexarray.cli.tables.rows import Table
from hexarray.grids.raster.pixels import raster_of
from hexarray.image import is_image

_SIGNATURES = {
    "netCDF": (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
    "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "picture": (b"\x89PNG", b"\xff\xd8\xff", b"GIF87a", b"GIF89a"),
    "Parquet": (b"PAR1",),
}
_SUFFIXES = {
    "SMOS": (".zip", ".hdr", ".dbl"),
    "netCDF": (".nc", ".nc4"),
    "TIFF": (".tif", ".tiff"),
    "picture": (".png", ".jpg", ".jpeg", ".gif", ".bmp", ".webp", ".pgm", ".ppm"),
    "Parquet": (".parquet", ".pq"),
    "table": (".csv", ".tsv", ".tab", ".txt", ".dat", ".xyz", ".xls", ".xlsx", ".ods"),
}
_MAIN_IN_SMOS = ("Soil_Moisture", "SSS_corr", "SSS1")


@dataclass(frozen=True)
class Source:
    """One input, or SMOS passes together.

    Attributes
    ----------
    load : callable
        From a variable's name, and an image to line up with or None, to an image or a raster.
    tree : xarray.DataTree or None
        The coefficients, if it holds some. Its one variable is then the image that they stand for.
    """

    path: str
    kind: str
    variables: list[str]
    load: Callable[[str, xr.DataArray | None], xr.DataArray]
    main: str | None = None
    tree: xr.DataTree | None = None


def open_sources(paths: Sequence[str], hints: TableHints, orbit: str | None = None) -> list[Source]:
    """Open the inputs, reading no more of a large one than its description."""
    kinds = []
    for path in paths:
        with naming(path):
            kinds.append(_kind_of(path))
    if set(kinds) == {"SMOS"}:
        passes = hx.open_smos(paths if paths[1:] else paths[0], orbit=orbit)
        main = next((name for name in _MAIN_IN_SMOS if name in passes), None)
        kind = f"SMOS Level 2 ({passes.attrs.get('File_Type', 'unknown type')})"
        return [Source(paths[0], kind, list(map(str, passes)), lambda name, _: passes[name], main)]
    if orbit:
        raise ValueError("--orbit selects among SMOS products, and these inputs are not all such")
    sources = []
    for path, kind in zip(paths, kinds, strict=True):
        with naming(path):
            sources += open_sources([path], hints) if kind == "SMOS" else [_open(path, kind, hints)]
    return sources


@contextmanager
def naming(path: str) -> Iterator[None]:
    """Make an error say which input it is about."""
    try:
        yield
    except (ValueError, TypeError, OSError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        if Path(path).name in cause and len(Path(path).name) > 4:
            raise
        raise ValueError(f"{path}: {cause}") from error


def is_archive(path: str) -> bool:
    """Whether `hexarray.save` wrote this."""
    return read_manifest(as_store(path, None, writing=False)) is not None


def expanded(patterns: Sequence[str]) -> list[str]:
    """Paths, each once, with the patterns that the shell has left alone, as it does on Windows."""
    paths = []
    for given in patterns:
        literal = "://" in given or os.path.lexists(given)
        paths += [given] if literal else sorted(glob.glob(given, recursive=True)) or [given]  # noqa: PTH207
    return list(dict.fromkeys(paths))


def _kind_of(path: str) -> str:
    file = Path(path)
    if "://" in path:
        if not path.rstrip("/").endswith(".zarr"):
            raise ValueError("only .zarr archives are read from a URL: download this first")
        return "zarr"
    if file.is_dir():
        marks = {MARKER, JOURNAL, ".zgroup"} & {child.name for child in file.iterdir()}
        return "zarr" if marks or file.suffix.lower() == ".zarr" else "SMOS"
    if file.exists() and not file.is_file():
        raise ValueError("this is a pipe or a device: save its content in a file")
    with file.open("rb") as stream:
        start = stream.read(8)
    if not start:
        raise ValueError("the file is empty")
    by_content = [kind for kind, signs in _SIGNATURES.items() if start.startswith(signs)]
    by_name = [kind for kind, suffixes in _SUFFIXES.items() if file.suffix.lower() in suffixes]
    if not by_content and not by_name:
        raise ValueError(
            "this is no kind of file that hexarray reads: give a SMOS product, a .zarr archive, "
            "netCDF, GeoTIFF, a picture, or a .csv or .parquet table"
        )
    kind = (by_content or by_name)[0]
    return "SMOS" if kind == "netCDF" and netcdf.is_smos(file) else kind


def _open(path: str, kind: str, hints: TableHints) -> Source:
    file = Path(path)
    if kind in ("table", "Parquet"):
        table = Table(file, hints, parquet=kind == "Parquet")
        kind = "Parquet table" if kind == "Parquet" else "text table"
        return Source(path, kind, table.variables, lambda name, like: image_of(table, name, like))
    if kind == "netCDF":
        return _holding(path, kind, netcdf.read_netcdf(file))
    if kind == "zarr":
        if not _is_foreign(file):
            return _holding(path, "archive", hx.open(path))
        store = xr.open_zarr(file, consolidated=False, decode_coords="all", chunks=None)
        return _holding(path, "zarr store, without hexarray's checksums", store)
    if kind == "TIFF" and is_geotiff(file):
        return _holding(path, "GeoTIFF", read_geotiff(file))
    return _holding(path, "picture", pictures.read_picture(file))


def _is_foreign(folder: Path) -> bool:
    """Whether this is a zarr group that another program wrote."""
    return any((folder / name).exists() for name in (MARKER, ".zgroup")) and not is_archive(
        str(folder)
    )


def _holding(path: str, kind: str, data: Any) -> Source:
    if isinstance(data, xr.DataTree):
        if "footprint" not in data.children:
            raise ValueError("it holds a tree, but not one of wavelet coefficients")
        name = str(data["footprint"]["valid"].attrs.get("image_name", "value"))
        return Source(path, kind, [name], lambda *_: hx.waverec(data), tree=data)
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="value" if data.name is None else str(data.name))
    arrays = {str(name): one for name, one in data.items() if one.dtype.kind in "biuf"}
    usable = [name for name, one in arrays.items() if _is_usable(one)]
    if not usable:
        # Whatever is wrong with the largest is the best account of it.
        for largest in sorted(arrays.values(), key=lambda one: one.size)[-1:]:
            raster_of(largest)
        raise ValueError("it holds no image and no raster")

    def load(name: str, like: xr.DataArray | None) -> xr.DataArray:
        array = arrays[name]
        return hx.from_h3(array, like=like) if "cell_ids" in array.coords else array

    return Source(path, kind, usable, load)


def _is_usable(array: xr.DataArray) -> bool:
    if is_image(array) or "cell_ids" in array.coords:
        return True
    try:
        raster_of(array)
    except (ValueError, TypeError):
        return False
    return True
