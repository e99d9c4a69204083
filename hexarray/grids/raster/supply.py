"""The values of an image or a raster, from which tasks take the windows that they need."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import NDArray

from hexarray.box import NOWHERE, Box
from hexarray.engine import Layout, Patch
from hexarray.engine.gaps import CellError, refuse_infinities
from hexarray.engine.graph import Chunks, spans
from hexarray.engine.unfolding import Unfolded
from hexarray.engine.windows import Fetched, Index, Source, Window
from hexarray.grids.raster.mapping import Cells, cells_of
from hexarray.image import DIAMOND, without_margin
from hexarray.surface import PLANE, Torus, with_surface_dims

# A torus that is this tall is a cylinder.
_ENDLESS = 2**40


class Supply:
    """Values ``(*batch, [diamond,] r, q)`` on `cells`. `dims` names all axes but the diamonds."""

    def __init__(self, values: Any, dims: Sequence[Hashable], cells: Cells) -> None:
        self.values, self.dims, self.cells, self.dtype = values, tuple(dims), cells, values.dtype
        self.batch_shape = values.shape[: len(dims) - 2]
        self.lazy = values if isinstance(values, da.Array) else None
        self.name = getattr(values, "name", values)
        surface = cells.grid.surface
        if cells.period:
            surface = Torus(Box(-_ENDLESS, _ENDLESS, 0, cells.period))
        unfolded = Unfolded(values, cells.box, surface, cells.diamonds)
        self.source = Source(Patch(values, cells.box) if surface is PLANE else unfolded)

    @classmethod
    def of(cls, image: xr.DataArray) -> Supply:
        """The values of an image, without the margin of a subband."""
        cells, image = cells_of(image), with_surface_dims(without_margin(image))
        layout = Layout.of(image)
        dims = [dim for dim in layout.dims if dim != DIAMOND]
        return cls(layout.values(image.variable), dims, cells)

    def __getstate__(self) -> dict[str, Any]:
        """A task takes along how to read, but not the graph."""
        return self.__dict__ | {"values": None, "lazy": None, "name": None}

    @property
    def batch_chunks(self) -> Chunks:
        """The chunks of a lazy result's batch dims."""
        if self.lazy is None:
            return tuple((1,) * size or (0,) for size in self.batch_shape)
        return self.lazy.chunks[: len(self.batch_shape)]

    @property
    def graph(self) -> HighLevelGraph | None:
        """The blocks that windows are taken from, unless tasks read their own."""
        return None if self.lazy is None or self.source.reader else self.lazy.dask

    def window(self, batch: Index, diamond: int, box: Box) -> Window:
        """A window of the surface, unfolded round a diamond."""
        at = self.cells.diamonds.index(diamond)
        return self.source.window((*batch, *[slice(at, at + 1)] * _diamond_axes(self.cells)), box)

    @cached_property
    def occupied(self) -> dict[int, NDArray] | None:
        """For each diamond, the boxes of the blocks that may hold a value, if those are known."""
        if (blocks := self.source.occupied()) is None or self.cells.period:
            return None
        box, diamonds = self.cells.box, self.cells.diamonds
        rows, columns = map(spans, self.source.chunks[-2:], (box.r_start, box.q_start))
        found: dict[int, list] = {diamond: [] for diamond in diamonds}
        for *at, i, j in sorted({block[len(self.batch_shape) :] for block in blocks}):
            found[diamonds[at[0] if at else 0]].append((*rows[i], *columns[j]))
        return {one: np.array(boxes, np.int64).reshape(-1, 4) for one, boxes in found.items()}

    def narrowed(self, diamond: int, window: Box) -> Box:
        """The part of a window outside of which there are only gaps."""
        if self.cells.period:
            return window & window._replace(r_start=0, r_stop=self.cells.box.r_stop)
        parts = []
        for facet in self.cells.grid.surface.facets(diamond, window):
            if there := self._held(facet.diamond, facet.window(window) & self.cells.box):
                corners = product(
                    (there.q_start, there.q_stop - 1), (there.r_start, there.r_stop - 1)
                )
                q, r = zip(*(facet.here(*corner) for corner in corners), strict=True)
                parts.append(Box(min(r), max(r) + 1, min(q), max(q) + 1))
        return Box.around(parts) & window

    def _held(self, diamond: int, box: Box) -> Box:
        if diamond not in self.cells.diamonds or self.occupied is None:
            return box if diamond in self.cells.diamonds else NOWHERE
        starts = np.maximum(self.occupied[diamond][:, ::2], box[::2])
        stops = np.minimum(self.occupied[diamond][:, 1::2], box[1::2])
        if not (met := (starts < stops).all(axis=1)).any():
            return NOWHERE
        (top, left), (bottom, right) = starts[met].min(axis=0), stops[met].max(axis=0)
        return Box(int(top), int(bottom), int(left), int(right))


def slice_reader(cells: Cells, dims: Sequence[Hashable], batch: Index) -> Callable[..., Patch]:
    """Gives one slice of a fetched window as a kernel takes it, and refuses infinities."""

    def read(fetched: Fetched, index: tuple[int, ...]) -> Patch:
        patch = fetched.patch((*index, *[0] * _diamond_axes(cells)))
        patch = Patch(patch.read(patch.box), patch.box)
        try:
            refuse_infinities(patch)
        except CellError as error:
            row, column = error.cell
            place = [part.start + at for part, at in zip(batch, index, strict=True)]
            place += [row, column % cells.period if cells.period else column]
            described = (
                f"{dim}={at}" if dim in ("r", "q") else f"position {at} of {dim}"
                for dim, at in zip(dims, place, strict=True)
            )
            raise ValueError(error.text.format(", ".join(described))) from None
        return patch

    return read


def _diamond_axes(cells: Cells) -> int:
    return len(cells.grid.surface.dims) - 2
