"""H3 cells as labels: the flat frames of H3's local coordinates, and their lattices.

An image on H3 names its frame in one small integer, the scalar coordinate ``h3_frame``. Its
resolution follows from its lattice, so the subbands of a √7 bank need no bookkeeping.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from hexarray._extras import require
from hexarray.grids.projections import RADIUS
from hexarray.image import lattice_coords, lattice_of
from hexarray.lattice import Lattice, coarser_lattice, regular_lattice
from hexarray.surface import Icosahedron, globe_of, icosahedron

H3_FRAME = "h3_frame"
FINEST = 15
PENTAGONS = (4, 14, 24, 38, 49, 58, 63, 72, 83, 97, 107, 117)

# From a parent's labels to its centre child's, for an even and an odd resolution of the child.
_DILATIONS = (((2, -1), (1, 3)), ((3, 1), (-1, 2)))


def library() -> Any:
    """The package h3, with cells as integers."""
    require("h3", "geo")
    return require("h3.api.basic_int", "geo")


def resolutions(cells: NDArray[np.int64]) -> NDArray[np.int64]:
    """The resolution of each cell."""
    return cells >> 52 & 15


def base_cells(cells: NDArray[np.int64]) -> NDArray[np.int64]:
    """The number of each cell's ancestor at resolution 0."""
    return cells >> 45 & 127


