"""Where the cells of one grid lie on another, and how much of it each covers."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hexarray._extras import require
from hexarray.box import NOWHERE, Box
from hexarray.grids.polygons import wrapped
from hexarray.grids.positions import Globe, Grid, H3Patch, Labels, Pair
from hexarray.grids.raster.kernel import SLOPE_WIDENING
from hexarray.grids.raster.pixels import WGS84
from hexarray.lattice import regular_lattice

# A cell that is this many times as long as those it is taken from averages them.
_COARSER = 1.2

# The radius, in coarse cells, at which the weights have the variance of linear interpolation.
_RADIUS = 1.3

# Just inside the last row of pixels, whose edge is the pole.
_POLE = 90 - 1e-10

_SAMPLES = 33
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
        return self.grid.geographic and not isinstance(self.grid, Globe | H3Patch)

    @property
    def middle(self) -> float:
        """The x of the box's centre, on a plane."""
        r_start, r_stop, q_start, q_stop = self.box
        return self.grid.lattice.xy((q_start + q_stop - 1) / 2, (r_start + r_stop - 1) / 2)[0]


class Spots(NamedTuple):
    """What the kernel takes: places in the source, and a layer and ellipse for each or all."""

    layer: NDArray[np.int8]
    q: NDArray[np.float64]
    r: NDArray[np.float64]
    footprints: NDArray[np.float64]

    def reach(self) -> NDArray[np.float64]:
        """How far in ``q`` and in ``r`` each value looks, along a last axis."""
        return np.sqrt(self.footprints[:, ::2] + 1.2 * SLOPE_WIDENING) + 1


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
        diamond, source_q, source_r = self._labels(q[None, :], r[:, None], self.nearest)
        layers = np.full(11, -1, np.int8)
        layers[list(self.source.diamonds)] = range(len(self.source.diamonds))
        labels = (layers[diamond], source_q, source_r)
        layer, source_q, source_r = (np.ravel(part) for part in labels)
        return Spots(layer, source_q, source_r, self._footprints(q, r))

    def window(self, box: Box) -> Box:
        """The cells of the source that those in `box` may depend on."""
        samples = 2 if self._is_linear else _SAMPLES
        q, r = _spread(box, samples)
        spots = self.spots(q, r)
        if samples == 2:
            return self._around(spots, spots.reach(), only_near=False)
        if (steps := self._longest_steps(spots, (r.size, q.size))) is not None:
            return self._around(spots, 1.5 * spots.reach().max(axis=0) + steps)
        spots = self.spots(np.arange(*box[2:]), np.arange(*box[:2]))
        return self._around(spots, spots.reach())

    def typical_steps(self) -> NDArray[np.float64]:
        """How many cells of the source a step along ``q`` and one along ``r`` pass."""
        q, r = _spread(self.target.box, 9)
        lengths = np.linalg.norm(self._jacobian(q, r).reshape(-1, 2, 2), axis=1)
        known = lengths[np.isfinite(lengths).all(axis=1)]
        return np.median(known, axis=0) if known.size else np.ones(2)

    def longest_reach(self) -> float:
        """About how far, at most, a value looks in the source."""
        return float(self.spots(*_spread(self.target.box, _SAMPLES)).reach().max())

    @cached_property
    def _is_linear(self) -> bool:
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
        if self._is_linear and not nearest:
            (a, b), (c, d) = self._linear_part.tolist()
            q_first, r_first = grid.lattice.axial(*self.target.grid.lattice.origin)
            return np.zeros(1, np.int8), a * q + (b * r + q_first), c * q + (d * r + r_first)
        x, y = self._positions(q, r)
        if nearest and (self.source.hexagonal or isinstance(grid, Globe | H3Patch)):
            diamond, q, r = grid.nearest(x, y)
            return diamond, np.where(diamond < 0, np.nan, q), np.where(diamond < 0, np.nan, r)
        if grid.is_plane:
            diamond, (q, r) = np.zeros(x.shape, np.int8), grid.lattice.axial(x, y)
        else:
            diamond, q, r = grid.locate(x, y)
        return (diamond, np.floor(q + 0.5), np.floor(r + 0.5)) if nearest else (diamond, q, r)

    def _positions(self, q: NDArray, r: NDArray) -> Pair:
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
        return x, (np.where(abs(y) <= 90, y, np.nan) if isinstance(source.grid, Globe) else y)

    def _jacobian(self, q: NDArray, r: NDArray) -> NDArray[np.float64]:
        """Steps in the source (rows) per step in the target (columns), on the last two axes."""
        if self.is_affine:
            return self._linear_part
        size = 0.02 if isinstance(self.source.grid, Globe) else 1.0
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

    def _longest_steps(self, spots: Spots, shape: tuple[int, int]) -> NDArray | None:
        """The most that ``q`` and ``r`` change between samples, if they change smoothly."""
        labels = np.array([spots.q, spots.r]).reshape(2, *shape)
        longest = np.zeros(2)
        for steps in (np.diff(labels, axis=axis).reshape(2, -1) for axis in (1, 2)):
            if period := self.source.period:
                steps[0] = (steps[0] + period / 2) % period - period / 2
            lengths = np.hypot(*steps)
            if not (lengths.size and lengths.max() <= 8 * np.median(lengths)):
                return None
            longest += abs(steps).max(axis=1)
        return longest

    def _around(self, spots: Spots, reach: NDArray, only_near: bool = True) -> Box:
        """The box within `reach` of the spots. It may end in the second lap of a period."""
        box, period = self.source.box, self.source.period
        labels = np.array([spots.q, spots.r]).T
        low, high = labels - reach, labels + reach
        near = (high[:, 1] >= box.r_start) & (low[:, 1] < box.r_stop)
        if not period:
            near &= (high[:, 0] >= box.q_start) & (low[:, 0] < box.q_stop)
        if only_near:
            labels, low, high = labels[near], low[near], high[near]
        if not labels.size:
            return NOWHERE
        laps = np.rint((labels - labels[0]) / period) * [period, 0] if period else 0
        q_start, r_start = (math.floor(edge) for edge in (low - laps).min(axis=0))
        q_stop, r_stop = (math.ceil(edge) + 1 for edge in (high - laps).max(axis=0))
        if period:
            width = min(q_stop - q_start, period)
            q_start = q_start % period if width < period else 0
            q_stop = q_start + width
        return Box(r_start, r_stop, q_start, q_stop)


