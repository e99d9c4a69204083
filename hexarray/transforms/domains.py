"""The axes along which a transform runs, and the coordinates that its levels get."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hexarray.box import Box
from hexarray.engine.layout import Layout
from hexarray.grids.positions import grid_of
from hexarray.image import DIAMOND, LATTICE_COORDS, box_of, label_coords, lattice_coords, lattice_of
from hexarray.lattice import NEIGHBOURS, Lattice, coarser_lattice, regular_lattice
from hexarray.surface import PLANE, SURFACE_COORDS, whole_surface_of
from hexarray.transforms.extents import level_surfaces
from hexarray.transforms.stages import Stage, total_dilations

_REGULAR = [regular_lattice(kind, 1, (0, 0), 0).basis for kind in ("square", "hexagonal")]


class ImageDomain:
    """The lattice of an image, or the lines of its cells along the one dim `dim`.

    Attributes
    ----------
    kind : str
        The lattice that a bank must be made for.
    axes : str
        The engine's axes along which the bank runs: ``"r"``, ``"q"`` or both.
    neighbours : tuple
        The steps by which gaps are filled.
    metric : numpy.ndarray
        The basis in which one cell is nearer than another.
    transformed_dims, averaged_dims : tuple
        The dims that a level relabels, and those over which one signal extends.
    """

    def __init__(self, array: xr.DataArray, dim: Hashable | None) -> None:
        self.layout = Layout.of(array)
        self.array, self.dim, self.lattice = array, dim, lattice_of(array)
        self.transformed_dims: tuple[Hashable, ...] = ("r", "q")
        self._whole_surface = whole_surface_of(array)
        self.averaged_dims = self.layout.surface.dims if dim is None else (dim,)
        self.kind = self.lattice.kind if dim is None else "line"
        self.axes = "rq" if dim is None else str(dim)
        steps = NEIGHBOURS.get(self.kind, NEIGHBOURS["square"])
        self.neighbours = tuple((r, q) if dim == "r" else (q, r) for q, r in steps)
        # The regular basis keeps the ties that the rounding of a measured one would break.
        self.metric = (
            self.lattice.basis if self.kind == "oblique" else _REGULAR[self.kind == "hexagonal"]
        )

    def spacing(self) -> float:
        """The distance between neighbouring cells."""
        return float(np.hypot(*(self.lattice.e_r if self.dim == "r" else self.lattice.e_q)))

    def units(self) -> str | None:
        """The units of `spacing`, if they are known."""
        return grid_of(self.array).length_units

    def box_of(self, level: xr.Dataset) -> Box:
        """The labels of a level."""
        return box_of(level)

    def level_coords(self, stages: Sequence[Stage], box: Box) -> dict[Hashable, Any]:
        """The coordinates of the level that `stages` lead to."""
        coords = _coords_without(self.array, {"r", "q"}) | label_coords(box)
        if not stages or stages[0].spread:
            return coords
        # One diamond taken alone may be transformed in ways that make no globe.
        surface = level_surfaces(self._whole_surface, stages)[-1] or PLANE
        coords = {name: one for name, one in coords.items() if name not in SURFACE_COORDS}
        coords |= surface.coords()
        return coords | lattice_coords(_level_lattice(self.lattice, tuple(stages)))


class LineDomain:
    """The positions along `dim` of any array. The engine sees it as rows, which never mix."""

    kind = "line"
    axes = "q"
    neighbours = NEIGHBOURS["line"]
    metric = np.eye(2)

    def __init__(self, array: xr.DataArray, dim: Hashable) -> None:
        self.array, self.dim = array, dim
        others = [other for other in array.dims if other != dim]
        rows = max(reversed(others), key=array.sizes.__getitem__, default=None)
        dims = (*(other for other in others if other != rows), rows, dim)
        sizes = tuple(array.sizes.get(one, 1) for one in dims)
        self.layout = Layout(dims, sizes, Box(0, sizes[-2], 0, sizes[-1]))
        self.transformed_dims = self.averaged_dims = (dim,)
        self._index = f"{dim}_index"

    def spacing(self) -> Any:
        """The usual step of the coordinate, or 1."""
        labels = self._measurable_labels()
        return 1 if labels is None else np.median(abs((labels[1:] - labels[:-1]).to_numpy()))

    def units(self) -> str | None:
        """The units of `spacing`, if it is a number and they are known."""
        labels = self._measurable_labels()
        is_number = labels is not None and labels.dtype.kind == "f"
        return self.array[self.dim].attrs.get("units") if is_number else None

    def box_of(self, level: xr.Dataset) -> Box:
        """The labels of a level."""
        index = level.coords.variables[self._index].values
        if index.ndim != 1 or not index.size or (np.diff(index) != 1).any():
            raise ValueError(f"coefficients are missing along {self.dim!r}: keep that dim whole")
        return self.layout.box._replace(q_start=int(index[0]), q_stop=int(index[-1]) + 1)

    def level_coords(self, stages: Sequence[Stage], box: Box) -> dict[Hashable, Any]:
        """The coordinates of the level that `stages` lead to."""
        index = np.arange(box.q_start, box.q_stop)
        dilation, shift = _placement([stage for stage in stages if not stage.spread])
        coords = _coords_without(self.array, {self.dim})
        coords[self._index] = xr.Variable([self.dim], index)
        labels = self._measurable_labels()
        if labels is not None:
            positions = dilation[0, 0] * index + shift[0]
            before = np.clip(np.floor(positions), 0, len(labels) - 2).astype(int)
            steps, attrs = labels[before + 1] - labels[before], self.array[self.dim].attrs
            # A margin may reach past the last date that the labels' type can hold.
            with suppress(OverflowError, FloatingPointError, ValueError), np.errstate(all="raise"):
                coords[self.dim] = (
                    [self.dim],
                    labels[before] + steps * (positions - before),
                    attrs,
                )
        return coords

    def _measurable_labels(self) -> Any:
        """The index of numbers or times, if it runs one way, so that places between are defined."""
        labels = self.array.indexes.get(self.dim, pd.Index([]))
        in_order = labels.is_monotonic_increasing or labels.is_monotonic_decreasing
        if len(labels) < 2 or not (in_order and labels.is_unique):
            return None
        if labels.dtype.kind in "iuf":
            return labels.astype(float)
        return labels if labels.dtype.kind in "mM" or isinstance(labels, xr.CFTimeIndex) else None


Domain = ImageDomain | LineDomain


def domain_of(array: xr.DataArray, dim: Hashable | None) -> Domain:
    """The domain of a transform over an image, or along `dim`."""
    if dim is None:
        return ImageDomain(array, dim)
    if not isinstance(array, xr.DataArray):
        raise TypeError(
            f"dim={dim!r} needs a DataArray, not {type(array).__name__}: give one variable of a "
            f"Dataset, or name the axes of a bare array with xarray.DataArray(values, dims=...)"
        )
    if not isinstance(dim, Hashable) or dim not in array.dims:
        raise ValueError(f"dim={dim!r} is not one of the array's dims {array.dims}")
    if dim == DIAMOND:
        raise ValueError("the diamonds are parts of one image: leave out dim= to transform it")
    if not array.size:
        raise ValueError(f"the array has no values, with the sizes {dict(array.sizes)}")
    on_lattice = {"r", "q"} <= set(array.dims) and set(LATTICE_COORDS) <= set(array.coords)
    return ImageDomain(array, dim) if dim in ("r", "q") and on_lattice else LineDomain(array, dim)


def _coords_without(array: xr.DataArray, dims: set[Hashable]) -> dict[Hashable, Any]:
    coords = array.coords.variables.items()
    return {name: coord for name, coord in coords if dims.isdisjoint(coord.dims)}


@lru_cache(maxsize=256)
def _level_lattice(lattice: Lattice, stages: tuple[Stage, ...]) -> Lattice:
    return coarser_lattice(lattice, *_placement(stages))


def _placement(stages: Sequence[Stage]) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and shift that take a level's labels to the image's."""
    totals = [total.astype(float) for total in total_dilations(stages)]
    shifts = (total @ stage.shift for total, stage in zip(totals, stages, strict=False))
    return totals[-1], sum(shifts, np.zeros(2))
