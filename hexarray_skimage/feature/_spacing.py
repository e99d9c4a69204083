"""Choosing the highest among peaks, so that they keep their distance."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hexarray.engine import Layout


class Peaks(NamedTuple):
    """Local maxima: their flat indices along a layout's dims, their values and their regions."""

    cells: np.ndarray
    heights: np.ndarray
    regions: np.ndarray

    def taken(self, index: np.ndarray) -> Peaks:
        """Those at `index`."""
        return Peaks(*(field[index] for field in self))

    def sorted_by(self, key: np.ndarray) -> Peaks:
        """The same in the order of `key`, and in the present one where that is equal."""
        return self.taken(np.argsort(key, kind="stable"))

    def grouped_by(self, key: np.ndarray) -> list[Peaks]:
        """One part for each value of `key`, in the present order."""
        order = np.argsort(key, kind="stable")
        return list(map(self.taken, np.split(order, np.flatnonzero(np.diff(key[order])) + 1)))

    def slices(self, layout: Layout) -> np.ndarray:
        """The number of each one's slice."""
        return self.cells // (layout.box.size * len(layout.diamonds))

    @classmethod
    def joined(cls, parts: list[Peaks]) -> Peaks:
        """The parts, end to end."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Spacing:
    """The least `distance` under a `norm`, and the most peaks in a slice and in a region."""

    layout: Layout
    distance: int
    norm: float
    most: int | None
    most_in_region: int | None

    def chosen(self, peaks: Peaks) -> Peaks:
        """The peaks that remain, by slice, by region and by height."""
        peaks = peaks.sorted_by(peaks.cells)
        peaks = peaks.sorted_by(-peaks.heights)
        slices = peaks.slices(self.layout)
        return Peaks.joined([self._in_slice(one) for one in peaks.grouped_by(slices)])

    def _in_slice(self, peaks: Peaks) -> Peaks:
        regions = peaks.grouped_by(peaks.regions)
        peaks = Peaks.joined([self._spaced(one, self.most_in_region) for one in regions])
        if self.most is None or len(peaks.cells) <= self.most:
            return peaks
        return self._spaced(peaks.sorted_by(-peaks.heights), self.most)

    def _spaced(self, peaks: Peaks, most: int | None) -> Peaks:
        """The first `most` peaks that are not too close to an earlier one which is kept."""
        kept = np.ones(len(peaks.cells), bool)
        if self.distance > 1 and len(kept) > 1:
            from scipy.spatial import KDTree

            # In cube coordinates the largest difference counts steps, and a line is √2 too long.
            in_steps = self.norm == math.inf
            radius = self.distance - 0.5 if in_steps else math.sqrt(2 * self.distance**2 - 1)
            points, owners = unfolded_points(self.layout, peaks.cells, self.distance)
            tree = KDTree(points)
            nearest, _ = tree.query(points[: len(kept)], [2], 0, self.norm, radius)
            for index in np.flatnonzero(np.isfinite(nearest)):
                if kept[index]:
                    near = owners[tree.query_ball_point(points[index], radius, self.norm)]
                    kept[near[near > index]] = False
        return peaks.taken(np.flatnonzero(kept)[:most])


def unfolded_points(
    layout: Layout, cells: np.ndarray, distance: int
) -> tuple[np.ndarray, np.ndarray]:
    """Cube coordinates, with diamonds far apart, and whose they are: seams add copies."""
    box = layout.box
    shape = len(layout.diamonds), *box.shape
    position, r, q = np.unravel_index(cells % math.prod(shape), shape)
    q, r, diamonds = q + box.q_start, r + box.r_start, np.array(layout.diamonds)[position]
    parts = [(q, r, diamonds, np.arange(len(cells)))]
    for diamond in np.unique(diamonds).tolist():
        for facet in layout.surface.facets(diamond, box.grown(2 * distance)):
            if facet.diamond != diamond:
                mine = np.flatnonzero(diamonds == facet.diamond)
                seen = facet.here(q[mine], r[mine])
                inside = facet.shape.contains(*seen)
                mine, seen = mine[inside], (seen[0][inside], seen[1][inside])
                parts.append((*seen, np.full(len(mine), diamond), mine))
    q, r, diamonds, owners = map(np.concatenate, zip(*parts, strict=True))
    return np.column_stack([q, r, q + r, 2 * distance * diamonds]), owners
