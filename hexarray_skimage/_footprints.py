"""Footprints: which cells around a cell take part in its result.

A footprint is a hexagonal image of booleans with odd sides, and its middle cell is the centre. A
bare array counts as one only if it looks the same after a turn by 120°, which no footprint drawn
for square pixels does. Of those, only scikit-image's ``disk`` has a meaning that carries over.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import is_image, require_memory, steps_away
from hexarray.lattice import squared_lengths
from hexarray.surface import surface_of
from hexarray_skimage._images import is_hexagonal


def hexagon_offsets(radius: int) -> np.ndarray:
    """The offsets ``(q, r)`` up to `radius` steps away, row by row."""
    require_memory(
        64 * (2 * radius + 1) ** 2, f"a hexagon of radius {radius}", "a radius counts cells"
    )
    r, q = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1)
    offsets = np.column_stack([q, r])
    return offsets[steps_away(offsets, "hexagonal") <= radius]


def disc_offsets(radius: float) -> np.ndarray:
    """The offsets ``(q, r)`` up to `radius` spacings away, row by row."""
    offsets = hexagon_offsets(math.ceil(radius / math.sqrt(0.75)))
    return offsets[squared_lengths(offsets) <= radius**2]


def gaussian_at(offsets: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian of height 1 at the offsets. A `sigma` of zero leaves only the centre."""
    return np.exp(-squared_lengths(offsets) / max(2 * sigma**2, 1e-6))


def footprint_offsets(footprint: Any, image: xr.DataArray) -> np.ndarray:
    """The offsets ``(q, r)`` of a footprint for `image`, row by row. None is the seven cells."""
    if footprint is None:
        return hexagon_offsets(1)
    placed = is_hexagonal(footprint)
    cells = _cells(footprint.transpose(..., "r", "q") if is_image(footprint) else footprint)
    if not placed and (radius := _disk_radius(cells)) is not None:
        return disc_offsets(radius)
    offsets = (np.argwhere(cells) - np.array(cells.shape) // 2)[:, ::-1].copy()
    is_centred = all(side % 2 for side in cells.shape)
    if not placed and not (is_centred and _survives(offsets, [[-1, 1], [-1, 0]])):
        raise ValueError(
            f"the footprint of shape {cells.shape} is one for square pixels, and would be sheared "
            "on hexagons: use hexarray_skimage.morphology.disk(radius) or hexagon(radius), or mark "
            "an array in axial storage as such with hexarray.from_axial(footprint)"
        )
    if not is_centred:
        raise ValueError(f"the footprint has no middle cell: give it odd sides, not {cells.shape}")
    if not all(_survives(offsets, np.transpose(turn)) for turn in surface_of(image).turns):
        raise ValueError(
            "the diamonds of a globe meet turned by 60°, and the footprint does not look the same "
            "after that turn: use hexarray_skimage.morphology.hexagon(radius)"
        )
    return offsets


def _cells(footprint: Any) -> np.ndarray:
    try:
        values = np.asarray(footprint, float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 2:
        raise ValueError(
            "the footprint must be one 2-D array, without batch dims: make one with "
            "hexarray_skimage.morphology.hexagon(radius)"
        )
    if not (cells := abs(values) > 0).any():
        raise ValueError("the footprint is empty: make at least one of its cells true")
    return cells


def _disk_radius(cells: np.ndarray) -> float | None:
    """The radius of the ``disk`` that has these pixels, if one has. A full square is none."""
    half = (len(cells) - 1) / 2
    squares = (np.arange(len(cells)) - half) ** 2
    for radius in () if cells.all() else (half, half + 0.5):  # strict_radius=False adds a half
        if np.array_equal(cells, squares + squares[:, None] <= radius**2):
            return radius
    return None


def _survives(offsets: np.ndarray, turn: Any) -> bool:
    return np.array_equal(np.unique(offsets, axis=0), np.unique(offsets @ turn, axis=0))


def footprint_array(offsets: np.ndarray) -> np.ndarray:
    """Offsets as the array that scikit-image's own code takes, for values in axial storage."""
    radius = max(int(abs(offsets).max()), 1)
    cells = np.zeros((2 * radius + 1, 2 * radius + 1), bool)
    cells[offsets[:, 1] + radius, offsets[:, 0] + radius] = True
    return cells


def require_seven_cells(offsets: np.ndarray, where: str) -> None:
    """Refuse a footprint that is not the six neighbours, with or without their centre."""
    if sorted(squared_lengths(offsets).tolist()) not in ([1] * 6, [0] + [1] * 6):
        raise ValueError(f"{where}, the footprint can only be the six neighbours: leave it out")
