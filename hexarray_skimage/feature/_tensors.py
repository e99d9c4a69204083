"""The structure tensor and the Hessian matrix, and their eigenvalues."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import Patch, Tile, apply, lattice_of
from hexarray.engine.blocks import stacked
from hexarray.engine.gaps import refuse_infinities
from hexarray.grids.cells import assembled
from hexarray.grids.centres import lonlat
from hexarray.grids.projections import unit_vectors
from hexarray_skimage._arguments import as_float_image, companion, number, require_coast
from hexarray_skimage._blur import gaussian_mean
from hexarray_skimage._derivatives import (
    Tensor,
    hessian,
    hessian_halo,
    slopes,
    width_before_differences,
    write_eigenvalues,
)
from hexarray_skimage._directions import map_axes, north_turns
from hexarray_skimage._means import Mean
from hexarray_skimage._mirror import mirrored, mirrored_for_lists
from hexarray_skimage._ranges import scaled_as_source
from hexarray_skimage.feature._crests import SOBEL_GAIN

# A piece has ten planes of float64, which should stay in the cache.
_CELLS_AT_ONCE = 2**16

_Writer = Callable[[Tile, Tensor], None]


@mirrored
def structure_tensor(
    image: Any, sigma: float = 1, mode: str = "constant", cval: float = 0, order: str = "rc"
) -> Any:
    """The Gaussian means of the products of the gradient's components.

    As in scikit-image, the gradient is eight times the slope per spacing. A coast adds nothing.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.feature.structure_tensor`.
    sigma : float
        The standard deviation of the Gaussian, in spacings.
    mode, cval
        Only the defaults, ``"reflect"`` or ``"nearest"``: the border is a coast.
    order : {"rc", "xy"}
        Whether the map's y or its x comes first. On a globe and on H3 they are north and east.

    Returns
    -------
    list of xarray.DataArray
        The elements yy, xy and xx, or the reverse for ``"xy"``, with the image's labels and gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski, numpy as np
    >>> x, y = hx.from_axial(np.zeros((5, 5))).hex.xy()
    >>> [round(float(one[2, 2]) / 64, 6) for one in ski.feature.structure_tensor(x + 3 * y)]
    [9.0, 3.0, 1.0]
    """
    require_coast(mode, cval, "constant", "reflect")
    blur = gaussian_mean(number("sigma", sigma, 0))
    return _elements(
        partial(_structure, blur), as_float_image(scaled_as_source(image)), blur.halo + 1, order
    )


@mirrored
def hessian_matrix(
    image: Any,
    sigma: float = 1,
    mode: str = "constant",
    cval: float = 0,
    order: str = "rc",
    use_gaussian_derivatives: bool | None = None,
) -> Any:
    """The second derivatives of the smooth image, per spacing squared.

    A plain slope gives zero, at a coast too. So does a cell with too few valid cells around it.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.feature.hessian_matrix`.
    sigma, mode, cval, order
        As in `structure_tensor`.
    use_gaussian_derivatives : bool, optional
        The derivatives are differences, which smooth a little themselves. With True that counts
        towards `sigma`, so that the result is that of a Gaussian's own derivatives.

    Returns
    -------
    list of xarray.DataArray
        The elements yy, xy and xx, or the reverse for ``"xy"``, with the image's labels and gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski, numpy as np
    >>> x, y = hx.from_axial(np.zeros((21, 21))).hex.xy()
    >>> elements = ski.feature.hessian_matrix(x * x + 3 * x * y - y * y)
    >>> [round(float(one[10, 10]), 6) for one in elements]
    [-2.0, 3.0, 2.0]
    """
    require_coast(mode, cval, "constant", "reflect")
    sigma = number("sigma", sigma, 0)
    width = width_before_differences(sigma) if use_gaussian_derivatives else sigma
    return _elements(
        partial(_hessian, width),
        as_float_image(scaled_as_source(image)),
        hessian_halo(width),
        order,
    )


@mirrored_for_lists
def structure_tensor_eigenvalues(A_elems: Any) -> Any:
    """The eigenvalues of the result of `structure_tensor`.

    Parameters
    ----------
    A_elems : list of xarray.DataArray
        Three hexagonal images. Any other arrays go to scikit-image.

    Returns
    -------
    xarray.DataArray
        The larger and then the smaller, along the first dim, ``eigenvalue``.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski, numpy as np
    >>> x, y = hx.from_axial(np.zeros((5, 5))).hex.xy()
    >>> larger, _ = ski.feature.structure_tensor_eigenvalues(ski.feature.structure_tensor(x + y))
    >>> round(float(larger[2, 2]))
    128
    """
    return _eigenvalues("A_elems", A_elems)


@mirrored_for_lists
def hessian_matrix_eigvals(H_elems: Any) -> Any:
    """The eigenvalues of the result of `hessian_matrix`, as in `structure_tensor_eigenvalues`.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski, numpy as np
    >>> x, y = hx.from_axial(np.zeros((21, 21))).hex.xy()
    >>> ski.feature.hessian_matrix_eigvals(ski.feature.hessian_matrix(x * y))[:, 10, 10].values
    array([ 1., -1.])
    """
    return _eigenvalues("H_elems", H_elems)


@mirrored
def shape_index(image: Any, sigma: float = 1, mode: str = "constant", cval: float = 0) -> Any:
    """The kind of curvature, from -1 in a cup through 0 on a saddle to 1 on a cap.

    The parameters are as in `hessian_matrix`. As in scikit-image, no curvature at all gives NaN.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski, numpy as np
    >>> x, y = hx.from_axial(np.zeros((21, 21))).hex.xy()
    >>> round(float(ski.feature.shape_index(-x * x)[10, 10]), 6)
    0.5
    """
    require_coast(mode, cval, "constant", "reflect")
    width = number("sigma", sigma, 0)
    return apply(partial(_shape_tile, width), as_float_image(image), halo=hessian_halo(width))[0]


def _shape_tile(width: float, tile: Tile, target: Patch) -> None:
    larger, smaller = hessian(tile.source, tile.box, width).eigenvalues()
    with np.errstate(divide="ignore", invalid="ignore"):
        target.values[...] = np.arctan(-(larger + smaller) / (larger - smaller)) * (2 / np.pi)


def _eigenvalues(name: str, elements: Sequence[xr.DataArray]) -> xr.DataArray:
    if isinstance(elements, xr.DataArray) or len(elements) != 3:
        raise ValueError(f"{name} must be a list of three images: the elements yy, xy and xx")
    first = elements[0]
    images = [as_float_image(companion(name, one, first), True) for one in elements]
    dtype = np.result_type(*(one.dtype for one in images))
    both = apply(_eigenvalue_tile, *images, halo=0, dtypes=[dtype] * 2, streaming=True)
    values = stacked([one.data for one in both])
    return assembled(values, ("eigenvalue", *first.dims), first.coords, first)


def _eigenvalue_tile(tile: Tile, larger: Patch, smaller: Patch) -> bool:
    patches = tile.source, *tile.others
    elements = (one.read(tile.box).astype(larger.values.dtype, copy=False) for one in patches)
    if write_eigenvalues(*elements, larger.values, smaller.values):
        for patch in patches:
            refuse_infinities(patch)
    return False


def _elements(tensor: _Writer, image: xr.DataArray, halo: int, order: str) -> list[xr.DataArray]:
    if order not in ("rc", "xy"):
        raise ValueError(f"order={order!r} is unknown: give 'rc' for y first, or 'xy'")
    # Across a seam the lattice turns, so a tile works in its own frame and turns the result.
    positions = lonlat(image) if north_turns(image) else ()
    axes = None if positions else map_axes(lattice_of(image))
    function, dtypes = partial(_turned_tile, tensor, axes), [image.dtype] * 3
    elements = apply(function, image, *positions, halo=halo, dtypes=dtypes, cells=_CELLS_AT_ONCE)
    for element in elements:
        element.attrs = {key: value for key, value in image.attrs.items() if key != "units"}
    return elements if order == "xy" else elements[::-1]


def _turned_tile(tensor: _Writer, axes: Any, tile: Tile, *targets: Patch) -> None:
    xx, xy, yy = result = Tensor(*(target.values for target in targets))
    tensor(tile, result)
    axes = _east_and_north(tile) if axes is None else axes
    if np.ndim(axes) > 2 or abs(axes - np.eye(2)).max() > 1e-14:
        (a, b), (c, d) = axes
        xx[...], xy[...], yy[...] = (
            a * a * xx + 2 * a * b * xy + b * b * yy,
            a * c * xx + (a * d + b * c) * xy + b * d * yy,
            c * c * xx + 2 * c * d * xy + d * d * yy,
        )


def _east_and_north(tile: Tile) -> np.ndarray:
    """For each cell, the turn or reflection that best takes the lattice's frame to the Earth's."""
    window = tile.box.grown(1)
    points = unit_vectors(*(other.read(window) for other in tile.others))
    x, y, _ = Patch(points, window).read(tile.box)
    along_x, along_y, northward = (slopes(Patch(one, window), tile.box) for one in points)
    (a, b), (c, d) = x * along_y - y * along_x, northward
    sign = np.where(a * d < b * c, -1, 1)
    angle = np.nan_to_num(np.arctan2(c - sign * b, a + sign * d))
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.array([[cosine, -sign * sine], [sine, sign * cosine]])


def _hessian(width: float, tile: Tile, out: Tensor) -> None:
    hessian(tile.source, tile.box, width, out)


def _structure(blur: Mean, tile: Tile, out: Tensor) -> None:
    window = tile.box.grown(blur.halo)
    x, y = SOBEL_GAIN * slopes(tile.source, window)
    with np.errstate(over="ignore"):
        products = x * x, x * y, y * y
    for product, mean in zip(products, out, strict=True):
        if blur(tile._replace(source=Patch(product, window)), Patch(mean, tile.box)):
            raise ValueError(
                f"the squares of the gradient are too large for {x.dtype}: divide the image by a "
                "constant, or convert it to float64"
            )
        if tile.has_gaps:
            np.nan_to_num(mean, copy=False)
