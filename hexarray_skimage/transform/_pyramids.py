"""Gaussian and Laplacian pyramids."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice, product
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import Layout, Patch, box_of, lattice_of, with_values
from hexarray.grids.cells import assembled
from hexarray.grids.h3 import frame_of
from hexarray.surface import SURFACE_COORDS, surface_of, whole_surface_of
from hexarray_skimage._arguments import (
    as_float_image,
    channel_dim,
    number,
    refuse_unless,
    require_coast,
    whole_number,
)
from hexarray_skimage._blur import blurred, gaussian_mean
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._seams import scaled_down, seam_period
from hexarray_skimage._units import centred


@mirrored
def pyramid_gaussian(
    image: Any,
    max_layer: int = -1,
    downscale: float = 2,
    sigma: float | None = None,
    order: int = 1,
    mode: str = "reflect",
    cval: float = 0,
    preserve_range: bool = False,
    *,
    channel_axis: Any = None,
) -> Iterator[Any]:
    """Yield an image, and then ever smoother ones on ever coarser lattices.

    Cell ``(q, r)`` of a layer lies where ``downscale * (q, r)`` does in the one before, and is a
    gap if that is one. So every layer stays in its place on the map.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.transform.pyramid_gaussian`.
    max_layer : int
        The number of layers after the first. With -1 they go on until one cell is left.
    downscale : float
        The ratio of one layer's spacing to the last. On H3 it must be whole, and on a globe it must
        divide a diamond's side.
    sigma : float, optional
        The width of the smoothing, in spacings of the finer layer. It is ``downscale / 3`` by
        default.
    order : int
        0 for the nearest cell, or 1 for linear interpolation. With a whole `downscale` the centres
        coincide, so that every order up to 5 gives the same.
    mode, cval
        Only the defaults, or ``"nearest"``: the border is a coast.
    preserve_range : bool
        Whether integers keep their values instead of being scaled to at most 1.
    channel_axis : int or str, optional
        A batch dim. All of those are treated slice by slice in any case.

    Yields
    ------
    xarray.DataArray
        The layers, finest first.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski, numpy as np
    >>> layers = ski.transform.pyramid_gaussian(hx.from_axial(np.ones((5, 8))))
    >>> [(layer.shape, layer.hex.lattice.spacing) for layer in layers]
    [((5, 8), 1.0), ((3, 4), 2.0), ((2, 2), 4.0), ((1, 1), 8.0)]
    """
    require_coast(mode, cval, "reflect")
    channel_dim(image, channel_axis)
    layers = _layers(as_float_image(image, preserve_range), max_layer, downscale, sigma, order)
    return (layer for layer, _ in layers)


@mirrored
def pyramid_laplacian(
    image: Any,
    max_layer: int = -1,
    downscale: float = 2,
    sigma: float | None = None,
    order: int = 1,
    mode: str = "reflect",
    cval: float = 0,
    preserve_range: bool = False,
    *,
    channel_axis: Any = None,
) -> Iterator[Any]:
    """Yield each layer of `pyramid_gaussian` minus its own smoothing.

    The parameters are those of `pyramid_gaussian`. As in scikit-image no smooth remainder is given,
    so the image cannot be rebuilt: for that there are `hexarray.mra` and `hexarray.wavedec`.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> finest, _ = ski.transform.pyramid_laplacian(hx.from_axial([[0, 0, 1, 0]]), max_layer=1)
    >>> finest.values.round(2)
    array([[-0.01, -0.2 ,  0.4 , -0.24]])
    """
    require_coast(mode, cval, "reflect")
    channel_dim(image, channel_axis)
    image, _ = centred(as_float_image(image, preserve_range))
    layers = _layers(image, max_layer, downscale, sigma, order)
    return (with_values(layer, layer.variable - smooth.variable) for layer, smooth in layers)


def _layers(
    image: xr.DataArray, max_layer: Any, downscale: Any, sigma: Any, order: Any
) -> Iterator[tuple[xr.DataArray, xr.DataArray]]:
    """Each layer with its smoothing. The arguments are checked at once, not at the first layer."""
    last = whole_number("max_layer", max_layer, -1)
    ratio = number("downscale", downscale, 1, strictly=True)
    width = ratio / 3 if sigma is None else number("sigma", sigma, 0)
    orders = (1, 0, 2, 3, 4, 5) if ratio.is_integer() else (1, 0)
    refuse_unless("order", order, *orders, why="there is no such spline between hexagons")
    box_of(image)
    gaussian_mean(width)  # refuses one too wide for memory
    if not ratio.is_integer() and frame_of(image) is not None:
        raise ValueError(f"downscale={downscale} would leave H3's centres: give a whole number")
    if not _has_coarser(image, ratio) and (period := seam_period(surface_of(image))) > 1:
        raise ValueError(
            f"downscale={downscale} would tear the globe apart at its seams: give a whole number "
            f"that divides {period}, as it must the side of a diamond"
        )

    def endless(layer: xr.DataArray) -> Iterator[tuple[xr.DataArray, xr.DataArray]]:
        while True:
            smooth = blurred(layer, width)
            yield layer, smooth
            if box_of(layer).size == 1 or not _has_coarser(layer, ratio):
                return
            layer = _coarser(smooth, ratio, order)

    return islice(endless(image), None if last < 0 else last + 1)


def _has_coarser(image: xr.DataArray, ratio: float) -> bool:
    """Across seams nothing is interpolated, and the lattice cannot move onto a few last cells."""
    period = seam_period(surface_of(image))
    spans = (_multiples(image[dim].values, ratio) for dim in "rq")
    return not period or (ratio.is_integer() and period % ratio == 0 and all(map(len, spans)))


def _multiples(labels: np.ndarray, ratio: float) -> np.ndarray:
    """The coarse labels that lie among the fine ones."""
    return np.arange(math.ceil(labels[0] / ratio), math.floor(labels[-1] / ratio) + 1)


def _coarser(image: xr.DataArray, ratio: float, order: int) -> xr.DataArray:
    labels, places, shifts = {}, {}, {}
    for dim in "qr":
        fine = image[dim].values
        # Where no multiple is among a few last labels, the lattice moves onto the first.
        shifts[dim] = 0 if len(_multiples(fine, ratio)) else int(fine[0])
        labels[dim] = _multiples(fine - shifts[dim], ratio)
        places[dim] = (labels[dim] * ratio + shifts[dim] - fine[0]).clip(0, len(fine) - 1)
    if ratio.is_integer():
        cuts = {dim: slice(int(at[0]), None, int(ratio)) for dim, at in places.items()}
        values = image.variable.isel(cuts).copy()
    else:
        values = _interpolated(image.variable, places, order)
    coords: dict[Any, Any] = {
        name: coord
        for name, coord in image.coords.variables.items()
        if {"r", "q"}.isdisjoint(coord.dims)
    }
    coords["origin_x"], coords["origin_y"] = lattice_of(image).xy(**shifts)
    coords |= {name: coords[name] * ratio for name in ("q_x", "q_y", "r_x", "r_y")}
    coords = {name: coord for name, coord in coords.items() if name not in SURFACE_COORDS}
    if ratio.is_integer() and (surface := scaled_down(whole_surface_of(image), ratio)):
        coords |= surface.coords()
    layer = assembled(values.data, image.dims, coords | labels, image)
    if not Layout.of(image).has_margin:
        return layer
    # The margin served the subband's inverse, which a layer has none of.
    layout = Layout.of(layer)
    cells = layout.owned(Patch(layout.values(layer.variable), layout.box))
    return with_values(layer, layout.variable(cells.values))


def _interpolated(values: xr.Variable, places: dict[str, np.ndarray], order: int) -> xr.Variable:
    """The mean of the valid corners of each place's triangle, unless the nearest is a gap."""
    q, r = (xr.Variable(dim, places[dim] % 1) for dim in "qr")
    beyond = (q + r - 1).clip(min=0)
    shares = [1 - q - r + beyond, r - beyond, q - beyond, beyond]
    shares = [share.transpose("r", "q").astype(values.dtype) for share in shares]
    corners = []
    for steps in product((0, 1), repeat=2):
        corner = values
        for dim, step in zip("qr", steps, strict=True):
            corner = corner.isel(
                {dim: (places[dim].astype(int) + step).clip(max=values.sizes[dim] - 1)}
            )
        corners.append(corner)
    closest = xr.Variable(("r", "q"), np.argmax(shares, axis=0))
    nearest = corners[0]
    for index, corner in enumerate(corners[1:], 1):
        nearest = nearest.where(closest != index, corner)
    if order == 0:
        return nearest.transpose(*values.dims)
    # A corner that is a gap hands its share to the nearest.
    total: Any = sum(
        corner.fillna(nearest) * share for corner, share in zip(corners, shares, strict=True)
    )
    return total.transpose(*values.dims)
