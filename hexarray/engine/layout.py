"""From labelled arrays to patches, and back."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from hexarray._internals import with_variable
from hexarray.box import Box
from hexarray.engine.blocks import repeated
from hexarray.engine.graph import Chunks
from hexarray.engine.jobs import Output
from hexarray.engine.patch import Patch
from hexarray.engine.tiling import copied, even_chunks, plane_chunks, tile_shape
from hexarray.engine.unfolding import Shapes, Unfolded, is_known
from hexarray.image import DIAMOND, batch_dims, box_of, has_margin, lattice_of, refuse_dataset
from hexarray.parallelogram import Parallelogram
from hexarray.surface import PLANE, Surface, surface_of


@dataclass(frozen=True)
class Layout:
    """How the engine sees an array: its batch dims, then the two dims that span `box`.

    The dim of the rows is None for a plain sequence. On a globe the last batch dim counts the
    `diamonds`, and a subband `has_margin`: values in slots that hold no cell, for the inverse.
    """

    dims: tuple[Hashable, ...]
    sizes: tuple[int, ...]
    box: Box
    surface: Surface = PLANE
    diamonds: tuple[int, ...] = (0,)
    has_margin: bool = False

    @classmethod
    def of(cls, image: xr.DataArray) -> Layout:
        """The layout of an image, whose lattice and labels are checked."""
        refuse_dataset(image)
        lattice_of(image)
        box, surface = box_of(image), surface_of(image)
        dims = (*batch_dims(image), *surface.dims)
        sizes = tuple(map(image.sizes.__getitem__, dims))
        if surface is PLANE:
            return cls(dims, sizes, box)
        diamonds = tuple(image.coords.variables[DIAMOND].values.tolist())
        return cls(dims, sizes, box, surface, diamonds, has_margin(image))

    @property
    def batch_axes(self) -> int:
        """How many axes come before those of one image."""
        return len(self.dims) - len(self.surface.dims)

    @property
    def cells(self) -> tuple[Shapes, ...] | None:
        """`Output.cells` for a result with this layout."""
        return None if self.has_margin else cells_of(self.surface, self.diamonds)

    @property
    def outline(self) -> Parallelogram | None:
        """What a diamond spans, or None where the image ends at its box."""
        if (outline := self.surface.outline) is None:
            return None
        return Parallelogram.of(self.box) if self.has_margin else outline

    def shapes(self, position: int) -> Shapes:
        """The slots that hold a cell in the diamond at `position`; the first is its body."""
        return self.surface.cells(self.diamonds[position]) or (Parallelogram.of(self.box),)

    def cells_in(self, place: tuple[slice, ...]) -> np.ndarray | None:
        """Which slots hold a cell, at some positions along the dims of one image; None if all."""
        *diamonds, rows, columns = place
        box = Box(rows.start, rows.stop, columns.start, columns.stop)
        box = box.moved(self.box.q_start, self.box.r_start)
        return self.surface.holds_cell(self.diamonds[diamonds[0]], box) if diamonds else None

    def cell_mask(self) -> np.ndarray | None:
        """Which slots count, along all dims; None if all do."""
        if self.cells is None:
            return None
        return np.broadcast_to(self.surface.holds_cell(self.diamonds, self.box), self.sizes)

    def one_image(self) -> Layout:
        """The layout of one slice."""
        return replace(self, dims=self.dims[self.batch_axes :], sizes=self.sizes[self.batch_axes :])

    def without_margin(self) -> Layout:
        """The layout in which only cells count."""
        return replace(self, has_margin=False)

    def output(self, dtype: DTypeLike, chunks: Chunks, layers: tuple[int, ...] = ()) -> Output:
        """A result with this layout."""
        return Output(self.box, np.dtype(dtype), chunks, layers, self.cells)

    def values(self, variable: xr.Variable, *layers: Hashable) -> Any:
        """The data with the axes ``(*batch, *layers, rows, columns)``, repeated along any batch."""
        sizes = dict(zip(self.dims, self.sizes, strict=True)) | dict(variable.sizes)
        order = (*self.dims[:-2], *layers, *self.dims[-2:])
        if variable.dims == order:
            return variable.data
        return repeated(variable, {dim: sizes[dim] for dim in order})

    def unfolded(self, source: Patch) -> Patch | Unfolded:
        """`source` as an input of `map_windows`, whose windows reach across any seams."""
        if self.surface is PLANE:
            return source
        return Unfolded(*source, self.surface, self.diamonds, self.has_margin)

    def surrounded(self, source: Patch, window: Box) -> Patch:
        """The values in `window`, with those across any seams."""
        output = Output(window, source.values.dtype, even_chunks(window, tile_shape(source)))
        return copied(self.unfolded(source), output, self.dims)

    def owned(self, result: Patch) -> Patch:
        """`result` with gaps in the slots that hold no cell, unless they are a margin."""
        if self.cells is None:
            return result
        layers = result.values.shape[len(self.dims) - 2 : -2]
        output = Output(result.box, result.values.dtype, plane_chunks(result), layers, self.cells)
        return copied(result, output, self.dims)

    def within_margin(self, result: Any, image: Any) -> Any:
        """The values `result`, with gaps where `image` has neither a cell nor a margin."""
        if not self.has_margin:
            return result
        cells = self.without_margin().owned(Patch(result, self.box))
        layers = [None] * (result.ndim - image.ndim)
        return np.where(is_known(image)[..., *layers, :, :], result, cells.values)

    def variable(self, values: Any, *layers: Hashable) -> xr.Variable:
        """The inverse of `values`."""
        if self.dims[-2] is None:
            return xr.Variable((*self.dims[:-2], *layers, self.dims[-1]), values[..., 0, :])
        return xr.Variable((*self.dims[:-2], *layers, *self.dims[-2:]), values)


@lru_cache(maxsize=256)
def cells_of(surface: Surface, diamonds: tuple[int, ...]) -> tuple[Shapes, ...] | None:
    """The slots that hold a cell in each diamond, or None if all do."""
    cells = tuple(filter(None, map(surface.cells, diamonds)))
    return cells or None


def with_values(image: xr.DataArray, values: xr.Variable) -> xr.DataArray:
    """An image with the labels, name and attrs of `image`. How it was stored no longer applies."""
    ordered = values if values.dims == image.dims else values.transpose(*image.dims)
    variable = image.variable.copy(deep=False, data=ordered.data)
    variable.encoding = {key: image.encoding[key] for key in {"grid_mapping"} & set(image.encoding)}
    return with_variable(image, variable)


def in_cells_only(image: xr.DataArray) -> xr.DataArray:
    """An image with gaps in the slots that hold no cell, which ``fillna`` may have filled."""
    layout = Layout.of(image)
    owned = layout.owned(Patch(layout.values(image.variable), layout.box))
    return with_values(image, layout.variable(owned.values))
