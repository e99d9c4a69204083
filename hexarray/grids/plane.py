"""`Grid`, which says where the cells of a plane are, and is the base of the grids on a sphere.

Positions are *map* coordinates: longitude and latitude on globes and H3, and the lattice's own x
and y on a plane. Labels are ``(diamond, q, r)``, where the diamond is 0 on anything but a globe
and -1 for "nowhere". Arguments are numbers or numpy arrays, and broadcast.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hexarray._extras import require
from hexarray.box import Box
from hexarray.grids.polygons import wrapped
from hexarray.grids.projections import Labels, unit_vectors
from hexarray.lattice import Lattice, cell_outline, nearest_cell
from hexarray.surface import PLANE, Surface

ArrayPair = tuple[NDArray, NDArray]

# WGS 84: the radius of the equator in km, and the square of the eccentricity.
_EQUATOR, _ECCENTRICITY_SQUARED = 6378.137, 0.00669437999014

# The scale of a map is measured over so many spacings either way.
_PROBE = 0.05


@dataclass(frozen=True)
class Grid:
    """A lattice on a plane.

    Attributes
    ----------
    lattice : Lattice
    crs : str or None
        The WKT of a plane's CRS.
    geographic : bool
        Whether map coordinates are longitude and latitude, so that x repeats every 360.
    surface : Surface
    resolution : int or None
        That of the H3 cells which the cells are, if they are.
    """

    lattice: Lattice
    crs: str | None
    geographic: bool
    surface: Surface = field(default=PLANE, kw_only=True)
    resolution: int | None = field(default=None, kw_only=True)

    #: The names of the map coordinates in a table.
    axes: ClassVar[tuple[str, str]] = ("x", "y")

    @property
    def is_plane(self) -> bool:
        """Whether map coordinates are those of the lattice itself."""
        return type(self) is Grid

    @property
    def is_rotated(self) -> bool:
        """Whether map coordinates are degrees about another pole than the Earth's."""
        return is_rotated(self.crs)

    @property
    def is_on_h3(self) -> bool:
        """Whether the lattice is one of H3's, or that of a subband."""
        return False

    def surface_at(self, resolution: int) -> Surface:
        """What the parents or children of H3 cells lie on."""
        return self.surface

    @property
    def length_units(self) -> str | None:
        """The units of the lattice, if they are known."""
        if not self.is_plane:
            return "km"
        if self.crs is None:
            return None
        name = _system(self.crs).axis_info[0].unit_name
        return "m" if name == "metre" else name

    def position(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> ArrayPair:
        """The map coordinates of labels, which may be fractional; NaN where there is no place."""
        return self.lattice.xy(*np.broadcast_arrays(diamond, q, r)[1:])

    def locate(self, x: ArrayLike, y: ArrayLike) -> Labels:
        """The diamond and the fractional labels of positions; -1, NaN and NaN off the grid."""
        x, y, known = finite(x, y)
        q, r = self.lattice.axial(x, y)
        return np.where(known, 0, -1), np.where(known, q, np.nan), np.where(known, r, np.nan)

    def nearest(self, x: ArrayLike, y: ArrayLike) -> Labels:
        """The whole labels of the cells that hold positions; the diamond is -1 off the grid."""
        x, y, known = finite(x, y)
        known = known & (np.abs(self.lattice.axial(x, y)).max(axis=0) < 2**52)
        x, y = (
            np.where(known, x, self.lattice.origin[0]),
            np.where(known, y, self.lattice.origin[1]),
        )
        return np.where(known, 0, -1), *nearest_cell(self.lattice, x, y)

    def corners(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> ArrayPair:
        """The map coordinates of the six corners of cells, in turn along a new last axis."""
        q_steps, r_steps = self._corner_steps()
        diamond, q, r = (np.expand_dims(label, -1) for label in (diamond, q, r))
        return self.position(diamond, q + q_steps, r + r_steps)

    def unit_vectors(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> NDArray:
        """The positions of labels as points on the unit sphere, along a first axis."""
        return unit_vectors(*self.to_lonlat(*self.position(diamond, q, r)))

    def areas(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> NDArray:
        """The areas of cells: in km² on the Earth, and without a CRS in the lattice's units."""
        if self.crs is None and not self.geographic:
            return np.full(np.broadcast(diamond, q, r).shape, self.lattice.cell_area)

        def along(q_step: float, r_step: float) -> NDArray:
            ends = (
                self.to_lonlat(
                    *self.position(diamond, np.add(q, way * q_step), np.add(r, way * r_step))
                )
                for way in (_PROBE, -_PROBE)
            )
            return np.subtract(*(_on_ellipsoid(*end) for end in ends)) / (2 * _PROBE)

        return np.linalg.norm(np.cross(along(1, 0), along(0, 1), axis=0), axis=0)

    def cell_ids(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> NDArray | None:
        """The IDs of the cells in slots, or 0 without one, on SMOS and H3; else None."""
        return None

    def slots(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> NDArray[np.int64]:
        """The slots ``(diamond, q, r)`` of whole labels, which may lie across a seam."""
        return np.array(np.broadcast_arrays(diamond, q, r), np.int64)

    def is_cell(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> NDArray[np.bool_]:
        """Which slots hold a cell."""
        own = self.slots(diamond, q, r)
        return (own[0] == diamond) & (own[1] == q) & (own[2] == r)

    def holds_cell(self, diamonds: ArrayLike, box: Box) -> NDArray[np.bool_]:
        """False in the slots, ``(diamond, r, q)``, that lie outside a globe's own cells."""
        return self.surface.holds_cell(diamonds, box)

    def to_lonlat(self, x: NDArray, y: NDArray) -> ArrayPair:
        """Map coordinates as WGS 84 longitudes and latitudes, or NaN."""
        return self._converted(x, y, "FORWARD")

    def from_lonlat(self, lon: NDArray, lat: NDArray) -> ArrayPair:
        """The inverse of `to_lonlat`."""
        return self._converted(lon, lat, "INVERSE")

    def _converted(self, x: NDArray, y: NDArray, direction: str) -> ArrayPair:
        if self.crs is None:
            if self.geographic:
                return x, y
            raise ValueError(
                "the image has no CRS, so its cells have no longitude and latitude: pass crs= "
                "when you make it, or use .hex.xy()"
            )
        x, y, known = finite(*_to_wgs84(self.crs).transform(x, y, direction=direction))
        return np.where(known, x, np.nan), np.where(known, y, np.nan)

    def _corner_steps(self) -> NDArray:
        return np.linalg.solve(self.lattice.basis, cell_outline(self.lattice).T)


@dataclass(frozen=True)
class RotatedPlane(Grid):
    """A plane in degrees about a rotated pole, seen in true longitudes and latitudes.

    Its own longitudes are taken within 180° of `middle`.
    """

    rotated: Grid
    middle: float

    def position(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> ArrayPair:
        """True degrees."""
        return self.rotated.to_lonlat(*self.rotated.position(diamond, q, r))

    def locate(self, x: ArrayLike, y: ArrayLike) -> Labels:
        """Positions are in true degrees."""
        return self.rotated.locate(*self.about_own_pole(x, y))

    def nearest(self, x: ArrayLike, y: ArrayLike) -> Labels:
        """Positions are in true degrees."""
        return self.rotated.nearest(*self.about_own_pole(x, y))

    def about_own_pole(self, lon: ArrayLike, lat: ArrayLike) -> ArrayPair:
        """The lattice's x and y of true degrees."""
        x, y = self.rotated.from_lonlat(*np.array(np.broadcast_arrays(lon, lat), float))
        return wrapped(x, self.middle), y


def is_geographic(crs: str | None) -> bool:
    """Whether this WKT is of longitudes and latitudes, with heights or a datum shift or neither."""
    if crs is None or (crs.startswith(("PROJCRS", "PROJCS", "ENGCRS")) and "ob_tran" not in crs):
        return False
    return crs.startswith(("GEOGCRS", "GEOGCS")) or _system(crs).is_geographic


def is_rotated(crs: str | None) -> bool:
    """Whether this WKT is of degrees about a rotated pole."""
    is_derived = crs is not None and ("DERIVINGCONVERSION" in crs or "ob_tran" in crs)
    return is_derived and is_geographic(crs)


def finite(x: ArrayLike, y: ArrayLike) -> Labels:
    """Positions with 0 for whatever is not finite, and which of them are."""
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    known = np.isfinite(x) & np.isfinite(y)
    return np.where(known, x, 0), np.where(known, y, 0), np.asarray(known)


@lru_cache(maxsize=32)
def _system(crs: str) -> Any:
    return require("pyproj", "geo").CRS(crs)


@lru_cache(maxsize=32)
def _to_wgs84(crs: str) -> Any:
    return require("pyproj", "geo").Transformer.from_crs(crs, 4326, always_xy=True)


def _on_ellipsoid(lon: NDArray, lat: NDArray) -> NDArray:
    """Positions in km from the Earth's centre."""
    x, y, z = unit_vectors(lon, np.where(abs(lat) <= 90, lat, np.nan))
    normal = _EQUATOR / np.sqrt(1 - _ECCENTRICITY_SQUARED * z * z)
    return normal * np.array([x, y, (1 - _ECCENTRICITY_SQUARED) * z])
