"""Superpixels, by simple linear iterative clustering (Achanta and others, 2012)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import Patch, Tile, apply, kernel, row, value_range
from hexarray.grids.shapes.mesh import Mesh, map_mesh, require_held
from hexarray_skimage._arguments import (
    as_booleans,
    channel_dim,
    companion,
    number,
    refuse_unless,
    whole_number,
)
from hexarray_skimage._coasts import with_gaps_of, within
from hexarray_skimage._colours import colour_planes
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._results import with_gaps
from hexarray_skimage.filters import gaussian
from hexarray_skimage.segmentation._seeds import even_seeds, points_in_space

# A cell may move to the centres this near its own: those within two steps of a hexagonal lattice.
_CANDIDATES = 13


@mirrored
def slic(
    image: Any,
    n_segments: int = 100,
    compactness: float = 10.0,
    max_num_iter: int = 10,
    sigma: Any = 0,
    spacing: Any = None,
    convert2lab: Any = None,
    enforce_connectivity: bool = True,
    min_size_factor: float = 0.5,
    max_size_factor: float = 3,
    slic_zero: bool = False,
    start_label: int = 1,
    mask: Any = None,
    *,
    channel_axis: Any = -1,
) -> Any:
    """Part each slice into compact regions of similar cells, by k-means in value and place.

    The centres start on a hexagonal lattice. Each slice is held whole.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.segmentation.slic`.
    n_segments : int
        About how many regions the valid cells make.
    compactness : float
        The difference in value that counts as much as the distance between two centres. Values
        are first scaled to the range from 0 to 1, so try 0.1 unless they become Lab colours.
    max_num_iter : int
        The most rounds of k-means.
    sigma : float
        The width in spacings of a Gaussian that smooths the image first.
    spacing : None
        Hexagons have one spacing.
    convert2lab : bool, optional
        Whether the channels are RGB, to be compared in Lab. By default three channels are.
    enforce_connectivity : bool
        Whether each region must be in one piece.
    min_size_factor, max_size_factor : float
        If so, a smaller piece than this share of the mean size joins a neighbour, and a larger
        one is split.
    slic_zero : bool
        Whether to scale each region's differences by their largest.
    start_label : {0, 1}
        The first label. Cells outside `mask` have the number before it.
    mask : xarray.DataArray, optional
        Only its true cells take part.
    channel_axis : int or str, optional
        The batch dim of the channels. Give None for an image that has none.

    Returns
    -------
    xarray.DataArray
        The labels, without the channels: integers, or floats with NaN if an image has gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> image = hx.from_axial([[0, 0, 0, 1, 1, 1, 1, 1]])
    >>> ski.segmentation.slic(image, 2, compactness=0.1, channel_axis=None).values
    array([[1, 1, 1, 2, 2, 2, 2, 2]])
    """
    refuse_unless("spacing", spacing, None, why="all six neighbours are equally far")
    if start_label not in (0, 1):
        raise ValueError(f"start_label must be 0 or 1, not {start_label!r}")
    require_held(image)
    dim = channel_dim(image, channel_axis)
    channels = [image] if dim is None else list(colour_planes(image, dim))
    if convert2lab and dim is not None and len(channels) != 3:
        raise ValueError(f"convert2lab needs red, green and blue, not {len(channels)} channels")
    clustering = _Clustering(
        whole_number("n_segments", n_segments, 1),
        number("compactness", compactness, 0, strictly=True),
        whole_number("max_num_iter", max_num_iter, 1),
        bool(slic_zero),
        bool(enforce_connectivity),
        number("min_size_factor", min_size_factor, 0),
        number("max_size_factor", max_size_factor, 0, strictly=True),
    )
    mask = None if mask is None else companion("mask", mask, channels[0])
    source = with_gaps_of(*channels, mask)
    cells = within(source, None if mask is None else as_booleans(mask, "mask"))
    is_lab = len(channels) == 3 and (convert2lab is None or bool(convert2lab))
    features = _features([cells, *(with_gaps_of(one, cells) for one in channels[1:])], is_lab)
    if number("sigma", sigma, 0):
        features = [gaussian(one, sigma) for one in features]
    labels = with_gaps(map_mesh(clustering, *features, dtype=np.int64), source)
    return labels if start_label else labels.copy(data=labels.data - 1)


def _features(channels: list[xr.DataArray], is_lab: bool) -> list[xr.DataArray]:
    lows, highs = zip(*map(value_range, channels), strict=True)
    extremes = [reduce(np.minimum, lows), reduce(np.maximum, highs)]
    function, dtypes = partial(_scaled_tile, is_lab), [np.float32] * len(channels)
    return apply(function, *channels, halo=0, dtypes=dtypes, parameters=extremes)


def _scaled_tile(is_lab: bool, tile: Tile, *targets: Patch) -> None:
    from skimage.color import rgb2lab

    low, high = map(float, tile.parameters)
    values = np.array([one.values for one in (tile.source, *tile.others)], float)
    scaled = ((values - low) / (high - low or 1)).astype(np.float32)
    for target, channel in zip(
        targets, rgb2lab(scaled, channel_axis=0) if is_lab else scaled, strict=True
    ):
        target.values[...] = channel


@dataclass(frozen=True)
class _Clustering:
    count: int
    compactness: float
    rounds: int
    adapts: bool
    connects: bool
    least_share: float
    most_share: float

    def __call__(self, mesh: Mesh, *channels: np.ndarray) -> np.ndarray:
        from scipy.spatial import KDTree

        seeds = even_seeds(mesh, self.count)
        size, places = len(mesh) / len(seeds), points_in_space(mesh)
        cells = np.empty((len(mesh), 3 + len(channels)), np.float32)
        cells[:, :3] = (places - places[seeds[0]]) / math.sqrt(size * math.sqrt(0.75))
        cells[:, 3:] = np.transpose(channels) / self.compactness
        centres, spreads = cells[seeds], np.ones(len(seeds), np.float32)
        # A cell starts with the centre of the one before it, if that is its neighbour.
        owners, firsts = np.full(len(mesh), -1), mesh.neighbours[:, 3] != np.arange(len(mesh)) - 1
        firsts[0] = True
        owners[firsts] = KDTree(centres[:, :3]).query(cells[firsts, :3])[1]
        for turn in range(self.rounds + 1):
            places = centres[:, :3]
            gaps, near = KDTree(places).query(places, range(1, min(_CANDIDATES, len(seeds)) + 1))
            # The first turn goes by place alone.
            weights = 1 / spreads if turn else 0 * spreads
            if not _assign(cells, centres, weights, near, gaps, owners) and turn > 1:
                break
            _move_centres(cells, owners, centres, spreads if self.adapts and turn else spreads[:0])
        if not self.connects:
            return owners + 1
        labels, limits = np.zeros(len(mesh), np.int64), (self.least_share, self.most_share)
        _connect(mesh.neighbours, owners, *(int(share * size) for share in limits), labels)
        return labels


@kernel
def _assign(cells: Any, centres: Any, weights: Any, near: Any, gaps: Any, owners: Any) -> int:
    """Give each cell the best of the centres `near` its own, and count the changes."""
    changes = 0
    for cell in range(len(cells)):
        before = owners[cell] if owners[cell] >= 0 else owners[cell - 1]
        own, best, owner, from_first = row(cells, cell), np.inf, before, 0.0
        for index in range(near.shape[1]):
            # Centres come by their distance from the first, so none after this one can win.
            if index and max(gaps[before, index] - from_first, 0.0) ** 2 >= best:
                break
            other = near[before, index]
            centre, unlike = row(centres, other), np.float32(0)
            apart = (
                (own[0] - centre[0]) ** 2 + (own[1] - centre[1]) ** 2 + (own[2] - centre[2]) ** 2
            )
            for channel in range(3, cells.shape[1]):
                unlike += (own[channel] - centre[channel]) ** 2
            if not index:
                from_first = np.sqrt(apart)
            cost = apart + weights[other] * unlike
            if cost < best:
                best, owner = cost, other
        changes += owner != owners[cell]
        owners[cell] = owner
    return changes


@kernel
def _move_centres(cells: Any, owners: Any, centres: Any, spreads: Any) -> None:
    """Put each centre at the mean of its cells, and raise any `spreads` to their differences."""
    sums, sizes = np.zeros(centres.shape), np.zeros(len(centres))
    for cell in range(len(cells)):
        own, owner = row(cells, cell), owners[cell]
        sizes[owner] += 1
        for axis in range(cells.shape[1]):
            sums[owner, axis] += own[axis]
    for owner in np.flatnonzero(sizes):
        for axis in range(cells.shape[1]):
            centres[owner, axis] = sums[owner, axis] / sizes[owner]
    for cell in range(len(cells) if len(spreads) else 0):
        unlike = 0.0
        for channel in range(3, cells.shape[1]):
            unlike += (cells[cell, channel] - centres[owners[cell], channel]) ** 2
        spreads[owners[cell]] = max(spreads[owners[cell]], unlike)


@kernel
def _connect(neighbours: Any, owners: Any, least: int, most: int, labels: Any) -> None:
    """Number the pieces of up to `most` cells. One under `least` joins an earlier neighbour."""
    piece, count = np.empty(len(owners), np.int32), 0
    for start in range(len(owners)):
        if labels[start]:
            continue
        count += 1
        piece[0], labels[start], size, visited, beside = start, count, 1, 0, 0
        while visited < size:
            for side in range(6):
                other = neighbours[piece[visited], side]
                if other < 0 or labels[other] == count:
                    continue
                if labels[other]:
                    beside = labels[other]
                elif owners[other] == owners[start] and size < most:
                    piece[size], labels[other] = other, count
                    size += 1
            visited += 1
        if size < least and beside:
            count -= 1
            for cell in piece[:size]:
                labels[cell] = beside
