"""The cells of an image as polygons among the pixels of a raster.

Positions among pixels are ``(column, row)``, and pixel ``(j, i)`` spans j to j + 1 and i to i + 1.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hexarray.box import NOWHERE, Box
from hexarray.grids.polygons import wrapped
from hexarray.grids.positions import ArrayPair
from hexarray.grids.raster.extent import cell_side
from hexarray.grids.raster.mapping import Cells
from hexarray.grids.raster.systems import WGS84, converted, cut_longitude, is_same_map
from hexarray.lattice import cell_outline

_SAMPLES = 9

# A projection has torn a cell whose middle is this share of its radius from its centre, or whose
# radius is this many typical sides.
_LOPSIDED, _STRETCHED = 0.1, 20

# A torn cell counts at its centre alone, as a hexagon with this radius in pixels.
_SPECK = 1e-4

# A projection may put the cut itself on either side.
_INSIDE = 1e-9


class Polygons(NamedTuple):
    """Corners ``(polygon, corner)``, and for each polygon the position of its cell in a list."""

    columns: NDArray
    rows: NDArray
    owners: NDArray


@dataclass(frozen=True)
class Outlines:
    """Places the cells of `source` among the pixels of `target`."""

    source: Cells
    target: Cells

    def centres(self, diamond: int, q: NDArray, r: NDArray) -> ArrayPair:
        """Labels among the pixels; NaN where the map has no place for them."""
        x, y = self.source.grid.position(diamond, q, r)
        if not self.target.grid.geographic:
            return self._among_pixels(*converted(x, y, self.source.crs, self.target.crs))
        return self._among_pixels(*self._degrees(x, y))

    def reach(self, diamond: int, box: Box) -> Box:
        """The pixels that the cells of a box may touch."""
        q = np.linspace(box.q_start - 1, box.q_stop, _SAMPLES)
        r = np.linspace(box.r_start - 1, box.r_stop, _SAMPLES)
        places = np.array(self.centres(diamond, q, r[:, None]))[::-1]
        if not (known := np.isfinite(places[0])).any():
            return NOWHERE
        # Between two samples the map may bend, or be cut open: that makes the step long.
        steps = np.hstack([abs(np.diff(places, axis=axis)).reshape(2, -1) for axis in (1, 2)])
        margin = np.nan_to_num(np.fmax.reduce(steps, axis=1), nan=np.inf) * (1 + 2 * (~known).any())
        low, high = places[:, known].min(axis=1) - margin, places[:, known].max(axis=1) + margin
        if self._repeats:
            low[1], high[1] = -np.inf, np.inf
        limits = np.clip([np.floor(low), np.floor(high) + 1], 0, self.target.box.shape)
        return Box(*limits.T.astype(int).ravel().tolist()) or NOWHERE

    def polygons(self, diamond: int, box: Box, chosen: NDArray) -> Iterator[Polygons]:
        """The `chosen` cells of a box, in C order. One on the map's cut has a part on each side."""
        row, column = np.nonzero(chosen)
        labels = column + box.q_start, row + box.r_start
        x, y, corners = self._corners(diamond, box, row, column)
        whole = np.ones(len(corners), bool)
        if self._west is not None:
            lon, lat = self._degrees(x, y)
            whole = ~(np.ptp(lon[corners], axis=1) > 180)
            for part in _parts(lon[corners[~whole]], lat[corners[~whole]], self._west):
                placed = converted(*part, self._sphere, self.target.crs)
                yield from self._with_repeats(*placed, np.flatnonzero(~whole))
        if self.target.grid.geographic:
            yield from self._with_repeats(
                lon[corners[whole]], lat[corners[whole]], whole.nonzero()[0]
            )
            return
        columns, rows = self._among_pixels(*converted(x, y, self.source.crs, self.target.crs))
        polygons = Polygons(columns[corners[whole]], rows[corners[whole]], whole.nonzero()[0])
        if not is_same_map(self.source.crs, self.target.crs):
            self._shrink_torn(polygons, self.centres(diamond, *(one[whole] for one in labels)))
        yield polygons

    def _corners(
        self, diamond: int, box: Box, row: NDArray, column: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Points on the source's map, and which six of them each cell has. Three share each."""
        grid = self.source.grid
        steps = np.linalg.solve(grid.lattice.basis, cell_outline(grid.lattice).T).T
        kind = np.arange(6) % 2
        moves = np.rint(steps - steps[kind]).astype(int)
        rim = int(abs(moves).max())
        shape = (2, *box.grown(rim).shape)
        at = kind, row[:, None] + moves[:, 1] + rim, column[:, None] + moves[:, 0] + rim
        slots, needed = np.ravel_multi_index(at, shape), np.zeros(shape, bool)
        needed.flat[slots] = True
        which, down, across = np.nonzero(needed)
        q = across + (box.q_start - rim) + steps[which, 0]
        x, y = grid.position(diamond, q, down + (box.r_start - rim) + steps[which, 1])
        corners = (needed.cumsum() - 1)[slots]
        # Beside a pentagon, the unfolded surface lacks a corner.
        if (odd := np.isnan(x[corners]).any(axis=1)).any():
            more = grid.corners(diamond, column[odd] + box.q_start, row[odd] + box.r_start)
            corners[odd] = x.size + np.arange(more[0].size).reshape(-1, 6)
            x, y = np.append(x, more[0]), np.append(y, more[1])
        return x, (y.clip(-90, 90) if grid.geographic else y), corners

    def _shrink_torn(self, polygons: Polygons, centres: ArrayPair) -> None:
        """Opposite the centre of an azimuthal map, or on a horizon, corners say nothing."""
        width, height = self._pixel
        x, y = (width * (polygons.columns.T - centres[0]), height * (polygons.rows.T - centres[1]))
        radius = np.sqrt((x * x + y * y).max(axis=0))
        lopsided = np.hypot(x.mean(axis=0), y.mean(axis=0)) > _LOPSIDED * radius
        stretched = radius > _STRETCHED * self._side
        pentagon = ((x == np.roll(x, 1, axis=0)) & (y == np.roll(y, 1, axis=0))).any(axis=0)
        # A map of the world stretches sound cells too, near its poles.
        torn = (lopsided & ~pentagon) | stretched if self._west is None else lopsided & stretched
        torn |= np.isnan(radius)
        angles = np.arange(6) * np.pi / 3
        polygons.columns[torn] = centres[0][torn, None] + _SPECK * np.cos(angles)
        polygons.rows[torn] = centres[1][torn, None] + _SPECK * np.sin(angles)

    def _with_repeats(self, x: NDArray, y: NDArray, owners: NDArray) -> Iterator[Polygons]:
        for lap in range(1 + self._repeats):
            yield Polygons(*self._among_pixels(x + 360 * lap, y), owners)

    def _among_pixels(self, x: NDArray, y: NDArray) -> ArrayPair:
        grid = self.target.grid
        q, r = grid.lattice.axial(x, y) if grid.is_plane else grid.locate(x, y)[1:]
        return q + 0.5, r + 0.5

    def _degrees(self, x: NDArray, y: NDArray) -> ArrayPair:
        """Longitudes east of the cut, and latitudes."""
        lon, lat = converted(x, y, self.source.crs, self._sphere)
        return (lon - self._west) % 360 + self._west, lat

    @property
    def _sphere(self) -> str | None:
        return self.target.crs if self.target.grid.geographic else WGS84

    @property
    def _pixel(self) -> tuple[float, float]:
        return abs(self.target.grid.lattice.e_q[0]), abs(self.target.grid.lattice.e_r[1])

    @cached_property
    def _repeats(self) -> int:
        """How often the pixels begin to go round the Earth again."""
        width = self._pixel[0] * (self.target.box.shape[1] - 0.01)
        return int(width // 360) if self.target.grid.geographic else 0

    @cached_property
    def _west(self) -> float | None:
        """The longitude at which the map is cut open, if it is."""
        grid, box, crs = *self.target[:2], self.target.crs
        if grid.geographic:
            return float(grid.position(0, np.array([-0.5, box.q_stop - 0.5]), 0)[0].min())
        if crs is None or is_same_map(self.source.crs, crs):
            return None
        return None if (cut := cut_longitude(crs)) is None else cut - 360

    @cached_property
    def _side(self) -> float:
        return cell_side(self.source, self.target.crs)


def _parts(lon: NDArray, lat: NDArray, west: float) -> Iterator[ArrayPair]:
    """Rings that cross the meridian `west`, as their parts in each lap round the Earth."""
    if not lon.size:
        return
    steps = wrapped(np.diff(lon, axis=1, append=lon[:, :1]))
    lon = np.hstack([lon[:, :1], lon[:, :1] + steps.cumsum(axis=1)])
    # A ring round a pole ends a lap from its start, and is closed over the pole.
    polar = abs(lon[:, -1:] - lon[:, :1]) > 180
    over = np.where(polar, 90 * np.sign(lat.mean(axis=1, keepdims=True)), lat[:, :1])
    lon, lat = np.hstack([lon, lon[:, -1:], lon[:, :1]]), np.hstack([lat, lat[:, :1], over, over])
    run, rise = (np.roll(one, -1, axis=1) - one for one in (lon, lat))
    for start in (lon - 360, lon, lon + 360):
        # With a corner wherever an edge crosses a side, pressing the ring flat there clips it.
        crossings = [
            (side - start) / np.where(run == 0, np.inf, run) for side in (west, west + 360)
        ]
        shares = np.sort(np.stack([0 * run, *crossings], axis=-1).clip(0, 1))
        x, y = (
            (at[..., None] + shares * step[..., None]).reshape(len(lon), -1)
            for at, step in ((start, run), (lat, rise))
        )
        yield x.clip(west + _INSIDE, west + 360 - _INSIDE), y.clip(-90, 90)
