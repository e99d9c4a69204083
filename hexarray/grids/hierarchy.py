"""An image at another of H3's resolutions, by H3's own parents and children."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hexarray.box import Box
from hexarray.engine import Layout, Patch, map_windows
from hexarray.engine.blocks import in_task_form, only_blocks, selected
from hexarray.engine.sparse import blocks_to_compute
from hexarray.grids import h3, h3_digits
from hexarray.grids.cells import assembled, from_labels, other_coords
from hexarray.grids.families import Children, Parents, ancestors, descendants
from hexarray.grids.globes import checked_resolution, globe_coords
from hexarray.grids.h3_cells import h3_grid_of, to_h3
from hexarray.grids.positions import Grid, grid_of
from hexarray.grids.scatter import is_dense, on_globe, smallest_chunks
from hexarray.image import DIAMOND, as_floats, box_of, label_coords, without_margin
from hexarray.memory import require_memory
from hexarray.parallelogram import Parallelogram
from hexarray.surface import Surface, with_surface_dims

STATISTICS = ("mean", "sum", "count", "min", "max")

# The children of such a chunk span about one chunk of `hexarray.globe`.
_PARENTS_SIDE, _CHILDREN_SIDE = 512, 2048


class _Extent(NamedTuple):
    """Where an image lies at one resolution."""

    resolution: int
    surface: Surface
    diamonds: tuple[int, ...]
    box: Box


def to_parent(image: xr.DataArray, resolution: int, statistic: str) -> xr.DataArray:
    """A statistic of the valid descendants of each cell of a coarser resolution."""
    if statistic not in STATISTICS:
        known = ", ".join(map(repr, STATISTICS))
        raise ValueError(f"statistic must be one of {known}, not {statistic!r:.40}")
    own, resolution = _resolutions(image, resolution)
    if resolution > own:
        raise ValueError(
            f"the image has resolution {own}, and {resolution} is finer: use .hex.to_children"
        )
    image = _cells_only(image)
    extents = [_extent(image, level) for level in range(own, resolution - 1, -1)]
    source, layout = _source(image, extents)

    def reduced(statistic: str) -> Any:
        if len(extents) == 1:
            return source * 0 + 1 if statistic == "count" else source
        further = "sum" if statistic == "count" else statistic
        steps = [Parents(own, statistic)]
        steps += [Parents(extent.resolution, further) for extent in extents[1:-1]]
        return _through(source, layout, extents, steps, _PARENTS_SIDE)

    values = reduced("sum") / reduced("count") if statistic == "mean" else reduced(statistic)
    dtype = float if statistic == "count" else image.dtype
    result = _image(values.astype(dtype), image, layout, extents)
    if statistic in ("count", "sum"):
        stale = ("valid_range", "valid_min", "valid_max", "actual_range")
        kept = {} if statistic == "count" else result.attrs
        result.attrs = {key: value for key, value in kept.items() if key not in stale}
    return result


def to_children(image: xr.DataArray, resolution: int) -> xr.DataArray:
    """The image at a finer resolution, in which each cell has the value of its ancestor."""
    own, resolution = _resolutions(image, resolution)
    if resolution < own:
        raise ValueError(
            f"the image has resolution {own}, and {resolution} is coarser: use .hex.to_parent"
        )
    image = _cells_only(image)
    if resolution > own and _holds_pentagon(image, own):
        cells = to_h3(image)
        slots = h3.slots_of(cells["cell_ids"].values.astype(np.int64), own)
        image = on_globe(cells.drop_vars("cell_ids"), slots, h3.globe_surface(own))
    extents = [_extent(image, level) for level in range(own, resolution + 1)]
    source, layout = _source(image, extents)
    steps = [Children(one.resolution) for one in extents[1:]]
    return _image(_through(source, layout, extents, steps, _CHILDREN_SIDE), image, layout, extents)


def _resolutions(image: xr.DataArray, wanted: int) -> tuple[int, int]:
    return checked_resolution(h3_grid_of(image).resolution), checked_resolution(wanted)


def _cells_only(image: xr.DataArray) -> xr.DataArray:
    """Floats, with gaps where there is no cell. A globe's tiler sees to that, given diamonds."""
    image = without_margin(image.copy(deep=False, data=as_floats(image.data)))
    if h3.frame_of(image) is None:
        return with_surface_dims(image)
    return image.where(from_labels(partial(_are_cells, grid_of(image)), image, bool))


def _are_cells(grid: Grid, diamond: int, box: Box) -> NDArray[np.bool_]:
    r, q = np.ogrid[box.r_start : box.r_stop, box.q_start : box.q_stop]
    return grid.is_cell(diamond, q, r)


