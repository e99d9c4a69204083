"""Where a cell is, and which cell is at a position: the `Grid` of each kind of image."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from hexarray.grids import h3, isea, projections
from hexarray.grids.plane import ArrayPair as ArrayPair
from hexarray.grids.plane import Grid as Grid
from hexarray.grids.plane import RotatedPlane, finite
from hexarray.grids.plane import is_geographic as is_geographic
from hexarray.grids.projections import Labels as Labels
from hexarray.image import DIAMOND, box_of, lattice_of
from hexarray.lattice import Lattice
from hexarray.place import crs_of
from hexarray.surface import Icosahedron, globe_of, icosahedron

# From here on cells are so small that the Earth is flat between their centres.
_FLAT_RESOLUTION = 6


@dataclass(frozen=True)
class Globe(Grid):
    """The ten diamonds of an icosahedron."""

    surface: Icosahedron = field(kw_only=True)

    axes: ClassVar[tuple[str, str]] = ("lon", "lat")

    @property
    def is_on_h3(self) -> bool:
        """The projection tells."""
        return self.surface.projection == "H3"

    def surface_at(self, resolution: int) -> Icosahedron:
        """H3's globe at that resolution."""
        return h3.globe_surface(resolution)

    def position(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> ArrayPair:
        """Labels beyond a diamond continue across one seam."""
        return projections.degrees_of(self.unit_vectors(diamond, q, r))

    def unit_vectors(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> NDArray:
        """The projection gives them directly."""
        return projections.centres(self.surface, diamond, q, r)

    def locate(self, x: ArrayLike, y: ArrayLike) -> Labels:
        """Labels lie within the diamond or on its edge."""
        return projections.locate(self.surface, x, y)

    def nearest(self, x: ArrayLike, y: ArrayLike) -> Labels:
        """Labels are those of the slot that holds the cell."""
        return projections.nearest(self.surface, x, y)

    def corners(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> ArrayPair:
        """A pentagon repeats one of its corners."""
        # On a globe three times as fine the corners have whole labels, which are exact.
        (m, n), projection = self.surface.edge, self.surface.projection
        q_steps, r_steps = np.rint(3 * self._corner_steps())
        diamond, q, r = (np.expand_dims(label, -1) for label in (diamond, q, r))
        finer = icosahedron((3 * m, 3 * n), projection)
        points = projections.centres(finer, diamond, 3 * q + q_steps, 3 * r + r_steps)
        return projections.degrees_of(np.where(np.isnan(points), np.roll(points, 1, -1), points))

    def areas(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> NDArray:
        """The Earth is a sphere."""
        return projections.areas(self.surface, diamond, q, r)

    def cell_ids(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> NDArray | None:
        """Only H3's own resolutions and SMOS's have IDs."""
        if self.resolution is not None:
            cells = h3.cells_at(diamond, q, r, self.resolution) * self.is_cell(diamond, q, r)
            return cells.view(np.uint64)
        return isea.cell_ids(diamond, q, r) if self.surface == isea.SMOS_SURFACE else None

    def slots(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> NDArray[np.int64]:
        """All three are -1 in the wedge beside a pentagon."""
        return projections.slots(self.surface, super().slots(diamond, q, r))


@dataclass(frozen=True)
class H3Patch(Grid):
    """A lattice in a frame of H3, whose cells are H3's own unless `resolution` is None."""

    frame: h3.Frame

    axes: ClassVar[tuple[str, str]] = ("lon", "lat")

    @property
    def is_on_h3(self) -> bool:
        """Always."""
        return True

    def position(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> ArrayPair:
        """Positions are interpolated between the three nearest centres of H3 cells."""
        finest = self.frame.lattice(h3.FINEST)
        levels = round(float(np.emath.logn(7, self.lattice.cell_area / finest.cell_area)))
        resolution = int(np.clip(h3.FINEST - levels, _FLAT_RESOLUTION, h3.FINEST))
        x, y, known = finite(*super().position(diamond, q, r))
        labels, weights = triangles(*self.frame.lattice(resolution).axial(x.ravel(), y.ravel()))
        used = (weights > 1e-6) & known.ravel()
        slots = self._on_globe(labels[used].real, labels[used].imag, resolution)
        points = np.zeros((3, *weights.shape))
        points[:, used] = projections.centres(h3.globe_surface(resolution), *slots) * weights[used]
        points = points.sum(axis=1).reshape(3, *known.shape)
        return projections.degrees_of(np.where(known, points, np.nan))

    def locate(self, x: ArrayLike, y: ArrayLike) -> Labels:
        """Labels are those of the finest H3 cell there, which is within a metre."""
        return super().locate(*self._in_frame(x, y, h3.FINEST))

    def nearest(self, x: ArrayLike, y: ArrayLike) -> Labels:
        """The cell is the one that H3 names."""
        resolution = h3.FINEST if self.resolution is None else self.resolution
        return super().nearest(*self._in_frame(x, y, resolution))

    def areas(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> NDArray:
        """Those of H3's own cells are exact, on a sphere."""
        if self.resolution is None:
            return super().areas(diamond, q, r)
        slots = self._on_globe(q, r, self.resolution)
        return projections.areas(h3.globe_surface(self.resolution), *slots)

    def cell_ids(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> NDArray | None:
        """They are 0 beyond the frame's reach."""
        if self.resolution is None:
            return None
        return self.frame.cells(q, r, self.resolution).view(np.uint64)

    def is_cell(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> NDArray[np.bool_]:
        """None lies beyond the frame's reach, or in the wedge beside a pentagon."""
        ids = self.cell_ids(diamond, q, r)
        return ~np.isnan(self.position(diamond, q, r)[0]) if ids is None else ids > 0

    def _on_globe(self, q: ArrayLike, r: ArrayLike, resolution: int) -> NDArray[np.int64]:
        cells = self.frame.cells(q, r, resolution)
        return h3.slots_of(cells.ravel(), resolution).reshape(3, *cells.shape)

    def _in_frame(self, lon: ArrayLike, lat: ArrayLike, resolution: int) -> ArrayPair:
        """The lattice's x and y of the H3 cells that hold positions."""
        lat = np.where(np.abs(lat) <= 90, lat, np.nan)
        cells = h3.cells_at(
            *projections.nearest(h3.globe_surface(resolution), lon, lat), resolution
        )
        diamond, q, r = self.frame.labels(cells.ravel(), resolution).reshape(3, *cells.shape)
        return self.frame.lattice(resolution).xy(np.where(diamond < 0, np.nan, q), r)


def grid_of(image: xr.DataArray) -> Grid:
    """The grid on which an image or a subband lies."""
    lattice = lattice_of(image)
    if (surface := globe_of(image)) is not None:
        return Globe(lattice, None, True, surface=surface, resolution=h3.resolution_of(image))
    if (frame := h3.frame_of(image)) is not None:
        _require_sublattice(lattice, frame)
        return H3Patch(lattice, None, True, frame, resolution=h3.resolution_of(image))
    crs = crs_of(image)
    return Grid(lattice, crs, is_geographic(crs))


def map_grid_of(image: xr.DataArray) -> Grid:
    """The grid as users name places on it: on a rotated pole, in true degrees."""
    grid, box = grid_of(image), box_of(image)
    if not grid.is_rotated:
        return grid
    middle, _ = grid.lattice.xy((box.q_start + box.q_stop) / 2, (box.r_start + box.r_stop) / 2)
    return RotatedPlane(grid.lattice, None, True, grid, middle)


def diamonds_of(image: xr.DataArray) -> NDArray[np.int64]:
    """The labels of a globe's diamonds, also after ``.sel(diamond=3)``; else ``[0]``."""
    if globe_of(image) is None:
        return np.zeros(1, np.int64)
    if DIAMOND not in image.coords:
        raise ValueError(
            "this part of a globe has lost its coordinate 'diamond', so its cells have no place: "
            "select diamonds without drop=True, and do not reduce over them"
        )
    return image.coords.variables[DIAMOND].values.astype(np.int64).reshape(-1)


def triangles(q: NDArray, r: NDArray) -> ArrayPair:
    """The three cells round fractional labels, as ``q + 1j * r``, and their linear weights."""
    along, up = q % 1, r % 1
    upper = along + up > 1
    corner = np.rint(q - along) + 1j * np.rint(r - up)
    labels = [corner + upper * (1 + 1j), corner + 1, corner + 1j]
    weights = [abs(1 - along - up), np.where(upper, 1 - up, along), np.where(upper, 1 - along, up)]
    return np.array(labels), np.array(weights)


def _require_sublattice(lattice: Lattice, frame: h3.Frame) -> None:
    steps = np.linalg.solve(frame.lattice(h3.FINEST).basis, lattice.basis)
    if abs(steps - np.rint(steps)).max() > 1e-3:
        raise ValueError(
            f"the image has the coordinate {h3.H3_FRAME!r}, but its lattice is not on H3: restore "
            "the lattice with hexarray.from_axial(array, like=image), or drop that coordinate"
        )
