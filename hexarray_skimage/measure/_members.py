"""The cells of each region of a slice: where they lie, and sums over them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hexarray.grids.positions import Grid
from hexarray.grids.projections import RADIUS, degrees_of, unit_vectors
from hexarray.grids.shapes.mesh import Mesh
from hexarray.grids.shapes.tracing import as_bits

#: The area of a cell, and the distance between two rows, when the spacing is 1.
CELL_AREA = math.sqrt(0.75)


@dataclass(frozen=True, eq=False)
class Members:
    """The cells of `mesh`, with their labels and any intensities, which may have channels."""

    grid: Grid
    diamonds: NDArray
    mesh: Mesh
    cell_labels: NDArray
    intensities: NDArray | None

    @cached_property
    def label(self) -> NDArray:
        if self.cell_labels.max(initial=0) > 4 * len(self.mesh):
            return np.unique(self.cell_labels)
        return np.flatnonzero(np.bincount(self.cell_labels))

    @cached_property
    def num_pixels(self) -> NDArray:
        return np.bincount(self.owners, minlength=len(self.label))

    @cached_property
    def area(self) -> NDArray:
        return self.num_pixels.astype(float)

    @cached_property
    def owners(self) -> NDArray:
        """The region of each cell."""
        if self.label.max(initial=0) > 4 * len(self.mesh):
            return np.searchsorted(self.label, self.cell_labels)
        table = np.zeros(self.label.max(initial=0) + 1, np.intp)
        table[self.label] = np.arange(len(self.label))
        return table[self.cell_labels]

    @cached_property
    def members(self) -> list[NDArray]:
        """The cells of each region."""
        order = np.argsort(self.owners.astype(np.min_scalar_type(len(self.label))), kind="stable")
        return np.split(order, self.num_pixels.cumsum()[:-1])

    @cached_property
    def indices(self) -> tuple[NDArray, ...]:
        """The labels of the cells along each dim of a slice."""
        diamond, q, r = self._labels
        return (diamond, r, q)[-len(self.mesh.layout.dims) :]

    @cached_property
    def patterns(self) -> NDArray:
        """For each cell, a bit for each neighbour that is in its region."""
        owners = np.append(self.owners, -1).astype(np.int32)
        return as_bits(owners.take(self.mesh.neighbours) == owners[:-1, None])

    @cached_property
    def places(self) -> tuple[NDArray, NDArray]:
        """The cells' y and x in spacings: on the map, or north and east of a region's centre."""
        if self.grid.is_plane:
            (_, q, r), basis = self._labels, self.grid.lattice.basis / self.grid.lattice.spacing
            return basis[1, 0] * q + basis[1, 1] * r, basis[0, 0] * q + basis[0, 1] * r
        lon, lat = degrees_of(self._middles(self._areas))
        frames = unit_vectors([lon, lon + 90, lon], [lat + 90, 0 * lat, lat]).swapaxes(0, 1)
        north, east, up = ((axis[:, self.owners] * self._vectors).sum(axis=0) for axis in frames)
        # The azimuthal equidistant projection, in the mean spacing of the region's cells.
        spacing = np.sqrt(self._mean(self._areas) / CELL_AREA)[self.owners] / RADIUS
        scale = 1 / (spacing * np.sinc(np.arctan2(np.hypot(north, east), up) / np.pi))
        return north * scale, east * scale

    @cached_property
    def _labels(self) -> tuple[NDArray, NDArray, NDArray]:
        position, q, r = self.mesh.labels()
        return self.diamonds[position], q, r

    @cached_property
    def _areas(self) -> NDArray:
        return self.grid.areas(*self._labels)

    @cached_property
    def _sizes(self) -> NDArray | None:
        """The cells' areas as shares of their region's mean, where `places` does not even them."""
        return None if self.grid.is_plane else self._areas / self._mean(self._areas)[self.owners]

    @cached_property
    def _vectors(self) -> NDArray:
        return self.grid.unit_vectors(*self._labels)

    @cached_property
    def _from_corner(self) -> list[NDArray]:
        return [along - self._extreme(np.minimum, along)[self.owners] for along in self.places]

    def _middles(self, weights: NDArray | None) -> NDArray:
        return np.array([self._mean(along, weights) for along in self._vectors])

    def _by_channel(self, function: Callable[[NDArray], NDArray]) -> NDArray:
        values: Any = self.intensities
        if values.ndim == 1:
            return function(values)
        return np.stack([function(channel) for channel in values.T], axis=-1)

    def _sum(self, values: NDArray) -> NDArray:
        return np.bincount(self.owners, values, len(self.label)).astype(float)

    def _mean(self, values: NDArray, weights: NDArray | None = None) -> NDArray:
        if weights is None:
            return self._sum(values) / self.area
        return ratio(self._sum(values * weights), self._sum(weights))

    def _valid_mean(self, values: NDArray) -> NDArray:
        gaps = np.isnan(values)
        return self._mean(np.where(gaps, 0, values), ~gaps) if gaps.any() else self._mean(values)

    def _extreme(self, winner: np.ufunc, values: NDArray) -> NDArray:
        # Neighbours in the list mostly share their region, so each such run is reduced first.
        if not len(values):
            return values
        runs, owners = winner.reduceat(values, self._run_starts), self.owners[self._run_starts]
        result = np.empty(len(self.label), values.dtype)
        result[owners] = runs
        winner.at(result, owners, runs)
        return result

    @cached_property
    def _run_starts(self) -> NDArray:
        return np.append(0, 1 + np.flatnonzero(self.owners[1:] != self.owners[:-1]))


def ratio(numerator: NDArray, denominator: NDArray) -> NDArray:
    """The quotients, with NaN where the denominator is 0."""
    result = np.full(len(numerator), np.nan)
    return np.divide(numerator, denominator, out=result, where=denominator != 0)
