"""Evenly spread cells to start from, and straight distances between cells."""

from __future__ import annotations

import math

import numpy as np

from hexarray.grids.projections import in_spacings
from hexarray.grids.shapes.mesh import Mesh
from hexarray.lattice import squared_lengths

# A lattice that gives more than this many times too few or too many seeds does not suit the shape.
_TOLERANCE = 1.6


def even_seeds(mesh: Mesh, count: int) -> np.ndarray:
    """About `count` cells: as a rule those on a coarser hexagonal lattice."""
    count = min(count, len(mesh))
    _, q, r = mesh.labels()
    # The step (a, b) spans a lattice with one cell in a² + ab + b².
    share = len(mesh) / count
    across = np.arange(math.isqrt(int(share / 3)) + 1)
    along = np.rint(np.sqrt(share - 0.75 * across**2) - across / 2).astype(int)
    steps = np.column_stack([along, across])
    a, b = steps[abs(squared_lengths(steps) - share).argmin()].tolist()
    q, r, size = q - int(q.mean()), r - int(r.mean()), a * a + a * b + b * b
    on_lines = np.flatnonzero(((a + b) * q + b * r) % size == 0)
    seeds = on_lines[(a * r[on_lines] - b * q[on_lines]) % size == 0]
    if count / _TOLERANCE <= len(seeds) <= count * _TOLERANCE:
        return seeds
    return ((np.arange(count) + 0.5) * len(mesh) / count).astype(np.intp)


def points_in_space(mesh: Mesh) -> np.ndarray:
    """The centres of the cells, as rows of x, y and z in spacings."""
    position, q, r = mesh.labels()
    return in_spacings(mesh.layout.surface, np.array(mesh.layout.diamonds)[position], q, r)
