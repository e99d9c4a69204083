"""Blobs, as maxima over place and width."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import Layout, Patch, Tile, apply, require_memory, value_range
from hexarray_skimage._arguments import as_float_image, number, whole_number
from hexarray_skimage._blur import gaussian_mean
from hexarray_skimage._derivatives import hessian, hessian_halo, width_before_differences
from hexarray_skimage._footprints import hexagon_offsets
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._ranges import scaled_as_source
from hexarray_skimage.feature._peaks import labels_of, local_maxima
from hexarray_skimage.feature._spacing import Peaks, unfolded_points
from hexarray_skimage.filters._gaussian import difference_of_gaussians

# What the graph and the list of peaks take for one width, at the least.
_BYTES_PER_SIGMA = 2**14


@mirrored
def blob_log(
    image: Any,
    min_sigma: float = 1,
    max_sigma: float = 50,
    num_sigma: int = 10,
    threshold: float | None = 0.2,
    overlap: float = 0.5,
    log_scale: bool = False,
    *,
    threshold_rel: float | None = None,
    exclude_border: Any = False,
) -> Any:
    """Find bright blobs and their widths, and give their labels, not their positions.

    How many there are depends on the values, so a lazy image is computed at once, chunk by chunk.
    Interpolation dims blobs of a pixel or two, such as stars: ``from_raster(method="nearest")``
    keeps more of them above `threshold`.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.feature.blob_log`.
    min_sigma, max_sigma : float
        The least and the largest standard deviation to try, in spacings.
    num_sigma : int
        How many to try.
    threshold : float, optional
        The least response. A Gaussian blob's is half its height.
    overlap : float
        The smaller of two blobs is dropped if the larger covers more than this share of it. A
        blob is a disc of radius ``√2 * sigma``.
    log_scale : bool
        Whether the widths are evenly spaced in their logarithm.
    threshold_rel : float, optional
        Responses also lie above this share of the slice's largest.
    exclude_border : bool or int
        Leave out blobs up to this many steps from a gap or the outside. True is 1.

    Returns
    -------
    numpy.ndarray
        A row for each blob, slice by slice and strongest first: its label along each of
        ``image.dims`` as in `peak_local_max`, and then its sigma.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski, numpy as np
    >>> x, y = hx.from_axial(np.zeros((41, 41))).hex.xy()
    >>> blob = np.exp(-((x - x[20, 15]) ** 2 + (y - y[20, 15]) ** 2) / (2 * 3**2))
    >>> ski.feature.blob_log(blob, max_sigma=5, num_sigma=5)
    array([[20., 15.,  3.]])
    """
    least = number("min_sigma", min_sigma, 0, strictly=True)
    most, count = number("max_sigma", max_sigma, least), whole_number("num_sigma", num_sigma, 1)
    hessian_halo(width_before_differences(most))
    require_memory(_BYTES_PER_SIGMA * count, f"num_sigma={count}", "try fewer")
    sigmas = np.unique((np.geomspace if log_scale else np.linspace)(least, most, count))
    floats = as_float_image(scaled_as_source(image))
    responses = (_laplacian(floats, sigma) for sigma in sigmas.tolist())
    return _blobs(image, responses, sigmas, threshold, threshold_rel, overlap, exclude_border)


@mirrored
def blob_dog(
    image: Any,
    min_sigma: float = 1,
    max_sigma: float = 50,
    sigma_ratio: float = 1.6,
    threshold: float | None = 0.5,
    overlap: float = 0.5,
    *,
    threshold_rel: float | None = None,
    exclude_border: Any = False,
) -> Any:
    """Find bright blobs by the differences of Gaussians whose widths grow by `sigma_ratio`.

    The other parameters and the result are as in `blob_log`. It is quicker, but beside a gap a
    steep slope can pass for a blob.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski, numpy as np
    >>> x, y = hx.from_axial(np.zeros((41, 41))).hex.xy()
    >>> blob = np.exp(-((x - x[20, 15]) ** 2 + (y - y[20, 15]) ** 2) / (2 * 3**2))
    >>> ski.feature.blob_dog(blob, max_sigma=5, threshold=0.2)
    array([[20.  , 15.  ,  2.56]])
    """
    least = number("min_sigma", min_sigma, 0, strictly=True)
    most = number("max_sigma", max_sigma, least)
    ratio = number("sigma_ratio", sigma_ratio, 1, strictly=True)
    count = int(math.log(most / least) / math.log(ratio) + 1)
    require_memory(_BYTES_PER_SIGMA * count, f"{count:,} widths", "take a larger sigma_ratio")
    sigmas, floats = least * ratio ** np.arange(count), as_float_image(scaled_as_source(image))
    gaussian_mean(ratio * float(sigmas[-1]))  # refuses one too wide for memory
    responses = (difference_of_gaussians(floats, one, ratio * one) / (ratio - 1) for one in sigmas)
    return _blobs(image, responses, sigmas, threshold, threshold_rel, overlap, exclude_border)


def _blobs(
    image: xr.DataArray,
    responses: Iterator[xr.DataArray],
    sigmas: np.ndarray,
    threshold: Any,
    threshold_rel: Any,
    overlap: Any,
    exclude_border: Any,
) -> np.ndarray:
    """The maxima of the `responses`, of which there is one for each of the `sigmas`."""
    floor = 0.0 if threshold is None else number("threshold", threshold)
    share = None if threshold_rel is None else number("threshold_rel", threshold_rel)
    overlap = number("overlap", overlap, 0)
    is_flag = isinstance(exclude_border, bool | np.bool_)
    steps = int(exclude_border) if is_flag else whole_number("exclude_border", exclude_border, 0)
    border, layout = hexagon_offsets(steps), Layout.of(image)

    found, highest = [], []
    for index, (response, rivals) in enumerate(_with_neighbours(responses)):
        peaks = local_maxima(response, None, hexagon_offsets(1), border, floor, rivals)
        found.append(peaks._replace(regions=np.full(len(peaks.cells), index)))
        if share is not None:
            highest.append(value_range(response)[1].values.ravel())
    blobs = Peaks.joined(found)
    if share is not None:
        limits = share * np.max(highest, axis=0)
        blobs = blobs.taken(np.flatnonzero(blobs.heights > limits[blobs.slices(layout)]))
    blobs = blobs.sorted_by(blobs.cells)
    blobs = blobs.sorted_by(-blobs.heights)
    slices = blobs.grouped_by(blobs.slices(layout))
    blobs = Peaks.joined([_uncovered(one, layout, sigmas, overlap) for one in slices])
    return np.column_stack([labels_of(image, blobs.cells), sigmas[blobs.regions]])


def _laplacian(image: xr.DataArray, sigma: float) -> xr.DataArray:
    width = width_before_differences(sigma)
    return apply(partial(_response_tile, sigma, width), image, halo=hessian_halo(width))[0]


def _with_neighbours(
    responses: Iterator[xr.DataArray],
) -> Iterator[tuple[xr.DataArray, list[xr.DataArray]]]:
    """Each width's response, with those of the widths next to it. Only three are held at once."""
    before: list[xr.DataArray] = []
    current = next(responses)
    for after in responses:
        yield current, [*before, after]
        before, current = [current], after
    yield current, before


def _response_tile(sigma: float, width: float, tile: Tile, target: Patch) -> None:
    curvature = hessian(tile.source, tile.box, width)
    np.multiply(curvature.xx + curvature.yy, -(sigma**2), out=target.values)


def _uncovered(blobs: Peaks, layout: Layout, sigmas: np.ndarray, overlap: float) -> Peaks:
    """The blobs of one slice, strongest first, less those that a larger one covers."""
    from scipy.spatial import KDTree

    if len(blobs.cells) < 2:
        return blobs
    radii = math.sqrt(2) * sigmas[blobs.regions]
    points, owners = unfolded_points(layout, blobs.cells, math.ceil(2 * radii.max()))
    # In cube coordinates a line is √2 too long.
    points = points / math.sqrt(2)
    tree, kept = KDTree(points), np.ones(len(radii), bool)
    order = np.argsort(-radii, kind="stable")
    rank = np.argsort(order)
    for index in order:
        if kept[index]:
            near = np.array(tree.query_ball_point(points[index], 2 * radii[index]))
            near = near[(rank[owners[near]] > rank[index]) & kept[owners[near]]]
            if near.size:
                distances = np.linalg.norm(points[near] - points[index], axis=1)
                shares = _covered(distances, radii[owners[near]], radii[index])
                kept[owners[near[shares > overlap]]] = False
    return blobs.taken(np.flatnonzero(kept))


def _covered(distance: np.ndarray, small: np.ndarray, large: float) -> np.ndarray:
    """The share of a small disc that lies in a large one: two circular segments."""
    area: Any = 0
    with np.errstate(divide="ignore", invalid="ignore"):
        for own, other in (small, large), (large, small):
            angle = np.arccos(
                ((distance**2 + own**2 - other**2) / (2 * distance * own)).clip(-1, 1)
            )
            area += own**2 * (angle - np.sin(2 * angle) / 2)
    return np.where(distance <= large - small, 1, area / (np.pi * small**2))
