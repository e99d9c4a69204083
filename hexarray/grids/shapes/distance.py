"""How far each cell is from the nearest true one."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hexarray.box import Box
from hexarray.engine import Layout, Pass, Tile, map_slices
from hexarray.grids.positions import Grid, diamonds_of, grid_of
from hexarray.grids.projections import RADIUS
from hexarray.grids.shapes.masks import in_floats, require_mask
from hexarray.grids.shapes.tracing import surroundings
from hexarray.image import without_margin


def distance(mask: xr.DataArray) -> xr.DataArray:
    """The distances between centres: in km on the Earth, or else in the lattice's units."""
    ruler, floats = _Ruler(grid_of(mask), diamonds_of(mask)), in_floats(without_margin(mask))
    result = map_slices(
        floats,
        whole=ruler.whole,
        passes=[Pass(ruler.survey, ruler.merge)],
        finish=ruler.finish,
        dtype=floats.dtype,
    )
    result.name, result.attrs = "distance", {"units": "km"} if ruler.is_on_earth else {}
    return result


@dataclass(frozen=True, eq=False)
class _Ruler:
    """Looks up cells in a tree of the true cells that lie at the rim of their regions."""

    grid: Grid
    diamonds: NDArray

    @property
    def is_on_earth(self) -> bool:
        return self.grid.geographic or self.grid.crs is not None

    def whole(self, layout: Layout, values: NDArray) -> NDArray:
        tree = _tree([self._rim(at, layout.box, part) for at, part in enumerate(values)])
        return np.array(
            [self._measure(tree, at, layout.box, part) for at, part in enumerate(values)]
        )

    def survey(self, tile: Tile) -> NDArray:
        return self._rim(tile.diamond or 0, tile.box, tile.source.values)

    def merge(self, rims: list[NDArray]) -> Any:
        return repeat(_tree(rims), len(rims))

    def finish(self, tile: Tile) -> NDArray:
        return self._measure(tile.parameters[0], tile.diamond or 0, tile.box, tile.source.values)

    def _rim(self, position: int, box: Box, values: NDArray) -> NDArray:
        require_mask(values, "the mask")
        true = (values == 1) & self.grid.holds_cell(self.diamonds[position], box)[0]
        points = self._points(position, box, true & ~np.all(surroundings(np.pad(true, 1)), axis=0))
        return points[np.isfinite(points).all(axis=1)]

    def _measure(self, tree: Any, position: int, box: Box, values: NDArray) -> NDArray:
        held = self.grid.holds_cell(self.diamonds[position], box)[0]
        result, false = np.where(held & (values == 1), 0, np.nan), held & (values == 0)
        points = self._points(position, box, false)
        placed, lengths = np.isfinite(points).all(axis=1), np.full(len(points), np.nan)
        lengths[placed] = tree.query(points[placed])[0]
        if self.is_on_earth and tree.n:
            lengths = 2 * RADIUS * np.arcsin(np.minimum(lengths / 2, 1))
        result[false] = lengths
        return result

    def _points(self, position: int, box: Box, chosen: NDArray) -> NDArray:
        r, q = np.nonzero(chosen)
        place: Any = self.grid.unit_vectors if self.is_on_earth else self.grid.position
        return np.column_stack(place(self.diamonds[position], q + box.q_start, r + box.r_start))


def _tree(rims: list[NDArray]) -> Any:
    from scipy.spatial import KDTree

    # Without these two, a query far from all points takes many times as long.
    return KDTree(np.concatenate(rims), balanced_tree=False, compact_nodes=False)