@dataclass(frozen=True)
class Frame:
    """A base cell and the cells round it, laid flat.

    Round a pentagon the result depends on the `sector` that stays in place, which is H3's first
    digit other than 0. Labels are ``q = -j`` and ``r = i``, and cell 0 stands for no cell.
    """

    base_cell: int
    sector: int = 0

    @property
    def number(self) -> int:
        """The value of the coordinate ``h3_frame``."""
        return 10 * self.base_cell + self.sector

    def lattice(self, resolution: int) -> Lattice:
        """The lattice, in km, of regular hexagons with the mean area of the cells."""
        # Origins differ, so that arithmetic between frames loses the lattice and is noticed.
        finest = Lattice((self.number, 0), *_finest_steps())
        return coarser_lattice(finest, _dilation(FINEST, resolution))

    def coords(self, resolution: int) -> dict[Hashable, xr.Variable]:
        """The scalar coordinates of an image in this frame."""
        return lattice_coords(self.lattice(resolution)) | {H3_FRAME: xr.Variable((), self.number)}

    def labels(self, cells: NDArray[np.int64], resolution: int) -> NDArray[np.float64]:
        """The labels ``(q, r)``, along a first axis, of a row of cells; NaN if out of reach."""
        h3 = library()
        if not resolution:
            children = _each(h3.cell_to_center_child, 0, cells, np.ones_like(cells))
            return np.rint(np.linalg.solve(_dilation(1, 0), self.labels(children, 1)))
        origins = np.broadcast_to(self._origin(resolution), cells.shape)
        i, j = _each(h3.cell_to_local_ij, (np.nan, np.nan), origins, cells).T
        return np.array([-j, i])

    def cells(self, q: ArrayLike, r: ArrayLike, resolution: int) -> NDArray[np.int64]:
        """The cells at whole labels."""
        h3 = library()
        labels = np.array(np.broadcast_arrays(q, r), np.int64)
        flat = labels.reshape(2, -1)
        if not resolution:
            q, r = _dilation(1, 0) @ flat
            children = self.cells(q, r, 1)
            cells = _each(h3.cell_to_parent, 0, children, np.zeros_like(children))
            return cells.reshape(labels.shape[1:])
        origins = np.broadcast_to(self._origin(resolution), flat.shape[1:])
        i, j = np.clip([flat[1], -flat[0]], -(2**28), 2**28)
        cells = _each(h3.local_ij_to_cell, 0, origins, i, j)
        # Labels in the wedge that a pentagon lacks would repeat cells.
        doubtful = np.flatnonzero(self.near_pentagon(cells) & (cells != 0))
        cells[doubtful] *= (self.labels(cells[doubtful], resolution) == flat[:, doubtful]).all(0)
        return cells.reshape(labels.shape[1:])

    def near_pentagon(self, cells: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Which cells this frame may tear from their neighbours."""
        return np.isin(base_cells(cells), PENTAGONS) | (self.base_cell in PENTAGONS)

    def _origin(self, resolution: int) -> int:
        unused_digits = (1 << 3 * (FINEST - resolution)) - 1
        return 1 << 59 | resolution << 52 | self.base_cell << 45 | self.sector << 42 | unused_digits


def globe_surface(resolution: int) -> Icosahedron:
    """The whole of H3 at one resolution."""
    return icosahedron(tuple((_dilation(resolution, 0) @ (2, 2)).tolist()), "H3")


def globe_resolution(surface: Icosahedron) -> Any:
    """The inverse of `globe_surface`, or None for any other globe."""
    resolution = round(math.log(surface.cells_in_diamond / 12, 7))
    return (
        resolution if 0 <= resolution <= FINEST and surface == globe_surface(resolution) else None
    )


def globe_lattice(resolution: int) -> Lattice:
    """The lattice of a globe. It is that of a `Frame`, with an origin that none has."""
    return coarser_lattice(Lattice((-1, 0), *_finest_steps()), _dilation(FINEST, resolution))


def frame_of(image: xr.DataArray) -> Frame | None:
    """The frame of an image or subband that comes from H3, or None."""
    number = image.coords.variables.get(H3_FRAME)
    if number is None:
        return None
    if number.ndim:
        raise ValueError(
            f"the H3 frame differs along {number.dims[0]!r}, so these images do not line up: put "
            "them in one frame with hexarray.from_h3(..., like=image)"
        )
    return Frame(*divmod(int(number.values), 10))


def resolution_of(image: xr.DataArray) -> int | None:
    """The resolution of the H3 cells that an image's cells are, or None if they are not."""
    if (surface := globe_of(image)) is not None:
        return globe_resolution(surface)
    if (frame := frame_of(image)) is None:
        return None
    lattice = lattice_of(image)
    resolution = round(math.log(frame.lattice(0).cell_area / lattice.cell_area, 7))
    if not 0 <= resolution <= FINEST:
        return None
    expected = frame.lattice(resolution)
    misfit = np.abs(
        np.append(lattice.basis, lattice.origin) - [*expected.basis.flat, *expected.origin]
    )
    return resolution if misfit.max() < 1e-6 * lattice.spacing else None


def coarser_dilations(image: xr.DataArray) -> list[np.ndarray] | None:
    """The dilation on ``(q, r)`` to each coarser resolution in turn, or None if not on H3."""
    if (resolution := resolution_of(image)) is None:
        return None
    return [_dilation(child, child - 1) for child in range(resolution, 0, -1)]


def are_cells(numbers: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Which of a row of numbers are the indices of cells."""
    return _each(library().is_valid_cell, False, np.maximum(numbers, 0))


def neighbours(cells: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each of a row of cells, itself and its neighbours; a pentagon's end with 0."""
    disk = library().grid_disk
    return _each(lambda cell: [*disk(cell, 1), 0][:7], (0,) * 7, cells)


def cells_under(lon: NDArray, lat: NDArray, resolution: int) -> NDArray[np.int64]:
    """The cells that hold a row of positions."""
    return _each(library().latlng_to_cell, 0, lat, lon, np.broadcast_to(resolution, lon.shape))


def cell_centres(cells: NDArray[np.int64]) -> tuple[NDArray, NDArray]:
    """The longitudes and latitudes of a row of cells."""
    lat, lon = _each(library().cell_to_latlng, (np.nan, np.nan), cells).T
    return lon, lat


def _dilation(fine: int, coarse: int) -> NDArray[np.int64]:
    """From the labels at one resolution to those of the same centres at a finer one."""
    pairs, single = divmod(fine - coarse, 2)
    return 7**pairs * np.array(_DILATIONS[fine % 2] if single else ((1, 0), (0, 1)))


@cache
def _finest_steps() -> tuple[tuple[float, float], ...]:
    area = 4 * math.pi * RADIUS**2 / 120
    coarsest = regular_lattice("hexagonal", math.sqrt(2 * area / math.sqrt(3)), (0, 0), 0.0)
    basis = coarsest.basis @ np.linalg.inv(_dilation(FINEST, 0))
    # With 30 bits every product with dilations is exact, so a subband has the very lattice of
    # an image that was made at its resolution.
    return tuple(map(tuple, (np.rint(basis.T * 2**40) / 2**40).tolist()))


def _each(function: Callable[..., Any], failed: Any, *columns: NDArray) -> NDArray:
    """Call a function of h3, which takes no arrays, on each row."""
    failure = require("h3", "geo").H3BaseException

    def attempt(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except failure:
            return failed

    results = np.empty((len(columns[0]), *np.shape(failed)), type(np.ravel(failed)[0]))
    for start in range(0, len(results), 2**16):
        part = slice(start, start + 2**16)
        results[part] = list(map(attempt, *(column[part].tolist() for column in columns)))
    return results
