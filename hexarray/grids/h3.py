"""H3 cells as labels: on the globe, and in the flat frames of H3's local coordinates.

A flat image names its frame in one small integer, the scalar coordinate ``h3_frame``. Its
resolution follows from its lattice, and a globe's from its edge, so the subbands of a √7 bank need
no bookkeeping. The package h3 is asked only about resolution 1, to draw the charts.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from hexarray._extras import require
from hexarray.box import Box
from hexarray.grids import projections
from hexarray.grids.h3_digits import FINEST as FINEST
from hexarray.grids.h3_digits import PENTAGONS, STEPS, Chart, dilation, have_pentagon_base, index
from hexarray.grids.h3_digits import are_cells as are_cells
from hexarray.image import lattice_coords, lattice_of
from hexarray.lattice import Lattice, coarser_lattice, regular_lattice
from hexarray.surface import Icosahedron, globe_of, icosahedron

H3_FRAME = "h3_frame"

_COARSEST_EDGE = (2, 2)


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
        return _lattice(self.number, resolution)

    def coords(self, resolution: int) -> dict[Hashable, xr.Variable]:
        """The scalar coordinates of an image in this frame."""
        return lattice_coords(self.lattice(resolution)) | {H3_FRAME: xr.Variable((), self.number)}

    def labels(self, cells: NDArray[np.int64], resolution: int) -> NDArray[np.int64]:
        """``(diamond, q, r)`` of a row of cells. The diamond is 0, or -1 if out of reach."""
        return _flat_chart(self).labels(cells, resolution)

    def cells(self, q: ArrayLike, r: ArrayLike, resolution: int) -> NDArray[np.int64]:
        """The cells at whole labels."""
        return _flat_chart(self).cells(0, q, r, resolution)

    def near_pentagon(self, cells: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Which cells this frame may tear from their neighbours."""
        return have_pentagon_base(cells) | (self.base_cell in PENTAGONS)


def globe_surface(resolution: int) -> Icosahedron:
    """The whole of H3 at one resolution."""
    return icosahedron(tuple((dilation(resolution, 0) @ _COARSEST_EDGE).tolist()), "H3")


def globe_resolution(surface: Icosahedron) -> int | None:
    """The inverse of `globe_surface`, or None for any other globe."""
    return next((one for one in range(FINEST + 1) if globe_surface(one) == surface), None)


def globe_lattice(surface: Icosahedron) -> Lattice:
    """The lattice of a resolution's globe. It is a `Frame`'s, with an origin that none has."""
    return _lattice(-1, round(math.log(surface.cells_in_diamond / 12, 7)))


def slots_of(cells: NDArray[np.int64], resolution: int) -> NDArray[np.int64]:
    """The slots ``(diamond, q, r)`` of a row of cells on the globe; all -1 for no cell."""
    return projections.slots(globe_surface(resolution), _globe_chart().labels(cells, resolution))


def cells_at(diamond: ArrayLike, q: ArrayLike, r: ArrayLike, resolution: int) -> NDArray[np.int64]:
    """The inverse of `slots_of`."""
    return _globe_chart().cells(diamond, q, r, resolution)


def neighbours(cells: NDArray[np.int64], resolution: int) -> NDArray[np.int64]:
    """Six rows with the neighbours of a row of cells; one of a pentagon's is 0."""
    moves = np.vstack([np.zeros(6, np.int64), STEPS[1:].T])
    around = slots_of(cells, resolution)[:, None] + moves[..., None]
    diamond, q, r = projections.slots(globe_surface(resolution), around)
    return cells_at(diamond, q, r, resolution)


def frame_of(image: xr.DataArray) -> Frame | None:
    """The frame of a flat image or subband that comes from H3, or None."""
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
    return [dilation(child, child - 1) for child in range(resolution, 0, -1)]


@cache
def _lattice(origin: int, resolution: int) -> Lattice:
    area = 4 * math.pi * projections.RADIUS**2 / 120
    coarsest = regular_lattice("hexagonal", math.sqrt(2 * area / math.sqrt(3)), (0, 0), 0.0)
    basis = coarsest.basis @ np.linalg.inv(dilation(FINEST, 0))
    # With 30 bits every product with dilations is exact, so a subband has the very lattice of
    # an image that was made at its resolution.
    steps = map(tuple, (np.rint(basis.T * 2**40) / 2**40).tolist())
    return coarser_lattice(Lattice((origin, 0), *steps), dilation(FINEST, resolution))


@cache
def _globe_chart() -> Chart:
    h3, surface = _library(), globe_surface(1)

    def survey(*labels: NDArray) -> tuple[NDArray, NDArray]:
        slots = surface.locate(*labels)
        lon, lat = projections.degrees_of(projections.centres(surface, *slots[:, slots[0] >= 0]))
        cells = np.zeros(slots.shape[1:], np.int64)
        cells[slots[0] >= 0] = [h3.latlng_to_cell(*one, 1) for one in zip(lat, lon, strict=True)]
        return cells, (slots == labels).all(axis=0)

    return Chart.surveyed(10, globe_surface(0).box.grown(1), survey)


@cache
def _flat_chart(frame: Frame) -> Chart:
    h3, failure = _library(), require("h3", "geo").H3BaseException
    origin = index(frame.base_cell, 1, frame.sector)

    def cell_at(i: int, j: int) -> int:
        with suppress(failure):
            cell = h3.local_ij_to_cell(origin, i, j)
            # Labels in the wedge that a pentagon lacks would repeat cells.
            return cell if tuple(h3.cell_to_local_ij(origin, cell)) == (i, j) else 0
        return 0

    def survey(_: NDArray, q: NDArray, r: NDArray) -> tuple[NDArray, bool]:
        cells = map(cell_at, r.ravel().tolist(), (-q).ravel().tolist())
        return np.fromiter(cells, np.int64).reshape(q.shape), True

    return Chart.surveyed(1, Box(-1, 2, -1, 2), survey)


def _library() -> Any:
    """The package h3, with cells as integers."""
    require("h3", "geo")
    return require("h3.api.basic_int", "geo")
