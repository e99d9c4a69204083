"""Where the cells of one grid lie on another, and how much of it each covers."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hexarray.box import Box
from hexarray.grids.polygons import wrapped
from hexarray.grids.positions import ArrayPair, Grid, Labels, diamonds_of, grid_of
from hexarray.grids.raster.kernel import RAMP_WIDENING
from hexarray.grids.raster.pixels import UnevenPixels
from hexarray.grids.raster.systems import WGS84, converted, is_same_map
from hexarray.image import box_of
from hexarray.lattice import regular_lattice

# A cell that is this many times as long as those it is taken from averages them.
_COARSER = 1.2

# The radius, in coarse cells, at which the weights have the variance of linear interpolation.
_RADIUS = 1.3

# Just inside the last row of pixels, whose edge is the pole.
_POLE = 90 - 1e-10

# Rows of pixels reach a pole if it lies no more than about one step beyond the last.
_TO_POLE = 1.05

# A step by which to measure a footprint. A longer one would often leave its diamond.
_PROBE = 0.02

_HEXAGON = regular_lattice("hexagonal", math.sqrt(2 / math.sqrt(3)), (0, 0), 0.0).basis


class Cells(NamedTuple):
    """A box of a grid. Its columns repeat after `period`, unless that is 0."""

    grid: Grid
    box: Box
    diamonds: tuple[int, ...] = (0,)
    period: int = 0

    @property
    def hexagonal(self) -> bool:
        """Whether a cell has six neighbours."""
        return self.grid.lattice.kind == "hexagonal"

    @property
    def shape(self) -> NDArray[np.float64]:
        """The basis in which a cell is round and has the area 1."""
        return _HEXAGON if self.hexagonal else np.eye(2)

    @property
    def crs(self) -> str | None:
        """The CRS of the map coordinates."""
        return self.grid.crs or (WGS84 if self.grid.geographic else None)

    @property
    def wraps(self) -> bool:
        """Whether the lattice itself is in longitudes, which repeat."""
        return self.grid.geographic and self.is_flat

    @property
    def is_flat(self) -> bool:
        """Whether the cells were laid out on the map, and not on the sphere."""
        return self.grid.is_plane or isinstance(self.grid, UnevenPixels)

    def filled(self, diamond: int, box: Box) -> Box:
        """The part of `box` in which a diamond has cells."""
        shapes = self.grid.surface.cells(diamond)
        return box if shapes is None else Box.around(shape.clipped(box) for shape in shapes)

    @property
    def middle(self) -> float:
        """The x of the box's centre, on a plane."""
        r_start, r_stop, q_start, q_stop = self.box
        return self.grid.lattice.xy((q_start + q_stop - 1) / 2, (r_start + r_stop - 1) / 2)[0]


def cells_of(image: xr.DataArray) -> Cells:
    """The cells of an image."""
    return Cells(grid_of(image), box_of(image), tuple(diamonds_of(image).tolist()))


class Spots(NamedTuple):
    """What the kernel takes: places in the source, and a diamond and ellipse for each or all.

    A place between the end of a raster and a pole is moved to the first or last row, and
    `to_pole` is the share of the way that it had gone: from -1 before the first to 1.
    """

    diamond: NDArray[np.int8]
    q: NDArray[np.float64]
    r: NDArray[np.float64]
    footprints: NDArray[np.float64]
    to_pole: NDArray[np.float64] | None

    def reach(self) -> NDArray[np.float64]:
        """How far in ``q`` and in ``r`` each value looks, along a last axis."""
        return np.sqrt(self.footprints[:, ::2] + 1.2 * RAMP_WIDENING) + 1


