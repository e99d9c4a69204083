"""From the inputs and the options that select among them, to images on one lattice."""

from __future__ import annotations

import math
import operator
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import hexarray as hx
from hexarray.cli import pixels
from hexarray.cli.chunks import chunked
from hexarray.cli.sources import Source, expanded, naming, open_sources
from hexarray.cli.tables.columns import TableHints, find_name
from hexarray.grids.positions import grid_of
from hexarray.grids.raster.pixels import raster_of
from hexarray.image import batch_dims, crs_coords, is_image, lattice_of

COMPARISONS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}

_DATE_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([-_]?)([01]\d)\2([0-3]\d)(?:T(\d\d)(\d\d)(\d\d))?(?!\d)"
)


@dataclass(frozen=True)
class Reading:
    """The options that say what to take from the inputs. The command's help describes most.

    Attributes
    ----------
    aside : str or None
        A variable that has another use, and so is no candidate for the image.
    depth : int or None
        The level to reconstruct, if the inputs must be coefficients.
    lazy : bool
        Whether even a small input is put in chunks.
    """

    variables: tuple[str, ...] = ()
    where: tuple[tuple[str, str, float], ...] = ()
    select: tuple[tuple[str, str], ...] = ()
    mean: bool = False
    region: Any = None
    orbit: str | None = None
    spacing: float | None = None
    crs: str | None = None
    resampling: str = "linear"
    nodata: float | None = None
    hints: TableHints = field(default_factory=TableHints)
    aside: str | None = None
    depth: int | None = None
    lazy: bool = False


class Inputs:
    """Files that make one image, or several variables on one lattice."""

    def __init__(self, paths: Sequence[str], reading: Reading) -> None:
        self.reading = reading
        self.paths = expanded(paths)
        self.sources = open_sources(self.paths, reading.hints, reading.orbit)
        self._like: xr.DataArray | None = None
        self._rasters: dict[str, xr.DataArray] = {}

    def chosen(self, *, several: bool = False) -> list[str]:
        """The variables that were asked for, or else the obvious ones."""
        source, wanted = self.sources[0], self.reading.variables
        if wanted[1:] and not several:
            raise ValueError("this command, or this kind of output, takes one --variable only")
        if wanted or source.main:
            return [_name_in(source, name) for name in wanted or [str(source.main)]]
        if several:
            return source.variables
        others = [self.reading.aside, *(name for name, _, _ in self.reading.where)]
        asides = {_name_in(source, name) for name in others if name}
        candidates = [name for name in source.variables if name not in asides] or source.variables
        if candidates[1:]:
            raise ValueError(
                f"{source.path} has several variables: choose one of {_listed(candidates)} with "
                "--variable"
            )
        return candidates

    def image(self, name: str | None = None) -> xr.DataArray:
        """A variable after all options that select; by default the chosen one."""
        reading, name = self.reading, name or self.chosen()[0]
        image = self._stacked(name)
        for other, comparison, limit in reading.where:
            kept = COMPARISONS[comparison](values := self._stacked(other), limit)
            image = image.where((kept & values.notnull()).variable)
        for dim, label in reading.select:
            image = image.isel({dim: positions(image, dim, label)})
        if reading.region is not None:
            image = image.hex.clip(reading.region)
            if isinstance(reading.region, tuple):
                image = pixels.cropped(image, reading.region)
        if reading.mean and "time" in image.dims:
            image = image.mean("time", keep_attrs=True)
        return image.rename(name)

    def original(self, name: str) -> xr.DataArray | None:
        """The raster that a variable was read from, unless options have given it other gaps."""
        reading = self.reading
        boxed = isinstance(reading.region, tuple | None)
        plain = boxed and not (reading.where or reading.select or self.sources[1:])
        return self._rasters.get(name) if plain else None

    def _stacked(self, name: str) -> xr.DataArray:
        images = []
        for source in self.sources:
            with naming(source.path):
                images.append(self._load(source, _name_in(source, name)))
                _require_same_cells(images[-1], images[0], self.sources[0].path)
        return _along_time(images, self.sources) if images[1:] else images[0]

    def _load(self, source: Source, name: str) -> xr.DataArray:
        reading = self.reading
        if reading.depth is not None and source.tree is None:
            raise ValueError("it holds no coefficients: use 'hexarray convert' on an image")
        if reading.depth and source.tree is not None:
            array = hx.waverec(source.tree, level=reading.depth)
            finest = lattice_of(source.tree["footprint"].coords["valid"])
            array = pixels.coarsened(
                array, math.sqrt(lattice_of(array).cell_area / finest.cell_area)
            )
        else:
            array = source.load(name, self._like)
        plane = ("r", "q") if is_image(array) else raster_of(array)[1:3]
        array = chunked(array, plane, always=reading.lazy)
        if reading.nodata is not None:
            array = array.where(array != reading.nodata)
        elif source.kind.endswith("table"):
            _warn_of_fills(array, source.path)
        if is_image(array):
            if reading.spacing:
                raise ValueError("--spacing is for rasters, and this has hexagons of its own")
            grid = grid_of(array)
            if reading.crs and grid.is_plane and grid.crs is None:
                array = array.assign_coords(crs_coords(reading.crs))
            self._like = array
            return array
        resampled = partial(hx.from_raster, spacing=reading.spacing, method=reading.resampling)
        if raster_of(array).grid.crs is None:
            array = array.assign_coords(crs_coords(reading.crs))
        elif reading.crs:
            return resampled(array, crs=reading.crs)
        self._rasters[name] = array
        return pixels.remembering(resampled(array), array)


