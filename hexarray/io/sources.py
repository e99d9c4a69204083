"""What kind of input a path is, and which variables it offers."""

from __future__ import annotations

import glob
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import xarray as xr

from hexarray import archive
from hexarray.archive.locations import as_store
from hexarray.archive.manifest import JOURNAL, MARKER, read_manifest
from hexarray.image import is_image
from hexarray.io import cf, netcdf, pictures
from hexarray.io.datasets import Contents
from hexarray.io.geotiff import is_geotiff, read_geotiff
from hexarray.io.messages import naming
from hexarray.io.passes import open_passes
from hexarray.io.selection import Reading
from hexarray.io.tables.columns import TableHints
from hexarray.io.tables.frames import read_parquet
from hexarray.io.tables.images import Places
from hexarray.io.tables.rows import Table
from hexarray.io.tables.text import COMPRESSED_SUFFIXES, read_text
from hexarray.transforms.inverse import waverec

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
    "Parquet": (".parquet", ".pq", ".geoparquet"),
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
    refusals : mapping
        For each variable that is no image, the reason.
    dataset : xarray.Dataset or None
        The variables as the file has them, whose attrs name their flags.
    """

    path: str
    kind: str
    variables: list[str]
    load: Callable[[str, xr.DataArray | None], xr.DataArray]
    main: str | None = None
    tree: xr.DataTree | None = None
    table: Table | None = None
    attrs: Mapping[Any, Any] = field(default_factory=dict)
    refusals: Mapping[str, str] = field(default_factory=dict)
    dataset: xr.Dataset | None = None


def open_sources(paths: Sequence[str], reading: Reading) -> list[Source]:
    """Open the inputs, reading no more of a large one than its description."""
    kinds = []
    for path in paths:
        with naming(path):
            kinds.append(_kind_of(path))
    if set(kinds) == {"SMOS"}:
        passes = open_passes(paths, reading)
        main = next((name for name in _MAIN_IN_SMOS if name in passes), None)
        kind = f"SMOS Level 2 ({passes.attrs.get('File_Type', 'unknown type')})"
        names = list(map(str, passes))
        source = Source(paths[0], kind, names, lambda name, _: passes[name], main)
        return [replace(source, attrs=passes.attrs, dataset=passes)]
    if reading.orbit:
        raise ValueError("orbit= selects among SMOS products, and these inputs are not all such")
    sources = []
    for path, kind in zip(paths, kinds, strict=True):
        with naming(path):
            sources += (
                open_sources([path], reading) if kind == "SMOS" else [_open(path, kind, reading)]
            )
    return sources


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
        if marks or file.suffix.lower() == ".zarr":
            return "zarr"
        return "Parquet" if _holds_parquet(file) else "SMOS"
    if file.exists() and not file.is_file():
        raise ValueError("this is a pipe or a device: save its content in a file")
    with file.open("rb") as stream:
        start = stream.read(8)
    if not start:
        raise ValueError("the file is empty")
    by_content = [kind for kind, signs in _SIGNATURES.items() if start.startswith(signs)]
    by_name = [kind for kind, suffixes in _SUFFIXES.items() if file.suffix.lower() in suffixes]
    if file.suffix.lower() in COMPRESSED_SUFFIXES:
        if Path(file.stem).suffix.lower() not in _SUFFIXES["table"]:
            raise ValueError("only tables in text are read compressed: unpack this first")
        by_name = ["table"]
    if file.suffix.lower() in (".npy", ".npz"):
        raise ValueError(
            "numpy's files do not say where their cells are: open this with numpy.load, and give "
            "its arrays to hexarray.from_raster, from_axial or from_points"
        )
    if file.suffix.lower() in (".geojson", ".json"):
        raise ValueError("this holds shapes, and no image: give it as region=")
    if not by_content and not by_name:
        raise ValueError(
            "this is no kind of file that hexarray reads: give a SMOS product, a .zarr archive, "
            "netCDF, GeoTIFF, a picture, or a .csv or .parquet table"
        )
    kind = (by_content or by_name)[0]
    return "SMOS" if kind == "netCDF" and netcdf.is_smos(file) else kind


def _holds_parquet(folder: Path) -> bool:
    """Whether the first file of data in a folder, or in its partitions, is Parquet."""
    visible = sorted(child for child in folder.iterdir() if child.name[0] not in "._")
    for child in visible[:1]:
        if child.is_dir():
            return not child.is_symlink() and _holds_parquet(child)
        if child.is_file():
            with child.open("rb") as stream:
                return stream.read(4).startswith(_SIGNATURES["Parquet"])
    return False


def _open(path: str, kind: str, reading: Reading) -> Source:
    file, hints = Path(path), reading.hints
    if kind in ("table", "Parquet"):
        table = Table(read_parquet(file) if kind == "Parquet" else read_text(file, hints), hints)
        kind = "Parquet table" if kind == "Parquet" else "text table"
        return Source(path, kind, table.variables, Places(table).image, table=table)
    if kind == "netCDF":
        tree = netcdf.read_netcdf(file)
        if "footprint" in tree.children:
            return _holding(path, kind, tree, hints)
        group, spelt = netcdf.group_with(tree, reading.variables, path)
        fills = netcdf.default_fills(file, group.path)
        fills = {spelt.get(name, name): fill for name, fill in fills.items()}
        return _stored(path, kind, group.to_dataset().rename(spelt), fills, hints)
    if kind == "zarr":
        if not _is_foreign(file):
            return _holding(path, "archive", archive.open(path), hints)
        with cf.opening():
            stored = xr.open_zarr(file, consolidated=False, chunks=None, **cf.UNDECODED)
        return _stored(path, "zarr store, without hexarray's checksums", stored, {}, hints)
    classes = reading.resampling == "nearest"
    if kind == "TIFF" and is_geotiff(file):
        return _holding(path, "GeoTIFF", read_geotiff(file, classes=classes), hints)
    return _holding(path, "picture", pictures.read_picture(file), hints)


def _is_foreign(folder: Path) -> bool:
    """Whether this is a zarr group that another program wrote."""
    marked = any((folder / name).exists() for name in (MARKER, ".zgroup"))
    return marked and not is_archive(str(folder))


def _stored(path: str, kind: str, stored: xr.Dataset, fills: dict, hints: TableHints) -> Source:
    stored = cf.with_numbers(stored)
    source = _holding(path, kind, cf.decoded(stored, fills), hints)

    def load(name: str, like: xr.DataArray | None) -> xr.DataArray:
        cf.warn_of_doubtful_gaps(name, stored.variables[name], fills.get(name))
        return source.load(name, like)

    return replace(source, load=load)


def _holding(path: str, kind: str, data: Any, hints: TableHints) -> Source:
    if isinstance(data, xr.DataTree):
        if "footprint" not in data.children:
            raise ValueError("it holds a tree, but not one of wavelet coefficients")
        name = str(data["footprint"]["valid"].attrs.get("image_name", "value"))
        return Source(path, kind, [name], lambda *_: waverec(data), tree=data)
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="value" if data.name is None else str(data.name))
    contents = Contents(data, hints)
    # The attributes of a file of pixels describe its pixels, and its own layout.
    attrs = data.attrs if all(is_image(one) for one in data.values()) else {}
    return Source(
        path,
        kind,
        contents.usable,
        contents.load,
        attrs=attrs,
        refusals=contents.refusals,
        dataset=data,
    )