@dataclass(frozen=True)
class Mapping:
    """From the labels of one diamond of `target` to those of `source`."""

    source: Cells
    target: Cells
    nearest: bool

    @cached_property
    def is_affine(self) -> bool:
        """Whether all cells have one footprint."""
        planes = self.source.grid.is_plane and self.target.grid.is_plane
        return planes and is_same_map(self.target.crs, self.source.crs)

    def spots(self, q: NDArray, r: NDArray) -> Spots:
        """The spots of the cells in the columns `q` and the rows `r`, row by row."""
        labels = self._labels(q[None, :], r[:, None], self.nearest)
        diamond, source_q, source_r = (np.ravel(part) for part in labels)
        to_pole = None
        if any(self.caps):
            before, after = (cap or np.inf for cap in self.caps)
            beyond = source_r - source_r.clip(0, self.source.box.r_stop - 1)
            to_pole = (beyond / np.where(beyond < 0, before, after)).clip(-1, 1)
            source_r = source_r - np.where(to_pole != 0, beyond, 0)
        return Spots(diamond.astype(np.int8), source_q, source_r, self._footprints(q, r), to_pole)

    @cached_property
    def caps(self) -> tuple[float, float]:
        """How many rows lie between each end of a raster round the Earth and its pole, or 0."""
        grid, box, _, period = self.source
        if not period or self.target.wraps:
            return 0, 0
        first, last = np.sort(grid.locate(np.zeros(2), np.array([-90.0, 90.0]))[2]).tolist()
        before, after = -first, last - (box.r_stop - 1)
        return before * (1e-6 < before < _TO_POLE), after * (1e-6 < after < _TO_POLE)

    def typical_steps(self) -> NDArray[np.float64]:
        """How many cells of the source a step along ``q`` and one along ``r`` pass."""
        q, r = spread(self.target.box, 9)
        lengths = np.linalg.norm(self._jacobian(q, r).reshape(-1, 2, 2), axis=1)
        known = lengths[np.isfinite(lengths).all(axis=1)]
        return np.median(known, axis=0) if known.size else np.ones(2)

    @cached_property
    def is_linear(self) -> bool:
        """Whether the mapping is affine, and has no longitudes to wrap."""
        return self.is_affine and not (self.source.grid.geographic or self.target.grid.geographic)

    @cached_property
    def _linear_part(self) -> NDArray:
        return np.linalg.solve(self.source.grid.lattice.basis, self.target.grid.lattice.basis)

    @cached_property
    def _only_footprint(self) -> NDArray:
        return self._ellipses(self._linear_part).reshape(1, 3)

    def _labels(self, q: NDArray, r: NDArray, nearest: bool = False) -> Labels:
        grid = self.source.grid
        if self.is_linear and not nearest:
            (a, b), (c, d) = self._linear_part.tolist()
            q_first, r_first = grid.lattice.axial(*self.target.grid.lattice.origin)
            return np.zeros(1, np.int8), a * q + (b * r + q_first), c * q + (d * r + r_first)
        x, y = self.positions(q, r)
        if nearest and (self.source.hexagonal or not self.source.is_flat):
            diamond, q, r = grid.nearest(x, y)
            return diamond, np.where(diamond < 0, np.nan, q), np.where(diamond < 0, np.nan, r)
        if grid.is_plane:
            diamond, (q, r) = np.zeros(x.shape, np.int8), grid.lattice.axial(x, y)
        else:
            diamond, q, r = grid.locate(x, y)
        return (diamond, np.floor(q + 0.5), np.floor(r + 0.5)) if nearest else (diamond, q, r)

    def positions(self, q: NDArray, r: NDArray) -> ArrayPair:
        """Labels of the target in the map coordinates of the source, or NaN."""
        source, target = self.source, self.target
        if target.grid.is_plane:
            x, y = target.grid.lattice.xy(q, r)
        else:
            x, y = target.grid.position(target.diamonds[0], q, r)
        if target.grid.geographic:
            known = abs(y) <= 90 + 1e-9
            if target.grid.is_plane and target.hexagonal:
                # The corners of a parallelogram would show the world a second time.
                known &= abs(x - target.middle) <= 180 + target.grid.lattice.spacing / 2
            x, y = np.where(known, x, np.nan), np.where(known, y.clip(-_POLE, _POLE), np.nan)
        slack = None if target.grid.geographic else target.grid.lattice.spacing / 4
        x, y = converted(x, y, target.crs, source.crs, slack)
        if source.wraps:
            x = np.where(abs(x - source.middle) > 180, wrapped(x, source.middle), x)
            y = y.clip(*self._last_latitudes)
        return x, (y if source.is_flat else np.where(abs(y) <= 90, y, np.nan))

    @cached_property
    def _last_latitudes(self) -> tuple[float, float]:
        """A row of hexagons beyond a pole holds gaps, so the row before it serves up to there."""
        lattice = self.source.grid.lattice
        if not self.source.hexagonal or lattice.e_q[1]:
            return -np.inf, np.inf
        rise, level = abs(lattice.e_r[1]), lattice.origin[1]
        south, north = (90 - (90 + 1e-9 - side * level) % rise + 0.33 * rise for side in (-1, 1))
        return -south, north

    def _jacobian(self, q: NDArray, r: NDArray) -> NDArray[np.float64]:
        """Steps in the source (rows) per step in the target (columns), on the last two axes."""
        if self.is_affine:
            return self._linear_part
        size = 1.0 if self.source.grid.surface.outline is None else _PROBE
        probes = size * np.array([0, 1, -1, 1j, -1j])[:, None, None]
        diamond, u, v = self._labels(q + probes.real, r[:, None] + probes.imag)
        u, v = u - u[0], v - v[0]
        if self.source.wraps:
            lap = np.linalg.solve(self.source.grid.lattice.basis, [360, 0])
            laps = np.rint((u * lap[0] + v * lap[1]) / (lap @ lap))
            u, v = u - laps * lap[0], v - laps * lap[1]
        steps = np.where(diamond == diamond[0], u + 1j * v, np.nan) / size
        # One of two opposite steps may jump across a seam, or leave the map.
        ahead, behind = steps[1::2], -steps[2::2]
        steps = np.where((abs(behind) < abs(ahead)) | np.isnan(ahead), behind, ahead)
        return np.moveaxis(np.array([steps.real, steps.imag]), (0, 1), (-2, -1))

    def _footprints(self, q: NDArray, r: NDArray) -> NDArray[np.float64]:
        if self.nearest:
            return np.zeros((1, 3))
        if self.is_affine:
            return self._only_footprint
        # Footprints change slowly, so a few cells can share one, whichever chunk they are in.
        stride = int(np.clip(min(self.target.box.shape) // 64, 1, 8))
        (q, columns), (r, rows) = (
            np.unique((labels - first) // stride * stride + first, return_inverse=True)
            for labels, first in ((q, self.target.box.q_start), (r, self.target.box.r_start))
        )
        ellipses = self._ellipses(self._jacobian(q + (stride - 1) / 2, r + (stride - 1) / 2))
        return (
            ellipses[rows[:, None], columns].reshape(-1, 3) if ellipses.any() else np.zeros((1, 3))
        )

    def _ellipses(self, jacobian: NDArray) -> NDArray[np.float64]:
        """The ellipses of the kernel: a cell of the target, but no thinner than the source's."""
        to_labels = np.linalg.inv(self.source.shape)
        stretch = self.source.shape @ np.nan_to_num(jacobian) @ np.linalg.inv(self.target.shape)
        squares, axes = np.linalg.eigh(stretch @ stretch.swapaxes(-1, -2))
        radii = _RADIUS * np.sqrt(squares.clip(1, None)) * (squares[..., 1:] > _COARSER**2)
        axes = to_labels @ axes * radii[..., None, :]
        return (axes @ axes.swapaxes(-1, -2))[..., [0, 0, 1], [0, 1, 1]]


def spread(box: Box, count: int) -> ArrayPair:
    """Up to `count` columns and rows, from the first to the last."""
    q, r = (
        np.unique(np.rint(np.linspace(start, stop - 1, count)))
        for start, stop in (box[2:], box[:2])
    )
    return q, r