def _holds_pentagon(image: xr.DataArray, resolution: int) -> bool:
    """Whether a flat image has a pentagon, whose children no frame lays flat."""
    if (frame := h3.frame_of(image)) is None:
        return False
    pentagons = h3_digits.index(np.array(h3_digits.PENTAGONS), resolution)
    diamond, q, r = frame.labels(pentagons, resolution)
    inside = (diamond == 0) & Parallelogram.of(box_of(image)).contains(q, r)
    return any(
        image.sel(q=i, r=j).notnull().any() for i, j in zip(q[inside], r[inside], strict=True)
    )


def _extent(image: xr.DataArray, resolution: int) -> _Extent:
    """The slots at a resolution that hold all ancestors or descendants of an image's cells."""
    layout, own = Layout.of(image), checked_resolution(h3.resolution_of(image))
    if resolution == own:
        return _Extent(own, layout.surface, layout.diamonds, layout.box)
    surface = grid_of(image).surface_at(resolution)
    box = layout.surface.clipped(layout.box)
    related = (ancestors if resolution < own else descendants)(box, own, resolution)
    found: dict[int, list[Box]] = {diamond: [] for diamond in layout.diamonds}
    for diamond in layout.diamonds:
        for facet in surface.facets(diamond, related):
            found.setdefault(facet.diamond, []).append(facet.window(related))
    box = Box.around(one for boxes in found.values() for one in boxes)
    if layout.surface.is_closed_by(layout.diamonds, layout.box):
        box = h3.globe_surface(resolution).box
    return _Extent(resolution, surface, tuple(found), surface.trimmed(box))


def _source(image: xr.DataArray, extents: Sequence[_Extent]) -> tuple[Any, Layout]:
    """The values for the tiler, with every diamond that a step needs.

    Values in memory become lazy if a seam makes a step large and mostly empty.
    """
    layout = Layout.of(image)
    values = layout.values(image.variable)
    if len(extents) == 1:
        return layout.owned(Patch(values, layout.box)).values.copy(), layout
    needed = {diamond for extent in extents for diamond in extent.diamonds}
    added = sorted(needed - {*layout.diamonds})
    diamonds = tuple(sorted(needed)) if added else layout.diamonds
    slices = math.prod(layout.sizes[: layout.batch_axes])
    slots = slices * len(diamonds) * max(extent.box.size for extent in extents)
    if image.chunks is None:
        growth = 7 ** max(0, extents[-1].resolution - extents[0].resolution)
        if is_dense(slots, image.size * growth):
            what = f"{slots:,} slots at resolution {extents[-1].resolution}"
            require_memory(slots * values.itemsize, what, "call .chunk() first, to go on lazily")
        else:
            values = da.from_array(values, (*[1] * (values.ndim - 2), "auto", "auto"))
    if isinstance(values, da.Array) and not is_dense(slots, image.size):
        values = only_blocks(in_task_form(values), frozenset(blocks_to_compute(values)))
    if added:
        at = [layout.diamonds.index(one) if one in layout.diamonds else None for one in diamonds]
        if isinstance(values, da.Array):
            values = selected(xr.Variable(layout.dims, values), {DIAMOND: at})
        else:
            gaps = np.full_like(values[..., 0, :, :], np.nan)
            values = np.stack([gaps if i is None else values[..., i, :, :] for i in at], -3)
    return values, replace(layout, sizes=values.shape, diamonds=diamonds)


def _through(values: Any, layout: Layout, extents: Any, steps: Sequence[Any], side: int) -> Any:
    """Run one job after another, each of which leads to the next of the `extents`."""
    for step, extent in zip(steps, extents[1:], strict=True):
        source = layout.unfolded(Patch(values, layout.box))
        layout = replace(layout, box=extent.box, surface=extent.surface)
        output = layout.output(step.dtype(values.dtype), smallest_chunks(extent.box, side))
        values = map_windows(step, [source], [output], layout.dims)[0].values
    return values


def _image(values: Any, image: xr.DataArray, layout: Layout, extents: Any) -> xr.DataArray:
    resolution, surface, _, box = extents[-1]
    coords: dict[Hashable, Any] = other_coords(image, surface.dims)
    if (frame := h3.frame_of(image)) is None:
        coords |= globe_coords(surface, np.array(layout.diamonds), box)
    else:
        coords |= label_coords(box) | frame.coords(resolution)
    return assembled(values, layout.dims, coords, image)
