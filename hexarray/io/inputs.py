"""From the inputs and the options that select among them, to images on one lattice."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hexarray.grids.flags import FlagPlace, find_flag, flag
from hexarray.grids.positions import grid_of
from hexarray.grids.raster import from_raster
from hexarray.grids.raster.pixels import raster_of
from hexarray.image import crs_coords, is_image, lattice_of
from hexarray.io import pixels
from hexarray.io.chunks import chunked, sliced
from hexarray.io.clipping import clipped
from hexarray.io.fills import warn_of_fills
from hexarray.io.messages import naming, quoted
from hexarray.io.selection import Reading, positions, time_dim
from hexarray.io.sources import Source, expanded, open_sources
from hexarray.io.stacking import along_time, require_same_meaning, require_stackable, share_h3
from hexarray.io.tables.columns import find_name
from hexarray.mapping.composites import composite
from hexarray.place import require_same_place
from hexarray.transforms.inverse import waverec

_MOST_LISTED = 12

# The main variable of what `composite` and `krige` give, and those by which that is known.
_PRODUCTS = {"mean": {"std", "count"}, "value": {"error"}}


class Inputs:
    """Files that make one image, or several variables on one lattice: that of `like`, if given."""

    def __init__(
        self, paths: Sequence[str], reading: Reading, like: xr.DataArray | None = None
    ) -> None:
        self.reading, self.like = reading, like
        self.paths = expanded(paths)
        self.sources = open_sources(self.paths, reading)
        self._latest: Any = like
        self._joined = like
        self._rasters: dict[str, xr.DataArray] = {}

    def chosen(self, *, several: bool = False) -> list[str]:
        """The variables that were asked for, or else the obvious ones."""
        source, wanted = self.sources[0], self.reading.variables
        if wanted[1:] and not several:
            raise ValueError("this command, or this kind of output, takes one variable= only")
        if wanted or source.main:
            return [_name_in(source, name) for name in wanted or [str(source.main)]]
        if several:
            return source.variables
        others = [*self.reading.companions, *(str(one.variable) for one in self._rejected())]
        asides = {_name_in(source, name) for name in others}
        candidates = [name for name in source.variables if name not in asides] or source.variables
        for main, beside in _PRODUCTS.items():
            if main in candidates and beside <= {*source.variables}:
                return [main]
        if candidates[1:]:
            raise ValueError(
                f"{source.path} has several variables: choose one of {quoted(candidates)} with "
                "variable="
            )
        return candidates

    def image(self, name: str | None = None) -> xr.DataArray:
        """A variable after all options that select; by default the chosen one."""
        reading, name = self.reading, name or self.chosen()[0]
        image = self._stacked(name)
        for dim, label in reading.select:
            image = sliced(image, dim, positions(image, dim, label))
        if reading.region is not None:
            image = clipped(image, reading.region)
        if reading.mean and (time := time_dim(image)):
            image = _mean(image, time)
        return image.rename(name)

    def companion(self, given: Any) -> Any:
        """The image that an option names; a number, or None, as it is."""
        return self.image(given) if isinstance(given, str) else given

    def dataset(self, names: Sequence[str]) -> xr.Dataset:
        """Several variables. One that lacks the dim of a selection is taken whole."""
        reading, images = self.reading, {}
        dims = {name: self._stacked(name).dims for name in names if reading.select and names[1:]}
        known = set().union(*dims.values())
        try:
            for name in names:
                lacking = known - {*dims.get(name, ())}
                select = tuple(pair for pair in reading.select if pair[0] not in lacking)
                self.reading = replace(reading, select=select)
                images[name] = self.image(name)
                require_same_place(images[names[0]], images[name], f"the variable {name!r}")
        finally:
            self.reading = reading
        return xr.Dataset(images)

    def tree(self) -> xr.DataTree | None:
        """The coefficients, if the input holds some: they can be selected from only by slices."""
        trees = [source.tree for source in self.sources if source.tree is not None]
        if not trees:
            return None
        untouched = Reading(hints=self.reading.hints, lazy=self.reading.lazy)
        selects = self.reading.region is not None or replace(self.reading, select=()) != untouched
        if self.sources[1:] or selects:
            raise ValueError(
                "a tree of coefficients is taken alone, and with no selection but select=: get "
                "its image with hexarray.waverec first"
            )
        tree = trees[0]
        for dim, label in self.reading.select:
            tree = tree.isel({dim: positions(tree["footprint"].coords["valid"], dim, label)})
        return tree

    def original(self, name: str) -> xr.DataArray | None:
        """The raster that a variable was read from, unless options have given it other gaps."""
        reading = self.reading
        boxed = isinstance(reading.region, tuple | None)
        plain = boxed and not (reading.select or self.sources[1:])
        return self._rasters.get(name) if plain else None

    def _rejected(self) -> list[FlagPlace]:
        source = self.sources[0]
        described = source.dataset or xr.Dataset(dict.fromkeys(source.variables, 0))
        with naming(source.path):
            return [find_flag(described, name) for name in self.reading.reject]

    def _stacked(self, name: str) -> xr.DataArray:
        images, first = [], self.sources[0].path
        tests = [(one.variable, one.holds) for one in self.reading.where]
        tests += [(str(one.variable), partial(_lacks, one.name)) for one in self._rejected()]
        tested: dict[str, xr.DataArray] = {}
        for source in self.sources:
            with naming(source.path):
                array = self._load(source, name)
                # Before any resampling, which would mix rejected pixels into their neighbours.
                for other, test in tests:
                    values = self._load(source, other)
                    require_same_meaning(values, tested.setdefault(other, values), first)
                    _require_same_cells(array, values)
                    array = array.where(test(values).variable)
                images.append(array if is_image(array) else self._resampled(array))
                if images[1:]:
                    require_stackable(images[-1], images[0], first)
        paths = [source.path for source in self.sources]
        if not images[1:]:
            return images[0]
        joined = along_time(images, paths, self._joined)
        self._joined = joined
        return joined

    def _load(self, source: Source, name: str) -> xr.DataArray:
        """An image in its place, or a raster."""
        reading, name = self.reading, _name_in(source, name)
        if reading.depth is not None and source.tree is None:
            raise ValueError("it holds no coefficients, but an image")
        if reading.depth and source.tree is not None:
            array = waverec(source.tree, level=reading.depth)
            finest = lattice_of(source.tree["footprint"].coords["valid"])
            array = pixels.coarsened(
                array, math.sqrt(lattice_of(array).cell_area / finest.cell_area)
            )
        else:
            array = self._lined_up(source, name)
        stored = array
        array = chunked(array, _plane(array), always=reading.lazy).rename(name)
        if reading.nodata is not None:
            array = array.where(array != reading.nodata)
        warn_of_fills(source, array, stored.encoding, reading.nodata)
        return self._placed(array) if is_image(array) else array

    def _lined_up(self, source: Source, name: str) -> xr.DataArray:
        """H3 cells that do not fit the frame of an earlier input are laid out by themselves."""
        try:
            return source.load(name, self._latest)
        except ValueError:
            if self._latest is self.like or not share_h3([self._latest]):
                raise
            return source.load(name, self.like)

    def _placed(self, image: xr.DataArray) -> xr.DataArray:
        if self.reading.spacing:
            raise ValueError("spacing= is for rasters, and this has hexagons of its own")
        grid = grid_of(image)
        if self.reading.crs and grid.is_plane and grid.crs is None:
            image = image.assign_coords(crs_coords(self.reading.crs))
        if self.like is not None:
            require_same_place(image, self.like, "like=")
        self._latest = image
        return image

    def _resampled(self, raster: xr.DataArray) -> xr.DataArray:
        crs, name = self.reading.crs, raster.name
        if crs or self.like is not None:
            pixels.require_no_control_points(raster)
        if raster_of(raster).grid.crs is None:
            raster = raster.assign_coords(crs_coords(crs))
        elif crs:
            return self.on_hexagons(raster, crs).rename(name)
        self._rasters[str(name)] = raster
        return pixels.remembering(self.on_hexagons(raster), raster).rename(name)

    def on_hexagons(self, raster: xr.DataArray, crs: Any = None) -> xr.DataArray:
        """A raster, resampled as the options say."""
        spacing, method = self.reading.spacing, self.reading.resampling
        return from_raster(raster, spacing=spacing, like=self.like, crs=crs, method=method)


def _plane(array: xr.DataArray) -> tuple[Hashable, Hashable]:
    return ("r", "q") if is_image(array) else ((raster := raster_of(array)).y, raster.x)


def _lacks(name: str, words: xr.DataArray) -> xr.DataArray:
    return ~flag(words, name)


def _require_same_cells(array: xr.DataArray, tested: xr.DataArray) -> None:
    """Variables of one file share their cells if they share those dims."""
    if _plane(array) != _plane(tested):
        raise ValueError(
            f"{tested.name!r} is on other pixels than {array.name!r}, so it cannot screen them: "
            "bring the two to one grid first"
        )


def _mean(image: xr.DataArray, time: Hashable) -> xr.DataArray:
    if image.chunks is None:
        return image.mean([time], keep_attrs=True)
    # A composite of one period skips empty chunks, and holds only a few of the others at a time.
    at_once = image.rename({time: "time"}).assign_coords(time=np.zeros(image.sizes[time], "M8[s]"))
    return sliced(composite(at_once, freq="1D")["mean"], "time", 0).drop_vars("time")


def _name_in(source: Source, wanted: str) -> str:
    if found := find_name(wanted, source.variables):
        return found
    if wanted in source.refusals:
        raise ValueError(f"{source.path}: {source.refusals[wanted]}")
    near = get_close_matches(wanted, source.variables) if source.variables[_MOST_LISTED:] else []
    known = f"The nearest are {quoted(near)}" if near else f"It has {quoted(source.variables)}"
    raise ValueError(f"{source.path} has no variable {wanted!r}. {known}")
