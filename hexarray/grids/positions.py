"""Where a cell is, and which cell is at a position: one interface for planes, globes and H3.

Positions are *map* coordinates: longitude and latitude on globes and H3, and the lattice's own x
and y on a plane. Labels are ``(diamond, q, r)``, where the diamond is 0 on anything but a globe
and -1 for "nowhere". Arguments are numbers or numpy arrays, and broadcast.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from hexarray._extras import require
from hexarray.box import Box
from hexarray.grids import h3, projections
from hexarray.image import DIAMOND, lattice_of
from hexarray.lattice import Lattice, cell_outline, nearest_cell
from hexarray.place import crs_of
from hexarray.surface import PLANE, Icosahedron, Surface, globe_of, icosahedron

Pair = tuple[NDArray, NDArray]
Labels = tuple[NDArray, NDArray, NDArray]

# From here on cells are so small that the Earth is flat between their centres.
_FLAT_RESOLUTION = 6


@dataclass(frozen=True)
class Grid:
    """A lattice on a plane, and the base of the grids on a sphere.

    Attributes
    ----------
    lattice : Lattice
    crs : str or None
        The WKT of a plane's CRS.
    geographic : bool
        Whether map coordinates are longitude and latitude, so that x repeats every 360.
    surface : Surface
    """

    lattice: Lattice
    crs: str | None
    geographic: bool
    surface: Surface = field(default=PLANE, kw_only=True)

    @property
    def is_plane(self) -> bool:
        """Whether map coordinates are those of the lattice itself."""
        return type(self) is Grid

    @property
    def length_units(self) -> str | None:
        """The units of the lattice, if they are known."""
        if not self.is_plane:
            return "km"
        if self.crs is None:
            return None
        name = require("pyproj", "geo").CRS(self.crs).axis_info[0].unit_name
        return "m" if name == "metre" else name

    def position(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> Pair:
        """The map coordinates of labels, which may be fractional; NaN where there is no place."""
        return self.lattice.xy(*np.broadcast_arrays(diamond, q, r)[1:])

    def locate(self, x: ArrayLike, y: ArrayLike) -> Labels:
        """The diamond and the fractional labels of positions; -1, NaN and NaN off the grid."""
        x, y, known = _finite(x, y)
        return _fractional(known, *self.lattice.axial(x, y))

    def nearest(self, x: ArrayLike, y: ArrayLike) -> Labels:
        """The whole labels of the cells that hold positions; the diamond is -1 off the grid."""
        x, y, known = _finite(x, y)
        known = known & (np.abs(self.lattice.axial(x, y)).max(axis=0) < 2**52)
        x, y = (
            np.where(known, x, self.lattice.origin[0]),
            np.where(known, y, self.lattice.origin[1]),
        )
        return np.where(known, 0, -1), *nearest_cell(self.lattice, x, y)

    def corners(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> Pair:
        """The map coordinates of the six corners of cells, in turn along a new last axis."""
        q_steps, r_steps = self._corner_steps()
        diamond, q, r = (np.expand_dims(label, -1) for label in (diamond, q, r))
        return self.position(diamond, q + q_steps, r + r_steps)

    def to_lonlat(self, x: NDArray, y: NDArray) -> Pair:
        """Map coordinates as WGS 84 longitudes and latitudes, or NaN."""
        if self.crs is None:
            if self.geographic:
                return x, y
            raise ValueError(
                "the image has no CRS, so its cells have no longitude and latitude: pass crs= "
                "when you make it, or use .hex.xy()"
            )
        convert = require("pyproj", "geo").Transformer.from_crs(self.crs, 4326, always_xy=True)
        lon, lat, known = _finite(*convert.transform(x, y))
        return np.where(known, lon, np.nan), np.where(known, lat, np.nan)

    def holds_cell(self, diamonds: ArrayLike, box: Box) -> NDArray[np.bool_]:
        """False in the slots, ``(diamond, r, q)``, that lie outside a globe's own cells."""
        return self.surface.holds_cell(diamonds, box)

    def _corner_steps(self) -> NDArray:
        return np.linalg.solve(self.lattice.basis, cell_outline(self.lattice).T)


