"""How the directions of a lattice lie on the map."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from hexarray.grids.positions import grid_of
from hexarray.lattice import Lattice

_REGULAR_BASIS = np.array([[1, 0.5], [0, math.sqrt(0.75)]])


def north_turns(image: xr.DataArray) -> bool:
    """Whether north differs from cell to cell of the lattice, as on H3 and a globe's diamonds."""
    return not grid_of(image).is_plane


def map_axes(lattice: Lattice) -> np.ndarray:
    """From slopes along and across the q axis to those along the map's x and y, per spacing."""
    return lattice.spacing * (_REGULAR_BASIS @ np.linalg.inv(lattice.basis)).T
