"""What ``info`` and ``banks`` say, as rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

import hexarray as hx
from hexarray.banks._recipes import RECIPES
from hexarray.grids.positions import grid_of
from hexarray.image import batch_dims
from hexarray.io import pixels
from hexarray.io.inputs import Inputs
from hexarray.io.summary import Summary, grid_name, summary_of

Rows = Iterator[Sequence[str]]

_MOST_DESCRIBED = 12


def of_inputs(inputs: Inputs) -> list[Sequence[str]]:
    """The kind and size of the inputs, their lattice, and the values of their variables."""
    source = inputs.sources[0]
    names = inputs.chosen(several=True)[:_MOST_DESCRIBED]
    images = {name: inputs.image(name) for name in names}
    files = inputs.paths
    rows: list[Sequence[str]] = [
        ("input", files[0] + (f" and {len(files) - 1} more" if files[1:] else ""))
    ]
    rows.append(("kind", source.kind + (" of wavelet coefficients" if source.tree else "")))
    if "://" not in source.path:
        rows.append(("size", readable_size(sum(size_of(Path(path)) for path in files))))
    rows += _of_grid(images[names[0]])
    if source.tree is not None:
        rows += _of_tree(source.tree)
    else:
        for name, image in images.items():
            rows += _of_values(name, image)
    if others := [name for name in source.variables if name not in names]:
        rows.append(("other variables", ", ".join(others)))
    return rows


def size_of(path: Path) -> int:
    """The bytes in a file, or in all files under a folder."""
    files = path.rglob("*") if path.is_dir() else [path]
    return sum(file.stat().st_size for file in files if file.is_file())


def readable_size(size: int) -> str:
    """A number of bytes in a fitting unit."""
    from rich.filesize import decimal

    return decimal(size)


def _of_grid(image: xr.DataArray) -> Rows:
    grid = grid_of(image)
    lattice, spacing = grid.lattice, f"{grid.lattice.spacing:.6g}"
    if grid.is_plane:
        turn = round(lattice.angle, 2) + 0
        yield "lattice", f"{lattice.kind}, spacing {spacing}, turned by {turn:g}°"
    else:
        yield "lattice", f"hexagonal, {grid_name(image)}, spacing {spacing} km"
    if grid.crs:
        yield "CRS", grid.crs.partition('"')[2].partition('"')[0] or grid.crs
    if shape := pixels.shape_of(image):
        yield "resampled from", f"{shape[0]} rows of {shape[1]} pixels"
    yield "shape", ", ".join(f"{dim}: {size}" for dim, size in image.sizes.items())
    for dim in dict.fromkeys([*batch_dims(image), "time"]):
        if dim in image.coords:
            labels = np.atleast_1d(image[dim].values)
            labels = labels.astype("M8[s]") if labels.dtype.kind == "M" else labels
            yield str(dim), " to ".join(dict.fromkeys(map(str, labels[[0, -1]])))


def _of_cells(summary: Summary) -> Rows:
    yield "cells", f"{summary.valid:,} valid"
    yield "gaps", f"{summary.cells - summary.valid:,} ({1 - summary.valid / summary.cells:.1%})"


def _of_values(name: str, image: xr.DataArray) -> Rows:
    summary = summary_of(image)
    units = f" {image.attrs['units']}" if "units" in image.attrs else ""
    span = f", from {_shown(summary.low)} to {_shown(summary.high)}{units}" if summary.valid else ""
    yield "variable", f"{name} ({image.dtype}){span}"
    yield from ((f"  {key}", text) for key, text in _of_cells(summary))


def _shown(value: np.generic) -> str:
    return f"{value:.6g}" if value.dtype.kind == "f" else str(value)


def _of_tree(tree: xr.DataTree) -> Rows:
    valid = tree["footprint"].coords["valid"]
    yield "variable", str(valid.attrs.get("image_name", "value"))
    yield from _of_cells(summary_of(valid))
    for key in ("wavelet", "transform", "mode", "tolerance"):
        if key in tree.attrs:
            yield key, str(tree.attrs[key])
    levels = [
        tree[f"level_{depth}"]
        for depth in range(1, len(tree.children))
        if f"level_{depth}" in tree.children
    ]
    yield "levels", str(len(levels))
    for depth, node in enumerate(levels, 1):
        detail = node["detail"]
        shape = ", ".join(f"{dim}: {size}" for dim, size in detail.sizes.items())
        yield f"  level {depth}", f"spacing {detail.hex.lattice.spacing:.6g}; {shape}"


def of_banks(lattice: str | None) -> Rows:
    """A row for each bank of the catalog. None of them is built for it."""
    yield "name", "lattice", "description"
    for name in hx.list_banks(lattice):
        yield name, RECIPES[name].lattice, RECIPES[name].advice


def of_bank(bank: hx.FilterBank) -> Rows:
    """The properties of a bank."""
    yield "name", str(bank.name)
    yield "description", bank.description
    yield "lattice", bank.lattice
    yield "dilation", str(bank.dilation.tolist())
    yield "channels", str(len(bank.analysis))
    for side in ("analysis", "synthesis"):
        yield f"{side} taps", ", ".join(str(len(one.values)) for one in getattr(bank, side))
    for measure, sides in (("sum rules", bank.sum_rules()), ("Sobolev smoothness", bank.sobolev())):
        yield measure, f"synthesis {sides.synthesis:.4g}, analysis {sides.analysis:.4g}"