@dataclass(frozen=True)
class Globe(Grid):
    """The ten diamonds of an icosahedron."""

    surface: Icosahedron = field(kw_only=True)

    @property
    def size(self) -> int:
        """About how many cells lie along a diamond's side."""
        return round(self.surface.cells_in_diamond**0.5)

    def position(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> Pair:
        """Labels beyond a diamond continue across one seam."""
        return projections.degrees_of(projections.centres(self.surface, diamond, q, r))

    def locate(self, x: ArrayLike, y: ArrayLike) -> Labels:
        """Labels lie within the diamond or on its edge."""
        return projections.locate(self.surface, x, y)

    def nearest(self, x: ArrayLike, y: ArrayLike) -> Labels:
        """Labels are those of the slot that holds the cell."""
        return projections.nearest(self.surface, x, y)

    def corners(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> Pair:
        """A pentagon repeats one of its corners."""
        # On a globe three times as fine the corners have whole labels, which are exact.
        (m, n), projection = self.surface.edge, self.surface.projection
        q_steps, r_steps = np.rint(3 * self._corner_steps())
        diamond, q, r = (np.expand_dims(label, -1) for label in (diamond, q, r))
        finer = icosahedron((3 * m, 3 * n), projection)
        points = projections.centres(finer, diamond, 3 * q + q_steps, 3 * r + r_steps)
        return projections.degrees_of(np.where(np.isnan(points), np.roll(points, 1, -1), points))


@dataclass(frozen=True)
class H3Patch(Grid):
    """A lattice in a frame of H3, whose cells are H3's own unless `resolution` is None."""

    frame: h3.Frame
    resolution: int | None

    def position(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> Pair:
        """Positions are interpolated between the three nearest centres of H3 cells."""
        finest = self.frame.lattice(h3.FINEST)
        levels = round(float(np.emath.logn(7, self.lattice.cell_area / finest.cell_area)))
        resolution = int(np.clip(h3.FINEST - levels, _FLAT_RESOLUTION, h3.FINEST))
        x, y, known = _finite(*super().position(diamond, q, r))
        q, r = self.frame.lattice(resolution).axial(x.ravel(), y.ravel())
        labels, weights = triangles(q, r)
        used = (weights > 1e-6) & known.ravel()
        needed, which = np.unique(labels[used], return_inverse=True)
        centres = h3.cell_centres(self.frame.cells(needed.real, needed.imag, resolution))
        points = np.zeros((3, *weights.shape))
        points[:, used] = projections.unit_vectors(*centres)[:, which] * weights[used]
        x, y, z = np.where(known, points.sum(axis=1).reshape(3, *known.shape), np.nan)
        return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))

    def locate(self, x: ArrayLike, y: ArrayLike) -> Labels:
        """Labels are those of the finest H3 cell there, which is within a metre."""
        labels = self._labels(x, y, h3.FINEST)
        return super().locate(*self.frame.lattice(h3.FINEST).xy(*labels))

    def nearest(self, x: ArrayLike, y: ArrayLike) -> Labels:
        """The cell is the one that H3 names."""
        resolution = h3.FINEST if self.resolution is None else self.resolution
        return super().nearest(*self.frame.lattice(resolution).xy(*self._labels(x, y, resolution)))

    def _labels(self, lon: ArrayLike, lat: ArrayLike, resolution: int) -> NDArray:
        lon, lat, known = _finite(lon, lat)
        labels = np.full((2, *known.shape), np.nan)
        cells = h3.cells_under(lon[known], lat[known], resolution)
        labels[:, known] = self.frame.labels(cells, resolution)
        return labels


def grid_of(image: xr.DataArray) -> Grid:
    """The grid on which an image or a subband lies."""
    lattice = lattice_of(image)
    if (surface := globe_of(image)) is not None:
        return Globe(lattice, None, True, surface=surface)
    if (frame := h3.frame_of(image)) is not None:
        _require_sublattice(lattice, frame)
        return H3Patch(lattice, None, True, frame, h3.resolution_of(image))
    crs = crs_of(image)
    return Grid(lattice, crs, is_geographic(crs))


def is_geographic(crs: str | None) -> bool:
    """Whether this WKT is of longitudes and latitudes."""
    return crs is not None and crs.startswith(("GEOGCRS", "GEOGCS"))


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


def _require_sublattice(lattice: Lattice, frame: h3.Frame) -> None:
    steps = np.linalg.solve(frame.lattice(h3.FINEST).basis, lattice.basis)
    if abs(steps - np.rint(steps)).max() > 1e-3:
        raise ValueError(
            f"the image has the coordinate {h3.H3_FRAME!r}, but its lattice is not on H3: restore "
            "the lattice with hexarray.from_axial(array, like=image), or drop that coordinate"
        )


def _finite(x: ArrayLike, y: ArrayLike) -> Labels:
    """Positions with 0 for whatever is not finite, and which of them are."""
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    known = np.isfinite(x) & np.isfinite(y)
    return np.where(known, x, 0), np.where(known, y, 0), np.asarray(known)


def _fractional(known: NDArray, q: NDArray, r: NDArray) -> Labels:
    return np.where(known, 0, -1), np.where(known, q, np.nan), np.where(known, r, np.nan)


def triangles(q: NDArray, r: NDArray) -> Pair:
    """The three cells round fractional labels, as ``q + 1j * r``, and their linear weights."""
    along, up = q % 1, r % 1
    upper = along + up > 1
    corner = np.rint(q - along) + 1j * np.rint(r - up)
    labels = [corner + upper * (1 + 1j), corner + 1, corner + 1j]
    weights = [abs(1 - along - up), np.where(upper, 1 - up, along), np.where(upper, 1 - along, up)]
    return np.array(labels), np.array(weights)
