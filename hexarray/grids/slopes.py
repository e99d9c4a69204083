"""The kernel of `gradient`: a least-squares plane through each cell and its valid neighbours."""

from __future__ import annotations

import math
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hexarray.engine import Patch, Tile, inlined, kernel
from hexarray.grids.isea import RADIUS
from hexarray.lattice import Lattice, steps_away

HALO = 2

_NO_POSITIONS = np.empty((0, 0))


def fit_planes(lattice: Lattice, tile: Tile, *targets: Patch) -> None:
    """Write x, y and magnitude. On a sphere, the tile's other images are its unit vectors."""
    steps, touching = _rings(lattice.kind)
    positions = [other.values for other in tile.others] or [_NO_POSITIONS] * 3
    results = [target.values for target in targets]
    _fit(tile.source.values, *positions, steps, steps @ lattice.basis.T, touching, *results)


@cache
def _rings(kind: str) -> tuple[NDArray[np.int64], int]:
    """The steps ``(q, r)`` to the first ring and then the second, and the length of the first."""
    steps = np.array(list(product(range(-HALO, HALO + 1), repeat=2)))
    first, second = (steps[steps_away(steps, kind) == ring] for ring in (1, 2))
    return np.vstack([first, second]), len(first)


@inlined
def _east_and_north(x: float, y: float, z: float, dx: float, dy: float, dz: float) -> Any:
    """A chord from the point (x, y, z) of the unit sphere, in km along the surface."""
    from_axis = math.sqrt(x * x + y * y)
    cos, sin = (x / from_axis, y / from_axis) if from_axis else (1.0, 0.0)
    # An arc is this much longer than its shadow on the tangent plane.
    km = RADIUS * (1 + (dx * dx + dy * dy + dz * dz) / 6)
    return km * (cos * dy - sin * dx), km * (from_axis * dz - z * (cos * dx + sin * dy))


@kernel
def _fit(
    values: Any,
    x: Any,
    y: Any,
    z: Any,
    steps: Any,
    moves: Any,
    touching: int,
    along_x: Any,
    along_y: Any,
    magnitude: Any,
) -> None:
    for i in range(HALO, values.shape[0] - HALO):
        for j in range(HALO, values.shape[1] - HALO):
            slope_x = slope_y = math.nan
            centre = np.float64(values[i, j])
            xx = xy = yy = rise_x = rise_y = 0.0
            # On a sphere a line of cells bends a little, so only labels tell if it is a line.
            line_q = line_r = 0
            spans_plane = False
            for step in range(len(steps) if centre == centre else 0):
                if step == touching and spans_plane:
                    break
                q, r = steps[step, 0], steps[step, 1]
                rise = values[i + r, j + q] - centre
                dx, dy = moves[step, 0], moves[step, 1]
                if len(x):
                    here, there = (i, j), (i + r, j + q)
                    chord = x[there] - x[here], y[there] - y[here], z[there] - z[here]
                    dx, dy = _east_and_north(
                        x[here], y[here], z[here], chord[0], chord[1], chord[2]
                    )
                if math.isnan(rise + dx):
                    continue
                xx, xy, yy = xx + dx * dx, xy + dx * dy, yy + dy * dy
                rise_x, rise_y = rise_x + rise * dx, rise_y + rise * dy
                spans_plane |= q * line_r != r * line_q
                line_q, line_r = q, r
            determinant = xx * yy - xy * xy
            if spans_plane and determinant > 1e-12 * xx * yy:
                slope_x = (yy * rise_x - xy * rise_y) / determinant
                slope_y = (xx * rise_y - xy * rise_x) / determinant
            cell = i - HALO, j - HALO
            along_x[cell], along_y[cell] = slope_x, slope_y
            magnitude[cell] = math.sqrt(slope_x * slope_x + slope_y * slope_y)