def converted(
    x: NDArray, y: NDArray, old: str | None, new: str | None, slack: float | None = None
) -> Pair:
    """Positions in another CRS. NaN if they have none, or come back further off than `slack`."""
    if (transformer := _transformer(old, new)) is None:
        return x, y
    new_x, new_y = transformer.transform(x, y)
    known = np.isfinite(new_x) & np.isfinite(new_y)
    if slack is not None:
        # Beyond the edge of its map, a projection may go round the Earth again.
        old_x, old_y = transformer.transform(new_x, new_y, direction="INVERSE")
        known &= np.hypot(old_x - x, old_y - y) <= slack
    return np.where(known, new_x, np.nan), np.where(known, new_y, np.nan)


def is_same_map(one: str | None, other: str | None) -> bool:
    """Whether two CRSs give each place the same coordinates, however they are spelt."""
    return _transformer(one, other) is None


@lru_cache(maxsize=16)
def _transformer(old: str | None, new: str | None) -> Any:
    """None if the coordinates are the same, which they are taken to be without a CRS."""
    if old is None or new is None or old == new:
        return None
    pyproj = require("pyproj", "geo")
    if pyproj.CRS(old).equals(new, ignore_axis_order=True):
        return None
    try:
        return pyproj.Transformer.from_crs(old, new, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        names = " and ".join(repr(pyproj.CRS(crs).name) for crs in (old, new))
        raise ValueError(f"there is no way between the CRSs {names}: choose another") from error


def _spread(box: Box, count: int) -> Pair:
    """Up to `count` columns and rows, from the first to the last."""
    q, r = (
        np.unique(np.rint(np.linspace(start, stop - 1, count)))
        for start, stop in (box[2:], box[:2])
    )
    return q, r
