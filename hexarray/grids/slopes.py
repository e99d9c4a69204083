"""The kernels of `gradient`: a least-squares plane through each cell and its valid neighbours."""

from __future__ import annotations

import math
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hexarray.engine import Patch, Tile, inlined, kernel, row, shifted
from hexarray.grids.isea import RADIUS
from hexarray.lattice import Lattice, steps_away

HALO = 2

_NO_POSITIONS = np.empty((0, 0))


def fit_planes(
    lattice: Lattice, tile: Tile, along_x: Patch, along_y: Patch, magnitude: Patch
) -> None:
    """Write the slopes of a tile. On a sphere, its other images are the cells' unit vectors."""
    steps, touching = _rings(lattice.kind)
    moves = steps @ lattice.basis.T
    values, slopes = tile.source.values, (along_x.values, along_y.values)
    if tile.others:
        along_x.values[...] = along_y.values[...] = np.nan
    else:
        weights = np.ascontiguousarray(np.linalg.pinv(moves[:touching]))
        _fit_inland(values, steps, weights, np.empty((2, tile.box.shape[1])), *slopes)
    if tile.others or tile.has_gaps:
        positions = [other.values for other in tile.others] or [_NO_POSITIONS] * 3
        _fit_the_rest(values, *positions, steps, moves, touching, *slopes)
    _lengths(*slopes, magnitude.values)


@cache
def _rings(kind: str) -> tuple[NDArray[np.int64], int]:
    """The steps ``(q, r)`` to the first ring and then the second, and the length of the first."""
    steps = np.array(list(product(range(-HALO, HALO + 1), repeat=2)))
    first, second = (steps[steps_away(steps, kind) == ring] for ring in (1, 2))
    return np.vstack([first, second]), len(first)


@kernel
def _fit_inland(
    values: Any, steps: Any, weights: Any, sums: Any, along_x: Any, along_y: Any
) -> None:
    """On a plane, all cells without a gap beside them share their weights. The others get NaN."""
    rows, columns = along_x.shape
    sum_x, sum_y = row(sums, 0), row(sums, 1)
    for i in range(rows):
        centres = shifted(row(values, i + HALO), HALO)
        for j in range(columns):
            sum_x[j] = sum_y[j] = 0.0
        for step in range(weights.shape[1]):
            others = shifted(row(values, i + HALO + steps[step, 1]), HALO + steps[step, 0])
            weight_x, weight_y = weights[0, step], weights[1, step]
            for j in range(columns):
                rise = others[j] - centres[j]
                sum_x[j] += weight_x * rise
                sum_y[j] += weight_y * rise
        out_x, out_y = row(along_x, i), row(along_y, i)
        for j in range(columns):
            out_x[j], out_y[j] = sum_x[j], sum_y[j]


@inlined
def _east_and_north(x: Any, y: Any, z: Any, here: Any, there: Any) -> tuple[float, float]:
    """The way between two points of the unit sphere, in km along the surface."""
    dx, dy, dz = x[there] - x[here], y[there] - y[here], z[there] - z[here]
    from_axis = math.sqrt(x[here] ** 2 + y[here] ** 2)
    cos, sin = (x[here] / from_axis, y[here] / from_axis) if from_axis else (1.0, 0.0)
    # An arc is this much longer than its shadow on the tangent plane.
    km = RADIUS + RADIUS / 6 * (dx * dx + dy * dy + dz * dz)
    return km * (cos * dy - sin * dx), km * (from_axis * dz - z[here] * (cos * dx + sin * dy))


@kernel
def _fit_the_rest(
    values: Any,
    x: Any,
    y: Any,
    z: Any,
    steps: Any,
    moves: Any,
    touching: int,
    along_x: Any,
    along_y: Any,
) -> None:
    """Solve the normal equations of each valid cell that has no slope yet."""
    for cell in np.ndindex(along_x.shape):
        here = cell[0] + HALO, cell[1] + HALO
        if math.isnan(values[here]) or not math.isnan(along_x[cell]):
            continue
        xx = xy = yy = rise_x = rise_y = 0.0
        # On a sphere a line of cells bends a little, so only labels tell if it is a line.
        last_q = last_r = 0
        spans_plane = False
        for step in range(len(steps)):
            if step == touching and spans_plane:
                break
            q, r = steps[step, 0], steps[step, 1]
            there = here[0] + r, here[1] + q
            rise = values[there] - values[here]
            dx, dy = moves[step, 0], moves[step, 1]
            if len(x):
                dx, dy = _east_and_north(x, y, z, here, there)
            if math.isnan(rise + dx):
                continue
            xx, xy, yy = xx + dx * dx, xy + dx * dy, yy + dy * dy
            rise_x, rise_y = rise_x + rise * dx, rise_y + rise * dy
            spans_plane |= q * last_r != r * last_q
            last_q, last_r = q, r
        determinant = xx * yy - xy * xy
        if spans_plane and determinant > 1e-12 * xx * yy:
            along_x[cell] = (yy * rise_x - xy * rise_y) / determinant
            along_y[cell] = (xx * rise_y - xy * rise_x) / determinant


@kernel
def _lengths(along_x: Any, along_y: Any, magnitude: Any) -> None:
    for i in range(len(magnitude)):
        x, y, out = row(along_x, i), row(along_y, i), row(magnitude, i)
        for j in range(magnitude.shape[1]):
            out[j] = math.sqrt(np.float64(x[j]) ** 2 + np.float64(y[j]) ** 2)
