"""One region, with scikit-image's properties."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cached_property
from inspect import Parameter, signature
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hexarray.engine import Components, require_memory, seam_links
from hexarray_skimage._footprints import footprint_array, hexagon_offsets
from hexarray_skimage.measure._members import CELL_AREA
from hexarray_skimage.measure._regions import Regions

#: The properties that `Regions` has for all regions at once.
OF_ALL = ["label", "num_pixels", "area", *(name for name in vars(Regions) if name[0] != "_")]

#: The properties whose shape differs from region to region begin with one of these.
RAGGED = ("coords", "slice", "image")

#: Earlier names that scikit-image still takes.
FORMER_NAMES = {
    "bbox_area": "area_bbox",
    "convex_area": "area_convex",
    "filled_area": "area_filled",
    "equivalent_diameter": "equivalent_diameter_area",
    "major_axis_length": "axis_major_length",
    "minor_axis_length": "axis_minor_length",
    "local_centroid": "centroid_local",
    "weighted_centroid": "centroid_weighted",
    "weighted_local_centroid": "centroid_weighted_local",
    **{f"{kind}_intensity": f"intensity_{kind}" for kind in ("min", "max", "mean", "std")},
    **{f"{kind}_image": f"image_{kind}" for kind in ("convex", "filled", "intensity")},
    **{
        f"weighted_moments{kind}": f"moments_weighted{kind}"
        for kind in ("", "_central", "_hu", "_normalized")
    },
}

_TUPLES = {"bbox", "centroid", "centroid_weighted", "map_centroid"}

# How far outside a hull a centre may lie, in labels or spacings, and count as on it.
_SLACK = 1e-6


def needs_intensity(name: str) -> bool:
    """Whether a property is one of the intensity image."""
    return "intensity" in name or "weighted" in name


class Region:
    """A region's properties, as attributes or items. Each is computed when it is first read.

    `batch` has the labels of its slice, by batch dim.
    """

    def __init__(
        self,
        regions: Regions,
        index: int,
        batch: Mapping[Hashable, Any],
        extra: Mapping[str, Callable],
    ) -> None:
        self._regions, self._index, self.batch, self._extra = regions, index, batch, extra

    def __getattr__(self, name: str) -> Any:
        if name in OF_ALL:
            if needs_intensity(name):
                self._require_intensity(name)
            value = getattr(self._regions, name)[self._index]
            return tuple(value.tolist()) if name in _TUPLES else value
        if name in FORMER_NAMES:
            return getattr(self, FORMER_NAMES[name])
        if not name.startswith("_") and name in self._extra:
            return self._call(name)
        if name in PROPERTIES:
            self._require_intensity(name)
        raise AttributeError(f"a region has no property {name!r}: it has {', '.join(PROPERTIES)}")

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        has_intensity = self._regions.intensities is not None
        return (name for name in PROPERTIES if has_intensity or not needs_intensity(name))

    def __repr__(self) -> str:
        return f"<Region: label={self.label}, bbox={self.bbox}>"

    @cached_property
    def coords(self) -> NDArray:
        return np.column_stack([along[self._cells] for along in self._regions.indices])

    @property
    def coords_scaled(self) -> NDArray:
        return np.column_stack([along[self._cells] for along in self._regions.places])

    @property
    def slice(self) -> tuple[Any, ...]:
        layout, (*_, r, q) = self._regions.mesh.layout, self._corner
        rows, columns = self._shape[-2:]
        r, q = r - layout.box.r_start, q - layout.box.q_start
        position = self._regions.mesh.labels(self._cells[[0, -1]])[0].tolist()
        parts = np.s_[position[0] : position[1] + 1, r : r + rows, q : q + columns]
        return parts[-len(self._shape) :]

    @cached_property
    def image(self) -> NDArray:
        return self._painted(np.ones(len(self._cells), bool))

    @property
    def image_intensity(self) -> NDArray:
        return self._painted(self._intensities)

    @property
    def intensity_median(self) -> Any:
        values = self._intensities
        if not np.isnan(values).any():
            return np.median(values, axis=0)
        return np.ma.filled(np.ma.median(np.ma.masked_invalid(values), axis=0), np.nan)[()]

    @cached_property
    def image_filled(self) -> NDArray:
        from scipy import ndimage

        six = footprint_array(hexagon_offsets(1))
        return ndimage.binary_fill_holes(self._flat("image_filled"), six).reshape(self._shape)

    @property
    def area_filled(self) -> float:
        if not self._is_parted:
            return float(self.image_filled.sum())
        if self._count_parts() == self.euler_number:
            return self.area
        # On a sphere, the largest part of the rest is the outside, and the others are holes.
        layout = self._regions.mesh.layout
        require_memory(
            4 * np.prod(layout.sizes, dtype=float), "area_filled across a seam", "leave it out"
        )
        rest = layout.surface.holds_cell(layout.diamonds, layout.box)
        rest.flat[self._regions.mesh.slots[self._cells]] = False
        sizes = Components(rest, seam_links(layout)).weights()
        return float(self.area + sizes.sum() - sizes.max())

    @cached_property
    def image_convex(self) -> NDArray:
        rows, columns = self._flat("image_convex").shape
        _, sides = _hull(self.coords[self._is_outer, -2:] - self._corner[-2:])
        per_r, per_q, offset = sides[abs(sides[:, 1]) > _SLACK].T
        limits = (_SLACK - offset - per_r * np.arange(rows)[:, None]) / per_q
        first = np.max(limits, axis=1, where=per_q < 0, initial=0, keepdims=True)
        last = np.min(limits, axis=1, where=per_q > 0, initial=columns, keepdims=True)
        return ((np.arange(columns) >= first) & (np.arange(columns) <= last)).reshape(self._shape)

    @cached_property
    def area_convex(self) -> float:
        if not self._is_parted:
            return float(self.image_convex.sum())
        # Pick's theorem: the hull's area, and half of the cells along it, and one.
        corners, _ = _hull(self.coords_scaled[self._is_outer])
        (y, x), (next_y, next_x) = corners.T, np.roll(corners, -1, axis=0).T
        area, length = abs(x @ next_y - y @ next_x) / 2, np.hypot(next_x - x, next_y - y).sum()
        return max(self.area, round(area / CELL_AREA + min(length / 2, self.area) / 2 + 1))

    @property
    def solidity(self) -> float:
        return self.area / self.area_convex

    @property
    def feret_diameter_max(self) -> float:
        from scipy.spatial.distance import pdist

        return 1 + pdist(_hull(self.coords_scaled[self._is_outer])[0]).max(initial=0)

    @property
    def moments_normalized(self) -> NDArray:
        return _normalized(self.moments_central)

    @property
    def moments_weighted_normalized(self) -> NDArray:
        return _by_channel(_normalized, self.moments_weighted_central)

    @property
    def moments_hu(self) -> NDArray:
        return _hu(self.moments_central)

    @property
    def moments_weighted_hu(self) -> NDArray:
        return _by_channel(_hu, self.moments_weighted_central)

    @property
    def _cells(self) -> NDArray:
        return self._regions.members[self._index]

    @property
    def _intensities(self) -> NDArray:
        return self._require_intensity("this property")[self._cells]

    @cached_property
    def _corner(self) -> tuple[int, ...]:
        return self.bbox[: len(self.bbox) // 2]

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return tuple(np.subtract(self.bbox[len(self._corner) :], self._corner).tolist())

    @property
    def _is_parted(self) -> bool:
        return len(self._shape) > 2 and self._shape[0] > 1

    @cached_property
    def _is_outer(self) -> NDArray:
        """The cells that begin or end a run along q, among which are the corners of the hull."""
        steps = np.diff(self._regions.mesh.slots[self._cells]) != 1
        steps |= np.diff(self.coords[:, -2]) != 0
        return np.append(True, steps) | np.append(steps, True)

    def _count_parts(self) -> int:
        from scipy.sparse import csgraph, csr_array

        around = self._regions.mesh.neighbours[self._cells]
        others = np.searchsorted(self._cells, around).clip(max=len(around) - 1)
        cells, sides = np.nonzero(self._cells[others] == around)
        links = csr_array((np.ones(len(cells)), (cells, others[cells, sides])), (len(around),) * 2)
        return csgraph.connected_components(links, directed=False)[0]

    def _flat(self, name: str) -> NDArray:
        if self._is_parted:
            raise ValueError(
                f"region {self.label} lies in several diamonds, so it has no flat {name}: use "
                "its polygon, from .hex.to_polygons()"
            )
        return self.image.reshape(self._shape[-2:])

    def _painted(self, values: NDArray) -> NDArray:
        shape = self._shape + values.shape[1:]
        size = np.prod(shape, dtype=float) * values.itemsize
        require_memory(size, f"the box round region {self.label}", "use its coords")
        image = np.zeros(shape, values.dtype)
        image[*(self.coords - self._corner).T] = values
        return image

    def _require_intensity(self, name: str) -> NDArray:
        if (values := self._regions.intensities) is None:
            raise AttributeError(f"{name} needs values: give intensity_image")
        return values

    def _call(self, name: str) -> Any:
        function = self._extra[name]
        parameters = signature(function).parameters.values()
        count = sum(
            one.default is Parameter.empty and one.kind <= one.POSITIONAL_OR_KEYWORD
            for one in parameters
        )
        if count not in (1, 2):
            raise TypeError(f"{name} must take a region's image, and perhaps its intensities")
        if count == 1:
            return function(self.image)
        if self._require_intensity(name).ndim == 1:
            return function(self.image, self.image_intensity)
        channels = np.moveaxis(self.image_intensity, -1, 0)
        return np.stack([function(self.image, channel) for channel in channels], axis=-1)


#: The names of all properties.
PROPERTIES = sorted([*OF_ALL, *(name for name in vars(Region) if name[0] != "_")])


def _hull(points: NDArray) -> tuple[NDArray, NDArray]:
    """The corners of the convex hull in turn, and its sides as `scipy.spatial.ConvexHull` has."""
    from scipy.spatial import ConvexHull

    offsets = points - points[0]
    along = offsets[np.abs(offsets).sum(axis=1).argmax()]
    normal = np.array([-along[1], along[0]]) / max(np.hypot(*along), _SLACK)
    if abs(offsets @ normal).max() > _SLACK:
        hull = ConvexHull(points)
        return points[hull.vertices], hull.equations
    side, positions = np.append(normal, -normal @ points[0]), offsets @ along
    return points[[positions.argmin(), positions.argmax()]], np.array([side, -side])


def _normalized(central: NDArray) -> NDArray:
    from skimage.measure import moments_normalized

    return moments_normalized(central * CELL_AREA, 3)


def _hu(central: NDArray) -> NDArray:
    from skimage.measure import moments_hu

    return moments_hu(_normalized(central))


def _by_channel(function: Callable[[NDArray], NDArray], moments: NDArray) -> NDArray:
    if moments.ndim == 2:
        return function(moments)
    return np.stack([function(one) for one in np.moveaxis(moments, -1, 0)], axis=-1)
