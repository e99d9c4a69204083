"""Where regions meet each other, and where they meet the coast."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import Layout, Patch, Tile, apply, keep_components, with_values
from hexarray.grids.shapes.masks import in_floats, require_labels
from hexarray.grids.shapes.tracing import surroundings
from hexarray_skimage._arguments import (
    as_booleans,
    as_float_image,
    as_label,
    as_labels,
    companion,
    delivered,
    refuse_unless,
    require_six_neighbours,
    whole_number,
)
from hexarray_skimage._coasts import coast_of, with_gaps_of
from hexarray_skimage._colours import colour_planes, in_colours, recoloured
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._ranges import scaled_as_source
from hexarray_skimage._results import with_gaps
from hexarray_skimage.morphology import dilation, hexagon

_COLOURS = ["red", "green", "blue"]


@mirrored
def find_boundaries(
    label_img: Any, connectivity: int = 1, mode: str = "thick", background: Any = 0
) -> Any:
    """Mark the cells that have a neighbour with another label. A coast is no boundary.

    Parameters
    ----------
    label_img : xarray.DataArray or array_like
        Hexagonal labels, or a mask. Any other array goes to
        `skimage.segmentation.find_boundaries`.
    connectivity : int
        Only 1: hexagons that share a corner share a side.
    mode : {"thick", "inner", "outer"}
        All such cells; those in a region; or those in the background, and where two regions touch.
        In place of ``"subpixel"``, use ``.hex.to_polygons()``.
    background : int
        The label that is no region.

    Returns
    -------
    xarray.DataArray
        Booleans, or floats with NaN if the labels have gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.segmentation.find_boundaries(hx.from_axial([[0, 0, 1, 1, float("nan")]])).values
    array([[ 0.,  1.,  1.,  0., nan]])
    """
    require_six_neighbours(connectivity)
    return with_gaps(_boundaries(label_img, mode, background), label_img)


@mirrored
def mark_boundaries(
    image: Any,
    label_img: Any,
    color: Any = (1, 1, 0),
    outline_color: Any = None,
    mode: str = "outer",
    background_label: Any = 0,
) -> Any:
    """Paint the boundaries between regions on an image.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image: grey, or with three colours along ``channel``, ``band`` or its last dim.
        Any other array goes to `skimage.segmentation.mark_boundaries`.
    label_img : xarray.DataArray
        The labels.
    color, outline_color : (float, float, float)
        Red, green and blue of the boundaries, and optionally of the cells beside them.
    mode, background_label
        As `mode` and `background` in `find_boundaries`.

    Returns
    -------
    xarray.DataArray
        Floats, with the gaps of both images. A grey image gains the first dim ``channel``.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> grey = hx.from_axial([[0.2, 0.2, 0.7]])
    >>> ski.segmentation.mark_boundaries(grey, grey > 0.5).sel(channel="red").values
    array([[0.2, 1. , 0.7]])
    """
    labels = companion("label_img", label_img, image)
    candidates = (dim for dim in ("channel", "band", image.dims[-1]) if dim not in labels.dims)
    dim = next((dim for dim in candidates if image.sizes.get(dim) == 3), None)
    if dim is None and "channel" in image.dims:
        raise ValueError("the dim 'channel' must hold three colours, and label_img must lack it")
    lines = _boundaries(labels, mode, background_label)
    image = as_float_image(scaled_as_source(image))
    layers = [] if outline_color is None else [(dilation(lines), outline_color)]
    planes = [image] * 3 if dim is None else list(colour_planes(image, dim))
    planes = [with_gaps_of(plane, labels) for plane in planes]
    for cells, colour in [*layers, (lines, color)]:
        if np.shape(colour) not in ((), (3,)) or np.asarray(colour).dtype.kind not in "iuf":
            raise ValueError(f"a colour is three numbers, for red, green and blue, not {colour!r}")
        planes = [
            apply(partial(_fill_tile, value), plane, cells, halo=0)[0]
            for plane, value in zip(planes, np.broadcast_to(colour, 3), strict=True)
        ]
    marked = in_colours(planes, dim or "channel")
    if dim is not None:
        return with_values(image, marked)
    return recoloured(image, marked, "channel").assign_coords(channel=_COLOURS)


@mirrored
def clear_border(
    labels: Any, buffer_size: int = 0, bgval: Any = 0, mask: Any = None, *, out: Any = None
) -> Any:
    """Remove the regions that touch a gap or the outside, and so may be cut off.

    A seam of a globe is no border.

    Parameters
    ----------
    labels : xarray.DataArray or array_like
        Hexagonal labels, or a mask. Any other array goes to `skimage.segmentation.clear_border`.
    buffer_size : int
        How many further steps inland count as the border.
    bgval : int
        The value of the removed cells.
    mask : xarray.DataArray, optional
        If given, the border is where this is not true, and nowhere else.
    out : xarray.DataArray or numpy.ndarray, optional
        An array in memory that receives the result.

    Returns
    -------
    xarray.DataArray
        The labels, with their dtype and their gaps.

    Examples
    --------
    >>> import numpy as np, hexarray as hx, hexarray_skimage as ski
    >>> labels = hx.from_axial(np.pad([[1, 0, 2, np.nan]], 1))
    >>> ski.segmentation.clear_border(labels).values[1, 1:-1]
    array([ 1.,  0.,  0., nan])
    """
    width, keys = whole_number("buffer_size", buffer_size, 0), as_labels(labels, "labels")
    fill = as_label("bgval", bgval)
    if mask is not None:
        inside = as_booleans(mask := companion("mask", mask, labels), "mask")
        [border] = apply(_outside_tile, keys, inside, halo=0, dtypes=[bool])
    else:
        if width >= max(Layout.of(labels).box.shape):
            raise ValueError(f"buffer_size={width} is wider than the image: give a smaller one")
        border = dilation(coast_of(labels), hexagon(width)) if width else coast_of(labels)
    touching = keep_components(keys, border)
    [cleared] = apply(partial(_fill_tile, fill), keys, touching, halo=0)
    dtype = None if labels.dtype.kind in "biu" else in_floats(labels).dtype
    return delivered(with_gaps(cleared, with_gaps_of(labels, mask), dtype), out)


def _boundaries(labels: xr.DataArray, mode: Any, background: Any) -> xr.DataArray:
    why = "nothing lies between the cells, whose outlines .hex.to_polygons() gives"
    refuse_unless("mode", mode, "thick", "inner", "outer", why=why)
    function = partial(_boundary_tile, mode, as_label("background", background))
    if labels.dtype.kind in "biu":
        # Floats would round labels as large as H3's IDs, so they only say where the image ends.
        return apply(function, in_floats(labels, exact=False), labels, halo=1, dtypes=[bool])[0]
    return apply(function, in_floats(labels), halo=1, dtypes=[bool])[0]


def _boundary_tile(mode: str, background: int, tile: Tile, target: Patch) -> None:
    labels, found = (tile.others or [tile.source])[0].values, target.values
    own, counts = labels[1:-1, 1:-1], ~np.isnan(tile.source.values)
    require_labels(own, "label_img")
    is_region = labels != background
    found[...] = False
    for other, is_valid, in_region in zip(
        *map(surroundings, (labels, counts, is_region)), strict=True
    ):
        differs = (other != own) & is_valid
        found |= differs & in_region if mode == "outer" else differs
    if mode == "inner":
        found &= is_region[1:-1, 1:-1]


def _fill_tile(value: float, tile: Tile, target: Patch) -> None:
    target.write(tile.source)
    np.copyto(target.values, value, "unsafe", where=tile.others[0].values)


def _outside_tile(tile: Tile, target: Patch) -> None:
    target.values[...] = (tile.source.values != 0) & ~tile.others[0].values
