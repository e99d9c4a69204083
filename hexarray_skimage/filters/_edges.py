"""Gradient and Laplace filters."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import hexarray as hx
from hexarray.engine import NEIGHBOURS, Box, Patch, Tile, apply, lattice_of, with_values
from hexarray_skimage._arguments import as_float_image, as_mask, refuse_unless, require_coast
from hexarray_skimage._directions import map_axes, north_turns
from hexarray_skimage._mirror import mirrored
from hexarray_skimage.filters._seven_cells import COMPONENT, LAPLACE, MAGNITUDE, seven_cells


@mirrored
def sobel(
    image: Any, mask: Any = None, *, axis: Any = None, mode: str = "reflect", cval: float = 0.0
) -> Any:
    """Find edges by the gradient over the six neighbours of each cell.

    As in scikit-image, a slope of 1 per spacing has the magnitude √2 and the component 2. A missing
    neighbour counts as equal to the cell, so a coast is no edge.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.filters.sobel`.
    mask : xarray.DataArray or array_like, optional
        The result is zero unless this is true at the cell and at all six of its neighbours.
    axis : int or str, optional
        The position or name of ``r`` for `sobel_h`, or that of ``q`` for `sobel_v`. None or both
        give the magnitude.
    mode, cval
        Only the defaults, or ``"nearest"``: the border is a coast.

    Returns
    -------
    xarray.DataArray
        The magnitude or the component, with the same labels and gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski, numpy as np
    >>> x, y = hx.from_axial(np.zeros((3, 3))).hex.xy()
    >>> round(float(ski.filters.sobel(x)[1, 1]), 4)
    1.4142
    """
    require_coast(mode, cval, "reflect")
    dims = _dims_of(axis, image)
    if len(dims) == 2:
        return _filtered(MAGNITUDE, image, mask)
    return _component(image, mask, "y" if "r" in dims else "x")


@mirrored
def sobel_h(image: Any, mask: Any = None) -> Any:
    """Find horizontal edges: twice the slope along the map's y, per spacing.

    That holds however the lattice is turned. On a globe or H3, y is north.
    The parameters are as in `sobel`.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski, numpy as np
    >>> x, y = hx.from_axial(np.zeros((3, 3)), angle=30).hex.xy()
    >>> round(float(ski.filters.sobel_h(x + 3 * y)[1, 1]), 4)
    6.0
    """
    return _component(image, mask, "y")


@mirrored
def sobel_v(image: Any, mask: Any = None) -> Any:
    """Find vertical edges: twice the slope along the map's x, per spacing.

    That holds however the lattice is turned. On a globe or H3, x is east.
    The parameters are as in `sobel`.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski, numpy as np
    >>> x, y = hx.from_axial(np.zeros((3, 3)), angle=30).hex.xy()
    >>> round(float(ski.filters.sobel_v(x + 3 * y)[1, 1]), 4)
    2.0
    """
    return _component(image, mask, "x")


@mirrored
def laplace(image: Any, ksize: int = 3, mask: Any = None) -> Any:
    """Find edges by the negated Laplacian: as in scikit-image, ``x² + y²`` gives -4.

    At a coast, a pair of opposite neighbours is left out if one is missing, so a slope gives zero.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.filters.laplace`.
    ksize : int
        Only 3, which means a cell and its six neighbours.
    mask : xarray.DataArray or array_like, optional
        As in `sobel`.

    Returns
    -------
    xarray.DataArray
        The result per spacing squared, with the same labels and gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski, numpy as np
    >>> x, y = hx.from_axial(np.zeros((3, 3))).hex.xy()
    >>> round(float(ski.filters.laplace(x**2 + y**2)[1, 1]), 4)
    -4.0
    """
    refuse_unless("ksize", ksize, 3, why="the operator is a cell and its six neighbours")
    return _filtered(LAPLACE, image, mask)


def _same_as(function: Any, name: str) -> Any:
    """A gradient filter under another's name."""

    def alias(*arguments: Any, **keywords: Any) -> Any:
        return function(*arguments, **keywords)

    alias.__name__ = alias.__qualname__ = name
    alias.__doc__ = f"""On a hexagonal image, the same as `{function.__name__}`.

    Six-fold symmetry leaves no choice of weights for a gradient from six neighbours. Any other
    array goes to `skimage.filters.{name}`.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> image = hx.from_axial([[0, 1, 4], [2, 0, 1]])
    >>> ski.filters.{name}(image).equals(ski.filters.{function.__name__}(image))
    True
    """
    vars(alias).update(__wrapped__=function.__wrapped__)
    return mirrored(alias)


scharr, prewitt = _same_as(sobel, "scharr"), _same_as(sobel, "prewitt")
scharr_h, prewitt_h = _same_as(sobel_h, "scharr_h"), _same_as(sobel_h, "prewitt_h")
scharr_v, prewitt_v = _same_as(sobel_v, "scharr_v"), _same_as(sobel_v, "prewitt_v")


def _dims_of(axis: Any, image: xr.DataArray) -> set[Hashable]:
    if axis is None:
        return {"r", "q"}
    by_position = dict(enumerate(image.dims * 2, start=-image.ndim))
    dims = {by_position.get(one, one) for one in (axis if np.ndim(axis) else [axis])}
    if not dims or not dims <= {"r", "q"}:
        raise ValueError(
            f"axis={axis!r} is neither r nor q of an image with the dims {image.dims}: give the "
            "position or name of r for the slope along y, of q for that along x, or None"
        )
    return dims


def _component(image: xr.DataArray, mask: Any, along: str) -> xr.DataArray:
    if north_turns(image):
        slopes = hx.gradient(image)
        steep = slopes["magnitude"].variable
        cosine = (slopes[along].variable / steep.where(steep > 0)).fillna(0)
        length = _filtered(MAGNITUDE, image, mask)
        return with_values(image, length.variable * cosine.astype(length.dtype) * math.sqrt(2))
    to_map = 2 * map_axes(lattice_of(image))
    direction = tuple(to_map["xy".index(along)].tolist())
    return _filtered(COMPONENT, image, mask, direction)


def _filtered(
    operation: int, image: xr.DataArray, mask: Any, vector: tuple[float, float] = (0.0, 0.0)
) -> xr.DataArray:
    function, image = partial(seven_cells, operation, vector=vector), as_float_image(image)
    if mask is None:
        return apply(function, image, halo=1, streaming=True)[0]
    return apply(partial(_inside, function), image, as_mask(mask, image), halo=1)[0]


def _inside(function: Callable[..., bool], tile: Tile, target: Patch) -> None:
    function(tile, target)
    top, bottom, left, right = tile.box
    for q, r in ((0, 0), *NEIGHBOURS["hexagonal"]):
        target.values[~tile.others[0].read(Box(top + r, bottom + r, left + q, right + q))] = 0
