"""Numbering connected regions."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import Layout, Patch, Tile, apply, label_components, value_range
from hexarray_skimage._arguments import as_float_image, as_label, require_six_neighbours
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._results import per_slice_result, with_gaps


@mirrored
def label(
    label_image: Any, background: Any = None, return_num: bool = False, connectivity: Any = None
) -> Any:
    """Number the regions of equal cells in each slice.

    Cells are joined through their six neighbours, across chunks and the seams of a globe. Regions
    count from 1 in the order of their first cells, by ``diamond``, ``r`` and ``q``, whatever the
    chunks are. Gaps part regions, and stay gaps. Floats are cut to integers first, as in
    scikit-image.

    Parameters
    ----------
    label_image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.measure.label`.
    background : int, optional
        The value of the cells that get the label 0. By default it is 0.
    return_num : bool
        Whether to return the number of regions too.
    connectivity : int, optional
        Only 1: hexagons that share a corner share a side.

    Returns
    -------
    labels : xarray.DataArray
        Integers, or floats with NaN if the image has gaps or is of lazy floats.
    num : int or xarray.DataArray
        With `return_num`. It is a DataArray if the image has batch dims or is lazy.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.measure.label(hx.from_axial([[1, 0, 1], [0, 1, 0]]) > 0).values.tolist()
    [[1, 0, 2], [0, 2, 0]]
    """
    require_six_neighbours(connectivity, None)
    layout = Layout.of(label_image)
    is_short = label_image.dtype == bool and layout.box.size < 2**27
    labels = label_components(_keys(label_image, background), np.int32 if is_short else np.int64)
    if not return_num:
        return with_gaps(labels, label_image)
    count = value_range(labels)[1].fillna(0).astype(np.int64)
    return with_gaps(labels, label_image), per_slice_result(count)


def _keys(image: xr.DataArray, background: Any) -> xr.DataArray:
    """Booleans or integers that are equal where the image's are, and zero in the background."""
    background = 0 if background is None else as_label("background", background)
    if image.dtype.kind not in "biu":
        floats = as_float_image(image)
        return apply(_whole_tile, floats, halo=0, dtypes=[np.int64], parameters=[background])[0]
    if not background and image.dtype.isnative:
        return image
    return image.copy(deep=False, data=image.data.astype(np.int64) - background)


def _whole_tile(tile: Tile, target: Patch) -> None:
    # The bits of a float tell it from all others, however large it is. Adding zero mends -0.0.
    whole = np.trunc(tile.source.values, dtype=np.float64) - tile.parameters[0] + 0.0
    target.values[...] = whole.view(np.int64)
