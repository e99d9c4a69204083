"""The properties that are sums over cells, for all regions of a slice at once.

Each is an array with a row for each region. Channels of the intensity lie along its last axis.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hexarray.grids.projections import degrees_of
from hexarray.grids.shapes.mesh import Mesh
from hexarray_skimage.measure._members import CELL_AREA, Members, ratio


def _outline_lengths() -> NDArray:
    """For each pattern of a cell's neighbours in its region, its share of the region's outline.

    The outline joins the centres of the outer cells, and cuts short each turn by 60°. A straight
    one of any direction is then too long by less than 4%.
    """
    lengths = np.zeros(64)
    for pattern in range(1, 64):
        bits = f"{pattern:06b}"
        outside = (bits[bits.index("1") :] + bits[: bits.index("1")]).split("1")
        lengths[pattern] = sum(CELL_AREA if len(run) in (1, 3) else 1 for run in outside if run)
    return lengths


class Regions(Members):
    """Each public attribute is the property of that name."""

    @cached_property
    def bbox(self) -> NDArray:
        starts = [self._extreme(np.minimum, along) for along in self.indices]
        return np.column_stack(starts + [self._extreme(np.maximum, at) + 1 for at in self.indices])

    @cached_property
    def area_bbox(self) -> NDArray:
        height, width = (self._extreme(np.maximum, along) for along in self._from_corner)
        return (height / CELL_AREA + 1) * (width + 1)

    @cached_property
    def extent(self) -> NDArray:
        return np.minimum(self.area / self.area_bbox, 1)

    @cached_property
    def equivalent_diameter_area(self) -> NDArray:
        return np.sqrt(4 * CELL_AREA * self.area / np.pi)

    @cached_property
    def map_area(self) -> NDArray:
        return self._sum(self._areas)

    @cached_property
    def map_centroid(self) -> NDArray:
        if self.grid.geographic or self.grid.crs is not None:
            return np.column_stack(degrees_of(self._middles(self._areas)))
        return np.column_stack(self.grid.position(0, self.centroid[:, -1], self.centroid[:, -2]))

    @cached_property
    def centroid(self) -> NDArray:
        return self._centroid(None)

    @cached_property
    def centroid_local(self) -> NDArray:
        return self.centroid - self.bbox[:, : len(self.indices)]

    @cached_property
    def centroid_weighted(self) -> NDArray:
        return self._by_channel(lambda values: self._centroid(np.nan_to_num(values)))

    @cached_property
    def centroid_weighted_local(self) -> NDArray:
        return (self.centroid_weighted.T - self.bbox[:, : len(self.indices)].T).T

    @cached_property
    def intensity_min(self) -> NDArray:
        return self._by_channel(lambda values: self._extreme(np.fmin, values))

    @cached_property
    def intensity_max(self) -> NDArray:
        return self._by_channel(lambda values: self._extreme(np.fmax, values))

    @cached_property
    def intensity_mean(self) -> NDArray:
        return self._by_channel(self._valid_mean)

    @cached_property
    def intensity_std(self) -> NDArray:
        def deviation(values: NDArray) -> NDArray:
            return np.sqrt(self._valid_mean((values - self._valid_mean(values)[self.owners]) ** 2))

        return self._by_channel(deviation)

    @cached_property
    def moments(self) -> NDArray:
        return self._moments(None, central=False)

    @cached_property
    def moments_central(self) -> NDArray:
        return self._moments(None)

    @cached_property
    def moments_weighted(self) -> NDArray:
        return self._by_channel(lambda values: self._moments(np.nan_to_num(values), central=False))

    @cached_property
    def moments_weighted_central(self) -> NDArray:
        return self._by_channel(lambda values: self._moments(np.nan_to_num(values)))

    @cached_property
    def inertia_tensor(self) -> NDArray:
        y, x = (along - self._mean(along, self._sizes)[self.owners] for along in self.places)
        products = (self._mean(one, self._sizes) for one in (x * x, -x * y, -x * y, y * y))
        return np.column_stack(list(products)).reshape(-1, 2, 2)

    @cached_property
    def inertia_tensor_eigvals(self) -> NDArray:
        return np.linalg.eigvalsh(self.inertia_tensor)[:, ::-1].clip(min=0)

    @cached_property
    def axis_major_length(self) -> NDArray:
        return 4 * np.sqrt(self.inertia_tensor_eigvals[:, 0])

    @cached_property
    def axis_minor_length(self) -> NDArray:
        return 4 * np.sqrt(self.inertia_tensor_eigvals[:, 1])

    @cached_property
    def eccentricity(self) -> NDArray:
        major, minor = self.inertia_tensor_eigvals.T
        return np.sqrt(np.nan_to_num(ratio(major - minor, major)))

    @cached_property
    def orientation(self) -> NDArray:
        (along_x, mixed), (_, along_y) = self.inertia_tensor.transpose(1, 2, 0)
        return np.arctan2(-2 * mixed, along_y - along_x) / 2

    @cached_property
    def perimeter(self) -> NDArray:
        return self._sum(_outline_lengths()[self.patterns])

    @cached_property
    def perimeter_crofton(self) -> NDArray:
        # Half of π times the mean, over three directions, of the crossings times the rows' spacing.
        sides = 6 - np.bitwise_count(self.patterns) - self._on_missing_side(0)
        return self._sum(sides) * (np.pi / 6 * CELL_AREA)

    @cached_property
    def euler_number(self) -> NDArray:
        # In sixths: each cell, less half of each link, plus a third of each triangle.
        links, corners = self.patterns, self.patterns & (self.patterns >> 1 | self.patterns << 5)
        sixths = (
            6
            + self._on_missing_side(1)
            - 3 * np.bitwise_count(links)
            + 2 * np.bitwise_count(corners)
        )
        return np.rint(self._sum(sixths) / 6).astype(np.int64)

    def _centroid(self, weights: NDArray | None) -> NDArray:
        """The mean of the labels; of a region in several diamonds, the labels of its middle."""
        centroid = np.column_stack([self._mean(along, weights) for along in self.indices])
        if len(self.indices) > 2:
            centroid[:, 0], is_parted = self.bbox[:, 0], self.bbox[:, 3] - self.bbox[:, 0] > 1
            if is_parted.any():
                cells = is_parted[self.owners]
                mesh = Mesh(self.mesh.layout, self.mesh.slots[cells])
                parted = Members(self.grid, self.diamonds, mesh, self.cell_labels[cells], None)
                middles = parted._middles(None if weights is None else weights[cells])
                diamond, q, r = self.grid.locate(*degrees_of(middles))
                centroid[is_parted] = np.column_stack([diamond, r, q])
        return centroid

    def _moments(self, weights: NDArray | None, central: bool = True) -> NDArray:
        """Up to the third power of y and of x."""
        y, x = self._from_corner
        if self._sizes is not None:
            weights = self._sizes * (1 if weights is None else weights)
        if central:
            y, x = (along - self._mean(along, weights)[self.owners] for along in (y, x))
        moments, by_y = np.empty((len(self.label), 4, 4)), 1.0 if weights is None else weights
        for y_power in range(4):
            term = by_y * np.ones(len(y))
            for x_power in range(4):
                moments[:, y_power, x_power] = self._sum(term)
                term *= x
            by_y = by_y * y
        return moments

    def _on_missing_side(self, bit: int) -> NDArray:
        """1 in the pentagons whose pattern has this `bit` for the side that they lack."""
        (pentagons, sides), found = self.mesh.missing_sides, np.zeros(len(self.mesh), np.int8)
        found[pentagons] = self.patterns[pentagons] >> sides & 1 == bit
        return found