def positions(image: xr.DataArray, dim: str, label: str) -> Any:
    """Where the slices with a label are, such as all passes of the day ``2024-01-02``."""
    if dim not in batch_dims(image):
        dims = _listed(map(str, batch_dims(image))) or "none"
        raise ValueError(f"--select names the dim {dim!r}, but the input's are: {dims}")
    labels = image[dim].values
    if labels.dtype.kind == "M":
        found = np.char.startswith(np.datetime_as_string(labels), label.replace(" ", "T"))
    elif labels.dtype.kind in "iuf" and re.fullmatch(r"-?\d+\.?\d*", label):
        found = labels == float(label)
    else:
        found = labels.astype(str) == label
    if not found.any():
        raise ValueError(f"no {dim} is {label!r}: they run from {labels[0]} to {labels[-1]}")
    return np.flatnonzero(found) if found.sum() > 1 else found.argmax()


def _name_in(source: Source, wanted: str) -> str:
    if found := find_name(wanted, source.variables):
        return found
    near = get_close_matches(wanted, source.variables) if source.variables[12:] else []
    known = f"The nearest are {_listed(near)}" if near else f"It has {_listed(source.variables)}"
    raise ValueError(f"{source.path} has no variable {wanted!r}. {known}")


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names))


def _warn_of_fills(array: xr.DataArray, path: str) -> None:
    for fill in (-999, -9999, -99999, -32768):
        if (array == fill).any():
            message = f"{path} has the value {fill}: if that stands for a gap, give --nodata {fill}"
            warnings.warn(message, stacklevel=1)


def _require_same_cells(image: xr.DataArray, first: xr.DataArray, path: str) -> None:
    if grid_of(image) != grid_of(first) or not pixels.same_pixels(image, first):
        raise ValueError(
            f"it is not on the grid of {path}, so the two cannot be times of one image"
        )
    sizes = [{d: one.sizes[d] for d in batch_dims(one) if d != "time"} for one in (image, first)]
    if sizes[0] != sizes[1]:
        raise ValueError(f"it has the further dims {sizes[0]}, and {path} has {sizes[1]}")


def _along_time(images: list[xr.DataArray], sources: list[Source]) -> xr.DataArray:
    """Images as one, by their own times, else the dates in their names, else their order."""
    if not all("time" in image.coords for image in images):
        dates = [_date_in(Path(source.path).name) for source in sources]
        if any("time" in image.dims for image in images):
            raise ValueError("only some of the inputs have times: give them to all, or to none")
        labels = dates if None not in dates and len({*dates}) == len(dates) else range(len(dates))
        images = [one.assign_coords(time=at) for one, at in zip(images, labels, strict=True)]
    images = [image if "time" in image.dims else image.expand_dims("time") for image in images]
    shared = set.intersection(*(set(image.coords) for image in images))
    images = [image.drop_vars(set(image.coords) - shared) for image in images]
    joined = xr.concat(images, "time", join="outer", coords="minimal", compat="override")
    if (twice := joined.indexes["time"].duplicated()).any():
        raise ValueError(f"two inputs have the time {joined.indexes['time'][twice][0]}: drop one")
    labels_between = {
        dim: range(joined[dim].min().item(), joined[dim].max().item() + 1) for dim in "rq"
    }
    return joined.reindex(labels_between).sortby("time")


def _date_in(name: str) -> np.datetime64 | None:
    if not (found := _DATE_IN_NAME.search(name)):
        return None
    year, _, month, day, *clock = found.groups("00")
    try:
        return np.datetime64(f"{year}-{month}-{day}T{':'.join(clock)}", "ns")
    except ValueError:
        return None
