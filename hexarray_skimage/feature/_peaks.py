"""Local maxima."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from hexarray.engine import (
    Layout,
    Patch,
    Tile,
    apply,
    batch_dims,
    kernel,
    row,
    steps_away,
    value_range,
)
from hexarray.engine.graph import slices
from hexarray.engine.sparse import blocks_to_compute
from hexarray_skimage._arguments import (
    as_float_image,
    as_labels,
    companion,
    number,
    refuse_unless,
    whole_number,
)
from hexarray_skimage._footprints import footprint_offsets, hexagon_offsets
from hexarray_skimage._mirror import mirrored
from hexarray_skimage.feature._spacing import Peaks, Spacing

_COMPARISONS_AT_ONCE = 6


@mirrored
def peak_local_max(
    image: Any,
    min_distance: int = 1,
    threshold_abs: Any = None,
    threshold_rel: Any = None,
    exclude_border: Any = True,
    num_peaks: Any = np.inf,
    footprint: Any = None,
    labels: Any = None,
    num_peaks_per_label: Any = np.inf,
    p_norm: float = np.inf,
) -> Any:
    """Find the cells that no cell around them exceeds, and give their labels, not their positions.

    Distances count steps between neighbours. A coast is a border like the array's. How many peaks
    there are depends on the values, so a lazy image is computed at once, chunk by chunk.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.feature.peak_local_max`.
    min_distance : int
        The radius of the hexagon in which a peak is highest, and the least distance between two.
    threshold_abs : float or xarray.DataArray, optional
        Peaks lie above it, by default above the slice's minimum. It may differ from slice to slice.
    threshold_rel : float, optional
        Peaks also lie above this share of the slice's maximum.
    exclude_border : bool or int
        Leave out peaks up to this many steps from a gap or the outside. True is `min_distance`.
    num_peaks : int
        The most peaks in a slice.
    footprint : xarray.DataArray, optional
        The cells that a peak is compared with, as from ``morphology.hexagon``.
    labels : xarray.DataArray, optional
        Whole numbers, or NaN. Each region above 0 is searched by itself; a flat one is a plateau.
    num_peaks_per_label : int
        The most peaks in a region.
    p_norm : {inf, 2}
        The distance between two peaks: in steps, or in a straight line.

    Returns
    -------
    numpy.ndarray
        A row for each peak and a column for each of ``image.dims``, so that
        ``image.sel(dict(zip(image.dims, row)))`` is the peak. Rows go slice by slice, then region
        by region, and highest first. They hold integers, or objects if a dim has other labels.

    Examples
    --------
    >>> import numpy as np, hexarray as hx, hexarray_skimage as ski
    >>> image = hx.from_axial(np.zeros((9, 9)))
    >>> image.loc[3, 4], image.loc[6, 5] = 1, 2
    >>> ski.feature.peak_local_max(image.sel(r=slice(2, None)))
    array([[6, 5],
           [3, 4]])
    """
    distance = whole_number("min_distance", min_distance, 0)
    refuse_unless("p_norm", p_norm, np.inf, 2, why="distances are steps, or straight lines")
    most_in_region = _limit("num_peaks_per_label", num_peaks_per_label)
    if labels is None and most_in_region is not None:
        raise ValueError("num_peaks_per_label has no part without labels: give num_peaks")
    if isinstance(exclude_border, bool | np.bool_):
        exclude_border = distance * bool(exclude_border)
    border = hexagon_offsets(whole_number("exclude_border", exclude_border, 0))
    around = hexagon_offsets(distance) if footprint is None else footprint_offsets(footprint, image)
    floats, layout = as_float_image(image, preserve_range=True), Layout.of(image)
    threshold = _threshold(floats, threshold_abs, threshold_rel)
    spacing = Spacing(layout, distance, p_norm, _limit("num_peaks", num_peaks), most_in_region)
    peaks = spacing.chosen(local_maxima(floats, labels, around, border, threshold))
    return labels_of(image, peaks.cells)


def _limit(name: str, value: Any) -> int | None:
    return None if np.ndim(value) == 0 and value == math.inf else whole_number(name, value, 0)


def _threshold(image: xr.DataArray, absolute: Any, relative: Any) -> xr.DataArray:
    low, high = dask.compute(*value_range(image))
    if absolute is None:
        absolute = low
    elif not isinstance(absolute, xr.DataArray) and not np.array_equal(absolute, -math.inf):
        absolute = number("threshold_abs", absolute)
    with xr.set_options(arithmetic_join="exact"):
        if relative is not None:
            absolute = np.maximum(high * number("threshold_rel", relative), absolute)
        # A constant slice has no peak.
        return xr.where(low < high, absolute, math.inf).compute()


def local_maxima(
    image: xr.DataArray,
    labels: Any,
    around: np.ndarray,
    border: np.ndarray,
    threshold: Any,
    rivals: Sequence[xr.DataArray] = (),
) -> Peaks:
    """The cells above `threshold` that none `around` them exceeds, in the image or in a rival.

    None has a gap at the offsets `border`.
    """
    layout = Layout.of(image)
    others = [] if labels is None else [as_labels(companion("labels", labels, image), "labels")]
    others += rivals
    # Beside a vertex of a whole globe, labels without a cell are no gap: ones tell them apart.
    is_closed = layout.surface.is_closed_by(layout.diamonds, layout.box)
    if is_closed:
        one_slice = image.isel(dict.fromkeys(batch_dims(image), 0), drop=True)
        others.append(xr.ones_like(one_slice, bool))
    nearest_first = around[np.argsort(steps_away(around, "hexagonal"), kind="stable")]
    around = nearest_first[nearest_first.any(axis=1)]
    function = partial(_peak_tile, around, border, labels is not None, len(rivals), is_closed)
    halo = int(max(abs(nearest_first).max(), border.max()))
    dtypes = [image.dtype, np.dtype(bool if labels is None else np.int64)]
    found = apply(function, image, *others, halo=halo, dtypes=dtypes, parameters=[threshold])
    return _gathered(*(layout.values(one.variable) for one in found))


def _gathered(heights: Any, regions: Any) -> Peaks:
    if isinstance(heights, np.ndarray):
        cells = np.flatnonzero(regions != 0)
        return Peaks(cells, heights.ravel()[cells], regions.ravel()[cells].astype(np.int64))
    blocks = blocks_to_compute(heights) or [(0,) * heights.ndim]
    keys = [((heights.name, *block), (regions.name, *block)) for block in blocks]
    graph = dict(HighLevelGraph.merge(heights.dask, regions.dask).cull({*chain(*keys)}))
    axes, tasks = list(map(slices, heights.chunks)), []
    for pair in keys:
        start = [axis[at].start for axis, at in zip(axes, pair[0][1:], strict=True)]
        key, function = (
            (f"peaks-{heights.name}", *pair[0][1:]),
            partial(_in_block, heights.shape, start),
        )
        tasks.append(Task(key, function, *map(TaskRef, pair)))
    whole = Task(f"joined-{heights.name}", Peaks.joined, List(*(task.ref() for task in tasks)))
    return Delayed(whole.key, graph | {task.key: task for task in (*tasks, whole)}).compute()


def _in_block(shape: tuple[int, ...], start: Any, heights: Any, regions: Any) -> Peaks:
    peaks = _gathered(heights, regions)
    places = np.array(np.unravel_index(peaks.cells, heights.shape)).T + start
    return peaks._replace(cells=np.ravel_multi_index(tuple(places.T), shape))


def labels_of(image: xr.DataArray, cells: np.ndarray) -> np.ndarray:
    """A row of labels along ``image.dims`` for each flat index along the layout's dims."""
    layout = Layout.of(image)
    positions = dict(zip(layout.dims, np.unravel_index(cells, layout.sizes), strict=True))
    columns = [image.get_index(dim)[positions[dim]] for dim in image.dims]
    dtype = np.int64 if all(column.dtype.kind in "iu" for column in columns) else object
    return np.column_stack([column.to_numpy(dtype) for column in columns])


def _peak_tile(
    around: np.ndarray,
    border: np.ndarray,
    has_labels: bool,
    rivals: int,
    is_closed: bool,
    tile: Tile,
    heights: Patch,
    regions: Patch,
) -> None:
    values = np.ascontiguousarray(tile.source.values)
    labels = (
        tile.others[0].values.astype(np.int64, "C") if has_labels else np.ones_like(values, np.int8)
    )
    gaps = np.isnan(values) & tile.others[-1].values if is_closed else np.isnan(values)
    flat = np.array([1, values.shape[1]])
    steps = around @ flat, (border if tile.has_gaps else border[:0]) @ flat
    halo, threshold = tile.box.r_start - tile.source.box.r_start, float(tile.parameters[0])
    heights.write(tile.source)
    _mark_peaks(values, labels, gaps, *steps, halo, threshold, regions.values)
    for rival in tile.others[has_labels : has_labels + rivals]:
        r, q = np.nonzero(regions.values)
        centres = (r + halo) * values.shape[1] + q + halo
        nearby = np.ascontiguousarray(rival.values).take(centres + np.append(steps[0], 0)[:, None])
        regions.values[r, q] *= ~(nearby > values.take(centres)).any(axis=0)


@kernel
def _mark_peaks(
    values: Any,
    labels: Any,
    gaps: Any,
    around: Any,
    border: Any,
    halo: int,
    threshold: float,
    target: Any,
) -> None:
    for r in range(target.shape[0]):
        cells, regions, coast = row(values, r + halo), row(labels, r + halo), row(gaps, r + halo)
        for q in range(halo, halo + target.shape[1]):
            is_peak = (cells[q] > threshold) & (regions[q] > 0)
            for index in range(len(around)):
                # Looking only now and then spares a branch that noise would defeat.
                if index % _COMPARISONS_AT_ONCE == 0 and not is_peak:
                    break
                other = q + around[index]
                is_peak &= not ((cells[other] > cells[q]) & (regions[other] == regions[q]))
            for index in range(len(border) if is_peak else 0):
                is_peak &= not coast[q + border[index]]
            row(target, r)[q - halo] = regions[q] * is_peak
