"""Contours, in the labels of the cells."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import Layout, Patch, Tile, apply, value_range
from hexarray.grids.shapes.contours import crossings
from hexarray.grids.shapes.masks import in_floats
from hexarray.grids.shapes.tracing import Paths
from hexarray_skimage._arguments import as_booleans, companion, number
from hexarray_skimage._coasts import within
from hexarray_skimage._mirror import mirrored


@mirrored
def find_contours(
    image: Any,
    level: Any = None,
    fully_connected: str = "low",
    positive_orientation: str = "low",
    *,
    mask: Any = None,
) -> Any:
    """Find the lines along which an image has a value, as fractional labels.

    Values are linear in each triangle of valid centres, so a line ends at a coast. For lines on
    the map, use ``image.hex.contours``. A lazy image is computed at once, chunk by chunk.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.measure.find_contours`.
    level : float, optional
        The value; by default the middle of each slice's range.
    fully_connected : {"low", "high"}
        Both are alike, since a triangle has no saddle.
    positive_orientation : {"low", "high"}
        The values that lie on the left, in the plane of ``(r, q)``.
    mask : xarray.DataArray, optional
        Only its true cells take part.

    Returns
    -------
    list of numpy.ndarray
        For each line, rows of ``(r, q)``, or on a globe ``(diamond, r, q)``. A line that closes
        ends with its first row. With batch dims there is such a list for each slice, nested.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.measure.find_contours(hx.from_axial([[0, 4], [0, 4]]), 1)
    [array([[1.  , 0.25],
           [0.75, 0.25],
           [0.  , 0.25]])]
    """
    for name, value in (
        ("fully_connected", fully_connected),
        ("positive_orientation", positive_orientation),
    ):
        if value not in ("low", "high"):
            raise ValueError(f"{name} must be 'low' or 'high', not {value!r}")
    if np.ndim(level):
        raise ValueError("find_contours takes one level: for several, use image.hex.contours")
    layout, floats = Layout.of(image), in_floats(image)
    if level is None:
        floats, level = _about_middle(floats), 0
    if mask is not None:
        floats = within(floats, as_booleans(companion("mask", mask, image), "mask"))
    step = 1 if positive_orientation == "low" else -1
    lines = np.empty(layout.sizes[: layout.batch_axes], object)
    for found in crossings(floats, number("level", level)):
        position, q, r = found.labels()
        columns = (np.array(layout.diamonds)[position], r, q)[-len(layout.surface.dims) :]
        paths = Paths(np.column_stack(columns), found.trace.lines).without_repeats()
        lines[found.index] = [points[::step] for _, points in paths.each()]
    return lines.tolist()


def _about_middle(image: xr.DataArray) -> xr.DataArray:
    return apply(_centred_tile, image, halo=0, dtypes=[float], parameters=value_range(image))[0]


def _centred_tile(tile: Tile, target: Patch) -> None:
    middle = np.mean(tile.parameters, dtype=float)
    np.subtract(tile.source.values, middle, out=target.values)
